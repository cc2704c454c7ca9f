"""Splitting many ranks into groups that solve different sectors side by side."""

from collections.abc import Sequence
from math import ceil, prod

import numpy as np

# A sector is spread no thinner than this while other sectors wait.
_COMFORTABLE_POINTS_PER_RANK = 16384


def count_groups(
    shape: tuple[int, ...], ranks: int, costs: Sequence[float], wish: int | None
) -> int:
    """How many groups to form for sectors of this shape and these relative costs."""
    if wish is not None:
        return min(wish, len(costs), ranks)
    # The ranks that one sector can keep busy.
    useful = 1 if len(shape) == 1 else ceil(prod(shape) / _COMFORTABLE_POINTS_PER_RANK)
    if len(shape) == 3:
        useful = max(useful, 2)  # so that no rank holds a whole field

    def duration(groups: int) -> float:
        longest = np.bincount(assign(costs, groups), costs).max()
        # Ranks beyond the useful ones gain less and less.
        return float(longest * (1 / (ranks // groups) + 1 / useful))

    most = max(1, min(len(costs), ranks // useful))
    return min(range(1, most + 1), key=duration)


def assign(costs: Sequence[float], groups: int) -> list[int]:
    """The group of each sector: the costliest first, each to the least loaded."""
    loads = [0.0] * groups
    owners = [0] * len(costs)
    for index in sorted(range(len(costs)), key=lambda i: -costs[i]):
        owners[index] = loads.index(min(loads))
        loads[owners[index]] += costs[index]
    return owners
