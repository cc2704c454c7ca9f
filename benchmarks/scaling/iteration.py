"""What one iteration of the eigensolver costs a rank, on one grid. A child process."""

from benchmarks.shared.children import Record, serve
from benchmarks.shared.timed_solve import timed_solve

EXAMPLE = "antiferro-3d"
_TOLERANCES = (1e-2, 1e-6)


def per_iteration(points: int, process_grid: list[int]) -> Record | None:
    """The difference of two solves that differ in tolerance alone, over that of their iterations.

    The ground state, the set-up and the labels cancel. Counts are means over the ranks.
    """
    settings = [
        f"grid.points={[points] * 3}",
        "solver.coarse_levels=false",
        "parallel.groups=1",
        f"parallel.process_grid={process_grid}",
    ]
    loose, tight = (
        timed_solve(EXAMPLE, [*settings, f"solver.tolerance={value}"]) for value in _TOLERANCES
    )
    if not (loose and tight):
        return None
    extra = {name: total - loose["counts"].get(name, 0) for name, total in tight["counts"].items()}
    iterations = extra.pop("iterations")
    return {
        "ranks": tight["ranks"],
        "points": points,
        "process_grid": process_grid,
        "iterations": iterations,
        "seconds": (tight["phases"]["modes"] - loose["phases"]["modes"]) / iterations,
        "counts": {name: total / iterations for name, total in extra.items()},
    }


if __name__ == "__main__":
    serve(per_iteration)
