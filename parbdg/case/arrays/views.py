"""Arrays that are stored in another form, and are converted box by box as they are read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from parbdg.arrays import Array, Box


@dataclass(frozen=True, eq=False)
class View:
    """It is indexed with a slice for each axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Box], Array]

    def __getitem__(self, box: Box) -> Array:
        return self.read(box)


def reversed_axes(data: Any) -> View:
    return View(data.shape[::-1], data.dtype, lambda box: data[box[::-1]].T)


def _complex(real: Array, imaginary: Array) -> Array:
    # Not real + 1j * imaginary, in which an infinite part would make the other NaN.
    values = np.array(real, dtype=complex)
    values.imag = imaginary
    return values


def complex_from_arrays(real: Any, imaginary: Any) -> View:
    return View(real.shape, np.dtype(complex), lambda box: _complex(real[box], imaginary[box]))


def complex_from_fields(records: Any, real: str, imaginary: str) -> View:
    def read(box: Box) -> Array:
        stored = records[box]
        return _complex(stored[real], stored[imaginary])

    return View(records.shape, np.dtype(complex), read)


def complex_from_axis(data: Any, axis: int) -> View:
    """From an axis of length 2, which the view lacks."""

    def read(box: Box) -> Array:
        stored = data[(*box[:axis], slice(None), *box[axis:])]
        return _complex(*np.moveaxis(stored, axis, 0))

    return View(data.shape[:axis] + data.shape[axis + 1 :], np.dtype(complex), read)


def from_sparse(shape: tuple[int, int], is_complex: bool, load: Callable[[], Any]) -> View:
    """`load` gives a SciPy sparse matrix. A huge one that is not the values is never filled in."""
    matrix = cache(lambda: load().tocsc())
    dtype = np.dtype(complex if is_complex else float)
    return View(shape, dtype, lambda box: matrix()[box].toarray().astype(dtype))


def unpacked(data: Any, scale: float, offset: float, missing: Sequence[Any]) -> View:
    """stored * scale + offset, and NaN where the stored value is one of `missing`."""

    def read(box: Box) -> Array:
        stored = data[box]
        return np.where(np.isin(stored, missing), np.nan, stored.astype(float) * scale + offset)

    return View(data.shape, np.dtype(float), read)


def long_axes(data: Any) -> list[int]:
    """Axes of length 1 count nowhere."""
    return [axis for axis, size in enumerate(data.shape) if size != 1]


def whole(data: Any) -> Array:
    return np.asarray(data[(slice(None),) * len(data.shape)])
