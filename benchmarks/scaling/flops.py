"""The flops in a solve's matrix products, and one core's rate in large ones. A child process.

Counted are the dense maps along the axes, and the products of blocks. Left out are FFTs, the
coarse spaces, pointwise work and small matrices.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from timeit import repeat
from typing import Any

import numpy as np

from benchmarks.shared.children import Record, serve
from benchmarks.shared.hooks import wrap
from parbdg import GridWarning, read_case, solve
from parbdg.arrays import Array
from parbdg.eigen import blocks
from parbdg.grid import axis as lines

_GEMM_SIZE = 1500


def gemm_rate(precision: str) -> float:
    left, right, product = np.ones((3, _GEMM_SIZE, _GEMM_SIZE), precision)
    return 2 * _GEMM_SIZE**3 / min(repeat(lambda: np.matmul(left, right, product), number=1))


def count_flops(example: str, settings: list[str]) -> Record:
    flops: Counter[str] = Counter()

    def line_map(apply: Callable[[Array, int], Array]) -> Callable[[Array, int], Array]:
        def counted(field: Array, axis: int) -> Array:
            result = apply(field, axis)
            flops[result.dtype.name] += 2 * result.size * field.shape[axis]
            return result

        return counted

    def products(name: str, size: Callable[..., int]) -> None:
        def counted(call: Callable[..., Any], team: Any, *args: Any) -> Any:
            flops["float64"] += 2 * size(*args)
            return call(team, *args)

        wrap(blocks, name, counted)

    for maker in ("matrix", "per_component"):
        wrap(lines, maker, lambda make, *args: line_map(make(*args)))
    products("grams", lambda *pairs: sum(len(left) * right.size for left, right in pairs))
    products("combine", lambda coefficients, block, *_: coefficients.size * block.shape[1])
    # Its coefficients come from `grams`.
    products("project_out", lambda block, vectors, duals: len(block) * vectors.size)
    warnings.simplefilter("ignore", GridWarning)
    solve(read_case(example, settings))
    return {"flops": flops, "rates": {precision: gemm_rate(precision) for precision in flops}}


if __name__ == "__main__":
    serve(count_flops)
