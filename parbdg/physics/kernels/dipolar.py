"""D_ab(k) = 3 k_a k_b / k^2 - delta_ab, for any box and any mix of open, periodic and frozen axes.

1 / k^2 is the integral of exp(-t k^2) over t, and that factors by axis. The trapezoid rule in
log t converges exponentially, so the kernel is exact without a cut-off radius.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from parbdg.arrays import Array
from parbdg.grid.axis import Axis
from parbdg.grid.convolution import KernelPart, wavenumbers_of

# The rule's error is about exp(-pi^2 / step). The integrand falls like t, and like 1 / sqrt(t).
_STEP, _BELOW, _ABOVE = 0.25, 36.0, 72.0


def _solved(axis: Axis, periodic: bool, orders: Array, t: Array) -> Array:
    """k^p exp(-t k^2) for p = 0, 1, 2, with the shape (3, t, orders)."""
    k = wavenumbers_of(axis, periodic, orders)
    factors = k ** np.arange(3)[:, None, None] * np.exp(-t * k**2)
    if not periodic:
        # A Gaussian too wide for the padding is smooth enough to be cut off in real space.
        wide = t[:, 0] > axis.half_width / axis.largest_wavenumber
        x = np.fft.fftfreq(2 * axis.points, 1 / (4 * axis.half_width))
        s = t[wide]
        gauss = axis.spacing * np.exp(-(x**2) / (4 * s)) / np.sqrt(4 * np.pi * s)
        even, odd, second = np.fft.rfft(
            [gauss, gauss * x / (2 * s), gauss * (2 * s - x**2) / (4 * s**2)]
        )
        factors[:, wide] = np.array([even.real, -odd.imag, second.real])[..., orders]
    return factors


def _frozen(length: float, t: Array) -> Array:
    """The same, averaged with the weight exp(-k^2 length^2 / 2)."""
    mean = (1 + 2 * t / length**2) ** -0.5
    return np.array([mean, 0 * t, mean**3 / length**2])


@dataclass(frozen=True, eq=False)
class DipolarKernel:
    """The sum of tensor[:, :, a, b] D_ab, a matrix between densities."""

    tensor: Array
    periodic: tuple[bool, ...]
    tight_lengths: tuple[float, ...]

    def parts(self, axes: Sequence[Axis], orders: Sequence[Array]) -> list[KernelPart]:
        lengths = [*self.tight_lengths, *(size for a in axes for size in (a.spacing, a.half_width))]
        logs = np.arange(
            2 * np.log(min(lengths)) - _BELOW, 2 * np.log(max(lengths)) + _ABOVE, _STEP
        )
        t = np.exp(logs)[:, None]
        # A sine and a cosine share each order.
        distinct, places = zip(
            *(np.unique(line, return_inverse=True) for line in orders), strict=True
        )
        lines = [_solved(*line, t) for line in zip(axes, self.periodic, distinct, strict=True)]
        lines += [_frozen(length, t) for length in self.tight_lengths]

        def symbol(a: int, b: int) -> Array:
            """3 |k_a| |k_b| / k^2."""
            x, y, z = (line[(a, b).count(axis)] for axis, line in enumerate(lines))
            planes = [(y * (3 * _STEP * t * row[:, None])).T @ z for row in x.T]
            return np.reshape(planes, [len(line) for line in distinct])[np.ix_(*places)]

        # Where all axes are periodic, the mean of D is taken as 0.
        origin = reduce(np.multiply.outer, [line == 0 for line in orders])
        if self.periodic != (True, True, True):
            origin = np.zeros_like(origin)
        diagonal = [(self.tensor[:, :, a, a], a) for a in range(3) if self.tensor[:, :, a, a].any()]
        parts = [KernelPart(matrix, (), symbol(a, a) - ~origin) for matrix, a in diagonal]
        if len(self.tensor) == 1:
            parts = [
                KernelPart(
                    np.ones((1, 1)),
                    (),
                    reduce(np.add, (p.couplings.item() * p.symbol for p in parts)),
                )
            ]
        for a, b in combinations(range(len(axes)), 2):
            if (matrix := self.tensor[:, :, a, b] + self.tensor[:, :, b, a]).any():
                parts.append(KernelPart(-matrix, (a, b), symbol(a, b)))
        return parts
