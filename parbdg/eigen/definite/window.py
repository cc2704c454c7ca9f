"""The search spaces [F, P, W] and [G, Q, Z] of the pairs being worked on."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from parbdg.arrays import Array, batches, row_dots
from parbdg.eigen.blocks import SECOND_SWEEP, TINY, combine, grams
from parbdg.eigen.definite import ritz
from parbdg.eigen.definite.deflation import Deflation
from parbdg.eigen.problem import (
    OPERATOR_NAMES,
    LinearResponse,
    NotPositiveError,
    Operator,
    require_finite,
)

# In a soft pair one vector is far shorter than the other. Later pairs are kept orthogonal to it,
# so it must be accurate on nearly its own scale.
_LARGEST_IMBALANCE = 10.0


def _apply(operator: Operator, block: Array, image: Array, rows: slice) -> None:
    image[rows] = operator(block[rows])


def _preconditioned(
    precondition: Operator | None, block: Array, active: Array, rows: slice
) -> Array:
    return precondition(block[active[rows]]) if precondition else block[active[rows]]


class PairWindow:
    """Rows of `basis`, per side: Ritz vectors, their last steps, then newly added directions.

    `image` holds the operator applied to each row. Ritz vectors and steps are orthonormal under
    their side's operator, so only the new rows need Gram products.
    """

    def __init__(self, problem: LinearResponse, deflation: Deflation, width: int, batch: int):
        self.problem, self.deflation, self.team = problem, deflation, deflation.team
        self.width, self.batch = width, batch
        self.sides = range(deflation.sides)
        self.basis = [np.empty((3 * width, problem.size)) for _ in self.sides]
        self.image = [np.empty((3 * width, problem.size)) for _ in self.sides]
        self.omega = np.empty(0)
        self.leak = 0.0
        self._normals = [deflation.normal(side) for side in self.sides]
        self._overlap = np.empty((0, 0))
        self._moving = np.empty(0, dtype=int)
        # Rows before `first` were released; those from `settled` to `end` are new.
        self._first = self._settled = self._end = 0
        self._guessed = False

    def vectors(self, side: int, count: int | None = None) -> Array:
        count = len(self.omega) if count is None else count
        return self.basis[side % len(self.sides)][self._first : self._first + count]

    @property
    def shifts(self) -> Array:
        return self.omega

    def add(self, *blocks: Array) -> None:
        rows = slice(self._end, self._end + len(blocks[0]))
        for side in self.sides:
            self.basis[side][rows] = blocks[side]
        self._end = rows.stop
        self._guessed = True

    def advance(self, count: int) -> None:
        new, used = slice(self._settled, self._end), slice(self._first, self._end)
        for side in self.sides:
            operator = (self.problem.plus, self.problem.minus)[side]
            block, image = self.basis[side][new], self.image[side][new]
            if self._guessed:
                self._deflate_guesses(block, side)
            else:
                self.deflation.project(block, side)
            self.team.each(partial(_apply, operator, block, image), batches(len(block), self.batch))
        projection = self._project(new, used, count)
        for side, coefficients in projection.suspects.items():
            self._check_positive(side, (coefficients @ self.basis[side][used])[None])
        size = len(projection.coefficients[0])
        for side, coefficients in enumerate(projection.coefficients):
            for block in (self.basis[side], self.image[side]):
                combine(self.team, coefficients, block[used], block[:size])
        self.omega, self._overlap = projection.omega, projection.overlap
        self._first = 0
        self._settled = size
        self._end = size
        self._guessed = False

    def _deflate_guesses(self, block: Array, side: int) -> None:
        before = row_dots(block, block)
        self.deflation.project(block, side)
        after, before = self.team.agreed_sum([row_dots(block, block), before])
        if np.any(after < SECOND_SWEEP * before):
            self.deflation.project(block, side)

    def _project(self, new: slice, used: slice, count: int) -> ritz.Projection:
        f = self.basis[0]
        g = self.basis[-1]
        old = slice(self._first, self._settled)
        pairs = [(self.basis[side][new], self.image[side][used]) for side in self.sides]
        pairs.append((f[new], g[used]))
        if len(self.sides) == 2:
            pairs.append((g[new], f[old]))
        products = grams(self.team, *pairs)
        energies, bottom = products[: len(self.sides)], products[len(self.sides)]
        right = products[-1][:, : len(self._overlap)].T

        def solve() -> ritz.Projection:
            require_finite(*products)
            overlap = np.vstack([np.hstack([self._overlap, right]), bottom])
            return ritz.project(energies, overlap, count, self._moving)

        return self.team.decide(solve)

    def _check_positive(self, side: int, vector: Array) -> None:
        """Rounding can fake a negative direction, so measure it afresh."""
        self.deflation.project(vector, side)
        image = (self.problem.plus, self.problem.minus)[side](vector)
        energy, length = self.team.agreed_sum([np.vdot(vector, image), np.vdot(vector, vector)])
        if energy < 0:
            raise self._not_positive(side, energy / length, vector[0] / length**0.5)

    def _not_positive(self, side: int, curvature: float, direction: Array) -> NotPositiveError:
        return NotPositiveError(OPERATOR_NAMES[side], curvature, direction, self.problem.noise)

    def residuals(self, rough: bool) -> Array:
        """Relative, for each pair. The residual vectors stay behind the basis, to be corrected."""
        count = len(self.omega)
        errors, lengths, leaks = np.empty((3, len(self.sides), count))
        for side in self.sides:
            block = self.basis[side][self._end : self._end + count]
            for rows in batches(count, self.batch):
                np.multiply(self.vectors(1 - side)[rows], -self.omega[rows, None], out=block[rows])
                block[rows] += self.image[side][rows]
            self.deflation.project(block, 1 - side, locked=not rough)
            errors[side] = row_dots(block, block)
            lengths[side] = row_dots(self.vectors(side), self.vectors(side))
            leaks[side] = self.vectors(side) @ self._normals[side]
        errors, lengths, leaks = self.team.agreed_sum([errors, lengths, leaks])
        self._scales = 1 / np.sqrt(errors.sum(axis=0) + TINY)
        self.leak = float(np.max(np.abs(leaks) / np.sqrt(lengths), initial=0))
        # Vectors have unit energy, so 1 / length is the operator's Rayleigh quotient.
        for side, index in np.argwhere(lengths * self.problem.noise > 1):
            length = lengths[side, index]
            direction = self.vectors(side)[index] / length**0.5
            raise self._not_positive(side, 1 / length, direction)
        lengths = np.minimum(lengths.sum(axis=0), _LARGEST_IMBALANCE**2 * lengths)
        return np.sqrt(np.sum(errors / lengths, axis=0)) / (1 + self.omega)

    def add_corrections(
        self, active: Array, moving: Array, correct: Callable[[Array], Array] | None
    ) -> None:
        blocks = [self.basis[side][self._end :] for side in self.sides]
        if correct is None:
            self._precondition(blocks, active)
        elif len(active):
            residuals = np.empty((len(active), len(blocks), self.problem.size), np.float32)
            for (row, index), side in product(enumerate(active), self.sides):
                np.multiply(blocks[side][index], self._scales[index], out=residuals[row, side])
            corrections = correct(residuals)
            for side, block in enumerate(blocks):
                block[: len(active)] = corrections[:, side]
        self._end += len(active)
        self._moving = moving

    def _precondition(self, blocks: list[Array], active: Array) -> None:
        """The active residuals of each side, moved to the front of their block."""
        preconditioners = (self.problem.precondition_plus, self.problem.precondition_minus)
        pieces = batches(len(active), self.batch)
        for block, precondition in zip(blocks, preconditioners, strict=False):
            task = partial(_preconditioned, precondition, block, active)
            for rows, preconditioned in zip(pieces, self.team.each(task, pieces), strict=True):
                block[rows] = preconditioned

    def release(self, count: int) -> None:
        if count:
            self._normals = [self.deflation.normal(side) for side in self.sides]
        self._first += count
        self.omega = self.omega[count:]
        self._overlap = self._overlap[count:, count:]
        self._moving = self._moving - count
