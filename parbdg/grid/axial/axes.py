"""The radius and the azimuth as axes.

The radius has Gauss-Legendre points, which serve all orders. With that quadrature the weak form of
the Laplacian is a collocation, so the centrifugal term is a potential like any other, and nothing
has to be imposed on the axis. Both have the `points` of a Cartesian axis that holds the same waves.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, pi

import numpy as np
import scipy

from parbdg.arrays import Array
from parbdg.grid.axis import Axis, LineMap, matrix

# A polynomial needs pi points for a wavelength, where a Fourier series needs 2; the radius is half
# the box.
_POINTS_PER_CARTESIAN_POINT = pi / 4


@lru_cache(maxsize=32)
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Points and weights between 0 and 1, the outermost first, as on a folded axis."""
    points, weights = scipy.special.roots_legendre(count)
    return (1 - points) / 2, weights / 2


def _barycentric_weights(count: int) -> Array:
    points, weights = gauss_legendre(count)
    return (-1) ** np.arange(count) * np.sqrt(points * (1 - points) * weights)


@dataclass(frozen=True)
class Radius(Axis):
    folded: bool = True
    winding: int = 0
    """The least of the components' windings in size, whose kinetic energy it includes."""

    is_periodic = False

    @property
    def size(self) -> int:
        return ceil(_POINTS_PER_CARTESIAN_POINT * self.points)

    @property
    def even(self) -> int:
        return 0

    @property
    def coordinates(self) -> Array:
        return self.half_width * gauss_legendre(self.size)[0]

    @property
    def root_weights(self) -> Array:
        return np.sqrt(self.coordinates * self.half_width * gauss_legendre(self.size)[1])

    def laplacian(self, squared_order: float) -> Array:
        """The matrix of the kinetic energy along the radius and around the axis."""
        slopes = _derivative(self)
        return slopes.T @ slopes / 2 + np.diag(squared_order / (2 * self.coordinates**2))

    def values_at(self, radii: Array) -> Array:
        """The matrix from plain values to those at other radii, by the barycentric formula."""
        distances = radii[:, None] - self.coordinates
        distances[distances == 0] = np.finfo(float).tiny ** 0.5
        terms = _barycentric_weights(self.size) / distances
        return terms / terms.sum(axis=1, keepdims=True)

    def kinetic(self, parity: int) -> LineMap:
        return _kinetic(self, parity)

    def derivative(self, parity: int) -> LineMap:
        return matrix(_derivative(self))

    def high_pass(self, parity: int, fraction: float) -> LineMap:
        return matrix(_highest_polynomials(self, fraction))

    def short_waves(self, parity: int, fraction: float) -> LineMap:
        highest = _highest_polynomials(self, fraction)
        return matrix(highest.T @ highest)

    def blur(self, parity: int, width: float) -> LineMap:
        energies, waves = np.linalg.eigh(self.laplacian(parity**2))
        return matrix(waves * np.exp(-(width**2) * energies) @ waves.T)

    def interpolation(self, target: Axis, parity: int) -> LineMap:
        return matrix(self.interpolation_matrix(target))

    def interpolation_matrix(self, target: Axis) -> Array:
        """Beyond this radius, the value at its end goes on."""
        values = self.values_at(np.minimum(target.coordinates, self.half_width))
        return target.root_weights[:, None] * values / self.root_weights


@lru_cache(maxsize=16)
def _derivative(radius: Radius) -> Array:
    """d/dr, on fields that carry the root of the weights."""
    r, weights = radius.coordinates, _barycentric_weights(radius.size)
    distances = r[:, None] - r
    np.fill_diagonal(distances, np.inf)
    slopes = weights / weights[:, None] / distances
    # A constant has no slope, whatever the rounding.
    np.fill_diagonal(slopes, -slopes.sum(axis=1))
    return radius.root_weights[:, None] * slopes / radius.root_weights


@lru_cache(maxsize=64)
def _kinetic(radius: Radius, order: int) -> LineMap:
    return matrix(radius.laplacian(order**2 + radius.winding**2))


@lru_cache(maxsize=16)
def _highest_polynomials(radius: Radius, fraction: float) -> Array:
    """Orthonormal rows: those whose degree exceeds a fraction of the highest."""
    degrees = np.arange(min(ceil(fraction * radius.size), radius.size - 2), radius.size)
    places = 2 * radius.coordinates / radius.half_width - 1
    rows = scipy.special.eval_jacobi(degrees[:, None], 0, 1, places) * radius.root_weights
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@dataclass(frozen=True)
class Azimuth(Axis):
    """Its two points hold a and b of a cos(m theta) + b sin(m theta). For m = 0 they are equal.

    If the mirror along y is a symmetry it is `folded`, and its one point holds a / sqrt(2).
    """

    windings: tuple[int, ...] = ()
    """Of each component of the state."""

    is_periodic = False

    @property
    def size(self) -> int:
        return 1 if self.folded else 2

    @property
    def even(self) -> int:
        return 0

    @property
    def coordinates(self) -> Array:
        """y is 0, since a symmetric function is known from the half plane x > 0."""
        return np.zeros(self.size)

    @property
    def root_weights(self) -> Array:
        return np.full(self.size, np.sqrt(2 * pi / self.size))

    def waves(self, order: int, angles: Array, is_sine: bool = False) -> list[Array]:
        """The function that each point stands for. On a folded one it `is_sine` in a copy."""
        if order == 0:
            return [np.full(angles.shape, 1 / self.size)] * self.size
        cosine, sine = np.cos(order * angles), np.sin(order * angles)
        if self.folded:
            return [np.sqrt(2) * (sine if is_sine else cosine)]
        return [cosine, sine]

    def kinetic(self, parity: int) -> LineMap:
        """The radius has the centrifugal term. Here, unequal points of m = 0 are lifted away."""
        if self.folded or parity > 0:
            return self._nothing()
        return matrix(self.largest_wavenumber**2 / 4 * np.array([[1.0, -1.0], [-1.0, 1.0]]))

    def derivative(self, parity: int) -> LineMap:
        """d/dtheta. On a folded one that leads to the copy, and is known for m = 0 only."""
        if self.folded:
            assert parity == 0
            return self._nothing()
        return matrix(parity * np.array([[0.0, 1.0], [-1.0, 0.0]]))

    def high_pass(self, parity: int, fraction: float) -> LineMap:
        return self._nothing()

    def interpolation(self, target: Axis, parity: int) -> LineMap:
        return matrix(np.eye(self.size))

    def _nothing(self) -> LineMap:
        return matrix(np.zeros((self.size, self.size)))


def axial_axes(
    cartesian: tuple[Axis, ...], windings: tuple[int, ...], mirrored: bool
) -> tuple[Axis, ...]:
    """Those that stand in for Cartesian ones. `mirrored` is whether y -> -y is a symmetry."""
    x, _, *rest = cartesian
    radius = Radius(x.points, x.half_width, winding=min(map(abs, windings)))
    return (radius, Azimuth(x.points, x.half_width, mirrored, windings), *rest)
