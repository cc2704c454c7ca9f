"""What the eigensolvers share: their locked pairs, and the choice of a dense solve."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from math import inf
from typing import Any, Protocol

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.dense import Effort, Unknowns, dense_pays
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.pairs import F, G
from parbdg.eigen.problem import Corrector, NotConvergedError, Operator, Reason
from parbdg.parallel.team import Team

# Pairs in the window. Wider ones save few iterations, and their Gram products grow.
WIDEST_WINDOW = 24


class Window(Protocol):
    """The search space of the pairs that LOBPCG works on, with their Ritz values `omega`."""

    omega: Array
    width: int
    """The most pairs that it holds."""
    batch: int
    sides: range
    leak: float
    """How far rounding errors have carried its vectors into the deflated space."""

    @property
    def shifts(self) -> Array:
        """For each pair, the frequency at which it is corrected."""

    def vectors(self, side: int, count: int | None = None) -> Array:
        """A view of one side of the lowest Ritz pairs."""

    def add(self, *blocks: Array) -> None:
        """Add guesses, one block for each side."""

    def advance(self, count: int) -> None:
        """The Rayleigh-Ritz step: keep the lowest `count` Ritz pairs and their last steps."""

    def residuals(self, rough: bool) -> Array:
        """The relative residual of each pair. A `rough` one keeps the errors of locked pairs."""

    def add_corrections(
        self, active: Array, moving: Array, correct: Callable[[Array], Array] | None
    ) -> None:
        """For the pairs at these ascending positions. Those `moving` keep their last steps.

        Without `correct`, the corrections are the preconditioned residuals.
        """

    def release(self, count: int) -> None:
        """Drop the lowest pairs, which have been locked."""


class Eigensolver(ABC):
    """Finds pairs from the bottom of the spectrum up, and locks them.

    `omega`, `f` and `g` describe the locked pairs. No other pair lies below `lower_bound`.
    """

    deflation: Any

    def __init__(
        self, size: int, unknowns: int | None, team: Team, tolerance: float, max_iterations: int
    ) -> None:
        self.team, self.tolerance, self.max_iterations = team, tolerance, max_iterations
        self.unknowns = int(team.agreed_sum(size)) if unknowns is None else unknowns
        """In one row, over all ranks."""
        self.dimension = self.unknowns
        """The number of pairs, with those that are deflated."""
        self.batch = team.batch(int(team.max(size)))
        self.omega: Array = np.empty(0)
        self.lower_bound = 0.0
        self.iterations = 0
        self.window: Window | None = None
        self.last_guards = NO_GUESSES
        """The guard vectors of the last search, from which the next one starts."""
        self.corrector: Corrector | None = None
        """Takes the place of the preconditioners."""
        self._size = size
        self._random = np.random.default_rng(team.rank)
        self._dense_cost = inf
        self._iteration_cost = 0.0

    @abstractmethod
    def extend(
        self, count: int, up_to: float, guesses: Guesses, guarded: bool, widest: int
    ) -> Iterator[float]:
        """Lock `count` more pairs, or stop at one that is shown to lie above `up_to`.

        The iteration locks one pair for each guess in any case. If it is `guarded`, random guard
        vectors search below and between the guesses; otherwise it leaves `lower_bound` alone.
        Yields the leading residual after each iteration.
        """

    @abstractmethod
    def new_window(self, width: int) -> Window:
        """An empty one, for this many pairs."""

    @abstractmethod
    def lock_from(self, window: Any, count: int, fresh: bool) -> int:
        """Lock about this many of a window's pairs, and say how many.

        If its images are `fresh`, they have gathered few rounding errors and may be reused.
        """

    @abstractmethod
    def random_pairs(self, count: int) -> tuple[Array, Array]:
        """The blocks f and g of guard vectors, each with shape (count, size)."""

    @abstractmethod
    def _diagonalise(self) -> bool:
        """Make the dense solve, and say whether that was possible."""

    @property
    def f(self) -> Array:
        return self.deflation.locked[F]

    @property
    def g(self) -> Array:
        return self.deflation.locked[G]

    @property
    def remaining(self) -> int:
        """How many pairs the problem has besides those locked."""
        return self.dimension - self.deflation.count

    @property
    def pairs_owed(self) -> int:
        """At least this many are still needed, wherever they lie."""
        return 0

    def rounds(self) -> Iterator[None]:
        """For a caller that extends until it has enough: each round must get somewhere."""
        # A round locks a pair, or raises the lower bound to the next one.
        for _ in range(2 * (self.dimension + 1)):
            before = (len(self.omega), self.lower_bound)
            yield
            if (len(self.omega), self.lower_bound) == before:
                break
        raise NotConvergedError(
            "the search neither finds a mode nor shows that none is left", Reason.ITERATIONS
        )

    def _iterate(self, steps: Iterable[float], effort: Effort) -> Iterator[float]:
        """Take the steps of a search, unless a dense solve comes to be cheaper: then make that."""
        for residual in steps:
            yield residual
            if dense_pays(self._dense_cost, effort, self._iteration_cost, self.pairs_owed):
                self._dense_cost = inf
                if self._diagonalise():
                    self.window = None
                    break
        self._iteration_cost += effort.cost

    def _numbered(self, precondition: Operator | None, sections: int) -> Unknowns | None:
        """The entries that the preconditioner does not hold at zero, if these are the unknowns."""
        free: Array = np.ones(self._size, dtype=bool)
        if self.team.agreed_sum(self._size) > self.unknowns:
            free = self._random_rows(1, precondition)[0] != 0
        unknowns = Unknowns(self.team, free, sections)
        return unknowns if unknowns.count == self.unknowns else None

    def _random_rows(self, count: int, precondition: Operator | None) -> Array:
        block = self._random.standard_normal((count, self._size))
        return precondition(block) if precondition else block
