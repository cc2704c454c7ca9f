"""All pairs of a small linear response problem at once.

This is the Rayleigh-Ritz step of the iteration with the whole complement of the nullspace as its
basis: under the Cholesky factors of H+ and H-, the singular values of the overlap are 1 / omega.
So the lowest pairs are the most accurate ones, and a high wall does not blur them.
"""

import numpy as np
import scipy

from parbdg.arrays import Array
from parbdg.eigen.definite.deflation import Deflation
from parbdg.eigen.definite.ritz import singular_pairs
from parbdg.eigen.dense import OnLeader, Unknowns, dense_cost
from parbdg.eigen.problem import OPERATOR_NAMES, LinearResponse, NotPositiveError, require_finite

# Seconds for each unknown cubed, by the number of distinct operators.
_PER_CUBE = {1: 4e-10, 2: 8e-10}


def cost_of_pairs(unknowns: int, sides: int) -> float:
    return dense_cost(unknowns, _PER_CUBE[sides])


class DensePairs:
    """`omega` holds all non-zero frequencies, ascending. Every method is collective."""

    def __init__(self, problem: LinearResponse, deflation: Deflation, unknowns: Unknowns) -> None:
        self._unknowns, team = unknowns, unknowns.team
        operators = (problem.plus, problem.minus)[: deflation.sides]
        matrices = [unknowns.matrix(operator) for operator in operators]
        duals = [unknowns.whole(deflation.null_duals(side)) for side in range(deflation.sides)]
        try:
            self._factors = OnLeader(team, lambda: _Factors(matrices, duals, problem.noise))
        except NotPositiveError as error:
            direction = unknowns.own_part(error.direction[None])[0]
            raise NotPositiveError(
                error.operator, error.curvature, direction, problem.noise
            ) from None
        self.omega = self._factors.ask(lambda factors: factors.omega)

    def lowest(self, count: int) -> tuple[Array, Array]:
        """The blocks f and g of the lowest pairs, with f . g = 1."""
        blocks = self._factors.ask(lambda factors: factors.lowest(count))
        return self._unknowns.own_part(blocks[0]), self._unknowns.own_part(blocks[-1])


class _Factors:
    """The serial part. Each side's vectors are orthogonal to the rows of its `duals`."""

    def __init__(self, matrices: list[Array], duals: list[Array], noise: float) -> None:
        require_finite(*matrices)
        normals = [np.linalg.qr(rows.T)[0] for rows in duals]
        self._inverse_roots = [
            _inverse_root(_restricted(matrix, columns), name, noise)
            for matrix, columns, name in zip(matrices, normals, OPERATOR_NAMES, strict=False)
        ]
        projected = [
            root - root @ columns @ columns.T
            for root, columns in zip(self._inverse_roots, normals, strict=True)
        ]
        values, self._vectors = singular_pairs(projected[0] @ projected[-1].T, len(matrices))
        count = len(values) - len(duals[0])
        self.omega = 1 / np.maximum(values[:count], np.finfo(float).eps * values[0])

    def lowest(self, count: int) -> list[Array]:
        """For each side, shape (count, unknowns)."""
        lengths = np.sqrt(self.omega[:count, None])
        return [
            lengths * vectors[:, :count].T @ root
            for vectors, root in zip(self._vectors, self._inverse_roots, strict=True)
        ]


def _restricted(matrix: Array, normals: Array) -> Array:
    """The matrix at right angles to some orthonormal columns, and a positive number along them."""
    along = max(1.0, np.abs(np.diag(matrix)).min())
    images = matrix @ normals
    inner = normals.T @ images + along * np.eye(normals.shape[1])
    change = (images - normals @ inner / 2) @ normals.T
    return matrix - change - change.T


def _inverse_root(matrix: Array, name: str, noise: float) -> Array:
    """The inverse of the Cholesky factor, if all eigenvalues lie above the noise."""
    try:
        if noise:
            np.linalg.cholesky(matrix - noise * np.eye(len(matrix)))
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        direction = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))[1][:, 0]
        # Beside a wall, the Rayleigh quotient is far more accurate than the eigenvalue.
        curvature = float(direction @ matrix @ direction)
        raise NotPositiveError(name, min(curvature, noise), direction, noise) from None
    return scipy.linalg.lapack.dtrtri(root, lower=True)[0]
