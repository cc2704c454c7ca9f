"""The modes that are known exactly, against the stored ones."""

from collections.abc import Iterator
from math import inf, sqrt

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array, mix
from parbdg.case import Case
from parbdg.result import Result
from parbdg.verification.check import Check
from parbdg.verification.problem import PlainProblem

# The true error can exceed /modes/error, which is an estimate, by this factor.
_GRID_MARGIN = 1000
# Beyond this error in omega / (1 + omega) the grid says nothing about the continuum.
_COARSEST = 0.25
# The solver's own error in a frequency is at most this many times its tolerance, or this tolerance.
_SOLVER_MARGIN, _TIGHTEST_TOLERANCE = 100, 1e-10
# If the stored modes leave less than this share of an exact one, it is among them.
_LEFT_OVER = 0.01
# A Thouless quotient is right to rounding, plus this many times the residual of the modes.
_QUOTIENT_ROUNDING, _QUOTIENT_MARGIN = 1e-7, 10
# A generator gives no mode if its frequency, relative to the energy scale, or its norm is rounding.
_ZERO_FREQUENCY, _ZERO_NORM = 1e-10, 1e-12


def grid_limit(result: Result, error: float, omega: float) -> float:
    """How far a stored frequency may lie from the continuum's, as a share of 1 + omega."""
    tolerance = max(result.case.solver.tolerance, _TIGHTEST_TOLERANCE)
    limit = _GRID_MARGIN * error / (1 + omega) + _SOLVER_MARGIN * tolerance
    return limit if limit < _COARSEST else inf


def stored_pair(result: Result, number: int) -> tuple[Array, Array]:
    """f and g, scaled so that the integral of f g is 1."""
    mode = result.mode(number)
    return mode.u + mode.v, mode.u - mode.v


class ExactMode:
    """A mode of the continuum, and its expansion in the stored ones."""

    def __init__(
        self,
        name: str,
        omega: float,
        pair: list[Array],
        problem: PlainProblem,
        null: list[list[Array]],
    ) -> None:
        self.name = name
        self.omega = omega
        self.problem = problem
        self.null = null
        self.pair = [problem.without(null[1 - side], field) for side, field in enumerate(pair)]
        self._coefficients: list[list[float]] = []

    def expand(self, f: Array, g: Array) -> None:
        """Note the coefficients along the next stored mode."""
        dot = self.problem.dot
        self._coefficients.append([dot(g, self.pair[0]), dot(f, self.pair[1])])

    def checks(self, result: Result, residual: float) -> Iterator[Check]:
        coefficients = np.array(self._coefficients)
        yield self._none_missing(result.omega, coefficients, residual)
        closest = result.mode(1 + int(np.argmax(np.abs(coefficients.prod(axis=1)))))
        limit = grid_limit(result, closest.error, self.omega)
        # The grid's error in a vector is the root of that in its frequency.
        reach = min(sqrt(limit), _COARSEST) * (1 + self.omega)
        if not self.omega + reach < result.omega[-1]:
            return
        shift = abs(closest.omega - self.omega) / (1 + self.omega)
        note = f"mode {closest.number}, exactly {self.omega:.6g}"
        yield Check(f"{self.name} frequency", shift, limit, note)
        rest = self.pair
        for row in np.flatnonzero(np.abs(result.omega - self.omega) <= reach).tolist():
            pairs = zip(rest, stored_pair(result, row + 1), strict=True)
            rest = [own - coefficients[row].mean() * stored for own, stored in pairs]
        rest = [self.problem.without(self.null[side], field) for side, field in enumerate(rest)]
        distance = self.problem.length(*rest) / self.problem.length(*self.pair)
        yield Check(f"{self.name} vector", distance, sqrt(limit))

    def _none_missing(self, omega: Array, coefficients: Array, residual: float) -> Check:
        """What the stored modes leave of any pair has a Thouless quotient above all of them.

        That holds for the discrete problem, so a coarse grid needs no allowance here.
        """
        problem, name = self.problem, f"{self.name} not missing"
        whole = problem.dot(*self.pair)
        left = whole - coefficients.prod(axis=1).sum()
        if abs(left) <= _LEFT_OVER * abs(whole):
            return Check(name, 0.0, 0.0)
        plus, minus = (
            problem.dot(field, problem.apply(side, field)) - omega @ coefficients[:, side] ** 2
            for side, field in enumerate(self.pair)
        )
        quotient = np.sqrt(abs(plus * minus)) / abs(left)
        gap = np.maximum(0, omega[-1] - quotient) / (1 + omega[-1])
        limit = (_QUOTIENT_ROUNDING + _QUOTIENT_MARGIN * residual) * abs(whole / left)
        note = f"no mode stored near {quotient:.6g}" if gap > limit else ""
        return Check(name, gap, limit, note)


def exact_pairs(case: Case, problem: PlainProblem) -> Iterator[tuple[str, float, list[Array]]]:
    """The name, the frequency and [f, g] of each mode that a symmetry gives."""
    phi, gamma = problem.phi, case.trap.gamma
    free = problem.free_axes(case)
    for axis in () if "dipole" in problem.model.breaks else free:
        pair = [problem.derivative(axis), -gamma[axis] * problem.x[axis] * phi]
        yield f"dipole {AXIS_NAMES[axis]}", gamma[axis], pair
    scale_free = "breathing" not in problem.model.breaks
    if case.dimension == len(free) == 2 and gamma[0] == gamma[1] and scale_free:
        stretch = phi + sum(x * problem.derivative(axis) for axis, x in enumerate(problem.x))
        yield "breathing", 2 * gamma[0], [stretch, -2 * problem.harmonic / gamma[0] * phi]
    for generator in problem.generators:
        pair = [mix(generator.real, phi), mix(generator.imaginary, phi)]
        if generator.omega > _ZERO_FREQUENCY * problem.scale and problem.dot(*pair) > _ZERO_NORM:
            yield "Larmor", generator.omega, pair
