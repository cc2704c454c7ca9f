"""H+ and H- of a spin-1 ground state on the whole grid, built without parbdg's operators."""

from functools import reduce

import numpy as np
import scipy.fft

from benchmarks.peers.problem import RealProblem
from parbdg.arrays import Array

_SPIN_X = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / np.sqrt(2)
_SPIN_Y_OVER_I = np.array([[0, -1, 0], [1, 0, -1], [0, 1, 0]]) / np.sqrt(2)
_SPIN_Z = np.diag([1.0, 0.0, -1.0])
# The preconditioner's constants, in trap units.
_SHIFT, _KINETIC_ALLOWANCE = 0.3, 2.0


def _along(matrices: Array, field: Array, axis: int) -> Array:
    """Apply one matrix, or one for each component, to every line of a (3, *grid) field."""
    length = matrices.shape[-1]
    if axis == field.ndim - 2:
        return (field.reshape(3, -1, length) @ matrices.swapaxes(1, 2)).reshape(field.shape)
    return (matrices[:, None] @ field.reshape(3, length**axis, length, -1)).reshape(field.shape)


def _kinetic_line(points: int, half_width: float) -> Array:
    """The Fourier kinetic term of one axis. On short axes a GEMM beats the FFT, as in parbdg."""
    wavenumbers = 2 * np.pi * scipy.fft.fftfreq(points, 2 * half_width / points)
    return scipy.fft.ifft(wavenumbers**2 / 2 * scipy.fft.fft(np.eye(points))).real.copy()


class Preconditioner:
    """The exact inverse for a separable fit to the matrix's diagonal, in single precision.

    It is of the kind that parbdg uses, for a cloud with cubic symmetry.
    """

    def __init__(self, line: Array, matrix: Array, density: Array) -> None:
        self._axes = range(density.ndim)
        spinors = np.linalg.eigh(np.tensordot(matrix, density, density.ndim))[1]
        diagonal = np.einsum("ia,ij...,ja->a...", spinors, matrix, spinors)
        weights = density.reshape(len(line), -1).sum(axis=1) ** 0.25
        weights /= weights.sum()
        floor = _KINETIC_ALLOWANCE + max(0.0, -diagonal.min())
        harmonic = 1 / (diagonal + floor)
        for _ in self._axes[1:]:
            harmonic = harmonic @ weights
        profiles = 1 / harmonic - floor
        profiles -= (profiles @ weights)[:, None] * (1 - 1 / density.ndim)
        levels, orbitals = np.linalg.eigh(line + profiles[:, None] * np.eye(len(line)))
        fit, energies = (
            np.array([reduce(np.add.outer, [row] * density.ndim) for row in rows])
            for rows in (profiles, levels)
        )
        symbol = np.array([1 / (e - min(e.min(), 0) + _SHIFT) for e in energies])
        ratio = np.divide(*(np.maximum(v, 0) + _KINETIC_ALLOWANCE for v in (fit, diagonal)))
        self._spinors, self._orbitals, self._symbol, self._damping = (
            values.astype(np.float32)
            for values in (spinors, orbitals, symbol, np.sqrt(np.minimum(ratio, 1)))
        )

    def __call__(self, vector: Array) -> Array:
        turned = self._spinors.T @ vector.reshape(3, -1).astype(np.float32)
        field = self._damping * turned.reshape(self._damping.shape)
        for axis in self._axes:
            field = _along(self._orbitals.swapaxes(1, 2), field, axis)
        field *= self._symbol
        for axis in self._axes:
            field = _along(self._orbitals, field, axis)
        field *= self._damping
        return (self._spinors @ field.reshape(3, -1)).astype(float).ravel()


class Operator:
    """The kinetic term plus a 3 x 3 matrix at each point, on flat vectors."""

    def __init__(self, line: Array, matrix: Array, density: Array) -> None:
        self._line, self.matrix, self.applications = line[None], matrix, 0
        self.precondition = Preconditioner(line, matrix, density)

    def __call__(self, vector: Array) -> Array:
        self.applications += 1
        field = vector.reshape(self.matrix.shape[1:])
        result = np.einsum("ij...,j...->i...", self.matrix, field)
        for axis in range(field.ndim - 1):
            result += _along(self._line, field, axis)
        return result.ravel()


def spin1_problem(
    phi: Array, potential: Array, mu: Array, beta_n: float, beta_s: float, half_width: float
) -> RealProblem:
    """For an antiferromagnetic state with 0 < |M| < 1, where H+ is definite."""

    def outer(field: Array) -> Array:
        return field[:, None] * field[None]

    def times(matrix: Array, field: Array) -> Array:
        return np.multiply.outer(matrix, field)

    density = (phi**2).sum(axis=0)
    x, y, z = (np.tensordot(spin, phi, 1) for spin in (_SPIN_X, _SPIN_Y_OVER_I, _SPIN_Z))
    common = times(np.eye(3), potential + beta_n * density)
    common -= times(np.diag(mu), np.ones_like(density))
    common += beta_s * (times(_SPIN_X, (phi * x).sum(0)) + times(_SPIN_Z, (phi * z).sum(0)))
    stiffness = 2 * beta_n * outer(phi) + 2 * beta_s * (outer(x) + outer(z))
    line = _kinetic_line(len(potential), half_width)
    matrices = (common + stiffness, common + 2 * beta_s * outer(y))
    return RealProblem([Operator(line, m, density) for m in matrices], [phi.ravel(), z.ravel()])
