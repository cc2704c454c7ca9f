"""Deflation for K x = -i omega J x. A row holds real parts and then imaginary parts; J is i."""

from functools import partial

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.blocks import grams, orthonormal_rows, project_out, subtract
from parbdg.eigen.pairs import LEAST_OVERLAP, F, G, PairStore
from parbdg.parallel.team import Team


def times_i(block: Array) -> Array:
    half = block.shape[-1] // 2
    turned = np.empty_like(block)
    np.negative(block[..., half:], out=turned[..., :half])
    turned[..., half:] = block[..., :half]
    return turned


def skew_gram(team: Team, left: Array, right: Array) -> Array:
    """J left_i . right_j, with shape (rows of left, rows of right)."""
    half = left.shape[1] // 2
    first, second = grams(
        team, (left[:, :half], right[:, half:]), (left[:, half:], right[:, :half])
    )
    return first - second


def interleaved(f: Array, g: Array) -> Array:
    """The rows f_0, g_0, f_1, g_1, ..."""
    return np.stack([f, g], axis=1).reshape(2 * len(f), f.shape[1])


class SymplecticDeflation:
    """The J-orthogonal complement of the zero modes and of the locked ones.

    A null vector whose partner is not known is removed together with J times it. That leaves the
    frequencies alone, and a mode's part along it is put back in the end.
    """

    sides = 2

    def __init__(self, team: Team, null: Array, invariant: Array) -> None:
        self.team = team
        null = orthonormal_rows(team, null)
        _, values, turn = team.decide(partial(np.linalg.svd, skew_gram(team, null, null)))
        null = turn @ null
        paired = values > LEAST_OVERLAP
        self.unpaired = null[~paired]
        self.fixed = np.vstack([null[paired], invariant])
        self.removed = np.vstack([self.unpaired, times_i(self.unpaired)])
        project_out(team, self.fixed, self.removed, self.removed)
        self.locked = PairStore(2, null.shape[1])
        self._fixed_inverse = np.linalg.inv(skew_gram(team, self.fixed, self.fixed))
        self.unlock()

    @property
    def count(self) -> int:
        return (len(self.removed) + len(self.fixed)) // 2 + self.locked.count

    def unlock(self) -> None:
        """Forget all locked rows."""
        self.locked.keep(np.empty(0, dtype=int))
        # Of the skew Gram matrix of the fixed rows and then f_0, g_0, f_1, g_1, ...
        self._inverse = self._fixed_inverse
        self._mixture = np.zeros(self.fixed.shape[1])
        self._add_to_normal(self.removed, self.fixed)

    def lock(self, f: Array, g: Array) -> Array:
        """Returns J z . z of the new rows with all locked ones, in the order f_0, g_0, f_1, ...

        The inverse grows by a border, from those products alone.
        """
        old = len(self._inverse)
        self.locked.append(f, g)
        products = interleaved(self._overlaps(f, locked=True), self._overlaps(g, locked=True))
        border, corner = products[:, :old], products[:, old:]
        reach = border @ self._inverse
        inverse = np.linalg.inv(corner + reach @ border.T)
        side = -inverse @ reach
        self._inverse = np.block([[self._inverse - reach.T @ side, -side.T], [side, inverse]])
        self._add_to_normal(f, g)
        return products[:, len(self.fixed) :]

    def _add_to_normal(self, *blocks: Array) -> None:
        for rows in blocks:
            self._mixture += np.cos(self.locked.count + np.arange(len(rows))) @ rows
        length = np.sqrt(self.team.agreed_sum(self._mixture @ self._mixture))
        self.normal = times_i(self._mixture) / (length or 1.0)
        """One unit vector that the whole complement is orthogonal to. It shows any leak."""

    def _overlaps(self, block: Array, locked: bool) -> Array:
        """J block_i . z_j, for the rows z in the order of the inverse."""
        overlaps = skew_gram(self.team, block, self.fixed)
        if not (locked and self.locked.count):
            return overlaps
        with_f, with_g = (skew_gram(self.team, block, self.locked[side]).T for side in (F, G))
        return np.hstack([overlaps, interleaved(with_f, with_g).T])

    def project(self, block: Array, locked: bool = True) -> None:
        """Into the complement, in place. Unless `locked`, only into that of the zero modes."""
        project_out(self.team, block, self.removed, self.removed)
        inverse = self._inverse if locked else self._fixed_inverse
        fixed = len(self.fixed)
        if not (len(inverse) and len(block)):
            return
        coefficients = self._overlaps(block, locked) @ inverse
        subtract(self.team, block, coefficients[:, :fixed], self.fixed)
        if locked:
            for side in (F, G):
                own = np.ascontiguousarray(coefficients[:, fixed + side :: 2])
                subtract(self.team, block, own, self.locked[side])
