"""Observables of the ground state."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from parbdg.analysis.flow import Flow, measure_flow
from parbdg.analysis.modulation import Modulation, measure_modulation, modulated_phase
from parbdg.analysis.roughness import Roughness, wall_energies
from parbdg.arrays import Array, as_complex, flatten, spread
from parbdg.grid.tails import edge_shares, filled_axes
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State


@dataclass(frozen=True)
class GroundObservables:
    energy_terms: dict[str, float]
    phase: str
    flow: Flow | None
    modulation: Modulation | None
    rms_size: Array
    """About the centre of mass, per axis."""
    second_moments: Array
    """Like `mobility`, with each component divided by its mass."""
    mobility: float
    virial: float
    confined: Array
    """The axes along which the trap, not the periodic box, holds the cloud."""
    tails: Array
    edges: Array
    roughness: Array
    walls: Array
    excess: float
    """The chemical potential without the potential energy."""
    mean_field: float
    """The largest interaction energy of one more atom."""


def _spinors(state: State) -> Array:
    """The unit spinors on a sparse lattice of points, and at the peak, where the cloud is dense."""
    space, density = state.space, np.sum(state.phi**2, axis=0)
    peak = state.peak_density
    sparse = (
        spread(np.arange(axis.size)[part] % (1 + axis.size // 24) == 0, index, space.dimension)
        for index, (axis, part) in enumerate(zip(space.axes, space.box, strict=True))
    )
    chosen = reduce(np.logical_and, sparse, density > peak / 4) | (density == peak)
    return np.hstack(
        space.team.gather(
            as_complex(state.phi[:, chosen], len(state.mu)) / np.sqrt(density[chosen])
        )
    )


def observe_ground(
    problem: Discretisation, state: State, roughness: Roughness, tails: Array
) -> GroundObservables:
    """`tails` has, for each axis, the share of the state that the grid leaves unresolved."""
    space, model, trap = state.space, problem.model, problem.case.trap
    vector, density = state.vector, state.density_weights
    field = problem.mean_field(space, vector)
    own = field.energies_and_gradient()[0]
    terms = dict(zip(own, space.team.agreed_sum([*own.values()]).tolist(), strict=True))
    external = {term.name for term in field.densities if not term.interacts}
    mobile = np.tensordot(np.resize(1 / model.masses, len(vector)), vector**2, 1)
    squares = np.array([space.dot(vector, vector * x**2) for x in space.coordinates])
    centre = np.array([space.dot(vector, vector * x) for x in space.odd_coordinates])
    centre[list(space.folded)] = 0

    confined = np.array(trap.gamma) > 0
    if not problem.case.is_harmonic or model.unbound_axes.any():
        confined |= ~filled_axes(space, vector)
    if not model.pointwise:
        confined &= np.logical_not(problem.case.grid.periodic)
    # Stretching a confined axis leaves the energy stationary.
    axes = np.flatnonzero(confined).tolist()
    virial = sum(term.virial(space, vector, axis) for axis in axes for term in model.terms)

    rows = flatten(as_complex(vector, model.components))
    overlaps = space.team.share(space.team.sum(rows @ rows.conj().T))
    shared = space.team.agreed_sum(np.abs(rows) @ np.abs(rows).T)
    present = np.flatnonzero(state.populations > 1e-14)
    sizes = np.sqrt(state.populations[present])
    separation = 1 - float((shared[np.ix_(present, present)] / np.outer(sizes, sizes)).min())
    phase, each = model.gas.phase(overlaps, separation, _spinors(state)), field.interaction()[0]
    modulation = None if model.pointwise else measure_modulation(problem, state)
    if modulation:
        phase = modulated_phase(problem, modulation, space.dot(each, density), phase)
    sizes = np.sqrt(squares - centre**2)
    flow = measure_flow(problem, state, sizes) if state.is_complex else None
    return GroundObservables(
        energy_terms=terms,
        phase=(flow and flow.phase) or phase,
        flow=flow,
        modulation=modulation,
        rms_size=sizes,
        second_moments=np.array([space.dot(mobile, x**2 + 0 * mobile) for x in space.coordinates]),
        mobility=float(state.populations @ (1 / model.masses)),
        virial=float(space.team.agreed_sum(virial)) if axes else np.nan,
        confined=confined,
        tails=tails,
        edges=edge_shares(space, vector[None])[0] * confined,
        roughness=roughness.errors(vector),
        walls=wall_energies(problem, space, density),
        excess=float(state.mu @ state.populations - sum(terms[name] for name in sorted(external))),
        mean_field=float(space.team.max(np.abs(each).max(initial=0))),
    )
