"""The pairs found so far, and the repair of those that miss the tolerance."""

from collections.abc import Iterator
from math import inf

import numpy as np

from parbdg.arrays import Array, batches, row_dots
from parbdg.eigen import ritz
from parbdg.eigen.blocks import combine, grams
from parbdg.eigen.climb import Climb
from parbdg.eigen.deflation import Deflation, F, G
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.problem import Corrector, LinearResponse, NotConvergedError
from parbdg.eigen.window import Window
from parbdg.parallel.team import Team

# Vectors in the window. Wider ones save few iterations, and their Gram products grow.
WIDEST_WINDOW = 24
# Entries of a batch of vectors that stays in the cache.
_BATCH_ENTRIES = 1 << 16
# A locked pair's error enters the residuals of later ones, so lock well below the tolerance.
_LOCKING_MARGIN = 0.4


class BlockSolver:
    """Finds the pairs of a linear response problem from the bottom up, and keeps them.

    `omega`, `residual`, `f` and `g` describe the locked pairs, with f . g = 1. No pair that is
    not locked lies below `floor`.
    """

    def __init__(
        self, problem: LinearResponse, team: Team, tolerance: float, max_iterations: int
    ) -> None:
        self.problem, self.team = problem, team
        self.tolerance, self.max_iterations = tolerance, max_iterations
        self.deflation = Deflation(problem, team)
        entries = int(team.agreed_sum(problem.size))
        self.dimension = entries if problem.dimension is None else problem.dimension
        self.batch = max(1, _BATCH_ENTRIES // max(1, int(team.max(problem.size))))
        self.omega, self.residual = np.empty(0), np.empty(0)
        self.floor = 0.0
        self.iterations = 0
        self.window: Window | None = None
        self.spare = NO_GUESSES
        self.corrector: Corrector | None = None
        """Takes the place of the preconditioners."""
        self.images_hold = False
        """Whether the rounding errors of a few iterations, and the nullspace's, are negligible."""
        self._random = np.random.default_rng(team.rank)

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
        yield from Climb(self, count, ceiling, guesses, probe, widest, _LOCKING_MARGIN)
        yield from self.repair(widest)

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
        block = self._random.standard_normal((count, self.problem.size))
        smooth = self.problem.precondition_plus
        # The same vector on both sides overlaps itself, so that its Ritz value is finite.
        block = smooth(block) if smooth else block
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
