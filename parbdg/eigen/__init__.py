"""Block eigensolvers for linear response problems, stable or not. They know no physics."""

from parbdg.eigen.lowest import Eigenpairs, lowest_pairs
from parbdg.eigen.problem import (
    HamiltonianProblem,
    LinearResponse,
    NotConvergedError,
    NotPositiveError,
)
from parbdg.eigen.stability import Stability, lowest_modes

__all__ = [
    "Eigenpairs",
    "HamiltonianProblem",
    "LinearResponse",
    "NotConvergedError",
    "NotPositiveError",
    "Stability",
    "lowest_modes",
    "lowest_pairs",
]
