"""Seeds of supersolids and droplet arrays, at the wavelength of the softest roton."""

from collections.abc import Callable, Hashable, Iterator
from itertools import product

import numpy as np

from parbdg.arrays import Array
from parbdg.grid.axis import EVEN
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

# A crystal's spacing is this many times the roton's wavelength, or so. Droplets keep further apart.
_SPACINGS = (1.0, 1.2, 0.85, 1.5, 2.0)
# A cloud has room for a wave when its rms size times the wavenumber exceeds this.
_ROOM = 1.5
# So many waves are tried, up to this share of the grid's largest wavenumber.
_WAVES, _SHORTEST = 12, 0.8
# A dip between two peaks, as a share of the highest.
_DIP = 0.05


def _sizes(state: State) -> Array:
    """The cloud's rms size along each axis."""
    lines = zip(state.space.marginals(state.density_weights), state.space.axes, strict=True)
    return np.sqrt([line @ axis.coordinates**2 for line, axis in lines])


def has_crystallised(state: State) -> bool:
    """Whether the density has several peaks along some axis."""
    for line, axis in zip(
        state.space.marginals(state.density_weights), state.space.axes, strict=True
    ):
        stored, factors = axis.unfolding(EVEN)
        density = line[stored] * factors**2
        # How far each point lies below the highest ones on both of its sides.
        rims = np.minimum(
            np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
        )
        if np.max(rims - density) > _DIP * density.max():
            return True
    return False


def softest_roton(problem: Discretisation, state: State, best: State) -> tuple[float, list[int]]:
    """On a smooth cloud: its wavenumber, and the axes along which waves soften, the longest first.

    There are none without a roton. If the `best` state so far is a crystal, any attraction counts.
    """
    space = state.space
    sizes = _sizes(state)
    hessian = problem.mean_field(space, state.vector).hessian(state.mu)
    softening = min(term.softening for term in problem.model.non_local)
    if has_crystallised(best):
        softening = 0.0
    found = {}
    for axis, x in enumerate(space.coordinates):
        lowest = _ROOM / sizes[axis]
        highest = _SHORTEST * space.axes[axis].largest_wavenumber
        if lowest >= highest:
            continue
        # In a periodic box, rounding to its own waves merges many of them.
        count = 2 * _WAVES if problem.case.grid.periodic[axis] else _WAVES
        waves = np.geomspace(lowest, highest, count)
        waves = np.unique([_fitting(problem, k, axis) for k in waves])
        trials = (state.vector * np.cos(k * x) for k in waves)
        costs = np.array(
            [space.dot(t, hessian.apply(t[None], space.even)) / space.dot(t, t) for t in trials]
        )
        is_soft = costs < (1 - softening) * waves**2 / 2
        if is_soft.any():
            found[axis] = min(zip(costs[is_soft], waves[is_soft], strict=True))
    _, wavenumber = min(found.values(), default=(0, 0.0))
    return wavenumber, sorted(found, key=lambda axis: -sizes[axis])


def _fitting(problem: Discretisation, wavenumber: float, axis: int) -> float:
    """Along a periodic axis, the nearest wavenumber that has the period of the box."""
    if not problem.case.grid.periodic[axis]:
        return wavenumber
    lowest = np.pi / problem.axes[axis].half_width
    return max(1, round(wavenumber / lowest)) * lowest


def _stripes(u: Array) -> Array:
    return np.cos(u)


def _hexagonal(v: Array, u: Array) -> Array:
    return np.cos(u) * np.cos(v) + np.cos(2 * v) / 2


def _face_centred(u: Array, v: Array, w: Array) -> Array:
    return np.cos(u) * np.cos(v) * np.cos(w)


def _body_centred(u: Array, v: Array, w: Array) -> Array:
    return (np.cos(u) * np.cos(v) + np.cos(v) * np.cos(w) + np.cos(w) * np.cos(u)) / 2


def _lattices(
    axes: list[int], is_box: bool
) -> Iterator[tuple[Callable[..., Array], dict[int, float]]]:
    """Each as a function of phases, with their axes and wavenumbers in units of the roton's."""
    yield _stripes, {axes[0]: 1.0}
    if len(axes) > 1:
        yield _hexagonal, {axes[1]: 1 / 2, axes[0]: 3**0.5 / 2}
        if is_box:
            yield _hexagonal, {axes[0]: 1 / 2, axes[1]: 3**0.5 / 2}
    if len(axes) > 2:
        yield _face_centred, dict.fromkeys(axes, 3**-0.5)
        yield _body_centred, dict.fromkeys(axes, 2**-0.5)


def crystals(
    problem: Discretisation, state: State, wavenumber: float, axes: list[int]
) -> Iterator[Array]:
    """The state in stripes or as a lattice, with a peak or a dip in the middle."""
    coordinates = state.space.coordinates
    periodic = problem.case.grid.periodic
    # In a periodic box a lattice may fit one way round and not the other.
    lattices = list(_lattices(axes, is_box=all(periodic[axis] for axis in axes)))
    seen: set[Hashable] = set()
    for spacing, shift, (lattice, shares) in product(_SPACINGS, (0, np.pi), lattices):
        waves = {
            a: _fitting(problem, share * wavenumber / spacing, a) for a, share in shares.items()
        }
        key = (lattice, shift, *waves.items())
        if key not in seen:
            seen.add(key)
            first, *others = (k * coordinates[axis] for axis, k in waves.items())
            yield state.vector * np.exp(lattice(first + shift, *others))
