"""How many points a grid of the solver's own choice has."""

from math import ceil

import scipy

from parbdg.grid.axis import LONGEST_DENSE_LINE

# By dimension: about what a laptop solves in minutes.
MOST_POINTS = {1: 1 << 14, 2: 1 << 20, 3: 1 << 22}


def convenient(points: float) -> int:
    """The next even number that transforms quickly, and no less than a grid's least size."""
    if points <= LONGEST_DENSE_LINE:
        return 4 * max(4, ceil(points / 4))
    return 2 * scipy.fft.next_fast_len(ceil(points / 2), real=True)
