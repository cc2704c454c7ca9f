"""Strong or weak scaling: ground state, modes and output, without start-up and imports.

A strong study keeps the grid. A weak one refines it so that each rank keeps about as many
points; its speed-up and efficiency count unknowns per second. A row with more ranks than cores
is a prediction, as by benchmarks.predict. It has no output, and is held against a prediction for
the fewest ranks.
"""

import argparse
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from scipy.fft import next_fast_len

from benchmarks.scaling.picture import draw_study
from benchmarks.scaling.prediction import IMPORTS, PARTS, add_network, predict, total
from benchmarks.shared.children import MeasurementError, Record, ask, launch_words
from benchmarks.shared.command import add_launcher, count, exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure, grid_text, seconds_text
from parbdg import read_case
from parbdg.parallel.resources import format_bytes, usable_cores

_KERNELS = {
    "transform": "transform",
    "transpose": "transpose",
    "allreduce": "Allreduce",
    "gemm": "GEMM",
}


def weak_points(points: int, growth: float, dimension: int) -> int:
    """An even length that the FFT likes. Equal axes stay equal, so the symmetries stay too."""
    half = round(points * growth ** (1 / dimension) / 2)
    return points if growth == 1 else 2 * next_fast_len(half, real=True)


def time_by_part(run: Record) -> dict[str, float]:
    parts = {label: run["kernels"].get(kernel, 0.0) for kernel, label in _KERNELS.items()}
    parts["output"] = run["phases"]["output"]
    return parts | {"other": max(run["seconds"] - sum(parts.values()), 0.0)}


def ratios(run: Record, base: Record) -> Record:
    speed_up = (run["unknowns"] / run["seconds"]) / (base["unknowns"] / base["seconds"])
    return {"speed_up": speed_up, "efficiency": speed_up * base["ranks"] / run["ranks"]}


class Study:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments
        self.fewest = min(arguments.ranks)
        self.dimension = read_case(arguments.case, arguments.set).dimension
        read_case(arguments.case, self._settings(self.fewest))
        self._measured = cache(self._measure)
        self._predicted = cache(self._predict)

    def points(self, ranks: int) -> list[int]:
        growth = ranks / self.fewest if self.arguments.kind == "weak" else 1
        return [weak_points(self.arguments.points, growth, self.dimension)] * self.dimension

    def row(self, ranks: int) -> Record:
        # Only a run can tell how many cores a user's launcher reaches.
        lacks_cores = not self.arguments.launcher and ranks > usable_cores()
        is_prediction = lacks_cores or self._measured(ranks)["oversubscribed"]
        solve = self._predicted if is_prediction else self._measured
        about = {"points": self.points(ranks)[0], "is_prediction": is_prediction}
        return about | solve(ranks) | ratios(solve(ranks), solve(self.fewest))

    def _settings(self, ranks: int) -> list[str]:
        return [*self.arguments.set, f"grid.points={self.points(ranks)}"]

    def _measure(self, ranks: int) -> Record:
        arguments = self.arguments
        launch = launch_words(arguments.launcher, ranks)
        # Beside the figures, since the nodes of a cluster do not share /tmp.
        with TemporaryDirectory(dir=arguments.output.resolve()) as scratch:
            request = {
                "example": arguments.case,
                "settings": self._settings(ranks),
                "output": str(Path(scratch, "result.h5")),
            }
            run = ask("benchmarks.shared.timed_solve", request, arguments.time_limit, launch)
        if run["ranks"] != ranks:
            raise MeasurementError(f"the launcher started {run['ranks']} rank(s)")
        return run | {"parts": time_by_part(run)}

    def _predict(self, ranks: int) -> Record:
        run = predict(self.arguments.case, self._settings(ranks), ranks, self.arguments)
        del run["stages"][IMPORTS]
        parts = {part: total(run, part) for part in PARTS}
        return run | {"seconds": sum(parts.values()), "parts": parts}


def main() -> bool:
    parser = new_parser(__doc__, time_limit=3600)
    parser.add_argument("kind", choices=("strong", "weak"))
    parser.add_argument("--ranks", type=count, nargs="+", default=[1, 2])
    parser.add_argument(
        "--points", type=count, default=64, help="on each axis, for the fewest ranks"
    )
    parser.add_argument("--case", default="antiferro-3d", help="a TOML file or an example")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    add_launcher(parser)
    add_network(parser)
    arguments = parser.parse_args()
    study, rank_counts = Study(arguments), sorted(set(arguments.ranks))
    results = Results(arguments.output, f"{arguments.kind}-scaling")
    table = Table("ranks", "grid", "how", "seconds", "speed-up", "efficiency", "of which", "memory")
    for ranks in rank_counts:
        grid = grid_text(study.points(ranks))
        try:
            run = study.row(ranks)
        except MeasurementError as error:
            table.row(ranks, grid, error)
            continue
        results.add(run)
        table.row(
            ranks,
            grid,
            "predicted" if run["is_prediction"] else "measured",
            figure(run["seconds"]),
            figure(run["speed_up"]),
            f"{run['efficiency']:.0%}",
            seconds_text(run["parts"]),
            format_bytes(run["peak_bytes"]),
        )
    if results.records:
        first = grid_text(study.points(study.fewest))
        title = f"{arguments.kind} scaling, {first} points on {study.fewest} rank(s)"
        draw_study(results.records, title, results.path.with_suffix(".png"))
    return len(results.records) == len(rank_counts)


if __name__ == "__main__":
    exit_with(main)
