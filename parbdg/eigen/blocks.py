"""Products of blocks of vectors, in pieces small enough to need no block-sized temporary."""

from collections.abc import Callable
from functools import reduce
from time import perf_counter
from typing import TypeVar

import numpy as np

from parbdg.arrays import Array, batches
from parbdg.parallel.team import Team

# Added to a divisor that may be zero.
TINY = 1e-300
# A shorter step of a Ritz vector is rounding.
SMALLEST_STEP = 1e-14
# A row that keeps less than this share of its squared length in a projection needs a second one.
SECOND_SWEEP = 0.25
# A piece of this size stays in the cache. One with fewer columns would slow BLAS down.
_PIECE_ENTRIES, _FEWEST_COLUMNS = 1 << 17, 1024
# What is left of a unit row is mostly rounding below this length.
_SHORTEST = 1e-7
# Fewer are not worth a thread.
_PIECES_PER_TASK = 8
_ALL = slice(None)
T = TypeVar("T")


def _by_columns(team: Team, block: Array, task: Callable[[slice], T]) -> list[T]:
    """The task's result for each piece of the block's columns, in order."""
    start = perf_counter()
    columns = max(_FEWEST_COLUMNS, _PIECE_ENTRIES // max(1, len(block)))
    pieces = batches(block.shape[1], columns) or [slice(0, 0)]
    shares = team.each(
        lambda run: list(map(task, pieces[run])), batches(len(pieces), _PIECES_PER_TASK)
    )
    team.profile.charge("gemm", start)
    return [result for share in shares for result in share]


def grams(team: Team, *pairs: tuple[Array, Array]) -> list[Array]:
    """left @ right.T for each pair, with one Allreduce for them all."""
    widest = max((right for _, right in pairs), key=len)
    pieces = _by_columns(
        team, widest, lambda c: [left[:, c] @ right[:, c].T for left, right in pairs]
    )
    local = [reduce(np.add, parts) for parts in zip(*pieces, strict=True)]
    if team.size == 1:
        return local
    total = team.sum(np.concatenate([gram.ravel() for gram in local]))
    parts = np.split(total, np.cumsum([gram.size for gram in local])[:-1])
    return [part.reshape(gram.shape) for part, gram in zip(parts, local, strict=True)]


def combine(
    team: Team, coefficients: Array, block: Array, out: Array, rows: Array | slice = _ALL
) -> None:
    """out[rows] = coefficients @ block[rows], where `out` may overlap `block`."""

    def on_columns(columns: slice) -> None:
        out[rows, columns] = coefficients @ block[rows, columns]

    _by_columns(team, block, on_columns)


def project_out(team: Team, block: Array, vectors: Array, duals: Array) -> None:
    """One Gram-Schmidt sweep: remove `vectors` from the block until it is orthogonal to `duals`."""
    if not len(vectors) or not len(block):
        return
    subtract(team, block, grams(team, (block, duals))[0], vectors)


def subtract(team: Team, block: Array, coefficients: Array, vectors: Array) -> None:
    """block -= coefficients @ vectors"""
    if not len(vectors):
        return
    # An outer product is quicker by broadcasting.
    multiply = np.matmul if len(vectors) > 1 else np.multiply

    def on_columns(columns: slice) -> None:
        block[:, columns] -= multiply(coefficients, vectors[:, columns])

    _by_columns(team, block, on_columns)


def orthonormal_rows(
    team: Team, block: Array, shortest: float = _SHORTEST, beside: Array | None = None
) -> Array:
    """Gram-Schmidt in the given order, so the result may have fewer rows than the block.

    Rows that are left shorter than `shortest` are dropped. The others are also orthogonal to the
    orthonormal rows `beside`.
    """
    basis = np.empty_like(block) if beside is None else np.vstack([beside, block])
    first = count = len(basis) - len(block)
    for row in block:
        vector = basis[count : count + 1]
        vector[0] = row
        for _ in range(2):
            project_out(team, vector, basis[:count], basis[:count])
        length = np.sqrt(team.agreed_sum(np.vdot(vector, vector)))
        if length > shortest:
            vector /= length
            count += 1
    return basis[first:count]
