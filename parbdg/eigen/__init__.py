"""Block eigensolvers for linear response problems, stable or not. They know no physics."""

from parbdg.eigen.definite.lowest import Eigenpairs, lowest_pairs
from parbdg.eigen.indefinite.lowest import Stability, lowest_modes
from parbdg.eigen.problem import (
    HamiltonianProblem,
    LinearResponse,
    NotConvergedError,
    NotPositiveError,
    Reason,
)

__all__ = [
    "Eigenpairs",
    "HamiltonianProblem",
    "LinearResponse",
    "NotConvergedError",
    "NotPositiveError",
    "Reason",
    "Stability",
    "lowest_modes",
    "lowest_pairs",
]
