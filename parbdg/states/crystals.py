"""Seeds of supersolids and droplet arrays, at the wavelength of the softest roton."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from parbdg.arrays import Array
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

# A crystal's spacing is this many times the roton's wavelength, or so. Droplets keep further apart.
_SPACINGS = (1.0, 1.2, 0.85, 1.5, 2.0)
# A cloud has room for a wave when its rms size times the wavenumber exceeds this.
_ROOM = 1.5
_WAVES = 12


def _sizes(state: State) -> Array:
    lines = zip(state.space.marginals(state.density_weights), state.space.axes, strict=True)
    return np.sqrt([line @ axis.coordinates**2 for line, axis in lines])


def softest_roton(problem: Discretisation, state: State) -> tuple[float, list[int]]:
    """Its wavenumber, and the axes along which waves soften. There are none without a roton."""
    space, sizes = state.space, _sizes(state)
    hessian = problem.mean_field(space, state.vector).hessian(state.mu)
    found = {}
    for axis, x in enumerate(space.coordinates):
        waves = np.geomspace(_ROOM / sizes[axis], space.axes[axis].largest_wavenumber * 0.8, _WAVES)
        trials = (state.vector * np.cos(k * x) for k in waves)
        costs = np.array(
            [space.dot(t, hessian.apply(t[None], space.even)) / space.dot(t, t) for t in trials]
        )
        # The interactions must attract the wave, and outweigh most of its kinetic energy.
        if waves[0] < waves[-1] and np.any(costs < waves**2 / 8):
            found[axis] = (costs.min(), waves[np.argmin(costs)])
    return min(found.values(), default=(0, 0.0))[1], sorted(found, key=lambda axis: -sizes[axis])[
        :2
    ]


def crystals(
    problem: Discretisation, state: State, wavenumber: float, axes: list[int]
) -> Iterator[Array]:
    """The state in stripes, or as a hexagonal lattice, with a peak or a dip in the middle."""
    space, periodic = state.space, problem.case.grid.periodic

    def fitting(k: float, axis: int) -> float:
        lowest = np.pi / space.axes[axis].half_width
        return max(1, round(k / lowest)) * lowest if periodic[axis] else k

    seen: set[tuple[float, ...]] = set()
    for spacing, shift in product(_SPACINGS, (0, np.pi)):
        k, x = wavenumber / spacing, space.coordinates[axes[0]]
        patterns: dict[tuple[float, ...], Array] = {
            (fitting(k, axes[0]), shift): np.cos(fitting(k, axes[0]) * x + shift)
        }
        if len(axes) == 2:
            along, across = fitting(k * 3**0.5 / 2, axes[0]), fitting(k / 2, axes[1])
            u, v = along * x, across * space.coordinates[axes[1]] + shift
            patterns[along, across, shift] = np.cos(u) * np.cos(v) + np.cos(2 * v) / 2
        for key in sorted(patterns.keys() - seen):
            seen.add(key)
            yield state.vector * np.exp(patterns[key])
