"""One real search space, with two rows for each mode that is being worked on."""

from collections.abc import Callable
from functools import partial

import numpy as np

from parbdg.arrays import Array, batches, row_dots
from parbdg.eigen.blocks import SECOND_SWEEP, TINY, combine, grams, subtract
from parbdg.eigen.indefinite import pencil
from parbdg.eigen.indefinite.symplectic import SymplecticDeflation, skew_gram, times_i
from parbdg.eigen.problem import HamiltonianProblem, Operator, require_finite

# A row adds little below this share of its squared length: the projection magnifies its rounding
# errors by the inverse.
_LITTLE = 1e-3
# Below this share, nothing but rounding is left of it.
_NOTHING = 1e-20
# The small matrices are made anew once they are off by this share. Otherwise their errors keep
# the modes of solitons between infinite walls from converging.
_DRIFT = 1e-12
# A corrector in single precision bears this ratio between the two rows of a mode.
_IMBALANCE = 100.0
# A leak into the deflated space grows with each step, and a high wall magnifies it in the residual.
_LEAK = 1e-13


def _rows_of(modes: Array) -> Array:
    """The numbers of the two rows of each of these modes."""
    return (2 * modes[:, None] + [0, 1]).ravel()


class SkewWindow:
    """Rows of `basis`: the Ritz modes, other anomalous rows, the last steps, then new directions.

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
        # A mode has two rows, as have its last step and its correction. More room is made at need.
        rows = 3 * 2 * width + 4 * len(negative)
        self.basis, self.image = np.empty((2, rows, problem.size))
        self.omega, self.groups = np.empty(0), np.empty(0, dtype=int)
        # The products z . z, K z . z and J z . z of the settled rows.
        self._small = np.empty((3, 0, 0))
        self._moving = np.empty(0, dtype=int)
        # Rows before `first` were released; those from `settled` to `end` are new.
        self._first = self._settled = self._end = 0
        self.leak = 0.0
        self.add(negative)

    def vectors(self, side: int, count: int | None = None) -> Array:
        count = len(self.omega) if count is None else count
        return self.basis[self._first + side : self._first + 2 * count : 2]

    def add(self, *blocks: Array) -> None:
        for block in blocks:
            self._room(len(block))[...] = block
            self._end += len(block)

    def _room(self, count: int) -> Array:
        """A view of so many free rows behind those in use."""
        if (lacking := self._end + count - len(self.basis)) > 0:
            self.basis, self.image = (
                np.pad(rows, [(0, lacking), (0, 0)]) for rows in (self.basis, self.image)
            )
        return self.basis[self._end : self._end + count]

    def advance(self, count: int) -> None:
        new = self.basis[self._settled : self._end]
        used = slice(self._first, self._end)
        image = self.image[self._settled : self._end]
        old = self._settled - self._first
        self._refresh()
        self._deflate(new)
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
        self._first = 0
        self._settled = size
        self._end = size
        strays = self.team.agreed_sum(self.basis[:size] @ self.deflation.normal)
        lengths = np.sqrt(np.abs(np.diag(self._small[0])))
        self.leak = float(np.max(np.abs(strays) / lengths, initial=0))

    def _deflate(self, new: Array) -> None:
        before = row_dots(new, new)
        self.deflation.project(new)
        after, before = self.team.agreed_sum([row_dots(new, new), before])
        if np.any(after < SECOND_SWEEP * before):
            new[after <= _NOTHING * before] = 0
            self.deflation.project(new)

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
        shared = overlaps[:, : len(old)]
        own = np.diag(overlaps[:, len(old) :])
        parts = self.team.decide(lambda: shared @ np.linalg.pinv(self._small[0], hermitian=True))
        if not np.any(self.team.share(own - np.vecdot(parts, shared) < _LITTLE * own)):
            return overlaps
        subtract(self.team, new, parts, old)
        self.deflation.project(new)
        return grams(self.team, (new, self.basis[used]))[0]

    def _project(self, small: Array, old: int, count: int) -> pencil.Projection:
        require_finite(small)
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
        self._errors = np.sqrt(errors) + TINY
        own = np.sqrt(errors / lengths) / (1 + self.omega)
        return np.where(self.groups[:, None] == self.groups, own, 0).max(axis=1, initial=0)

    @property
    def shifts(self) -> Array:
        """The frequency at which each mode's two rows turn into each other, if they do."""
        turns = -np.diag(self._coupling, 1)[::2] * np.diag(self._coupling, -1)[::2]
        return np.sqrt(np.maximum(turns, 0))

    def add_corrections(
        self, active: Array, moving: Array, correct: Callable[[Array], Array] | None
    ) -> None:
        rows = _rows_of(active)
        residuals = times_i(
            self.basis[self._end + rows] / np.repeat(self._errors[active], 2)[:, None]
        )
        if correct and len(active):
            self.add(*self._corrected(residuals, active, correct))
        else:
            pieces = [residuals[part] for part in batches(len(rows), self.batch)]
            self.add(*self.team.each(self.problem.precondition or np.asarray, pieces))
        self._moving = _rows_of(moving)

    def _corrected(self, residuals: Array, active: Array, correct: Operator) -> tuple[Array, Array]:
        """With f = a and g = J b for a mode's rows a and b, a corrector sees H+ and H-."""
        up = np.diag(self._coupling, 1)[2 * active]
        down = np.diag(self._coupling, -1)[2 * active]
        imbalance = np.sqrt(np.abs(up / (down + TINY)))
        factors = np.where(up < 0, -1, 1) * np.clip(imbalance, 1 / _IMBALANCE, _IMBALANCE)
        sides = [residuals[::2], times_i(residuals[1::2]) * factors[:, None]]
        pairs = correct(np.stack(sides, 1, dtype=np.float32))
        return pairs[:, 0], times_i(pairs[:, 1])

    def release(self, count: int) -> None:
        self._first += 2 * count
        self.omega, self.groups = self.omega[count:], self.groups[count:]
        self._small = self._small[:, 2 * count :, 2 * count :]
        self._moving = self._moving - 2 * count
