"""The checks of the modes around a complex or unstable state."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array, as_complex, as_rows
from parbdg.bdg.nullspace.drift import pinning_limit
from parbdg.result import Result
from parbdg.storage.modes import Mode
from parbdg.verification.check import Check, largest, worst
from parbdg.verification.problem import PlainProblem

# Each mode is compared with this many before it. Only close ones can fail, given their residuals.
_NEIGHBOURS = 6


def _apply(problem: PlainProblem, field: Array) -> Array:
    """A field + B conj(field)"""
    return as_complex(problem.apply(0, as_rows(field)), len(field))


def _residual(problem: PlainProblem, mode: Mode) -> float:
    u, v, omega = mode.u, mode.v.conj(), complex(mode.omega, mode.growth_rate)
    first, second = _apply(problem, u + v), _apply(problem, 1j * (u - v)) / 1j
    errors = ((first + second) / 2 - omega * u, (first - second) / 2 + omega.conjugate() * v)
    return float(problem.length(*errors).real / problem.length(u, v).real / (1 + abs(omega)))


def _nullspace_checks(result: Result, problem: PlainProblem) -> Iterator[Check]:
    zeros = result.nullspace()
    errors = [problem.length(_apply(problem, zero.vector)).real for zero in zeros]
    limit = pinning_limit(problem.scale, result.ground.energy_terms["kinetic"])
    yield worst("null vectors", errors, limit, "zero mode")
    left = 1j * result.ground.phi
    for zero in zeros:
        left = left - problem.dot(zero.vector, left).real * zero.vector
    yield Check("symmetries in the nullspace", problem.length(left).real, 1e-6)


def complex_checks(result: Result, problem: PlainProblem) -> Iterator[Check]:
    if result.case.keeps_nullspace:
        yield from _nullspace_checks(result, problem)
    (residuals, products), recent = np.zeros((2, len(result.omega))), list[Mode]()
    tolerance = result.case.solver.tolerance
    for number in result.stored:
        recent = [*recent[-_NEIGHBOURS:], mode := result.mode(number)]
        residuals[number - 1] = _residual(problem, mode)
        sizes = np.array([problem.length(other.u, other.v).real for other in recent])
        overlaps = np.array(
            [problem.dot(other.u, mode.u) - problem.dot(other.v, mode.v) for other in recent]
        )
        overlaps[-1] -= mode.krein
        products[number - 1] = largest(overlaps / sizes / sizes[-1])
    yield worst("bi-orthonormality, with the Krein signs", products, max(1e-8, 100 * tolerance))
    yield worst("residuals", residuals, tolerance + 10 * problem.rounding)
