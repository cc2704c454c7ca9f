"""The problems as the eigensolvers see them, and the ways in which a solve can fail."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.errors import SolverError

# Takes a block, one vector per row, and returns a new block. Under MPI the rows are this
# rank's parts of the vectors and the call is collective.
Operator = Callable[[Array], Array]
OPERATOR_NAMES = ("H+", "H-")


@dataclass(frozen=True)
class LinearResponse:
    """H+ f = omega g and H- g = omega f, for symmetric positive semi-definite H+ and H-.

    Passing one object as both operators declares them equal, which halves the work.
    """

    plus: Operator
    minus: Operator
    size: int
    """The length of this rank's part of a vector."""
    precondition_plus: Operator | None = None
    precondition_minus: Operator | None = None
    null_plus: Array | None = None
    """Rows that span the nullspace of H+."""
    null_minus: Array | None = None
    dimension: int | None = None
    """The number of unknowns, where the preconditioners keep some entries at zero."""
    noise: float = 0.0
    """Eigenvalues of H+ and H- up to this size are rounding errors."""


@dataclass(frozen=True)
class HamiltonianProblem:
    """K x = -i omega J x, for a real symmetric K that may be indefinite.

    A rank's part of a vector holds real parts and then imaginary parts, and J multiplies by i.
    """

    hessian: Operator
    size: int
    precondition: Operator | None = None
    """Positive definite, and near the inverse of K in all but a few directions."""
    null: Array | None = None
    """Rows that span the nullspace of K."""
    invariant: Array | None = None
    """Rows that span further modes to leave out."""
    dimension: int | None = None
    noise: float = 1e-10
    """Eigenvalues of K up to this size are rounding errors."""
    scale: float = 1.0
    """About the distance between the lowest eigenvalues of K."""


@dataclass(frozen=True)
class Request:
    """What is asked of a corrector, for each row."""

    shifts: Array
    """The pair's frequency, or 0 for a vector that is still searching."""
    aims: Array
    """The share of the residual that may be left."""
    held: int
    """How many of the lowest pairs the solver holds."""
    stalled: bool = False
    """Whether the last corrections have failed to finish a pair."""


# Takes residuals of shape (rows, sides, entries), in single precision, and returns corrections.
Corrector = Callable[[Array, Request], Array]


class Reason(Enum):
    """Why an iteration stopped short."""

    ITERATIONS = "it ran out of iterations"
    ROUNDING = "rounding errors keep a residual above the tolerance"
    COUNT = "the modes do not account for the negative directions of the Hessian"
    NOT_FINITE = "an operator returned values that are not finite"


class NotConvergedError(SolverError):
    """The iteration stopped short. `converged` holds the pairs it did find, where known."""

    converged: Any = None

    def __init__(self, message: str = "", reason: Reason = Reason.ITERATIONS) -> None:
        super().__init__(message or reason.value)
        self.reason = reason


def require_finite(*arrays: Array) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise NotConvergedError(reason=Reason.NOT_FINITE)


class NotPositiveError(SolverError):
    """An operator is negative, or zero to rounding, along a vector outside the nullspace."""

    def __init__(
        self, operator: str, curvature: float, direction: Array, noise: float = 0.0
    ) -> None:
        super().__init__(operator, curvature, direction, noise)
        self.operator, self.curvature, self.direction = operator, curvature, direction
        self.is_zero = abs(curvature) <= noise

    def __str__(self) -> str:
        if self.is_zero:
            key = "null_plus" if self.operator == "H+" else "null_minus"
            return (
                f"{self.operator} has a null vector that {key} does not declare: its Rayleigh "
                f"quotient is {self.curvature:.1e}. Add this error's `direction` to {key}"
            )
        return (
            f"{self.operator} is not positive outside the given nullspace: "
            f"its Rayleigh quotient reaches {self.curvature:.3g}"
        )
