"""Products of blocks of vectors, in pieces small enough to need no block-sized temporary."""

from time import perf_counter

import numpy as np

from parbdg.arrays import Array, batches
from parbdg.parallel.team import Team

# A piece of this size stays in the cache.
_PIECE_ENTRIES = 1 << 16


def _columns(block: Array) -> list[slice]:
    return batches(block.shape[1], max(1024, _PIECE_ENTRIES // max(1, len(block))))


def grams(team: Team, *pairs: tuple[Array, Array]) -> list[Array]:
    """left @ right.T for each pair, with one Allreduce for them all."""
    start = perf_counter()
    local = [left @ right.T for left, right in pairs]
    team.profile.charge("gemm", start)
    if team.size == 1:
        return local
    total = team.sum(np.concatenate([gram.ravel() for gram in local]))
    parts = np.split(total, np.cumsum([gram.size for gram in local])[:-1])
    return [part.reshape(gram.shape) for part, gram in zip(parts, local, strict=True)]


def combine(team: Team, coefficients: Array, block: Array, out: Array) -> None:
    """out = coefficients @ block, where `out` may overlap `block`."""
    start = perf_counter()
    for columns in _columns(block):
        out[:, columns] = coefficients @ block[:, columns]
    team.profile.charge("gemm", start)


def project_out(team: Team, block: Array, vectors: Array, duals: Array) -> None:
    """One Gram-Schmidt sweep: remove `vectors` from the block until it is orthogonal to `duals`."""
    if not len(vectors) or not len(block):
        return
    (coefficients,) = grams(team, (block, duals))
    start = perf_counter()
    for columns in _columns(block):
        block[:, columns] -= np.dot(coefficients, vectors[:, columns])
    team.profile.charge("gemm", start)


def orthonormal_rows(team: Team, block: Array, shortest: float = 1e-7) -> Array:
    """Gram-Schmidt in the given order. Rows left shorter than `shortest` are dropped."""
    basis = np.empty_like(block)
    count = 0
    for row in block:
        vector = basis[count : count + 1]
        vector[0] = row
        for _ in range(2):
            project_out(team, vector, basis[:count], basis[:count])
        length = np.sqrt(team.agreed_sum(np.vdot(vector, vector)))
        if length > shortest:
            vector /= length
            count += 1
    return basis[:count]
