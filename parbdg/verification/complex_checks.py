"""The checks of the modes around a complex or unstable state."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from parbdg.arrays import Array, as_complex, as_rows
from parbdg.bdg.nullspace.drift import pinning_limit
from parbdg.eigen.pairs import F, G
from parbdg.result import Result
from parbdg.storage.modes import Mode
from parbdg.verification.check import BIORTHONORMAL, IN_NULLSPACE, Check, largest, worst
from parbdg.verification.problem import PlainProblem

# Each mode is compared with this many before it. Only close ones can fail, given their residuals.
_NEIGHBOURS = 6
# These modes are not orthogonal, so their products may be off by this many times the tolerance.
_CONDITION = 100


def apply_hessian(problem: PlainProblem, field: Array) -> Array:
    """A field + B conj(field)"""
    if problem.is_complex:
        return as_complex(problem.apply(0, as_rows(field)), len(field))
    return problem.apply(F, field.real) + 1j * problem.apply(G, field.imag)


def mode_errors(problem: PlainProblem, mode: Mode) -> tuple[Array, Array]:
    """What is left of the equations for u and for the conjugate of v."""
    omega = complex(mode.omega, mode.growth_rate)
    u, v_conjugate = mode.u, mode.v.conj()
    # K is only real linear, so it takes two applications to tell A from B.
    of_sum = apply_hessian(problem, u + v_conjugate)
    of_difference = apply_hessian(problem, 1j * (u - v_conjugate)) / 1j
    u_error = (of_sum + of_difference) / 2 - omega * u
    v_error = (of_sum - of_difference) / 2 + omega.conjugate() * v_conjugate
    return u_error, v_error


def _residual(problem: PlainProblem, mode: Mode) -> float:
    error = problem.length(*mode_errors(problem, mode)) / problem.length(mode.u, mode.v)
    return float(error.real / (1 + np.hypot(mode.omega, mode.growth_rate)))


def krein_products(result: Result, problem: PlainProblem) -> Iterator[tuple[Mode, float]]:
    """Each stored mode, with the largest fault of its products with itself and its neighbours."""
    recent: list[Mode] = []
    for number in result.stored:
        mode = result.mode(number)
        recent = [*recent[-_NEIGHBOURS:], mode]
        sizes = np.array([problem.length(other.u, other.v).real for other in recent])
        overlaps = np.array(
            [problem.dot(other.u, mode.u) - problem.dot(other.v, mode.v) for other in recent]
        )
        overlaps[-1] -= mode.krein
        yield mode, largest(overlaps / sizes / sizes[-1])


def _nullspace_checks(result: Result, problem: PlainProblem) -> Iterator[Check]:
    zeros = result.nullspace()
    errors = [problem.length(apply_hessian(problem, zero.vector)).real for zero in zeros]
    limit = pinning_limit(problem.scale, result.ground.energy_terms["kinetic"])
    yield worst("null vectors", errors, limit, "zero mode")
    left = 1j * result.ground.phi
    for zero in zeros:
        left = left - problem.dot(zero.vector, left).real * zero.vector
    yield Check("symmetries in the nullspace", problem.length(left).real, IN_NULLSPACE)


def complex_checks(result: Result, problem: PlainProblem) -> Iterator[Check]:
    if result.case.keeps_nullspace:
        yield from _nullspace_checks(result, problem)
    yield from mode_checks(result, problem, partial(_residual, problem))


def mode_checks(
    result: Result, problem: PlainProblem, residual_of: Callable[[Mode], float]
) -> Iterator[Check]:
    residuals = np.zeros(len(result.omega))
    products = np.zeros(len(result.omega))
    for mode, product in krein_products(result, problem):
        residuals[mode.number - 1] = residual_of(mode)
        products[mode.number - 1] = product
    limit = max(BIORTHONORMAL, _CONDITION * result.case.solver.tolerance)
    yield worst("bi-orthonormality, with the Krein signs", products, limit)
    yield worst("residuals", residuals, problem.residual_limit)
