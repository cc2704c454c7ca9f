"""The speeds of sound, from the long waves of a sweep over the quasi-momentum."""

from collections.abc import Iterable

import numpy as np

from parbdg.arrays import Array
from parbdg.result import Result

# Up to this quasi-momentum a branch of sound is straight enough to be followed to 0.
LONG_WAVE = 0.25
# A sound wave's frequency grows as the first power of q, to within this. A gapped mode's power is
# 0, and a magnon's is 2.
_LINEAR = 0.4


def long_waves(results: Iterable[Result]) -> list[dict[float, Result]]:
    """For each direction along the axis that has two long waves: the longest, by wavenumber."""
    by_wave = {}
    for result in results:
        if len(axes := result.case.bloch_axes) == 1:
            (axis,) = axes
            if abs(result.case.quasi_momentum[axis]) <= LONG_WAVE:
                by_wave[result.case.wavevector[axis]] = result
    sides = [sorted((k for k in by_wave if sign * k > 0), key=abs) for sign in (-1, 1)]
    return [{k: by_wave[k] for k in waves[:2]} for waves in sides if len(waves) > 1]


def sound_speeds(results: Iterable[Result]) -> Array:
    """Ascending, and negative against the axis."""
    return np.sort([speed for side in long_waves(results) for speed in _slopes_at_zero(side)])


def _slopes_at_zero(by_wave: dict[float, Result]) -> list[float]:
    """Of the straight branches. Their omega / k is even in k, and is extrapolated in k^2."""
    (near, first), (far, second) = by_wave.items()
    slopes = []
    for low, high in zip(_stable(first), _stable(second), strict=True):
        for omega, other in zip(low, high, strict=False):
            if abs(np.log(other / omega) / np.log(far / near) - 1) < _LINEAR:
                slopes.append((omega / near * far**2 - other / far * near**2) / (far**2 - near**2))
    return slopes


def _stable(result: Result) -> list[Array]:
    """The frequencies above 0 of the modes with positive energy, and of those with negative."""
    return [result.omega[(result.krein == sign) & (result.omega > 0)] for sign in (1, -1)]
