"""Whether a grid resolves a state.

The rim of k-space alone cannot tell: the spectrum of stripes or of a lattice is a comb, and the
rim may lie between two of its teeth. So the equation is also asked, on a finer grid, how much of
the state it would put beyond this one.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from parbdg.arrays import Array
from parbdg.case import can_resample
from parbdg.grid.axis import short_waves
from parbdg.grid.space import Space
from parbdg.grid.tails import spectral_tails
from parbdg.physics.mean_field import MeanField
from parbdg.physics.problem import Discretisation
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
    beyond = [_share_beyond(problem, state, axis) for axis in range(state.space.dimension)]
    return np.maximum(rim_shares(state), beyond)


def _share_beyond(problem: Discretisation, state: State, index: int) -> float:
    """In first order: the gradient's waves beyond the grid, over their least kinetic energy."""
    space, own = state.space, state.space.axes[index]
    points = problem.own_points[index]
    if points == own.points or can_resample(problem.case):
        points = max(points, _FINER * own.points)
    axes = list(space.axes)
    axes[index] = replace(own, points=points)
    finer = problem.spaces[tuple(axes)]
    potential = partial(_potential_between_points, problem, space)
    terms = [
        Trap(problem.case, potential) if isinstance(term, Trap) else term
        for term in problem.model.terms
    ]
    field = MeanField(terms, finer, finer.receive(state.piece))
    gradient = field.energies_and_gradient()[1]
    # The wave at the rim itself is the grid's own.
    first_beyond = (own.points + 1) / points
    waves = finer.along(index, short_waves(axes[index], space.even[index], first_beyond), gradient)
    rim_energy = own.largest_wavenumber**2 / 2 / problem.model.masses.max()
    return finer.dot(waves, waves) / rim_energy**2


def _potential_between_points(problem: Discretisation, space: Space, finer: Space) -> Array:
    """V on the finer grid, with walls cut off where the state on `space` has died away."""
    highest = problem.bottom(space) + space.largest_kinetic_energy
    is_known = can_resample(problem.case) or np.all(np.less_equal(finer.points, problem.own_points))
    if is_known:
        return np.minimum(problem.potential(finer), highest)
    added = np.minimum(problem.added_potential(space), highest)
    added = finer.receive(space.piece(added * space.root_weights)) / finer.root_weights
    return np.minimum(problem.harmonic_potential(finer) + added, highest)
