"""Convolutions over the pencils. An open axis is padded twofold, so that the cloud has no images.

Each axis is padded only just before its own transform and cut back just after its inverse, so no
line of zeros is transformed or sent.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import pi, prod
from typing import Protocol

import numpy as np

from parbdg.arrays import Array, mix
from parbdg.grid.axis import Axis, map_lines, padded_transform
from parbdg.parallel.pencils import Pencils


@dataclass(frozen=True)
class KernelPart:
    """couplings * symbol(|k_1|, |k_2|, ...) * product of i sign(k_a) over the `twisted` axes."""

    couplings: Array
    twisted: tuple[int, ...]
    symbol: Array


class Parts:
    """Those of one kernel, in each precision that is asked for."""

    def __init__(self, parts: list[KernelPart]) -> None:
        self._by_precision = {np.dtype(float): parts}

    def like(self, fields: Array) -> list[KernelPart]:
        precision = fields.dtype
        if precision not in self._by_precision:
            self._by_precision[precision] = [
                KernelPart(p.couplings.astype(precision), p.twisted, p.symbol.astype(precision))
                for p in self._by_precision[np.dtype(float)]
            ]
        return self._by_precision[precision]


def convolved(parts: Sequence[KernelPart], spectrum: Array) -> Array:
    """The sum of some parts times a spectrum, without their twists."""
    first, *others = (mix(part.couplings, spectrum) * part.symbol for part in parts)
    return sum(others, first)


class Kernel(Protocol):
    @property
    def periodic(self) -> tuple[bool, ...]: ...

    def parts(self, axes: Sequence[Axis], orders: Sequence[Array]) -> list[KernelPart]:
        """At these multiples of each axis's lowest wavenumber, which padding halves."""


@dataclass(frozen=True)
class CutOffKernel:
    """A kernel that ends at half the box along the axes that are `cut`, which need no padding.

    It is exact between points that are closer than that.
    """

    kernel: Kernel
    cut: tuple[bool, ...]

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(own or cut for own, cut in zip(self.kernel.periodic, self.cut, strict=True))

    def parts(self, axes: Sequence[Axis], orders: Sequence[Array]) -> list[KernelPart]:
        # The padded grid of half the box is the box's own grid.
        halves = [
            Axis(axis.points // 2, axis.half_width / 2, axis.folded) if cut else axis
            for axis, cut in zip(axes, self.cut, strict=True)
        ]
        return self.kernel.parts(halves, orders)


def wavenumbers_of(axis: Axis, periodic: bool, orders: Array) -> Array:
    """Those that a kernel's `orders` stand for."""
    return orders * (pi / (axis if periodic else axis.padded).half_width)


def lowest_symbol(kernel: Kernel, wavenumbers: Sequence[Array]) -> Array:
    """The least eigenvalue of a periodic kernel for each choice of |k| along the axes.

    It is the least over the signs of the wavenumbers, too.
    """
    # In a box of half width pi, a wave's order is its wavenumber.
    axes = [Axis(2, pi)] * len(wavenumbers)
    parts = kernel.parts(axes, wavenumbers)
    lowest = []
    for signs in product((1j, -1j), repeat=len(axes)):
        matrices = [
            prod(signs[axis] for axis in part.twisted)
            * np.multiply.outer(part.symbol, part.couplings)
            for part in parts
        ]
        lowest.append(np.linalg.eigvalsh(np.sum(matrices, axis=0))[..., 0])
    return np.min(lowest, axis=0)


class Convolution:
    """Of fields of shape (densities, rows, *box) that carry the root of the weights."""

    def __init__(self, axes: Sequence[Axis], pencils: Pencils, kernel: Kernel) -> None:
        self._axes, self._pencils = axes, pencils
        self._open = [not periodic for periodic in kernel.periodic]
        padded = [
            axis.padded if is_open else axis for axis, is_open in zip(axes, self._open, strict=True)
        ]
        # While axis a is whole, it and those after it are padded.
        self._padded_pencils = [
            pencils.resized(tuple(axis.size for axis in (*axes[:a], *padded[a:])))
            for a in range(len(axes))
        ]
        box = self._padded_pencils[0].boxes[0]
        orders = [axis.orders[part] for axis, part in zip(padded, box, strict=True)]
        # A user's kernel may lack a value at some rank's wavenumbers.
        with pencils.team.together():
            parts = kernel.parts(axes, orders)
        self._parts = Parts(parts)

    def __call__(self, fields: Array, parity: Sequence[int]) -> Array:
        if not self._pencils.active:
            return fields.copy()
        parts = self._parts.like(fields)
        dimension = len(self._axes)

        def transformed(values: Array, axis: int, inverse: bool, twisted: bool = False) -> Array:
            line_map = padded_transform(
                self._axes[axis], parity[axis], self._open[axis], inverse, twisted
            )
            return map_lines(self._pencils, line_map, values, axis)

        for axis in reversed(range(dimension)):
            fields = transformed(fields, axis, inverse=False)
            if axis:
                fields = self._padded_pencils[axis].descend(fields, axis)
        results = []
        # Parts that are twisted alike share their way back.
        for twisted in dict.fromkeys(part.twisted for part in parts):
            values = convolved([part for part in parts if part.twisted == twisted], fields)
            for axis in range(dimension):
                if axis:
                    values = self._padded_pencils[axis].ascend(values, axis)
                values = transformed(values, axis, inverse=True, twisted=axis in twisted)
            results.append(values)
        return sum(results[1:], results[0])
