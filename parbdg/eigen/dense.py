"""What the dense solves share: when one pays, and a matrix made from a distributed operator.

Costs are seconds on one core as a fixed model gives them, never as a clock does, so that a run
takes the same route on every machine and on any number of ranks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from parbdg.arrays import BATCH_ENTRIES, Array, batches
from parbdg.eigen.problem import Operator
from parbdg.parallel.team import Team

T = TypeVar("T")
U = TypeVar("U")

# LAPACK cannot be interrupted, so a stop may have to wait this long.
LONGEST_DENSE_SOLVE = 10.0
# The iteration gets these first. They finish good guesses, and show how fast the others converge.
_TRIAL_ITERATIONS = 5
# An iteration that has cost this many dense solves gives way, whatever it promises.
_PATIENCE = 2.0
# Fitted to sectors of 30 to 2500 unknowns: the cost of an iteration, of each row in it, and of
# each element of a row.
_PER_ITERATION, _PER_ROW, _PER_ELEMENT = 8e-4, 4e-5, 1.2e-7
# A corrector's inner steps make a row so many times dearer.
_WITH_CORRECTOR = 2.5
# Of any dense solve, and of each element of its matrices.
_PER_SOLVE, _PER_MATRIX_ELEMENT = 1e-3, 2e-7


def iteration_cost(rows: int, unknowns: int, corrected: bool) -> float:
    """Of one iteration on this many rows."""
    of_rows = rows * (_PER_ROW + _PER_ELEMENT * unknowns)
    if corrected:
        of_rows *= _WITH_CORRECTOR
    return _PER_ITERATION + of_rows


def dense_cost(unknowns: int, per_cube: float) -> float:
    """Of a dense solve whose factorisations take `per_cube` times the unknowns cubed."""
    return _PER_SOLVE + _PER_MATRIX_ELEMENT * unknowns**2 + per_cube * unknowns**3


@dataclass
class Effort:
    """What one run of the iteration has cost and gained. A pair that is half way counts half."""

    iterations: int = 0
    cost: float = 0.0
    pairs_done: float = 0.0
    pairs_left: float = 0.0
    """Of those that are known to be wanted."""


def dense_pays(cost: float, effort: Effort, earlier_cost: float, pairs_owed: int) -> bool:
    """Whether a dense solve of this cost is cheaper than to iterate on.

    `pairs_owed` are anomalous modes. They may lie any number of pairs further up, so a search
    for them is expected to cost as much again as it has so far.
    """
    if cost > LONGEST_DENSE_SOLVE or effort.iterations < _TRIAL_ITERATIONS:
        return False
    spent = earlier_cost + effort.cost
    forecast = effort.cost * max(effort.pairs_left, pairs_owed) / max(effort.pairs_done, 1.0)
    if pairs_owed:
        forecast = max(forecast, spent)
    return forecast > cost or spent > _PATIENCE * cost


class Unknowns:
    """Numbers the entries that `free` marks in each rank's part of a vector.

    If such a part has several `sections`, the first sections of all ranks come first.
    """

    def __init__(self, team: Team, free: Array, sections: int = 1) -> None:
        self.team, self._free = team, free
        own = np.count_nonzero(free.reshape(sections, len(free) // sections), axis=1)
        counts = np.array(team.gather(own)).T
        starts = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)[:, team.rank]
        self._numbers = np.concatenate(list(map(np.arange, starts, starts + own)))
        self.count = int(counts.sum())

    def own_part(self, whole: Array) -> Array:
        """This rank's block (rows, size), from shape (rows, count)."""
        block = np.zeros((len(whole), len(self._free)))
        block[:, self._free] = whole[:, self._numbers]
        return block

    def whole(self, block: Array) -> Array:
        """Shape (rows, count) on every rank, from a distributed block."""
        rows = np.zeros((len(block), self.count))
        rows[:, self._numbers] = block[:, self._free]
        return self.team.sum(rows)

    def matrix(self, operator: Operator) -> Array:
        """The image of each unit vector as a row. Only the leader gets any rows."""
        matrix = np.empty((self.count if self.team.leads else 0, self.count))
        for rows in batches(self.count, max(1, BATCH_ENTRIES // self.count)):
            units = np.eye(rows.stop - rows.start, self.count, rows.start)
            images = self.whole(operator(self.own_part(units)))
            if self.team.leads:
                matrix[rows] = images
        return matrix


class OnLeader(Generic[T]):
    """An object that only the leader makes and holds. All ranks get its answers."""

    def __init__(self, team: Team, make: Callable[[], T]) -> None:
        self._team = team
        self._held: list[T] = []
        team.decide(lambda: self._held.append(make()))

    def ask(self, question: Callable[[T], U]) -> U:
        return self._team.decide(lambda: question(self._held[0]))
