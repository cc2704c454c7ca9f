"""Time against unknowns on one core, as in the efficiency study of arXiv:2506.08308.

40 modes on the paper's grids. The time holds the ground state and the modes, and neither
imports nor output. A series ends at its first grid that fails or reaches the time limit.
"""

from pathlib import Path

import numpy as np

from benchmarks.paper.tables import PHASES
from benchmarks.shared.children import MeasurementError, Record, ask
from benchmarks.shared.command import count, exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure, grid_text
from parbdg.parallel.resources import format_bytes

_POINTS = {2: (32, 64, 128, 256, 512, 1024), 3: (16, 32, 64, 128)}


def plot(runs: list[Record], path: Path) -> None:
    from matplotlib.figure import Figure

    dimensions = sorted({run["dimension"] for run in runs})
    canvas = Figure(figsize=(5 * len(dimensions), 4), layout="constrained")
    for column, dimension in enumerate(dimensions, 1):
        axes = canvas.add_subplot(1, len(dimensions), column)
        shown = [run for run in runs if run["dimension"] == dimension]
        for phase, marker in zip(PHASES, "os", strict=True):
            if series := [(r["unknowns"], r["seconds"]) for r in shown if r["phase"] == phase]:
                axes.loglog(*zip(*series, strict=True), f"{marker}-", label=phase)
        sizes = np.unique([run["unknowns"] for run in shown])
        law = sizes * np.log(sizes)
        slowest = max(run["seconds"] for run in shown if run["unknowns"] == sizes[-1])
        axes.loglog(sizes, slowest * law / law[-1], "--", color="grey", label="N log N")
        axes.set(title=f"{dimension}D, one core", xlabel="unknowns N", ylabel="seconds")
        axes.legend()
    canvas.savefig(path, dpi=130)


def main() -> bool:
    parser = new_parser(__doc__, time_limit=600)
    parser.add_argument("--dimensions", type=int, nargs="+", choices=_POINTS, default=[2, 3])
    parser.add_argument("--phases", nargs="+", choices=PHASES, default=PHASES)
    parser.add_argument("--grids", type=count, help="only this many of the coarsest grids")
    arguments = parser.parse_args()
    results, complete = Results(arguments.output, "efficiency"), True
    table = Table("case", "grid", "unknowns", "seconds", "ns / (N ln N)", "memory")
    for dimension in arguments.dimensions:
        for phase in arguments.phases:
            example = f"{phase}-{dimension}d"
            for length in _POINTS[dimension][: arguments.grids]:
                points = [length] * dimension
                request = {"example": example, "settings": [f"grid.points={points}"]}
                try:
                    run = ask("benchmarks.shared.timed_solve", request, arguments.time_limit)
                except MeasurementError as error:
                    table.row(example, grid_text(points), "", error)
                    complete = False
                    break
                results.add({"dimension": dimension, "phase": phase, "points": length} | run)
                size, seconds = run["unknowns"], run["seconds"]
                table.row(
                    example,
                    grid_text(points),
                    f"{size:,}",
                    figure(seconds),
                    figure(1e9 * seconds / (size * np.log(size))),
                    format_bytes(run["peak_bytes"]),
                )
    if results.records:
        plot(results.records, results.path.with_suffix(".png"))
    return complete


if __name__ == "__main__":
    exit_with(main)
