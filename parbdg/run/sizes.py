"""How large a grid of the solver's own choice may be."""

from collections.abc import Sequence
from math import prod

from parbdg.arrays import Array
from parbdg.errors import SolverError
from parbdg.grid.sizes import MOST_POINTS

# A state on the verge of collapse is a fifth as wide as an ideal gas, or wider.
MOST_DOUBLINGS = 3


def is_affordable(points: Sequence[int] | Array) -> bool:
    return bool(prod(points) <= MOST_POINTS[len(points)])


def collapse(points: Sequence[int]) -> SolverError:
    return SolverError(
        "the condensate collapses under its attraction: it shrinks to the spacing even of "
        f"grid.points = {list(points)}. Weaken the attraction"
    )
