"""What the points of a grid miss of the potential between them."""

from functools import partial
from math import ceil, prod

import numpy as np

from parbdg.arrays import Array, flatten, spread
from parbdg.case import can_resample
from parbdg.errors import InputError
from parbdg.grid.axial.axes import Radius
from parbdg.grid.axis import matrix
from parbdg.grid.space import Space
from parbdg.parallel.exchange import redistribute
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

# In grid spacings: wide enough to remove all that the grid resolves.
_BLUR = 1.5
# A wall anywhere in a cell shows as one at a quarter of it; and a margin.
_SAFETY = 6.0
# A jump is this many times as high as the rises before and after it together.
_SUDDEN = 4
# V is sampled on so many times the points. Only a small grid gets the second factor: it may alias
# a lattice so badly that twice the points do the same.
_REFINEMENTS = (2, 5)
_SMALL_GRID = 1 << 15


def _between_points(problem: Discretisation, fine: Space, density: float) -> Array:
    """The added potential on a finer grid, and the landscape of the terms that vary."""
    with fine.team.together():
        added = problem.resampled_potential(fine)
    if not problem.model.varying:
        return added
    return np.concatenate([added, problem.model.landscape(fine.coordinates, density)])


def _as_felt(space: Space, added: Array, bottom: float) -> Array:
    """A wall acts on a space through its place, and not its height."""
    height = space.largest_kinetic_energy / space.dimension / 2
    return height * np.tanh((added - bottom) / height)


def _aliased(problem: Discretisation, state: State, index: int, factor: int) -> Array:
    """The local mean of V over the grid's points, minus that over `factor` times as many."""
    space = state.space
    fine = problem.spaces.refined(space, index, factor * space.axes[index].points)
    axes = fine.axes
    added = _between_points(problem, fine, state.peak_density)
    bottom = -float(space.team.max(-added.min(initial=np.inf)))
    added = _as_felt(space, added, bottom)
    if not axes[index].is_periodic:
        own = _as_felt(space, _between_points(problem, space, state.peak_density), bottom)
        return _aliased_along_radius(space, own, fine, added)
    part = fine.box[index]
    kept = np.arange(part.start, part.stop) % factor == 0
    weights = spread(axes[index].root_weights[part], index, space.dimension)
    # A sum over the grid's own points, less one over all.
    added *= spread(np.where(kept, factor - 1.0, -1.0), index, space.dimension) * weights
    blurred = axes[index].blur(space.even[index], _BLUR * space.axes[index].spacing)
    added = np.compress(kept, fine.along(index, blurred, added) / weights, 1 + index)
    held = list(fine.box)
    held[index] = slice(ceil(part.start / factor), ceil(part.stop / factor))
    return np.abs(redistribute(space.team, added, tuple(held), space.box)).max(axis=0)


def _aliased_along_radius(space: Space, own: Array, fine: Space, finer: Array) -> Array:
    """A finer radius shares no points, so its values are projected on this one's polynomials."""
    radius = space.axes[0]
    assert isinstance(radius, Radius)
    projection = matrix(radius.interpolation_matrix(fine.axes[0]).T)
    if not space.pencils.active:
        return own[0]
    missed = own * space.root_weights - projection(finer * fine.root_weights, -space.dimension)
    blurred = space.along(0, radius.blur(0, _BLUR * radius.spacing), missed)
    return np.abs(blurred / space.root_weights).max(axis=0)


def _rises(line: Array) -> tuple[Array, Array]:
    """From each point to the next along the last axis, and whether that is a jump."""
    rise = np.diff(np.pad(line, [(0, 0)] * (line.ndim - 1) + [(2, 2)], mode="edge"))
    around = np.abs(rise[..., :-2]) + np.abs(rise[..., 2:])
    return rise[..., 1:-1], np.abs(rise[..., 1:-1]) > _SUDDEN * around


def _steps(highest: float, potential: Array, axis: int) -> Array:
    """At the foot of each jump along an axis, its height up to `highest`. Elsewhere zero."""
    line = np.moveaxis(potential, axis, -1)
    rise, is_jump = _rises(np.minimum(line, highest))
    # Cutting a gentle slope off leaves a single small rise, which is no wall.
    whole_rise, is_whole_jump = _rises(line)
    is_jump &= is_whole_jump | (np.abs(whole_rise) > highest / 2)
    jump = np.where(is_jump, rise, 0)
    return np.moveaxis(np.maximum(jump[..., 1:], 0) - np.minimum(jump[..., :-1], 0), -1, axis)


def wall_energies(problem: Discretisation, space: Space, density: Array) -> Array:
    """For each axis, about what moving every jump of V by one spacing costs the cloud."""
    if problem.case.trap.harmonic:
        return np.zeros(space.dimension)
    height = problem.potential(space) - problem.bottom(space)
    steps = (
        space.along(index, partial(_steps, axis.spacing**-2), height)
        for index, axis in enumerate(space.axes)
    )
    return np.array([space.dot(density, step.max(axis=0)) for step in steps])


class Roughness:
    """Jumps, kinks and fine lattices shift energies in first order, which tails do not show."""

    def __init__(self, problem: Discretisation, state: State) -> None:
        self.space = state.space
        self._misses: dict[int, Array] = {}
        """For each axis, the error of V at every point."""
        if problem.case.is_harmonic or not can_resample(problem.case):
            return
        factors = _REFINEMENTS if prod(problem.finest) <= _SMALL_GRID else _REFINEMENTS[:1]
        try:
            self._misses = {
                axis: np.max([_aliased(problem, state, axis, factor) for factor in factors], axis=0)
                for axis in self.space.resolved_axes
            }
        except InputError:
            return  # V has a pole between the points, or is known on them only.

    def errors(self, block: Array) -> Array:
        """For each field of unit norm and each axis, the error in its potential energy."""
        sums = np.zeros((self.space.dimension, len(block)))
        if not self._misses:
            return sums.T
        densities = flatten(np.einsum("kc...,kc...->k...", block, block))
        for axis, miss in self._misses.items():
            sums[axis] = densities @ miss.ravel()
        totals = self.space.team.agreed_sum([densities.sum(axis=1), *sums])
        return _SAFETY * (totals[1:] / totals[0]).T
