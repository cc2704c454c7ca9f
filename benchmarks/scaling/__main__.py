"""Strong or weak scaling: ground state, modes and output, without start-up and imports.

A strong study keeps the grid. A weak one refines it so that each rank keeps about as many
points; its speed-up and efficiency count unknowns per second. Rows with more ranks than cores
are no measurement of speed, and are left out of the ratios and the plots.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.fft import next_fast_len

from benchmarks.shared.children import MeasurementError, Record, ask, launch_words
from benchmarks.shared.command import add_launcher, count, exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure, grid_text
from parbdg import read_case
from parbdg.parallel.resources import format_bytes

_KERNELS = {
    "transform": "transform",
    "transpose": "transpose",
    "allreduce": "Allreduce",
    "gemm": "GEMM",
}
_PARTS = (*_KERNELS.values(), "output", "other")


def weak_points(points: int, growth: float, dimension: int) -> int:
    """An even length that the FFT likes. Equal axes stay equal, so the symmetries stay too."""
    half = round(points * growth ** (1 / dimension) / 2)
    return points if growth == 1 else 2 * next_fast_len(half, real=True)


def time_by_part(run: Record) -> dict[str, float]:
    parts = {label: run["kernels"].get(kernel, 0.0) for kernel, label in _KERNELS.items()}
    parts["output"] = run["phases"]["output"]
    return parts | {"other": max(run["seconds"] - sum(parts.values()), 0.0)}


def ratios(run: Record, base: Record) -> Record:
    if run["oversubscribed"] or base["oversubscribed"]:
        return {"speed_up": None, "efficiency": None}
    speed_up = (run["unknowns"] / run["seconds"]) / (base["unknowns"] / base["seconds"])
    return {"speed_up": speed_up, "efficiency": speed_up * base["ranks"] / run["ranks"]}


def plot(runs: list[Record], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    ranks = np.array([run["ranks"] for run in runs])
    canvas = Figure(figsize=(12, 3.8), layout="constrained")
    canvas.suptitle(title)
    speed, efficiency, bars = canvas.subplots(1, 3)
    for axes, key, ideal in (
        (speed, "speed_up", ranks / ranks[0]),
        (efficiency, "efficiency", np.ones(len(ranks))),
    ):
        axes.plot(ranks, ideal, "--", color="grey", label="ideal")
        axes.plot(ranks, [run[key] for run in runs], "o-", label="measured")
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, map(str, ranks))
        axes.set(xlabel="ranks", ylabel=key.replace("_", "-"))
        axes.legend()
    speed.set_yscale("log", base=2)
    speed.yaxis.set_major_formatter("{x:g}")
    efficiency.set_ylim(0, 1.1 * efficiency.get_ylim()[1])
    bottom = np.zeros(len(runs))
    for part in _PARTS:
        heights = [run["parts"][part] for run in runs]
        bars.bar(list(map(str, ranks)), heights, bottom=bottom, label=part)
        bottom += heights
    bars.set(xlabel="ranks", ylabel="seconds, mean over ranks", ylim=(0, 1.05 * bottom.max()))
    bars.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
    canvas.savefig(path, dpi=130)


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
    arguments = parser.parse_args()
    rank_counts = sorted(set(arguments.ranks))
    dimension = read_case(arguments.case, arguments.set).dimension
    read_case(arguments.case, [*arguments.set, f"grid.points={[arguments.points] * dimension}"])
    results = Results(arguments.output, f"{arguments.kind}-scaling")
    table = Table("ranks", "grid", "seconds", "speed-up", "efficiency", *_PARTS, "memory")
    for ranks in rank_counts:
        growth = ranks / rank_counts[0] if arguments.kind == "weak" else 1
        points = [weak_points(arguments.points, growth, dimension)] * dimension
        launch = launch_words(arguments.launcher, ranks)
        # Beside the figures, since the nodes of a cluster do not share /tmp.
        with TemporaryDirectory(dir=arguments.output.resolve()) as scratch:
            request = {
                "example": arguments.case,
                "settings": [*arguments.set, f"grid.points={points}"],
                "output": str(Path(scratch, "result.h5")),
            }
            try:
                run = ask("benchmarks.shared.timed_solve", request, arguments.time_limit, launch)
                if run["ranks"] != ranks:
                    raise MeasurementError(f"the launcher started {run['ranks']} rank(s)")
            except MeasurementError as error:
                table.row(ranks, grid_text(points), error)
                continue
        run |= ratios(run, results.records[0] if results.records else run)
        results.add({"points": points[0], "parts": time_by_part(run)} | run)
        speed = ["oversubscribed: no measurement of speed", *[""] * (2 + len(_PARTS))]
        if run["speed_up"]:
            times = (f"{seconds:.2f}" for seconds in time_by_part(run).values())
            speed = [*map(figure, (run["seconds"], run["speed_up"])), f"{run['efficiency']:.0%}"]
            speed += times
        table.row(ranks, grid_text(points), *speed, format_bytes(run["peak_bytes"]))
    if measured := [run for run in results.records if run["speed_up"]]:
        first = grid_text([measured[0]["points"]] * dimension)
        title = f"{arguments.kind} scaling, {first} points on {measured[0]['ranks']} rank(s)"
        plot(measured, title, results.path.with_suffix(".png"))
    return len(results.records) == len(rank_counts)


if __name__ == "__main__":
    exit_with(main)
