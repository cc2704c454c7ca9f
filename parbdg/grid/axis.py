"""One axis of the periodic grid, whole or folded about x = 0, and its real transforms.

Fields are stored times the square root of their quadrature weight, so that inner products are
plain dot products. A folded axis keeps the points from -L to 0. An odd field keeps its two
end points, which are zero, so that all parity sectors share one layout.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from math import prod
from time import perf_counter
from typing import ClassVar

import numpy as np

from parbdg.arrays import Array, at, scaled
from parbdg.grid.fourier import (
    EVEN,
    LONGEST_DENSE_LINE,
    NO_PARITY,
    ODD,
    transform_lines,
    with_scaled_waves,
)
from parbdg.parallel.pencils import Pencils

# A linear map of every line of an array. It takes the array and the (negative) axis.
LineMap = Callable[[Array, int], Array]

# On this many times the points, a spline follows a Fourier series closely.
_OVERSAMPLING = 4


@dataclass(frozen=True)
class Axis:
    points: int
    half_width: float
    folded: bool = False

    is_periodic: ClassVar[bool] = True
    """Whether it has even spacing and plane waves. The axes of grid/axial have not."""

    @property
    def even(self) -> int:
        """The parity of a state."""
        return EVEN if self.folded else NO_PARITY

    @property
    def size(self) -> int:
        return self.points // 2 + 1 if self.folded else self.points

    @property
    def spacing(self) -> float:
        return 2 * self.half_width / self.points

    @property
    def largest_wavenumber(self) -> float:
        return np.pi / self.spacing

    @property
    def coordinates(self) -> Array:
        return (np.arange(self.size) - self.points / 2) * self.spacing

    @property
    def root_weights(self) -> Array:
        weights = np.full(self.size, self.spacing)
        if self.folded:
            weights[1:-1] *= 2
        return np.sqrt(weights)

    @property
    def orders(self) -> Array:
        """|k| of each coefficient, as a multiple of the lowest, in the order of the transforms."""
        order = np.arange(self.size)
        return order if self.folded else (order + 1) // 2

    @property
    def wavenumbers(self) -> Array:
        return self.orders * (np.pi / self.half_width)

    @property
    def padded(self) -> "Axis":
        return Axis(2 * self.points, 2 * self.half_width, self.folded)

    def unfolding(self, parity: int) -> tuple[Array, Array]:
        """For each point of the whole axis, the stored point and the factor that give its value."""
        index = np.arange(self.points)
        source = np.minimum(index, self.points - index) if self.folded else index
        return source, np.where(source == index, 1, parity) / self.root_weights[source]

    def kinetic(self, parity: int) -> LineMap:
        return _kinetic(self, parity)

    def derivative(self, parity: int) -> LineMap:
        """d/dx, which flips the parity."""
        return _derivative(self, parity)

    def short_waves(self, parity: int, fraction: float) -> LineMap:
        """Keeps the waves above a fraction of the largest wavenumber."""
        return _short_waves(self, parity, fraction)

    def high_pass(self, parity: int, fraction: float) -> LineMap:
        """A cheaper map than `short_waves`, whose result has the same norm."""
        return _high_pass(self, parity, fraction)

    def blur(self, parity: int, width: float) -> LineMap:
        """Convolves with a Gaussian of this standard deviation."""
        return _blur(self, parity, width)

    def interpolation(self, target: "Axis", parity: int) -> LineMap:
        """To another number of points, folding or box. `parity` is the field's on this axis."""
        return _interpolation(self, target, parity)


def map_lines(pencils: Pencils, line_map: LineMap, field: Array, axis: int) -> Array:
    """Apply a map along an axis that this rank holds whole. Axes are counted from x."""
    if not pencils.active:
        return field.copy()
    start = perf_counter()
    result = line_map(field, axis - len(pencils.boxes))
    pencils.team.profile.charge("transform", start)
    return result


def _multiply(copies: dict[str, list[Array]], field: Array, axis: int) -> Array:
    matrix, transposed = copies[field.dtype.char]
    if matrix.shape == (1, 1):
        # The azimuth of a real sector. BLAS would be called once for each line.
        return matrix[0, 0] * field
    if axis == -1:
        lines = field.reshape(prod(field.shape[:-1]), field.shape[-1])
        return (lines @ transposed).reshape(*field.shape[:-1], len(matrix))
    if axis == -2:
        return matrix @ field
    slabs = field.reshape(*field.shape[:-2], prod(field.shape[-2:]))
    return (matrix @ slabs).reshape(*field.shape[:-3], len(matrix), *field.shape[-2:])


def matrix(values: Array) -> LineMap:
    """It keeps the precision of the fields."""
    copies = {
        precision: [np.ascontiguousarray(m, precision) for m in (values, values.T)]
        for precision in "df"
    }
    return partial(_multiply, copies)


def per_component(matrices: Array, dimension: int) -> LineMap:
    """A matrix of its own for each component of fields of shape (rows, C, *box)."""

    def apply(field: Array, axis: int) -> Array:
        before, after = (
            prod(field.shape[-dimension:axis]),
            prod(field.shape[field.ndim + axis + 1 :]),
        )
        leading, length = field.shape[:-dimension], field.shape[axis]
        if axis == -1:
            result = field.reshape(*leading, before, length) @ matrices.swapaxes(1, 2)
        else:
            result = matrices[:, None] @ field.reshape(*leading, before, length, after)
        return result.reshape(field.shape)

    return apply


def _fastest(line_map: LineMap, length: int) -> LineMap:
    if length > LONGEST_DENSE_LINE:
        return line_map
    return matrix(line_map(np.eye(length), -2))


def _filter(line: Axis, parity: int, symbol: Callable[[Array], Array]) -> LineMap:
    """Multiplies each wave by a function of its wavenumber."""
    factors = symbol(_distinct_wavenumbers(line))

    def apply(field: Array, axis: int) -> Array:
        if parity == NO_PARITY:
            return with_scaled_waves(field, factors, axis)
        spectrum = transform_lines(parity, False, field, axis)
        spectrum = scaled(spectrum, factors.astype(field.dtype), axis)
        return transform_lines(parity, True, spectrum, axis)

    return _fastest(apply, line.size)


def _distinct_wavenumbers(line: Axis) -> Array:
    return np.arange(line.points // 2 + 1) * (np.pi / line.half_width)


@lru_cache(maxsize=128)
def transform(line: Axis, parity: int, inverse: bool) -> LineMap:
    """FFT, DCT-I or DST-I, whichever the parity asks for."""
    return _fastest(partial(transform_lines, parity, inverse), line.size)


@lru_cache(maxsize=128)
def _kinetic(line: Axis, parity: int) -> LineMap:
    return _filter(line, parity, lambda k: k**2 / 2)


@lru_cache(maxsize=128)
def _short_waves(line: Axis, parity: int, fraction: float) -> LineMap:
    return _filter(line, parity, lambda k: np.where(k >= fraction * line.largest_wavenumber, 1, 0))


@lru_cache(maxsize=128)
def _high_pass(line: Axis, parity: int, fraction: float) -> LineMap:
    keep = _short_waves(line, parity, fraction)
    if line.size > LONGEST_DENSE_LINE:
        return keep
    values, waves = np.linalg.eigh(keep(np.eye(line.size), -1))
    # It is a projection, with the eigenvalues 0 and 1.
    return matrix(waves[:, values.round() == 1].T)


@lru_cache(maxsize=128)
def _blur(line: Axis, parity: int, width: float) -> LineMap:
    return _filter(line, parity, lambda k: np.exp(-((width * k) ** 2) / 2))


@lru_cache(maxsize=128)
def _derivative(line: Axis, parity: int) -> LineMap:
    """The Nyquist wave has no derivative on the grid."""
    k = _distinct_wavenumbers(line)
    k[-1] = 0

    def apply(field: Array, axis: int) -> Array:
        if not line.folded:
            return with_scaled_waves(field, 1j * k, axis)
        spectrum = transform_lines(parity, False, field, axis)
        spectrum = scaled(spectrum, -parity * k.astype(field.dtype), axis)
        return transform_lines(-parity, True, spectrum, axis)

    return _fastest(apply, line.size)


def _pad(line: Axis, field: Array, axis: int) -> Array:
    """The point at -L is half its own mirror image. A padded axis has room for that image."""
    widths, start = [(0, 0)] * field.ndim, line.points // 2
    widths[axis] = (start, 0 if line.folded else start)
    field = np.pad(field, widths)
    field[at(axis, start)] *= 0.5**0.5 if line.folded else 0.5
    if not line.folded:
        field[at(axis, -start)] = field[at(axis, start)]
    return field


def _crop(line: Axis, parity: int, field: Array, axis: int) -> Array:
    """The transpose of `_pad`."""
    start = line.points // 2
    edge = field[at(axis, start)]
    if parity == ODD:
        edge = np.zeros_like(edge)
    elif line.folded:
        edge = edge * 0.5**0.5
    else:
        edge = (edge + field[at(axis, -start)]) / 2
    field = field[at(axis, slice(start, start + line.size))].copy()
    field[at(axis, 0)] = edge
    return field


def _twist(spectrum: Array, axis: int) -> Array:
    """Times i, in the packed layout."""
    real, imaginary = slice(1, -1, 2), slice(2, -1, 2)
    result = np.zeros_like(spectrum)
    result[at(axis, real)], result[at(axis, imaginary)] = (
        -spectrum[at(axis, imaginary)],
        spectrum[at(axis, real)],
    )
    return result


@lru_cache(maxsize=128)
def padded_transform(
    line: Axis, parity: int, padded: bool, inverse: bool, twisted: bool
) -> LineMap:
    """The transform of a field with or without zeros around it, or the way back."""

    def forward(field: Array, axis: int) -> Array:
        return transform_lines(parity, False, _pad(line, field, axis) if padded else field, axis)

    def backward(field: Array, axis: int) -> Array:
        field = transform_lines(parity, True, _twist(field, axis) if twisted else field, axis)
        return _crop(line, parity, field, axis) if padded else field

    if line.size > LONGEST_DENSE_LINE:
        return backward if inverse else forward
    length = line.padded.size if padded and inverse else line.size
    return matrix((backward if inverse else forward)(np.eye(length), -2))


def hilbert(field: Array, axis: int) -> Array:
    """The Hilbert transform on a whole axis: cos(k x) becomes sin(|k| x)."""
    spectrum = _twist(transform_lines(NO_PARITY, False, field, axis), axis)
    return -transform_lines(NO_PARITY, True, spectrum, axis)


def mirror(field: Array, axis: int) -> Array:
    """x -> -x on a whole axis."""
    return np.take(field, -np.arange(field.shape[axis]), axis)


@lru_cache(maxsize=128)
def _interpolation(source: Axis, target: Axis, parity: int) -> LineMap:
    def apply(field: Array, axis: int) -> Array:
        index, factors = source.unfolding(parity)
        values = scaled(np.take(field, index, axis), factors, axis)
        if source.half_width != target.half_width:
            values = _change_box(values, source, target, axis)
        elif source.points != target.points:
            values = change_points(values, target.points, axis)
        weights = target.root_weights
        if target.folded and parity == ODD:
            weights[[0, -1]] = 0
        return scaled(np.take(values, np.arange(target.size), axis), weights, axis)

    return _fastest(apply, source.size)


def change_points(values: Array, points: int, axis: int) -> Array:
    """The Fourier series of plain values on a whole axis, at another number of points."""
    spectrum = np.fft.rfft(values, axis=axis, norm="forward")
    if points > values.shape[axis] and values.shape[axis] % 2 == 0:
        # The Nyquist wave becomes the pair +k, -k.
        spectrum[at(axis, -1)] /= 2
    return np.fft.irfft(spectrum, points, axis=axis, norm="forward")


def _change_box(values: Array, source: Axis, target: Axis, axis: int) -> Array:
    """Beyond the source's box, the values at its edges go on."""
    from scipy.interpolate import CubicSpline

    dense = Axis(_OVERSAMPLING * source.points, source.half_width)
    values = change_points(values, dense.points, axis)
    spline = CubicSpline(dense.coordinates, values, axis=values.ndim + axis)
    places = Axis(target.points, target.half_width).coordinates
    return spline(np.clip(places, -source.half_width, source.half_width - source.spacing))
