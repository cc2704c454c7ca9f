"""All modes of a small problem K x = -i omega J x at once, from the eigenvectors of J K.

Modes of nearly equal modulus form a cluster, which is handed over as an orthonormal basis of its
invariant subspace. That stays well conditioned where two modes collide, and K on it tells whether
it holds an anomalous mode. Newton steps remove the rounding errors that a high wall causes.
"""

from itertools import pairwise

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.dense import LONGEST_DENSE_SOLVE, OnLeader, Unknowns, dense_cost
from parbdg.eigen.indefinite.pencil import close_moduli, real_span
from parbdg.eigen.indefinite.symplectic import SymplecticDeflation, times_i
from parbdg.eigen.problem import HamiltonianProblem
from parbdg.errors import SolverError

# Seconds for each unknown cubed: in general, and if K does not couple real and imaginary parts.
_PER_CUBE, _PER_CUBE_DECOUPLED = 1.1e-9, 2.5e-10
# An element of this size, against the largest, is rounding.
_NEGLIGIBLE = 1e-13
# The squared problem is used if its least eigenvalue is this large against its largest element.
# It then keeps three digits, from which Newton's method converges.
_LEAST_SQUARE = 1e-12
# Only a safeguard: each step gains about three digits or more.
_MOST_NEWTON_STEPS = 8


class UnresolvedError(SolverError):
    """Rounding errors have spoilt the dense solve, so that the iteration has to go on."""


def cost_of_modes(unknowns: int, decoupled: bool) -> float:
    return dense_cost(unknowns, _PER_CUBE_DECOUPLED if decoupled else _PER_CUBE)


class DenseModes:
    """The clusters by ascending modulus. Every method is collective.

    For each, `moduli` has the least modulus, `sizes` the number of pairs of rows, and `anomalous`
    whether it holds a mode that grows or has negative energy.
    """

    def __init__(
        self, problem: HamiltonianProblem, deflation: SymplecticDeflation, unknowns: Unknowns
    ) -> None:
        def projected(block: Array) -> Array:
            deflation.project(block, locked=False)
            return block

        self._unknowns = unknowns
        flow = unknowns.matrix(lambda b: projected(times_i(problem.hessian(projected(b)))))
        deflated = unknowns.matrix(lambda block: block - projected(block.copy()))
        self._clusters = OnLeader(unknowns.team, lambda: _Clusters(flow, deflated, problem.scale))
        self.moduli, self.sizes, self.anomalous = self._clusters.ask(_Clusters.summary)
        self._all_moduli = self._clusters.ask(lambda found: found.moduli)

    def holding(self, moduli: Array) -> Array:
        """A mask of the clusters in which the modes of about these moduli lie."""
        nearest = np.abs(np.subtract.outer(moduli, self._all_moduli)).argmin(axis=1)
        numbers = np.arange(len(self.sizes))
        return np.isin(numbers, np.repeat(numbers, 2 * self.sizes)[nearest])

    def rows(self, chosen: Array, goal: float) -> tuple[Array, Array, Array]:
        """Moduli, f and g of the clusters in a mask, refined to a relative residual of `goal`."""
        whole = self._clusters.ask(lambda found: found.refined(chosen, goal))
        rows = self._unknowns.own_part(whole)
        return np.repeat(self.moduli[chosen], self.sizes[chosen]), rows[::2], rows[1::2]


class _Clusters:
    """The serial part. A row x has the image J K x = x @ flow; `deflated` projects on the rest."""

    def __init__(self, flow: Array, deflated: Array, scale: float) -> None:
        if not np.isfinite(flow).all():
            raise UnresolvedError
        self._flow = flow
        values, vectors = _by_squares(flow, deflated) or _eigenpairs(flow, deflated)
        order = np.argsort(np.abs(values), kind="stable")
        self._values, self._vectors = values[order], vectors[order]
        self.moduli = np.abs(self._values[: len(flow) - round(np.trace(deflated))])
        self._members = close_moduli(self.moduli, scale)
        if any(len(members) % 2 for members in self._members):
            raise UnresolvedError

    def _basis(self, members: Array) -> Array:
        return real_span(self._values[members], self._vectors[members])

    def summary(self) -> tuple[Array, Array, Array]:
        """For each cluster: its least modulus, its number of pairs, and if it is anomalous."""
        rows = np.vstack(list(map(self._basis, self._members)))
        images = -times_i(rows @ self._flow)
        least_energies = [np.linalg.eigvalsh(images[m] @ rows[m].T)[0] for m in self._members]
        moduli = self.moduli[[members[0] for members in self._members]]
        sizes = np.array([len(members) // 2 for members in self._members])
        return moduli, sizes, np.array(least_energies) <= 0

    def refined(self, chosen: Array, goal: float) -> Array:
        """The rows of the chosen clusters, after Newton steps on their invariant subspace."""
        groups = [self._members[index] for index in np.flatnonzero(chosen)]
        inside = np.concatenate(groups)
        rows = np.vstack(list(map(self._basis, groups)))
        last_error = np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            images = rows @ self._flow
            coupling = np.linalg.solve(rows @ rows.T, rows @ images.T).T
            residuals = images - coupling @ rows
            error = np.max(np.linalg.norm(residuals, axis=1) / (1 + np.abs(self._values[inside])))
            if error <= goal or error > last_error / 2:
                break
            rows = rows + self._newton_step(groups, rows, coupling, residuals)
            last_error = error
        return rows

    def _newton_step(
        self, groups: list[Array], rows: Array, coupling: Array, residuals: Array
    ) -> Array:
        """Solves coupling @ step - step @ flow = residuals, among the other eigenvectors."""
        inside = np.concatenate(groups)
        values, others = (np.delete(a, inside, axis=0) for a in (self._values, self._vectors))
        parts = np.linalg.solve(np.vstack([others, rows]).T, residuals.T)[: len(others)]
        ends = np.cumsum([len(members) for members in groups])
        for start, end in pairwise([0, *ends]):
            shifted = coupling[start:end, start:end] - values[:, None, None] * np.eye(end - start)
            parts[:, start:end] = np.linalg.solve(shifted, parts[:, start:end, None])[..., 0]
        return (parts.T @ others).real


def _above_all(matrix: Array) -> float:
    """Twice a bound on the eigenvalues. The deflated directions are moved there."""
    return float(2 * np.abs(matrix).sum(axis=1).max())


def _eigenpairs(flow: Array, deflated: Array) -> tuple[Array, Array]:
    """Eigenvalues, and eigenvectors as rows."""
    values, vectors = np.linalg.eig((flow + _above_all(flow) * deflated).T)
    return values.astype(complex), vectors.T.astype(complex)


def _by_squares(flow: Array, deflated: Array) -> tuple[Array, Array] | None:
    """The same from a problem of half the size, if K does not couple real and imaginary parts.

    None if it does, or if squaring loses too many digits.
    """
    half = len(flow) // 2
    real, imaginary = slice(0, half), slice(half, None)
    couplings = max(np.abs(flow[part, part]).max() for part in (real, imaginary))
    if couplings <= _NEGLIGIBLE * np.abs(flow).max():
        square = flow[real, imaginary] @ flow[imaginary, real]
        squares, firsts = _eigenpairs(square, deflated[real, real])
        if np.abs(squares).min() > _LEAST_SQUARE * np.abs(square).max():
            return _roots(squares, firsts, flow[real, imaginary], deflated)
    if cost_of_modes(len(flow), decoupled=False) > LONGEST_DENSE_SOLVE:
        raise UnresolvedError
    return None


def _roots(squares: Array, firsts: Array, across: Array, deflated: Array) -> tuple[Array, Array]:
    """Both eigenpairs for each one of the squared problem, whose vectors are the real parts."""
    half = len(across)
    roots = np.sqrt(squares)
    seconds = firsts @ across / roots[:, None]
    # The deflated directions have no image, so that their other half is projected instead.
    count = round(np.trace(deflated)) // 2
    highest = np.argsort(np.abs(squares))[half - count :]
    seconds[highest] = firsts[highest] @ deflated[half:, half:]
    return np.concatenate([roots, -roots]), np.block([[firsts, seconds], [firsts, -seconds]])
