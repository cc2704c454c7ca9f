"""A field that breaks every tie."""

from functools import reduce

import numpy as np

from parbdg.arrays import Array, spread
from parbdg.grid.space import Space


def generic_field(space: Space, components: int) -> Array:
    """A fixed field without any symmetry, addressed by global index."""
    random = np.random.default_rng(2506)
    factors = [
        spread(random.uniform(-1, 2, axis.size)[part], index, space.dimension)
        for index, (axis, part) in enumerate(zip(space.axes, space.box, strict=True))
    ]
    return np.multiply.outer(random.uniform(1, 2, components), reduce(np.multiply, factors))
