"""SciPy's eigensolvers on H- H+ f = omega^2 f. Each gives omega^2 and the f, as columns."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg, eigs, eigsh

from benchmarks.peers.problem import Operator, PeerProblem
from parbdg.arrays import Array

VectorMap = Callable[[Array], Array]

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
    vector = problem.minus.precondition(problem.minus.precondition(noise))
    return vector - problem.null_part(vector)


def _basis_size(problem: PeerProblem, modes: int, per_mode: float) -> int:
    return min(problem.size, max(40, round(per_mode * modes)))


def arpack(problem: PeerProblem, modes: int, tolerance: float) -> tuple[Array, Array]:
    """Arnoldi for the lowest eigenvalues, with the nullspace deflated."""

    def product(f: Array) -> Array:
        # With the shift by 1, ARPACK's relative tolerance does not tighten for a soft mode.
        return problem.minus(problem.plus(f)) + f + _NULLSPACE_MOVED_TO * problem.null_part(f)

    values, vectors = eigs(
        _linear(problem, product),
        modes,
        which="SR",
        v0=_start(problem),
        ncv=_basis_size(problem, modes, _PLAIN_BASIS_PER_MODE),
        tol=tolerance,
    )
    # Rounding can turn a degenerate pair into a conjugate one, which spans the same plane.
    return values.real - 1, vectors.real + vectors.imag


def shift_invert(problem: PeerProblem, modes: int, tolerance: float) -> tuple[Array, Array]:
    """Lanczos for the largest 1 / omega^2 of H-^-1 f = H+ f / omega^2, off the nullspace."""

    def deflated(action: VectorMap) -> VectorMap:
        """For vectors that are off the nullspace already."""

        def apply(vector: Array) -> Array:
            image = action(vector)
            return image - problem.null_part(image)

        return apply

    def inverse(operator: Operator) -> LinearOperator:
        def solve(right: Array) -> Array:
            solution, failed = cg(
                _linear(problem, deflated(operator)),
                right - problem.null_part(right),
                M=_linear(problem, deflated(operator.precondition)),
                rtol=_INNER_TOLERANCE_SHARE * tolerance,
            )
            if failed:
                raise ArithmeticError("the inner solve did not converge")
            return solution

        return _linear(problem, solve)

    def metric(f: Array) -> Array:
        null = problem.null_part(f)
        return deflated(problem.plus)(f - null) + null

    values, vectors = eigsh(
        inverse(problem.minus),
        modes,
        M=_linear(problem, metric),
        Minv=inverse(problem.plus),
        which="LA",
        v0=_start(problem),
        ncv=_basis_size(problem, modes, _INVERTED_BASIS_PER_MODE),
        tol=tolerance,
    )
    return 1 / values, vectors


def lapack(problem: PeerProblem, modes: int, tolerance: float) -> tuple[Array, Array]:
    """The symmetric-definite driver, in place and for the wanted pairs only. Exact to rounding."""
    zeros = len(problem.null)
    return scipy.linalg.eigh(
        problem.minus.dense().T,
        problem.plus.dense().T,
        type=2,
        subset_by_index=(zeros, zeros + modes - 1),
        overwrite_a=True,
        overwrite_b=True,
        check_finite=False,
    )


SOLVERS = {"shift-invert": shift_invert, "arpack": arpack, "lapack": lapack}
