"""The real Fourier transforms of a line: FFT on a whole axis, DCT-I and DST-I on a folded one.

Short lines are multiplied by a table of the waves. A 3D run has no others, and so is spared the
import of SciPy's transforms, which takes as long as the solve of a small case.
"""

from functools import lru_cache

import numpy as np
import scipy

from parbdg.arrays import Array, at, scaled

EVEN, ODD, NO_PARITY = 1, -1, 0

# Up to this length one GEMM is faster than a pair of transforms.
LONGEST_DENSE_LINE = 160


def transform_lines(parity: int, inverse: bool, field: Array, axis: int) -> Array:
    """Along a negative axis. The transforms of a folded one are their own inverses.

    A whole one gets the real and imaginary part of each wave in turn. That keeps the data real for
    the next axis and for the transposes.
    """
    length = field.shape[axis]
    if length <= LONGEST_DENSE_LINE:
        table = _table(parity, inverse, length).astype(field.dtype)
        return np.moveaxis(np.tensordot(table, field, (1, axis)), 0, axis)
    if parity == NO_PARITY:
        return (scipy.fftpack.irfft if inverse else scipy.fftpack.rfft)(field, axis=axis)
    if parity == EVEN:
        return scipy.fft.dct(field, 1, axis=axis, norm="ortho")
    inner = at(axis, slice(1, -1))
    result = np.zeros_like(field)
    result[inner] = scipy.fft.dst(field[inner], 1, axis=axis, norm="ortho")
    return result


def with_scaled_waves(field: Array, factors: Array, axis: int) -> Array:
    """On a whole axis, with a factor for each wave exp(i k x) of k >= 0."""
    # NumPy's transforms are as quick as SciPy's in double precision only.
    is_single = field.dtype == np.float32
    fft = scipy.fft if is_single else np.fft
    spectrum = fft.rfft(field, axis=axis)
    spectrum = scaled(spectrum, factors.astype(spectrum.dtype), axis)
    return fft.irfft(spectrum, field.shape[axis], axis=axis)


@lru_cache(maxsize=64)
def _table(parity: int, inverse: bool, length: int) -> Array:
    """The matrix of a transform."""
    if parity == NO_PARITY:
        return _whole_table(inverse, length)
    points = 2 * (length - 1)
    waves = np.fft.rfft(np.eye(length), points)
    if parity == ODD:
        return -2 * waves.imag / np.sqrt(points)
    # The two ends are their own mirror images.
    root_weights = np.full(length, np.sqrt(2))
    root_weights[[0, -1]] = 1
    return waves.real * np.outer(root_weights, root_weights) / np.sqrt(points)


def _whole_table(inverse: bool, length: int) -> Array:
    waves = np.fft.rfft(np.eye(length), axis=0)
    parts = np.stack([waves.real, waves.imag], axis=1).reshape(-1, length)
    # Neither the constant nor the Nyquist wave has an imaginary part.
    table = np.delete(parts, 1, axis=0)[:length]
    return table.T / np.sum(table**2, axis=1) if inverse else table
