"""The eigensolver for a linear response problem. It repairs pairs that miss the tolerance."""

from collections.abc import Iterator
from math import inf

import numpy as np

from parbdg.arrays import Array, batches, row_dots
from parbdg.eigen.blocks import combine, grams
from parbdg.eigen.definite import ritz
from parbdg.eigen.definite.deflation import Deflation
from parbdg.eigen.definite.dense import DensePairs, cost_of_pairs
from parbdg.eigen.definite.window import PairWindow
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.lobpcg import Lobpcg
from parbdg.eigen.problem import LinearResponse, NotConvergedError, Reason
from parbdg.eigen.solver import WIDEST_WINDOW, Eigensolver
from parbdg.parallel.team import Team

# A locked pair's error enters the residuals of later ones, so lock well below the tolerance.
_LOCKING_MARGIN = 0.4
# The same for each attempt to repair pairs that miss it all the same.
_REPAIR_MARGINS = (0.2, 0.1)


class BlockSolver(Eigensolver):
    """For a linear response problem. Its pairs have f . g = 1."""

    def __init__(
        self, problem: LinearResponse, team: Team, tolerance: float, max_iterations: int
    ) -> None:
        super().__init__(problem.size, problem.dimension, team, tolerance, max_iterations)
        self.problem = problem
        self.residual: Array = np.empty(0)
        self.deflation: Deflation = Deflation(problem, team)
        self.images_hold = False
        """Whether the rounding errors of a few iterations, and the nullspace's, are negligible."""
        self._dense: DensePairs | None = None
        self._dense_cost = cost_of_pairs(self.unknowns, self.deflation.sides)

    def new_window(self, width: int) -> PairWindow:
        return PairWindow(self.problem, self.deflation, width, self.batch)

    def lock_from(self, window: PairWindow, count: int, fresh: bool) -> int:
        blocks = [window.vectors(side, count) for side in window.sides]
        reuses_images = fresh and self.images_hold
        images = [image[:count] for image in window.image] if reuses_images else []
        # The window has no more use for these rows.
        for block in blocks + images:
            block *= np.sqrt(window.omega[:count, None])
        if not reuses_images:
            for side, block in enumerate(blocks):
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

        def measure_batch(part: slice) -> None:
            rows = slice(pairs.start + part.start, pairs.start + part.stop)
            known = [image[part] for image in images or ()]
            self.residual[rows] = self.true_residual(
                self.omega[rows], self.f[rows], self.g[rows], known
            )

        self.team.each(measure_batch, batches(pairs.stop - pairs.start, self.batch))

    def true_residual(
        self, omega: Array, f: Array, g: Array, images: list[Array] | None = None
    ) -> Array:
        """Relative, for each pair. In place, f and g get their parts along the nullspace."""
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
        up_to: float = inf,
        guesses: Guesses = NO_GUESSES,
        guarded: bool = True,
        widest: int = WIDEST_WINDOW,
    ) -> Iterator[float]:
        search = Lobpcg(
            self, count, up_to, guesses, guarded=guarded, widest=widest, margin=_LOCKING_MARGIN
        )
        if not self._dense:
            yield from self._iterate(search, search.effort)
        if self._dense:
            below = int(np.count_nonzero(self._dense.omega <= up_to))
            count = max(len(self.omega), search.guessed, min(search.goal, below))
            yield from self._take_lowest(self._dense, count, widest)
        else:
            yield from self.repair(widest)

    def _diagonalise(self) -> bool:
        if unknowns := self._numbered(self.problem.precondition_plus, sections=1):
            self._dense = DensePairs(self.problem, self.deflation, unknowns)
        return bool(self._dense)

    def _take_lowest(self, dense: DensePairs, count: int, widest: int) -> Iterator[float]:
        """The dense solve's lowest pairs replace the locked ones, and the next bounds the rest."""
        self._keep(np.empty(0, dtype=int))
        self.lock(dense.omega[:count], *dense.lowest(count))
        yield from self.repair(widest)
        self.lower_bound = dense.omega[count:].min(initial=inf)

    def adopt(self, omega: Array, guesses: Guesses) -> Iterator[float]:
        """Lock bi-orthonormal guesses as they are, if the last one has converged."""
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
        """Iterate on the locked pairs whose true residual misses the tolerance."""
        for margin in (*_REPAIR_MARGINS, None):
            if np.any(self.residual > self.tolerance):
                self._decouple_locked()
            failed = self.residual > self.tolerance
            if not failed.any():
                return
            worst = self.residual.max()
            again = Guesses.of(self.f[failed], self.g[failed])
            self.lower_bound = min(self.lower_bound, self.omega[failed].min())
            self._keep(np.flatnonzero(~failed))
            if margin is None:
                raise NotConvergedError(
                    f"rounding errors keep a residual at {worst:.1e}, "
                    f"above the tolerance of {self.tolerance:g}",
                    Reason.ROUNDING,
                )
            yield from Lobpcg(
                self, again.count, inf, again, guarded=False, widest=widest, margin=margin
            )

    def _keep(self, indices: Array) -> None:
        self.deflation.locked.keep(indices)
        self.omega, self.residual = self.omega[indices], self.residual[indices]

    def random_pairs(self, count: int) -> tuple[Array, Array]:
        # The same vector on both sides overlaps itself, so that its Ritz value is finite.
        block = self._random_rows(count, self.problem.precondition_plus)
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
