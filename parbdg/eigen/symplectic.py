"""Deflation for K x = -i omega J x. A row holds real parts and then imaginary parts; J is i."""

from functools import partial

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.blocks import grams, orthonormal_rows, project_out, subtract
from parbdg.eigen.deflation import LEAST_OVERLAP, PairStore
from parbdg.parallel.team import Team


def times_i(block: Array) -> Array:
    half = block.shape[-1] // 2
    turned = np.empty_like(block)
    np.negative(block[..., half:], out=turned[..., :half])
    turned[..., half:] = block[..., :half]
    return turned


def skew_gram(team: Team, left: Array, right: Array) -> Array:
    """J left_i . right_j"""
    half = left.shape[1] // 2
    first, second = grams(
        team, (left[:, :half], right[:, half:]), (left[:, half:], right[:, :half])
    )
    return first - second


class SymplecticDeflation:
    """The J-orthogonal complement of the zero modes and of the locked ones.

    A null vector whose partner is not known is removed together with J times it. That leaves the
    frequencies alone, and a mode's part along it is put back in the end.
    """

    sides = 2

    def __init__(self, team: Team, null: Array, invariant: Array) -> None:
        self.team, null = team, orthonormal_rows(team, null)
        _, values, turn = team.decide(partial(np.linalg.svd, skew_gram(team, null, null)))
        paired, null = values > LEAST_OVERLAP, turn @ null
        self.unpaired, self.fixed = null[~paired], np.vstack([null[paired], invariant])
        self.removed = np.vstack([self.unpaired, times_i(self.unpaired)])
        project_out(team, self.fixed, self.removed, self.removed)
        self.locked = PairStore(2, null.shape[1])
        self.refresh()

    @property
    def count(self) -> int:
        return (len(self.removed) + len(self.fixed)) // 2 + self.locked.count

    def refresh(self) -> None:
        """After the locked rows have changed."""
        blocks = self._blocks = [self.fixed, self.locked[0], self.locked[1]]
        skew = np.block(
            [[skew_gram(self.team, left, right) for right in blocks] for left in blocks]
        )
        self._inverse = np.linalg.inv(skew)
        total = np.sum(
            [np.cos(np.arange(len(rows))) @ rows for rows in (self.removed, *blocks)], axis=0
        )
        self.witness = times_i(total) / (np.sqrt(self.team.agreed_sum(total @ total)) or 1.0)
        """One unit vector that the whole complement is orthogonal to."""

    def project(self, block: Array, locked: bool = True) -> None:
        project_out(self.team, block, self.removed, self.removed)
        blocks = self._blocks if locked else self._blocks[:1]
        if (count := sum(map(len, blocks))) and len(block):
            overlaps = np.hstack([skew_gram(self.team, block, rows) for rows in blocks])
            ends = np.cumsum([len(rows) for rows in blocks])[:-1]
            parts = np.split(overlaps @ self._inverse[:count, :count], ends, 1)
            for coefficients, rows in zip(parts, blocks, strict=True):
                subtract(self.team, block, coefficients, rows)
