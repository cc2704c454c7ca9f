"""SciPy's eigensolvers, on H- H+ f = omega^2 f or on K x = -i omega J x."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg, eigs, eigsh, minres

from benchmarks.peers.problem import Operator, PeerProblem
from parbdg.arrays import Array
from parbdg.eigen.indefinite.symplectic import times_i

VectorMap = Callable[[Array], Array]
# Each as omega, u and v.
Modes = list[tuple[complex, Array, Array]]

# Far above the wanted omega^2, and inside the spectrum.
_NULLSPACE_MOVED_TO = 100.0
_PLAIN_BASIS_PER_MODE = 3.0
_INVERTED_BASIS_PER_MODE = 2.5
_INNER_TOLERANCE_SHARE = 0.1


def _linear(problem: PeerProblem, action: VectorMap) -> LinearOperator:
    return LinearOperator((problem.size, problem.size), action, dtype=float)


def _start(problem: PeerProblem) -> Array:
    """Random, but smooth and inside the trap as the low modes are."""
    noise = np.random.default_rng(0).standard_normal(problem.size)
    smooth = problem.operators[-1].precondition
    vector = smooth(smooth(noise))
    return vector - problem.null_part(vector)


def _basis_size(problem: PeerProblem, modes: int, per_mode: float) -> int:
    return min(problem.size, max(40, round(per_mode * modes)))


def _deflated(problem: PeerProblem, action: VectorMap) -> VectorMap:
    """For vectors that are off the nullspace already."""

    def apply(vector: Array) -> Array:
        image = action(vector)
        return image - problem.null_part(image)

    return apply


def _inverse(
    problem: PeerProblem, operator: Operator, tolerance: float, method: Callable[..., Any] = cg
) -> VectorMap:
    matrix, smoother = (
        _linear(problem, _deflated(problem, action)) for action in (operator, operator.precondition)
    )

    def solve(right: Array) -> Array:
        right = right - problem.null_part(right)
        solution, failed = method(
            matrix, right, M=smoother, rtol=_INNER_TOLERANCE_SHARE * tolerance
        )
        if failed:
            raise ArithmeticError("the inner solve did not converge")
        return solution

    return solve


def _real_modes(problem: PeerProblem, squares: Array, columns: Array) -> Modes:
    plus, omega = problem.operators[0], np.sqrt(squares)
    pairs = ((value, f, plus(f) / value) for value, f in zip(omega, columns.T, strict=True))
    return [(value, f + g, f - g) for value, f, g in pairs]


def arpack(problem: PeerProblem, modes: int, tolerance: float) -> Modes:
    """Arnoldi for the lowest eigenvalues, with the nullspace deflated."""
    plus, minus = problem.operators

    def product(f: Array) -> Array:
        # With the shift by 1, ARPACK's relative tolerance does not tighten for a soft mode.
        return minus(plus(f)) + f + _NULLSPACE_MOVED_TO * problem.null_part(f)

    values, vectors = eigs(
        _linear(problem, product),
        modes,
        which="SR",
        v0=_start(problem),
        ncv=_basis_size(problem, modes, _PLAIN_BASIS_PER_MODE),
        tol=tolerance,
    )
    # Rounding can turn a degenerate pair into a conjugate one, which spans the same plane.
    return _real_modes(problem, values.real - 1, vectors.real + vectors.imag)


def shift_invert(problem: PeerProblem, modes: int, tolerance: float) -> Modes:
    """Lanczos for the largest 1 / omega^2 of H-^-1 f = H+ f / omega^2, off the nullspace."""
    plus, minus = problem.operators

    def metric(f: Array) -> Array:
        null = problem.null_part(f)
        return _deflated(problem, plus)(f - null) + null

    values, vectors = eigsh(
        _linear(problem, _inverse(problem, minus, tolerance)),
        modes,
        M=_linear(problem, metric),
        Minv=_linear(problem, _inverse(problem, plus, tolerance)),
        which="LA",
        v0=_start(problem),
        ncv=_basis_size(problem, modes, _INVERTED_BASIS_PER_MODE),
        tol=tolerance,
    )
    return _real_modes(problem, 1 / values, vectors)


def complex_shift_invert(problem: PeerProblem, pairs: int, tolerance: float) -> Modes:
    """Real Arnoldi for the largest i / omega of K^-1 J. K is indefinite, so MINRES inverts it.

    A growing mode that also oscillates takes two `pairs` of eigenvalues, and is listed twice.
    """
    solve = _inverse(problem, problem.operators[0], tolerance, minres)
    values, vectors = eigs(
        _linear(problem, lambda x: solve(times_i(x))),
        2 * pairs,
        v0=_start(problem),
        ncv=_basis_size(problem, 2 * pairs, _INVERTED_BASIS_PER_MODE),
        tol=tolerance,
    )
    omega, (real, imaginary) = 1j / values, np.split(vectors, 2)
    upper = np.argsort(-omega.real - (omega.real == 0) * omega.imag)[:pairs]
    return [(omega[n], *(real[:, n] + i * imaginary[:, n] for i in (1j, -1j))) for n in upper]


def lapack(problem: PeerProblem, modes: int, tolerance: float) -> Modes:
    """The symmetric-definite driver, in place and for the wanted pairs only. Exact to rounding."""
    zeros, (plus, minus) = len(problem.null), np.empty((2, problem.size, problem.size))
    for operator, rows in zip(problem.operators, (plus, minus), strict=True):
        for index, row in enumerate(rows):
            row[:] = operator(np.eye(1, problem.size, index))
    squares, vectors = scipy.linalg.eigh(
        minus.T,
        plus.T,
        type=2,
        subset_by_index=(zeros, zeros + modes - 1),
        overwrite_a=True,
        overwrite_b=True,
        check_finite=False,
    )
    return _real_modes(problem, squares, vectors)


SOLVERS = {
    "shift-invert": shift_invert,
    "complex-shift-invert": complex_shift_invert,
    "arpack": arpack,
    "lapack": lapack,
}
TITLES = {
    "shift-invert": "ARPACK, shift-invert",
    "complex-shift-invert": "ARPACK, shift-invert",
    "arpack": "ARPACK on H- H+",
    "lapack": "dense LAPACK",
}
