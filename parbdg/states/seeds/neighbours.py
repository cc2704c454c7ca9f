"""States that differ from a given one by one in a whole number, which no descent can change.

These are the winding about the axis, and along a periodic axis the winding, or the number of
stripes or droplets.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from parbdg.arrays import Array, as_complex, as_rows
from parbdg.grid.axis import NO_PARITY, hilbert, transform
from parbdg.grid.space import Space
from parbdg.grid.tails import filled_axes
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State
from parbdg.states.seeds.given import fold
from parbdg.states.seeds.imprints import healing_length, unit_vortex

# By how many orders the forward and the backward waves along an axis are shifted.
_SHIFTS = ((1, -1), (-1, 1), (1, 0), (-1, 0), (0, 1), (0, -1))
# The lowest wave of the density with this share of the strongest one's power gives its period.
_FUNDAMENTAL = 0.1
# A state with less than this share in its waves along an axis is uniform there.
_UNIFORM = 1e-6
# A shifted state keeps the mirror symmetries that it has to within this distance.
_SYMMETRIC = 1e-6


def neighbours(problem: Discretisation, state: State) -> Iterator[tuple[Space, Array]]:
    """Starts, each folded as far as it allows."""
    whole = problem.space(problem.finest)
    psi = as_complex(whole.receive(state.piece), len(state.mu))
    may_flow = not problem.model.is_real
    moved: list[Iterator[Array]] = []
    for axis in np.flatnonzero(filled_axes(state.space, state.vector)).tolist():
        family = _shifted if may_flow else _recounted
        moved.append(family(whole, psi, axis))
    if may_flow and whole.dimension > 1 and not any(state.space.folded[:2]):
        moved.append(_wound(whole, psi, healing_length(problem, state)))
    for fields in chain.from_iterable(moved):
        rows = as_rows(fields) if state.is_complex else fields.real
        yield fold(problem, whole, rows, _SYMMETRIC)


def _wound(space: Space, psi: Array, healing: float) -> Iterator[Array]:
    """With one more vortex at the centre of mass, of either sign."""
    density = np.sum(np.abs(psi) ** 2, axis=0)
    x, y = (line - space.team.agreed_sum(np.sum(density * line)) for line in space.coordinates[:2])
    vortex = unit_vortex(x, y, healing)
    yield psi * vortex
    yield psi * vortex.conj()


def _recounted(space: Space, psi: Array, axis: int) -> Iterator[Array]:
    """With one period fewer or more of a crystal along a periodic axis, each in its own shape."""
    line = space.axes[axis]
    density = np.sum(np.abs(psi) ** 2, axis=0)
    spectrum = space.along(axis, transform(line, NO_PARITY, False), density)
    powers = np.bincount(line.orders, space.marginals(spectrum**2)[axis])
    if powers[1:].max() < _UNIFORM * powers[0]:
        return
    periods = 1 + int(np.argmax(powers[1:] > _FUNDAMENTAL * powers[1:].max()))
    for count in sorted({periods - 1, periods + 1} - {0}):
        repeat = partial(_repeated, periods, count)
        yield as_complex(space.along(axis, repeat, as_rows(psi)), len(psi))


def _repeated(periods: int, count: int, values: Array, axis: int) -> Array:
    """Each harmonic of a function with so many `periods` in the box becomes one of `count`."""
    points = values.shape[axis]
    old = np.fft.rfft(np.fft.ifftshift(np.moveaxis(values, axis, -1), -1))
    new = np.zeros_like(old)
    harmonics = np.arange(1 + (points // 2 - 1) // max(periods, count))
    new[..., count * harmonics] = old[..., periods * harmonics]
    return np.moveaxis(np.fft.fftshift(np.fft.irfft(new, points), -1), -1, axis)


def _shifted(space: Space, psi: Array, axis: int) -> Iterator[Array]:
    """With the waves along a periodic axis moved to the next orders."""

    def transformed(fields: Array) -> Array:
        return as_complex(space.along(axis, hilbert, as_rows(fields)), len(fields))

    turned = transformed(psi)
    waves = -transformed(turned)
    mean = psi - waves
    forward, backward = (waves + 1j * turned) / 2, (waves - 1j * turned) / 2
    step = np.exp(1j * np.pi * space.coordinates[axis] / space.axes[axis].half_width)
    yield psi * step
    yield psi / step
    shares = [space.dot(np.abs(part), np.abs(part)) for part in (forward, backward)]
    if min(shares) < _UNIFORM:
        return
    for ahead, behind in _SHIFTS:
        yield mean + forward * step**ahead + backward * step**behind
