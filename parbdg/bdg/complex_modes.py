"""The indefinite eigensolver's invariant subspace as finished modes."""

from functools import partial

import numpy as np

from parbdg.arrays import Array, batches
from parbdg.bdg.linearisation import Linearisation
from parbdg.bdg.modes import Eigenvalue, SectorModes, Terms, multiplets_of
from parbdg.bdg.sector_hessian import SectorHessian
from parbdg.eigen.indefinite.solver import HamiltonianSolver

# With a larger condition number a mode is near a collision. Its frequency's error is then of first
# order in the residual, and otherwise of second.
_NEAR_A_COLLISION = 30


class ComplexModes(SectorModes):
    """It holds u and v itself, and never changes the eigensolver."""

    def __init__(
        self, hessian: SectorHessian, around: Linearisation, eigensolver: HamiltonianSolver
    ) -> None:
        super().__init__(hessian, around)
        self.basis = np.eye(self.sector.channel.width // 2)
        self._solver = eigensolver
        self._found = found = eigensolver.modes
        self._coefficients = found.vectors.astype(complex)
        self._pairs: dict[int, Array] = {}
        self._residuals = eigensolver.residuals().copy()
        for rows in batches(len(found.omega), eigensolver.batch_of_modes):
            self._form(np.arange(rows.start, rows.stop))
        for numbers in multiplets_of(found.omega, found.krein, around.tolerance):
            self._orthonormalise(numbers)
        self.eigenvalues = [self._eigenvalue(number) for number in range(len(found.omega))]

    def _form(self, numbers: Array) -> None:
        """Work out u and v from the coefficients."""
        omega = self._found.omega[numbers]
        vectors = self._solver.vectors(self._coefficients[numbers], omega)
        parts = vectors.reshape(len(numbers), 2, len(self.basis), *self.space.shape)
        for number, (real, imaginary) in zip(numbers, parts, strict=True):
            self._pairs[number] = np.array([real + 1j * imaginary, real - 1j * imaginary])

    def _orthonormalise(self, numbers: Array) -> None:
        pairs = np.array([self._pairs[number] for number in numbers])
        gram = self._gram(pairs, self._found.krein[numbers[0]])
        root = self.space.team.decide(partial(inverse_root, gram))
        if len(numbers) == 1:
            self._scale(numbers[0], root[0, 0])
        else:
            self._combine(numbers, root.T)

    def _combine(self, numbers: Array, matrix: Array) -> None:
        self._coefficients[numbers] = matrix @ self._coefficients[numbers]
        self._form(numbers)
        omega = self._found.omega[numbers]
        self._residuals[numbers] = self._solver.residuals_of(self._coefficients[numbers], omega)

    def _eigenvalue(self, number: int) -> Eigenvalue:
        omega, condition = self._found.omega[number], self._found.conditions[number]
        size = 1 + abs(omega)
        error = self._residuals[number] * size
        shift = error * condition if condition > _NEAR_A_COLLISION else error**2
        return Eigenvalue(
            omega=float(omega.real),
            growth_rate=float(omega.imag),
            krein=int(self._found.krein[number]),
            residual=float(self._residuals[number]),
            stiffness=float(2 * abs(omega) * max(condition, 1)),
            # Right on a collision, the error is the root of the residual.
            uncertainty=float(min(shift, np.sqrt(error * size))),
        )

    def amplitudes(self, number: int) -> Array:
        return self._pairs[number]

    def terms(self, number: int) -> tuple[Terms, Terms]:
        u, v = self._pairs[number]
        return [(1.0, u)], [(1.0, v)]

    def _mix(self, numbers: Array, rotation: Array) -> None:
        self._combine(numbers, rotation)
        for number in numbers:
            self.eigenvalues[number] = self._eigenvalue(number)

    def _scale(self, number: int, phase: complex) -> None:
        self._coefficients[number] *= phase
        self._pairs[number] *= phase


def inverse_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.abs(values)) @ vectors.conj().T
