"""One real search space, with two rows for each mode that is being worked on."""

from collections.abc import Callable
from functools import partial

import numpy as np

from parbdg.arrays import Array, batches, row_dots
from parbdg.eigen import pencil
from parbdg.eigen.blocks import combine, grams, subtract
from parbdg.eigen.problem import HamiltonianProblem, NotConvergedError
from parbdg.eigen.symplectic import SymplecticDeflation, skew_gram, times_i

# Of a row's squared length. The projection magnifies rounding errors by the inverse.
_LITTLE = 1e-3
_DRIFT = 1e-12
# A leak into the deflated space grows with each step, and a high wall magnifies it in the residual.
_LEAK = 1e-13


class SkewWindow:
    """Does for `HamiltonianSolver` what `Window` does for `BlockSolver`.

    It starts with the `negative` directions of K, and keeps as many. Without them, a Ritz value of
    K could pass through zero and fake a mode.
    """

    sides = range(2)

    def __init__(
        self,
        problem: HamiltonianProblem,
        deflation: SymplecticDeflation,
        width: int,
        batch: int,
        negative: Array,
    ) -> None:
        self.problem, self.deflation, self.team = problem, deflation, deflation.team
        self.width, self.batch = width, batch
        self.basis, self.image = np.empty((2, 6 * width + 4 * len(negative), problem.size))
        self.omega, self.groups = np.empty(0), np.empty(0, dtype=int)
        self._small, self._moving = np.empty((3, 0, 0)), np.empty(0, dtype=int)
        self._first = self._settled = self._end = 0
        self.leak = 0.0
        """How far rounding errors have carried the rows into the deflated space."""
        self.add(negative)

    def vectors(self, side: int, count: int | None = None) -> Array:
        count = len(self.omega) if count is None else count
        return self.basis[self._first + side : self._first + 2 * count : 2]

    def add(self, *blocks: Array) -> None:
        for block in blocks:
            self._room(len(block))[...] = block
            self._end += len(block)

    def _room(self, count: int) -> Array:
        if (lacking := self._end + count - len(self.basis)) > 0:
            self.basis, self.image = (
                np.pad(rows, [(0, lacking), (0, 0)]) for rows in (self.basis, self.image)
            )
        return self.basis[self._end : self._end + count]

    def advance(self, count: int) -> None:
        new, used = self.basis[self._settled : self._end], slice(self._first, self._end)
        image, old = self.image[self._settled : self._end], self._settled - self._first
        self._refresh()
        before = row_dots(new, new)
        self.deflation.project(new)
        lengths, before = self.team.agreed_sum([row_dots(new, new), before])
        if np.any(4 * lengths < before):
            # What is left of a row that lay inside the deflated space is rounding.
            new *= (lengths > 1e-20 * before)[:, None]
            self.deflation.project(new)
        overlaps = self._apart(new, used)
        self._apply(new, image)
        bottoms = [
            overlaps,
            *grams(self.team, (image, self.basis[used])),
            skew_gram(self.team, new, self.basis[used]),
        ]
        small = pencil.bordered(self._small, np.array(bottoms))
        found = self.team.decide(partial(self._project, small, old, count))
        size = len(found.coefficients)
        for block in (self.basis, self.image):
            combine(self.team, found.coefficients, block[used], block[:size])
        self._small = found.coefficients @ small @ found.coefficients.T
        self.omega, self.groups, self._coupling = found.moduli, found.groups, found.coupling
        self._first, self._settled, self._end = 0, size, size
        strays = self.team.agreed_sum(self.basis[:size] @ self.deflation.witness)
        lengths = np.sqrt(np.abs(np.diag(self._small[0])))
        self.leak = float(np.max(np.abs(strays) / lengths, initial=0))

    def _apply(self, block: Array, image: Array) -> None:
        def apply(rows: slice) -> None:
            image[rows] = self.problem.hessian(block[rows])

        self.team.each(apply, batches(len(block), self.batch))

    def _refresh(self) -> None:
        """Small matrices and images are only ever combined, which compounds their errors."""
        rows, images = (block[self._first : self._settled] for block in (self.basis, self.image))
        lengths = self.team.agreed_sum(row_dots(rows, rows))
        drifted = np.any(np.abs(np.diag(self._small[0]) - lengths) > _DRIFT * lengths)
        drifted, leaked = self.team.share((drifted, self.leak > _LEAK))
        if not (drifted or leaked):
            return
        gram, energy = grams(self.team, (rows, rows), (images, rows))
        # Rows have about unit energy, and K is symmetric.
        if leaked or self.team.share(np.abs(energy - energy.T).max() > _DRIFT):
            self.deflation.project(rows)
            self._apply(rows, images)
            gram, energy = grams(self.team, (rows, rows), (images, rows))
        self._small = np.array([gram, (energy + energy.T) / 2, skew_gram(self.team, rows, rows)])

    def _apart(self, new: Array, used: slice) -> Array:
        """The new rows' overlaps with all. If they add little, that little is taken out first."""
        old = self.basis[self._first : self._settled]
        (overlaps,) = grams(self.team, (new, self.basis[used]))
        shared, own = overlaps[:, : len(old)], np.diag(overlaps[:, len(old) :])
        parts = self.team.decide(lambda: shared @ np.linalg.pinv(self._small[0], hermitian=True))
        if not np.any(self.team.share(own - np.vecdot(parts, shared) < _LITTLE * own)):
            return overlaps
        subtract(self.team, new, parts, old)
        self.deflation.project(new)
        return grams(self.team, (new, self.basis[used]))[0]

    def _project(self, small: Array, old: int, count: int) -> pencil.Projection:
        if not np.isfinite(small).all():
            raise NotConvergedError("an operator returned values that are not finite")
        return pencil.project(small[0], small[1], small[2], old, count, self._moving)

    def residuals(self, rough: bool) -> Array:
        """Of each mode's group. The rows J^-1 K z - coupling @ z stay for `add_corrections`."""
        count, half = 2 * len(self.omega), self.problem.size // 2
        block = self._room(count)
        combine(self.team, -self._coupling, self.basis[:count], block)
        block[:, :half] += self.image[:count, half:]
        block[:, half:] -= self.image[:count, :half]
        self.deflation.project(block, locked=not rough)
        errors, lengths = (
            np.sum(row_dots(b, b).reshape(-1, 2), axis=1) for b in (block, self.basis[:count])
        )
        errors, lengths = self.team.agreed_sum([errors, lengths])
        self._errors = np.sqrt(errors) + 1e-300
        own = np.sqrt(errors / lengths) / (1 + self.omega)
        return np.max((self.groups[:, None] == self.groups) * own, axis=1, initial=0)

    @property
    def shifts(self) -> Array:
        """The frequency at which each mode's two rows turn into each other, if they do."""
        turns = -np.diag(self._coupling, 1)[::2] * np.diag(self._coupling, -1)[::2]
        return np.sqrt(np.maximum(turns, 0))

    def add_corrections(
        self, active: Array, moving: Array, correct: Callable[[Array], Array] | None
    ) -> None:
        rows = (2 * active[:, None] + [0, 1]).ravel()
        residuals = times_i(
            self.basis[self._end + rows] / np.repeat(self._errors[active], 2)[:, None]
        )
        if correct and len(active):
            # With f = a and g = J b for the rows a and b, the corrector sees H+ and H-.
            up, down = (
                np.diag(self._coupling, 1)[2 * active],
                np.diag(self._coupling, -1)[2 * active],
            )
            factors = (
                np.where(up < 0, -1, 1) * np.sqrt(np.clip(np.abs(up / (down + 1e-300)), 1e-4, 1e4))
            )[:, None]
            pairs = np.stack(
                [residuals[::2], times_i(residuals[1::2]) * factors], 1, dtype=np.float32
            )
            pairs = correct(pairs)
            self.add(pairs[:, 0], times_i(pairs[:, 1]))
        else:
            smooth = self.problem.precondition or np.asarray
            self.add(
                *self.team.each(
                    smooth, [residuals[part] for part in batches(len(rows), self.batch)]
                )
            )
        self._moving = (2 * moving[:, None] + [0, 1]).ravel()

    def release(self, count: int) -> None:
        self._first += 2 * count
        self.omega, self.groups = self.omega[count:], self.groups[count:]
        self._small, self._moving = (
            self._small[:, 2 * count :, 2 * count :],
            self._moving - 2 * count,
        )
