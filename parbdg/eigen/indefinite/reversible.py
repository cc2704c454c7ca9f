"""The eigensolver for a reversible problem, in which some reflection keeps K and reverses J.

K is then diag(H+, H-), between the vectors that the reflection keeps and J times those. Beside the
anomalous modes both are positive, so the definite solver finds the others, on rows of half the
length. They are locked and tested as any others.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from parbdg.arrays import Array, batches, row_dots
from parbdg.eigen.blocks import grams, orthonormal_rows
from parbdg.eigen.definite.solver import BlockSolver
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.indefinite.solver import HamiltonianSolver
from parbdg.eigen.indefinite.symplectic import times_i
from parbdg.eigen.lobpcg import Lobpcg
from parbdg.eigen.pairs import F, G
from parbdg.eigen.problem import Corrector, LinearResponse, NotPositiveError, Operator

# The share of the tolerance at which pairs lock. It lies between those of the two solvers.
_LOCKING_MARGIN = 0.2
# In a subspace that the reflection keeps, each direction has the share 0 or 1 in a half.
_SHARP = 1e-12


@dataclass(frozen=True)
class Reversal:
    pack: Operator
    """The part of each row that the reflection keeps, as a row of half the length."""
    unpack: Operator
    """The transpose of `pack`."""
    halves: LinearResponse
    """H+ and H- on such rows."""
    corrector_without: Callable[[Array], Corrector | None]
    """One for `halves` that leaves out some pairs, which have the shape (2, pairs, size)."""

    def split(self, rows: Array) -> tuple[Array, Array]:
        """f and g, so that rows = unpack(f) + J unpack(g)."""
        return self.pack(rows), -self.pack(times_i(rows))


class ReversibleSolver(HamiltonianSolver):
    """Where the halves do not serve, it searches as any `HamiltonianSolver` does."""

    reversal: Reversal | None = None
    _halves: BlockSolver | None = None
    _left_out = 0
    """How many of the locked pairs `_halves` has deflated, and not locked itself."""

    def _search(
        self, count: int, up_to: float, guesses: Guesses, guarded: bool, widest: int
    ) -> Iterator[float]:
        found_before = len(self.omega)
        # Without guard vectors, nothing is looked for beyond the guesses.
        goal = found_before + count if guarded else 0
        if self.reversal and not found_before:
            yield from self._target_anomalous()
            # If it has failed, it gets its usual chance once the lower modes are locked.
            self.targets_anomalous = True
        if self._dense or not (guarded or guesses.count):
            return
        if self.reversal and not self.unaccounted and self._prepare_halves(self.reversal):
            try:
                lacking = goal - len(self.omega)
                yield from self._search_halves(lacking, up_to, guesses, guarded, widest)
                return
            except NotPositiveError:
                # The count has missed a negative direction, or one is zero to rounding.
                self.reversal = self._halves = None
        if len(self.omega) > found_before:
            guesses = self._new_among(guesses)
        yield from super()._search(goal - len(self.omega), up_to, guesses, guarded, widest)

    def _prepare_halves(self, reversal: Reversal) -> bool:
        """Says whether the reflection keeps what is deflated, so that the rest splits too."""
        if self._halves and self._left_out + len(self._halves.omega) == len(self.omega):
            return True
        deflated = np.vstack([self.deflation.unpaired, self.deflation.fixed, self.f, self.g])
        lengths = np.sqrt(self.team.agreed_sum(row_dots(deflated, deflated)))
        parts = reversal.split(orthonormal_rows(self.team, deflated / lengths[:, None]))
        plus, minus = map(self._span, parts)
        if plus is None or minus is None:
            return False
        problem = replace(reversal.halves, null_plus=plus, null_minus=minus)
        halves = BlockSolver(problem, self.team, self.tolerance, self.max_iterations)
        halves.corrector = reversal.corrector_without(halves.deflation.null_pairs())
        # Its own residuals are never read, so they need no new images.
        halves.images_hold = True
        self._halves = halves
        self._left_out = len(self.omega)
        return True

    def _span(self, parts: Array) -> Array | None:
        """Orthonormal rows for one half of some orthonormal rows, if those split cleanly."""
        (gram,) = grams(self.team, (parts, parts))
        shares, combinations = self.team.decide(lambda: tuple(np.linalg.eigh(gram)))
        is_inside = shares > 1 / 2
        if np.any(np.where(is_inside, 1 - shares, shares) > max(_SHARP, self.tolerance)):
            return None
        return combinations.T[is_inside] @ parts

    def _search_halves(
        self, count: int, up_to: float, guesses: Guesses, guarded: bool, widest: int
    ) -> Iterator[float]:
        halves = self._halves
        assert halves is not None
        search = Lobpcg(
            halves,
            count,
            up_to,
            self._as_pairs(guesses, halves),
            guarded=guarded,
            widest=widest,
            margin=_LOCKING_MARGIN,
        )
        self.deflation.locked.reserve(search.goal - len(halves.omega))
        for residual in search:
            self._take_over(halves)
            yield residual
        self._take_over(halves)
        self.lower_bound = max(self.lower_bound, halves.lower_bound)

    def _take_over(self, halves: BlockSolver) -> None:
        """Lock the pairs that it has locked since the last call."""
        assert self.reversal is not None
        new = slice(len(self.omega) - self._left_out, len(halves.omega))
        if new.start == new.stop:
            return
        first = self.reversal.unpack(halves.f[new])
        second = times_i(self.reversal.unpack(halves.g[new]))
        for rows in (first, second):
            self.deflation.project(rows, locked=False)
        self.lock(halves.omega[new], first, second)

    def _as_pairs(self, guesses: Guesses, halves: BlockSolver) -> Guesses:
        """Pairs (f, g) for those of the guesses that are not locked yet."""
        assert self.reversal is not None
        pairs = np.empty((2, guesses.count, halves.problem.size))
        for rows in batches(guesses.count, self.batch):
            (f, other_g), (other_f, g) = map(self.reversal.split, guesses.fetch(rows))
            # A mode's two rows hold its pair twice, in shares that depend on its phase.
            own, other = np.abs(self.team.agreed_sum([row_dots(f, g), row_dots(other_f, other_g)]))
            pairs[:, rows] = np.where((own >= other)[:, None], [f, g], [other_f, other_g])
        before = row_dots(pairs[F], pairs[G])
        for side in (F, G):
            halves.deflation.project(pairs[side], side)
        is_new = self._are_new(before, row_dots(pairs[F], pairs[G]))
        return Guesses.of(pairs[F], pairs[G]).only(is_new)

    def _new_among(self, guesses: Guesses) -> Guesses:
        """Those that are not locked yet."""
        if not guesses.count:
            return NO_GUESSES
        before, after = np.empty((2, guesses.count))
        for rows in batches(guesses.count, self.batch):
            first, second = (block.astype(float) for block in guesses.fetch(rows))
            before[rows] = row_dots(times_i(first), second)
            self.deflation.project(first)
            after[rows] = row_dots(times_i(first), second)
        return guesses.only(self._are_new(before, after))

    def _are_new(self, before: Array, after: Array) -> Array:
        """From this rank's share of their norms, before and after deflation."""
        before, after = self.team.agreed_sum([before, after])
        return np.abs(after) > np.abs(before) / 2
