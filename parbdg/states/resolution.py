"""Whether a grid resolves a state.

The rim of k-space alone cannot tell: the spectrum of stripes or of a lattice is a comb, and the
rim may lie between two of its teeth. So the equation is also asked, on a finer grid, how much of
the state it would put beyond this one.
"""

import numpy as np

from parbdg.arrays import Array, mix
from parbdg.case import can_resample
from parbdg.grid.space import Space
from parbdg.grid.tails import spectral_tails
from parbdg.physics.mean_field import MeanField
from parbdg.physics.problem import Discretisation
from parbdg.physics.terms.base import DensityTerm
from parbdg.physics.terms.trap import Trap
from parbdg.states.energy import State

# Twice the points hold every wave that a cubic term makes, or alias it to one beyond the grid.
_FINER = 2
# A grid misses up to this many times the energy of the unresolved waves, as measured on a vortex.
_MISSED_ENERGY = 10.0


def rim_shares(state: State) -> Array:
    """For each axis, the share of the state at the rim of k-space."""
    return spectral_tails(state.space, state.vector[None], state.space.even)[0]


def energy_error(state: State, shares: Array) -> float:
    """About how far a grid that leaves these shares unresolved may have moved a state's energy."""
    rim_energies = [axis.largest_wavenumber**2 / 2 for axis in state.space.axes]
    return _MISSED_ENERGY * float(shares @ rim_energies)


def unresolved_shares(problem: Discretisation, state: State) -> Array:
    """For each axis, the share of the state at the rim of k-space or, if larger, beyond it."""
    terms = [term for term in problem.model.terms if isinstance(term, DensityTerm)]
    # A convolution is smooth enough to be interpolated, and costly on a finer grid.
    distant = [term for term in terms if not term.pointwise]
    potentials = MeanField(distant, state.space, state.vector).potentials
    beyond = np.zeros(state.space.dimension)
    for axis in state.space.resolved_axes:
        finer = _finer_along(problem, state.space, axis)
        smooth = {t: _smoothed(problem, state.space, axis, v) for t, v in potentials.items()}
        force = _force_on(problem, state, finer, smooth)
        beyond[axis] = _share_beyond(problem, state.space, finer, axis, force)
    return np.maximum(rim_shares(state), beyond)


def _smoothed(problem: Discretisation, space: Space, index: int, potential: Array) -> Array:
    """An open axis gives a convolution a kink at the box's edge, which must not ring."""
    if problem.case.grid.periodic[index]:
        return potential
    axis = space.axes[index]
    smooth = axis.blur(space.even[index], axis.spacing)
    return space.along(index, smooth, potential * space.root_weights) / space.root_weights


def _finer_along(problem: Discretisation, space: Space, index: int) -> Space:
    """The space with twice the points on an axis, or with the case's own if those are more.

    Where V is an array, the case's own points are enough unless the space has them already.
    """
    own = space.axes[index]
    points = problem.own_points[index]
    if points == own.points or can_resample(problem.case):
        points = max(points, _FINER * own.points)
    return problem.spaces.refined(space, index, points)


def _force_on(
    problem: Discretisation, state: State, finer: Space, distant: dict[DensityTerm, Array]
) -> Array:
    """All potentials times the state. Derivatives would make no waves that the state lacks."""
    vector = finer.receive(state.piece)
    own = slice(len(vector))
    force = np.zeros_like(vector)
    for term in problem.model.terms:
        if isinstance(term, Trap):
            potentials = _potential_between_points(problem, state.space, finer)
        elif term in distant:
            potentials = _interpolated(state.space, finer, distant[term])
        elif isinstance(term, DensityTerm) and term.name != "kinetic":
            potentials = term.potential(finer, term.densities(vector / finer.root_weights))
        else:
            continue
        for form, potential in zip(term.forms, potentials, strict=True):
            force += potential * mix(form[own, own], vector)
    return force


def _share_beyond(
    problem: Discretisation, space: Space, finer: Space, index: int, force: Array
) -> float:
    """In first order: the force's waves beyond the grid, over their least kinetic energy."""
    own, fine = space.axes[index], finer.axes[index]
    # The wave at the rim itself is the grid's own.
    first_beyond = (own.points + 1) / fine.points
    waves = finer.along(index, fine.short_waves(space.even[index], first_beyond), force)
    rim_energy = own.largest_wavenumber**2 / 2 / problem.model.masses.max()
    return finer.dot(waves, waves) / rim_energy**2


def _interpolated(space: Space, finer: Space, values: Array) -> Array:
    return finer.receive(space.piece(values * space.root_weights)) / finer.root_weights


def _potential_between_points(problem: Discretisation, space: Space, finer: Space) -> Array:
    """V on the finer grid, with walls cut off where the state on `space` has died away."""
    highest = problem.bottom(space) + space.largest_kinetic_energy
    if can_resample(problem.case) or np.all(np.less_equal(finer.points, problem.own_points)):
        added = problem.sampled_potential(finer)
    else:
        added = _interpolated(space, finer, np.minimum(problem.added_potential(space), highest))
    return np.minimum(problem.harmonic_potential(finer) + added, highest)
