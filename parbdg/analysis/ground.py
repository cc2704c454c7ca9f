"""Observables of the stationary state."""

from dataclasses import dataclass

import numpy as np

from parbdg.analysis.flow import Flow, measure_flow
from parbdg.analysis.modulation import Modulation, measure_modulation, modulated_phase
from parbdg.analysis.roughness import Roughness, wall_energies
from parbdg.arrays import Array, as_complex, flatten, spread
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.tails import edge_shares, filled_axes
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

# The spinor is sampled at about so many points along each axis, where the density has this share
# of its peak. That shows a texture, and is little to send to all ranks.
_SAMPLES_PER_AXIS, _DENSE = 24, 0.25
# A component with a smaller population has no place in the cloud.
_PRESENT = 1e-14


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
    """For each axis, as are the next three: the share that the grid leaves unresolved."""
    edges: Array
    """The share at the edge of the box."""
    roughness: Array
    """The error of the potential energy."""
    walls: Array
    """What moving every jump of V by one spacing costs."""
    excess: float
    """The chemical potential without the potential energy."""
    mean_field: float
    """The largest interaction energy of one more atom."""


def _spinors(state: State) -> Array:
    """Unit spinors as columns: at the peak, and on a sparse lattice where the cloud is dense."""
    space, peak = state.space, state.peak_density
    density = np.sum(state.phi**2, axis=0)
    is_chosen = density > _DENSE * peak
    for index, (axis, part) in enumerate(zip(space.axes, space.box, strict=True)):
        stride = 1 + axis.size // _SAMPLES_PER_AXIS
        is_chosen &= spread(np.arange(axis.size)[part] % stride == 0, index, space.dimension)
    is_chosen |= density == peak
    own = as_complex(state.phi[:, is_chosen], len(state.mu)) / np.sqrt(density[is_chosen])
    return np.hstack(space.team.gather(own))


def _phase_of_gas(problem: Discretisation, state: State) -> str:
    """The name that the gas has for this arrangement of its components."""
    team = state.space.team
    rows = flatten(as_complex(state.vector, len(state.mu)))
    overlaps = team.share(team.sum(rows @ rows.conj().T))
    if isinstance(state.space, AxialSpace):
        windings = state.space.windings
        overlaps = np.where(np.equal.outer(windings, windings), overlaps, 0)
    shared = team.agreed_sum(np.abs(rows) @ np.abs(rows).T)
    present = np.flatnonzero(state.populations > _PRESENT)
    norms = np.sqrt(state.populations[present])
    least_shared = (shared[np.ix_(present, present)] / np.outer(norms, norms)).min()
    return problem.model.gas.phase(overlaps, 1 - float(least_shared), _spinors(state))


def _confined_axes(problem: Discretisation, state: State) -> Array:
    case, model = problem.case, problem.model
    confined = np.array(case.trap.gamma) > 0
    if not case.is_harmonic or model.unbound_axes.any():
        confined |= ~filled_axes(state.space, state.vector)
    return confined & np.logical_not(case.grid.periodic)


def _virial(problem: Discretisation, state: State, confined: Array) -> float:
    """The slope of the energy as the confined axes stretch, which is 0 in the continuum."""
    if not confined.any():
        return np.nan
    own = sum(
        term.virial(state.space, state.vector, axis)
        for axis in np.flatnonzero(confined).tolist()
        for term in problem.model.terms
    )
    return float(state.space.team.agreed_sum(own))


def _rms_size(state: State) -> Array:
    space = state.space
    centre, squares = space.team.agreed_sum(space.moments(state.density_weights, space.even))
    return np.sqrt(squares - centre**2)


def observe_ground(
    problem: Discretisation, state: State, roughness: Roughness, tails: Array
) -> GroundObservables:
    """`tails` has, for each axis, the share of the state that the grid leaves unresolved."""
    space, model, vector = state.space, problem.model, state.vector
    density = state.density_weights
    field = problem.mean_field(space, vector)
    own_energies, _ = field.energies_and_gradient()
    totals = space.team.agreed_sum([*own_energies.values()]).tolist()
    energies = dict(zip(own_energies, totals, strict=True))
    external = sorted({term.name for term in field.densities if not term.interacts})
    interaction_energy, _ = field.interaction()
    over_masses = np.tensordot(np.resize(1 / model.masses, len(vector)), vector**2, 1)
    _, second_moments = space.moments(over_masses, space.even)
    confined = _confined_axes(problem, state)
    sizes = _rms_size(state)

    phase = _phase_of_gas(problem, state)
    modulation = None if model.pointwise else measure_modulation(problem, state)
    if modulation:
        phase = modulated_phase(problem, modulation, space.dot(interaction_energy, density), phase)
    flow = measure_flow(problem, state, sizes) if state.is_complex else None
    if flow and flow.phase:
        phase = flow.phase
    return GroundObservables(
        energy_terms=energies,
        phase=phase,
        flow=flow,
        modulation=modulation,
        rms_size=sizes,
        second_moments=space.team.agreed_sum(second_moments),
        mobility=float(state.populations @ (1 / model.masses)),
        virial=_virial(problem, state, confined),
        confined=confined,
        tails=tails,
        edges=np.where(confined, edge_shares(space, vector[None])[0], 0.0),
        roughness=roughness.errors(vector[None])[0],
        walls=wall_energies(problem, space, density),
        excess=float(state.mu @ state.populations - sum(energies[name] for name in external)),
        mean_field=float(space.team.max(np.abs(interaction_energy).max(initial=0))),
    )
