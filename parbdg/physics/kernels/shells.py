"""Cosine and sine integrals over a box, of a function that may be singular in its corner at 0.

The box is cut into cubic shells, each half as large as the last. On a shell the function is smooth,
so that a Legendre series of modest degree fits it, and a Legendre polynomial times a wave has a
closed integral (Filon's idea). The number of nodes therefore does not depend on the frequencies.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from parbdg.arrays import Array, spread

# Takes a line of coordinates for each axis, shaped to broadcast. Its result has the shape
# (parts, ..., *nodes), and the first part is even along every axis.
Integrand = Callable[[list[Array]], Array]

# By the number of axes: the nodes of a panel, in the order in which they are tried.
_NODES = {1: (16, 32, 64, 128, 256, 512, 1024, 2048), 2: (16, 32, 64, 128, 256, 512)}
_NODES[3] = (16, 24, 32, 48, 64, 96, 128)
# Shares of the largest shell's integral: what is aimed at, and what will do if rounding errors in
# the function prevent that.
_GOAL, _ACCEPTABLE = 1e-12, 1e-6
# A narrow peak may hide inside so many empty shells. The last is 1e-36 of the box.
_FEWEST_SHELLS, _MOST_SHELLS = 12, 120
# A tail that still counts after so many doublings of the box has no integral.
_MOST_DOUBLINGS = 50
# Gauss's rule alone integrates a wave that turns by this many radians across a panel, or less.
_SLOW_TURN = 1.0
# All the shells inside one may add up to some times its own size.
_NEGLIGIBLE_SHELL = _GOAL / 10


class NotIntegrableError(Exception):
    """The function's singularity at 0 is too strong."""


class NotSmoothError(Exception):
    """The function has a jump, a kink or too fine a ripple at about the distance `args[0]`."""


@dataclass(frozen=True)
class Waves:
    """What is wanted along one axis, which is integrated from 0 to `top`."""

    top: float
    frequencies: Array
    highest: float
    """No rank has a higher frequency. Then all make the same choices."""
    finish: Callable[[Array, bool], Array] = lambda integrals, is_odd: integrals
    """A linear map along the first axis, which holds the frequencies."""


@lru_cache(maxsize=32)
def _legendre(count: int) -> tuple[Array, Array, Array]:
    """Gauss's nodes and weights on (-1, 1), and the matrix from values there to coefficients."""
    nodes, weights = scipy.special.roots_legendre(count)
    polynomials = np.polynomial.legendre.legvander(nodes, count - 1).T
    return nodes, weights, (np.arange(count)[:, None] + 0.5) * polynomials * weights


class _Panels:
    """Of one axis: from 0 to half a radius and on to the whole, as far as the box goes."""

    def __init__(self, radius: float, top: float, count: int) -> None:
        edges = np.unique(np.minimum([0, radius / 2, radius], top))
        self.centres = (edges[1:] + edges[:-1]) / 2
        self.halves = np.diff(edges) / 2
        self.count = count
        nodes, weights, self._to_coefficients = _legendre(count)
        self.nodes = (self.centres[:, None] + np.outer(self.halves, nodes)).ravel()
        self.weights = np.outer(self.halves, weights).ravel()

    def last_coefficients(self) -> Array:
        """The matrix that gives each panel's last two Legendre coefficients, times its width."""
        return np.kron(np.diag(2 * self.halves), self._to_coefficients[-2:])

    def wave_weights(self, waves: Waves) -> Array:
        """The matrix from values to their integrals with exp(i frequency x)."""
        frequencies = waves.frequencies[:, None]
        if 2 * self.halves.max() * waves.highest <= _SLOW_TURN:
            return self.weights * np.exp(1j * frequencies * self.nodes)
        degrees = np.arange(self.count)
        powers_of_i = np.array([1, 1j, -1, -1j])[degrees % 4]
        centred = {
            half: 2 * half * powers_of_i * scipy.special.spherical_jn(degrees, frequencies * half)
            for half in set(self.halves)
        }
        return np.hstack(
            [
                np.exp(1j * frequencies * centre) * centred[half] @ self._to_coefficients
                for centre, half in zip(self.centres, self.halves, strict=True)
            ]
        )


def _applied(matrices: Sequence[Array], values: Array) -> Array:
    """A matrix along each of the last axes."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, (-len(matrices), 1))
    return values


class _Shell:
    """The function where the largest coordinate lies between half a radius and the whole."""

    def __init__(
        self, function: Integrand, radius: float, tops: Sequence[float], count: int
    ) -> None:
        self.radius = radius
        self.panels = [_Panels(radius, top, count) for top in tops]
        lines = [spread(panels.nodes, axis, len(tops)) for axis, panels in enumerate(self.panels)]
        self.values = function(lines)
        inner_cube: tuple[Any, ...] = (..., *[slice(count)] * len(tops))
        self.values[inner_cube] = 0
        self._sums = [panels.weights[None] for panels in self.panels]
        self.size = float(_applied(self._sums, np.abs(self.values)).max())

    def reach_of_waves(self, highest: float) -> float:
        """The most that it adds to the integral with any wave up to this frequency."""
        net = np.abs(_applied(self._sums, self.values[0])).max()
        return float(net + min(1, (highest * self.radius) ** 2) * self.size)

    def error(self) -> float:
        """About the integral of what the Legendre series leave out."""
        errors = []
        for axis, panels in enumerate(self.panels):
            lines = np.moveaxis(self.values, axis - len(self.panels), -1)
            tails = np.abs(lines @ panels.last_coefficients().T).sum(axis=-1)
            errors.append(_applied(self._sums[:axis] + self._sums[axis + 1 :], tails).max())
        return float(max(errors))


def _radii(function: Integrand, waves: Sequence[Waves]) -> tuple[list[float], float]:
    """The outer radii of the shells that count, and the integral over the largest."""
    tops = [w.top for w in waves]
    highest = max(w.highest for w in waves)
    radii, reaches, scale = [], [], 0.0
    for index in range(_MOST_SHELLS):
        shell = _Shell(function, max(tops) / 2**index, tops, _NODES[len(tops)][0])
        radii.append(shell.radius)
        reaches.append(shell.reach_of_waves(highest))
        # A singularity must not set the scale on which it then seems small.
        if shell.radius * highest > _SLOW_TURN or not scale:
            scale = max(scale, shell.size)
        is_deep = index >= _FEWEST_SHELLS and shell.radius * highest < _SLOW_TURN
        if is_deep and scale and max(reaches[-2:]) < _NEGLIGIBLE_SHELL * scale:
            return radii, scale
    if scale:
        raise NotIntegrableError
    return radii[:1], scale


def _resolved_shell(function: Integrand, radius: float, tops: list[float], scale: float) -> _Shell:
    for count in _NODES[len(tops)]:
        shell = _Shell(function, radius, tops, count)
        if shell.error() <= _GOAL * max(scale, shell.size):
            return shell
    if shell.error() > _ACCEPTABLE * max(scale, shell.size):
        raise NotSmoothError(radius)
    return shell


def wave_integrals(
    function: Integrand, waves: Sequence[Waves], odd_axes: Sequence[Sequence[int]]
) -> list[Array]:
    """For each part, its integral with a sine along its `odd_axes` and a cosine along the others.

    Each result has the shape (..., *frequencies), after `Waves.finish`.
    """
    radii, scale = _radii(function, waves)
    totals: list[Array] = [np.zeros(()) for _ in odd_axes]
    for radius in radii:
        shell = _resolved_shell(function, radius, [w.top for w in waves], scale)
        weights = [panels.wave_weights(w) for panels, w in zip(shell.panels, waves, strict=True)]
        for part, odd in enumerate(odd_axes):
            matrices = [
                w.finish(matrix.imag if axis in odd else matrix.real, axis in odd)
                for axis, (w, matrix) in enumerate(zip(waves, weights, strict=True))
            ]
            totals[part] = totals[part] + _applied(matrices, shell.values[part])
    return totals


def extent(function: Integrand, tops: Sequence[float], start: float) -> float | None:
    """The radius beyond which the function adds nothing, where some `tops` are inf.

    None if its tail has no integral.
    """
    sizes = []
    for doublings in range(_MOST_DOUBLINGS):
        radius = start * 2**doublings
        sizes.append(_Shell(function, radius, tops, _NODES[len(tops)][0]).size)
        if doublings and sizes[-1] <= _GOAL * max(sizes):
            return radius
    return None
