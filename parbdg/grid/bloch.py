"""Bloch waves exp(i q . x) w(x) as real fields, and the kernels that they feel.

The periodic part w is complex. Each of its rows is kept as two in turn, its *halves*: the real and
the imaginary part. A Hermitian operator on w is then a real symmetric one on those.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, product

import numpy as np

from parbdg.arrays import Array, spread
from parbdg.grid.axis import Axis
from parbdg.grid.convolution import Kernel, KernelPart

HALVES = 2
_TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])


def halves_of(fields: Array) -> Array:
    """From complex rows, twice as many real ones."""
    halves = np.stack([fields.real, fields.imag], axis=1)
    return halves.reshape(HALVES * len(fields), *fields.shape[1:])


def joined(halves: Array) -> Array:
    """The inverse of `halves_of`."""
    return halves[::HALVES] + 1j * halves[1::HALVES]


def on_halves(matrix: Array) -> Array:
    """What a complex matrix does to the halves. It may be a field, of the shape (m, n, *box)."""
    rows, columns, *box = matrix.shape
    blocks = np.einsum("ij...,ab->iajb...", matrix.real, np.eye(HALVES))
    if np.iscomplexobj(matrix):
        blocks += np.einsum("ij...,ab->iajb...", matrix.imag, _TIMES_I)
    return blocks.reshape(HALVES * rows, HALVES * columns, *box)


@dataclass(frozen=True)
class BlochKernel:
    """A kernel at k + q, between halves. No axis with a quasi-momentum may be folded."""

    kernel: Kernel
    quasi_momentum: tuple[float, ...]
    """In units of the zone's edge, which is half the lowest wavenumber of a periodic axis."""

    @property
    def periodic(self) -> tuple[bool, ...]:
        return self.kernel.periodic

    def parts(self, axes: Sequence[Axis], orders: Sequence[Array]) -> list[KernelPart]:
        shifted = list(orders)
        for index in self._shifted_axes:
            # A kernel's quadrature follows its longest and shortest wave, so all ranks add those.
            own = np.append(orders[index], [0, axes[index].points // 2])
            shifted[index] = np.append(own, -own) + self.quasi_momentum[index] / 2
        unsigned = self.kernel.parts(axes, [np.abs(line) for line in shifted])
        return [piece for part in unsigned for piece in self._split(part, orders, shifted)]

    @property
    def _shifted_axes(self) -> list[int]:
        return np.flatnonzero(self.quasi_momentum).tolist()

    def _split(
        self, part: KernelPart, orders: Sequence[Array], shifted: Sequence[Array]
    ) -> Iterator[KernelPart]:
        """Into the parts that are even or odd in k along each shifted axis.

        Along those, `part` has its values at k + q, and then at -k + q.
        """
        axes = self._shifted_axes
        signed, couplings = part.symbol, part.couplings + 0j
        for axis in set(axes).intersection(part.twisted):
            signed = signed * spread(np.sign(shifted[axis]), axis, len(orders))
            couplings = 1j * couplings
        for are_odd in product((False, True), repeat=len(axes)):
            symbol = signed
            for axis, is_odd in zip(axes, are_odd, strict=True):
                forward, backward = (
                    np.take(half, np.arange(len(orders[axis])), axis)
                    for half in np.split(symbol, 2, axis)
                )
                symbol = (forward - backward if is_odd else forward + backward) / 2
            odd_axes = set(compress(axes, are_odd))
            twisted = tuple(sorted(odd_axes.union(set(part.twisted).difference(axes))))
            # A twist brings i sign(k), where only the sign is wanted.
            yield KernelPart(on_halves(couplings * (-1j) ** len(odd_axes)), twisted, symbol)
