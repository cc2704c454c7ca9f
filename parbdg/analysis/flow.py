"""What a complex state has beside its density: currents, angular momentum and vortices."""

from dataclasses import dataclass

import numpy as np

from parbdg.analysis.axial import densest_plane
from parbdg.analysis.vortices import find_vortices
from parbdg.arrays import Array, as_complex, mix, whole_box
from parbdg.eigen.indefinite.symplectic import times_i
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.axis import EVEN
from parbdg.parallel.exchange import redistribute
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State


@dataclass(frozen=True)
class Flow:
    currents: list[Array]
    """Along each axis, times the root of the weights."""
    table: dict[str, Array]
    """Datasets by their path in the result file."""
    phase: str | None
    """The name that a term has for this state."""


def _vortices(problem: Discretisation, state: State) -> Array:
    """Rows of x, y, charge and component."""
    space = state.space
    if isinstance(space, AxialSpace):
        return find_vortices(densest_plane(state, problem.axes[0]), problem.axes)
    rows = redistribute(
        space.team, state.vector, space.box, whole_box(tuple(a.size for a in space.axes))
    )
    for index, axis in enumerate(space.axes):
        source, factors = axis.unfolding(EVEN)
        rows = np.moveaxis(np.moveaxis(rows, 1 + index, -1)[..., source] * factors, -1, 1 + index)
    return find_vortices(as_complex(rows, problem.model.components), space.axes)


def measure_flow(problem: Discretisation, state: State, sizes: Array) -> Flow:
    """Of a complex state with these rms sizes. The current is that of the laboratory frame."""
    space, vector, model = state.space, state.vector, problem.model
    turned = times_i(vector.ravel()).reshape(vector.shape)
    mobility = np.diag(np.tile(1 / model.masses, 2))
    slopes = [space.derivative(vector, axis, space.even) for axis in range(space.dimension)]
    currents = [np.sum(turned * mix(mobility, slope), axis=0) for slope in slopes]
    for axis, current in enumerate(currents):
        current += sum(term.current(vector, axis) for term in model.terms)
    phases = [term.phase(space, vector, sizes) for term in model.terms]
    phase = next(filter(None, phases), None)
    table = {}
    if isinstance(space, AxialSpace):
        table["ground/angular_momentum"] = np.array(state.populations @ space.windings)
    elif space.dimension > 1:
        x, y = space.odd_coordinates[:2]
        symmetric = space.folded[0] or space.folded[1]
        table["ground/angular_momentum"] = np.array(
            0.0 if symmetric else space.dot(turned, x * slopes[1] - y * slopes[0])
        )
    if space.dimension == 2:
        table["ground/vortices"] = _vortices(problem, state)
    return Flow([current / space.root_weights for current in currents], table, phase)
