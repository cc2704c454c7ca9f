"""The checks of a result that was solved in (r, z), made on its Cartesian fields.

Those solve the equations of the continuum, and not quite those of the grid that they are summed
on. So each residual r is weighed as the energy r . r / (kinetic energy) that it stands for, which
the grid's own error bounds. No code of the axial solver takes part.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from parbdg.arrays import Array, as_complex, mix
from parbdg.result import Result
from parbdg.verification.check import IN_NULLSPACE, Check, largest, worst
from parbdg.verification.complex_checks import apply_hessian, krein_products, mode_errors
from parbdg.verification.problem import PlainProblem

# The waves beyond this share of the largest wavenumber show what the grid cuts off.
_RIM = 0.9
# An error may be this many times the energy of those waves and the solver's own estimate,
_ALLOWANCE = 30
# and in any case this share of the energy scale.
_LEAST_LIMIT = 1e-8


class _Weigher:
    def __init__(self, problem: PlainProblem) -> None:
        self.problem = problem
        lines = [2 * np.pi * np.fft.fftfreq(x.size, np.ptp(x) / (x.size - 1)) for x in problem.x]
        waves = np.meshgrid(*lines, indexing="ij", sparse=True)
        self.kinetic = sum(k**2 for k in waves) / 2
        self.at_rim = np.zeros(problem.points, dtype=bool)
        for k in waves:
            self.at_rim |= np.abs(k) > _RIM * np.abs(k).max()

    def _power(self, fields: Array) -> Array:
        """The squared norm in each wave."""
        axes = range(1, fields.ndim)
        spectrum = scipy.fft.fftn(fields, axes=axes, norm="ortho")
        return np.sum(np.abs(spectrum) ** 2, axis=0) * self.problem.cell

    def limit(self, fields: Array, estimate: float) -> float:
        """For an energy per unit norm, where the solver has this `estimate` of its own error."""
        power = self._power(fields)
        cut_off = np.sum((power * self.kinetic)[self.at_rim]) / power.sum()
        return float(_ALLOWANCE * (cut_off + estimate) + _LEAST_LIMIT * self.problem.scale)

    def error(self, fields: Array, residual: Array) -> float:
        """The energy per unit norm of a residual: along the fields themselves, or at all."""
        problem = self.problem
        along = abs(problem.dot(fields, residual))
        weighed = np.sum(self._power(residual) / (self.kinetic + problem.scale))
        return float(max(along, weighed) / problem.dot(fields, fields).real)


def summed_checks(result: Result, problem: PlainProblem) -> Iterator[Check]:
    weigher = _Weigher(problem)
    estimate = min((mode.error for mode in result.modes), default=result.case.solver.tolerance)
    limit = weigher.limit(result.ground.phi, estimate)
    yield from _state_checks(result, weigher, limit)
    if result.case.keeps_nullspace:
        yield from _nullspace_checks(result, weigher, estimate)
    errors, products = np.zeros((2, len(result.omega)))
    for mode, product in krein_products(result, problem):
        pair = np.concatenate([mode.u, mode.v.conj()])
        limit = weigher.limit(pair, mode.error + mode.residual)
        residual = np.concatenate(mode_errors(problem, mode))
        errors[mode.number - 1] = weigher.error(pair, residual) / limit
        products[mode.number - 1] = product / limit
    yield worst("bi-orthonormality, over the grid's error", products, 1.0)
    yield worst("residuals, over the grid's error", errors, 1.0)


def _state_checks(result: Result, weigher: _Weigher, limit: float) -> Iterator[Check]:
    problem, ground = weigher.problem, result.ground
    terms, gradient = problem.field.energies_and_gradient()
    residual = as_complex(gradient, len(problem.mu)) - mix(np.diag(problem.mu), ground.phi)
    yield Check("ground state residual, as an energy", weigher.error(ground.phi, residual), limit)
    populations = np.array([problem.dot(row, row).real for row in ground.phi])
    gas = problem.model.gas
    faults = [*(gas.charges @ populations - gas.targets), *(populations - ground.populations)]
    yield Check("norm and populations", largest(faults), limit / problem.scale)
    yield Check("energy", abs(sum(terms.values()) * problem.cell - ground.energy), limit)


def _nullspace_checks(result: Result, weigher: _Weigher, estimate: float) -> Iterator[Check]:
    problem = weigher.problem
    errors = []
    phase = 1j * result.ground.phi
    for zero in result.nullspace():
        vector = 1j * zero.vector if zero.operator == "H-" else zero.vector
        error = weigher.error(vector, apply_hessian(problem, vector))
        errors.append(error / weigher.limit(vector, estimate))
        phase = phase - problem.dot(vector, phase).real * vector
    yield worst("null vectors, over the grid's error", errors, 1.0, "zero mode")
    limit = max(IN_NULLSPACE, weigher.limit(result.ground.phi, estimate) / problem.scale)
    yield Check("symmetries in the nullspace", problem.length(phase).real, limit)
