"""The pairs found so far, and the repair of those that miss the tolerance."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from math import inf
from typing import Any

import numpy as np

from parbdg.arrays import BATCH_ENTRIES, Array, batches, row_dots
from parbdg.eigen import ritz
from parbdg.eigen.blocks import combine, grams
from parbdg.eigen.climb import Climb
from parbdg.eigen.deflation import Deflation, F, G
from parbdg.eigen.dense import Effort, Unknowns, dense_pays
from parbdg.eigen.dense_pairs import DensePairs, cost_of_pairs
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.problem import Corrector, LinearResponse, NotConvergedError, Operator
from parbdg.eigen.window import Window
from parbdg.parallel.team import Team

# Vectors in the window. Wider ones save few iterations, and their Gram products grow.
WIDEST_WINDOW = 24
# A locked pair's error enters the residuals of later ones, so lock well below the tolerance.
_LOCKING_MARGIN = 0.4


class Climber(ABC):
    """A solver that finds pairs from the bottom up, and keeps them.

    `omega`, `f` and `g` describe the locked pairs. No pair that is not locked lies below `floor`.
    """

    deflation: Any

    def __init__(
        self, size: int, dimension: int | None, team: Team, tolerance: float, max_iterations: int
    ) -> None:
        self.team, self.tolerance, self.max_iterations = team, tolerance, max_iterations
        self.dimension = int(team.agreed_sum(size)) if dimension is None else dimension
        self.unknowns = self.dimension
        """The real unknowns in one row."""
        self.batch = max(1, BATCH_ENTRIES // max(1, int(team.max(size))))
        self.omega, self.floor, self.iterations = np.empty(0), 0.0, 0
        self.window: Any = None
        self.spare = NO_GUESSES
        self.corrector: Corrector | None = None
        """Takes the place of the preconditioners."""
        self._size, self._random = size, np.random.default_rng(team.rank)
        self._dense_cost, self._iteration_cost = inf, 0.0

    @abstractmethod
    def extend(
        self, count: int, ceiling: float, guesses: Guesses, probe: bool, widest: int
    ) -> Iterator[float]: ...

    @abstractmethod
    def new_window(self, width: int) -> Any: ...

    @abstractmethod
    def lock_from(self, window: Any, count: int, fresh: bool) -> int:
        """Lock about this many of a window's pairs, and say how many. Its images may be `fresh`."""

    @abstractmethod
    def random_pairs(self, count: int) -> tuple[Array, Array]: ...

    def rounds(self) -> Iterator[None]:
        """For a caller that extends until it has enough: each round must get somewhere."""
        for _ in range(2 * self.dimension + 2):
            before = (len(self.omega), self.floor)
            yield
            if (len(self.omega), self.floor) == before:
                break
        raise NotConvergedError("the search neither finds a mode nor shows that none is left")

    @property
    def pairs_owed(self) -> int:
        """At least this many are still needed, wherever they lie."""
        return 0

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

    @abstractmethod
    def _diagonalise(self) -> bool:
        """Make the dense solve, and say whether that was possible."""

    def _numbered(self, precondition: Operator | None, sections: int) -> Unknowns | None:
        """The entries that the preconditioner does not hold at zero, if these are the unknowns."""
        free: Array = np.ones(self._size, dtype=bool)
        if self.team.agreed_sum(self._size) > self.unknowns:
            free = self.random_rows(1, precondition)[0] != 0
        unknowns = Unknowns(self.team, free, sections)
        return unknowns if unknowns.count == self.unknowns else None

    def random_rows(self, count: int, smooth: Operator | None) -> Array:
        block = self._random.standard_normal((count, self._size))
        return smooth(block) if smooth else block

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


class BlockSolver(Climber):
    """For a linear response problem. Its pairs have f . g = 1."""

    def __init__(
        self, problem: LinearResponse, team: Team, tolerance: float, max_iterations: int
    ) -> None:
        super().__init__(problem.size, problem.dimension, team, tolerance, max_iterations)
        self.problem, self.residual = problem, np.empty(0)
        self.deflation: Deflation = Deflation(problem, team)
        self.images_hold = False
        """Whether the rounding errors of a few iterations, and the nullspace's, are negligible."""
        self._dense: DensePairs | None = None
        self._dense_cost = cost_of_pairs(self.unknowns, self.deflation.sides)

    def new_window(self, width: int) -> Window:
        return Window(self.problem, self.deflation, width, self.batch)

    def lock_from(self, window: Window, count: int, fresh: bool) -> int:
        blocks, fresh = (
            [window.vectors(side, count) for side in window.sides],
            fresh and self.images_hold,
        )
        images = [image[:count] for image in window.image] if fresh else []
        # The window has no more use for these rows.
        for block in blocks + images:
            block *= np.sqrt(window.omega[:count, None])
        for side, block in enumerate(() if fresh else blocks):
            self.deflation.project(block, side)
        self.lock(window.omega[:count], blocks[0], blocks[-1], images)
        return count

    def lock(self, omega: Array, f: Array, g: Array, images: list[Array] | None = None) -> None:
        """Take bi-orthonormal pairs as found, and measure their true residuals.

        `images` are the operators applied to them, if known.
        """
        first = len(self.omega)
        self.deflation.locked.append(f, g)
        self.omega = np.append(self.omega, omega)
        self.residual = np.append(self.residual, np.full(len(omega), inf))
        self.measure(slice(first, len(self.omega)), images)

    def measure(self, pairs: slice, images: list[Array] | None = None) -> None:
        """Complete these locked pairs along the nullspace and recompute their residuals."""

        def work(part: slice) -> None:
            rows = slice(pairs.start + part.start, pairs.start + part.stop)
            known = images and [image[part] for image in images]
            self.residual[rows] = self.true_residual(
                self.omega[rows], self.f[rows], self.g[rows], known
            )

        self.team.each(work, batches(pairs.stop - pairs.start, self.batch))

    def true_residual(
        self, omega: Array, f: Array, g: Array, images: list[Array] | None = None
    ) -> Array:
        operators = (self.problem.plus, self.problem.minus)[: self.deflation.sides]
        squares = np.zeros((2, len(omega)))
        for side, operator in enumerate(operators):
            own, partner = (f, g)[side], (g, f)[side]
            error = np.divide(images[side] if images else operator(own), omega[:, None])
            self.deflation.restore(partner, error, 1 - side)
            error -= partner
            squares += [row_dots(error, error), row_dots(partner, partner)]
        errors, lengths = self.team.agreed_sum(squares)
        return np.sqrt(errors / lengths) * omega / (1 + omega)

    def extend(
        self,
        count: int,
        ceiling: float = inf,
        guesses: Guesses = NO_GUESSES,
        probe: bool = True,
        widest: int = WIDEST_WINDOW,
    ) -> Iterator[float]:
        """Lock `count` more pairs, or stop at one that is shown to lie above `ceiling`.

        One pair per guess is locked in any case. With `probe`, random guard vectors search
        below and between the guesses; without it `floor` does not rise. Yields the leading
        residual after each iteration.
        """
        search = Climb(self, count, ceiling, guesses, probe, widest, _LOCKING_MARGIN)
        if not self._dense:
            yield from self._iterate(search, search.effort)
        if self._dense:
            below = int(np.count_nonzero(self._dense.omega <= ceiling))
            count = max(len(self.omega), search.guessed, min(search.goal, below))
            yield from self._take_lowest(self._dense, count, widest)
        else:
            yield from self.repair(widest)

    def _diagonalise(self) -> bool:
        if unknowns := self._numbered(self.problem.precondition_plus, sections=1):
            self._dense = DensePairs(self.problem, self.deflation, unknowns)
        return bool(self._dense)

    def _take_lowest(self, dense: DensePairs, count: int, widest: int) -> Iterator[float]:
        """The dense solve's lowest pairs replace the locked ones, and the next is the floor."""
        self.deflation.locked.keep(np.empty(0, dtype=int))
        self.omega, self.residual = np.empty(0), np.empty(0)
        self.lock(dense.omega[:count], *dense.lowest(count))
        yield from self.repair(widest)
        self.floor = dense.omega[count:].min(initial=inf)

    def adopt(self, omega: Array, guesses: Guesses) -> Iterator[float]:
        """Lock bi-orthonormal guesses as they are, if the last one needs no work."""
        last = slice(guesses.count - 1, guesses.count)
        f, g = (block.astype(float) for block in guesses.fetch(last))
        if self.true_residual(omega[last], f, g)[0] > _LOCKING_MARGIN * self.tolerance:
            return
        self.deflation.locked.reserve(guesses.count)
        for rows in batches(guesses.count - 1, self.batch):
            self.lock(omega[rows], *guesses.fetch(rows))
            yield float(self.residual[-1])
        self.lock(omega[last], f, g)

    def repair(self, widest: int = WIDEST_WINDOW) -> Iterator[float]:
        """Work on the locked pairs whose true residual misses the tolerance."""
        for margin in (_LOCKING_MARGIN / 2, _LOCKING_MARGIN / 4, None):
            if np.any(self.residual > self.tolerance):
                self._decouple_locked()
            failed = self.residual > self.tolerance
            if not failed.any():
                return
            worst = self.residual.max()
            again = Guesses.of(self.f[failed], self.g[failed])
            self.floor = min(self.floor, self.omega[failed].min())
            self.deflation.locked.keep(np.flatnonzero(~failed))
            self.omega, self.residual = self.omega[~failed], self.residual[~failed]
            if margin is None:
                raise NotConvergedError(
                    f"rounding errors keep a residual at {worst:.1e}, "
                    f"above the tolerance of {self.tolerance:g}"
                )
            yield from Climb(self, again.count, inf, again, False, widest, margin)

    def random_pairs(self, count: int) -> tuple[Array, Array]:
        # The same vector on both sides overlaps itself, so that its Ritz value is finite.
        block = self.random_rows(count, self.problem.precondition_plus)
        return block, block

    def _decouple_locked(self) -> None:
        """One Rayleigh-Ritz step over the locked pairs removes their errors along each other."""
        count = len(self.omega)
        blocks = (self.f, self.g)[: self.deflation.sides]
        energies = [
            np.vstack(
                [grams(self.team, (apply(block[r]), block))[0] for r in batches(count, self.batch)]
            )
            for apply, block in zip((self.problem.plus, self.problem.minus), blocks, strict=False)
        ]
        (overlap,) = grams(self.team, (self.f, self.g))
        projection = self.team.decide(
            lambda: ritz.project(energies, overlap, count, np.empty(0, dtype=int))
        )
        self.omega = projection.omega
        for block, coefficients in zip(blocks, projection.coefficients, strict=True):
            combine(self.team, coefficients * np.sqrt(self.omega[:, None]), block, block)
        self.measure(slice(0, count))
