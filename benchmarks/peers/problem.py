"""What a peer is given: operators on flat vectors of the whole grid, and their nullspace."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from parbdg.arrays import Array


class Operator(Protocol):
    applications: int

    def __call__(self, vector: Array) -> Array: ...

    def precondition(self, vector: Array) -> Array: ...


class PeerProblem(ABC):
    def __init__(self, operators: Sequence[Operator], null: Sequence[Array]) -> None:
        self.operators, self.size = operators, len(null[0])
        self.null = np.linalg.qr(np.column_stack(null))[0].T.copy()
        """Orthonormal rows that span what is deflated."""

    def null_part(self, vector: Array) -> Array:
        return (self.null @ vector) @ self.null

    @abstractmethod
    def residual(self, omega: complex, u: Array, v: Array) -> float:
        """In the measure of solver.tolerance."""


class RealProblem(PeerProblem):
    """H+, which is definite, and H-. The f of every mode is orthogonal to null(H-)."""

    def residual(self, omega: complex, u: Array, v: Array) -> float:
        (plus, minus), f, g = self.operators, u + v, u - v
        misfit = np.concatenate([plus(f) - omega.real * g, minus(g) - omega.real * f])
        return float(np.linalg.norm(misfit) / ((1 + omega.real) * np.sqrt(f @ f + g @ g)))
