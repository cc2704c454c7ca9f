"""The speed goals, through `mpirun -n RANKS python -m parbdg run`.

Wall time holds the launcher, imports and output. Memory is the sum of the ranks' peaks. A run
that several goals need is made once. The goals against other solvers are in benchmarks.peers.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.shared.children import MeasurementError, Record, launch_words, run_module
from benchmarks.shared.command import add_launcher, count, exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure, grid_text, seconds_text
from parbdg import read_case

_BYTE_UNITS = ("B", "KiB", "MiB", "GiB", "TiB")


@dataclass(frozen=True)
class Job:
    example: str
    points: int
    ranks: int = 2
    modes: int = 40
    symmetry: bool = True

    @property
    def grid(self) -> list[int]:
        return [self.points] * read_case(self.example).dimension

    def __str__(self) -> str:
        return (
            f"{self.example} {grid_text(self.grid)}, {self.ranks} rank{'s' * (self.ranks > 1)}"
            + (f", {self.modes} modes" if self.modes != Job.modes else "")
            + ("" if self.symmetry else ", symmetry = false")
        )


@dataclass(frozen=True)
class Goal:
    """Limits on one job, and on its time as a multiple of a `base` job's."""

    job: Job
    most_seconds: float | None = None
    most_gib: float | None = None
    base: Job | None = None
    most_ratio: float | None = None
    least_ratio: float | None = None


_LARGEST = Job("antiferro-3d", 128)
_PLANE = Job("antiferro-2d", 256)
GOALS = {
    "default": Goal(Job("ferro-3d", 64), most_seconds=15),
    "ferro-128": Goal(Job("ferro-3d", 128), most_seconds=60, most_gib=3),
    "antiferro-128": Goal(_LARGEST, most_seconds=60, most_gib=3),
    "ferro-1024": Goal(Job("ferro-2d", 1024), most_seconds=30),
    "antiferro-1024": Goal(Job("antiferro-2d", 1024), most_seconds=30),
    "two-ranks": Goal(replace(_LARGEST, ranks=1), base=_LARGEST, least_ratio=1.7),
    "more-points": Goal(_LARGEST, base=replace(_LARGEST, points=64), most_ratio=10),
    "more-modes": Goal(replace(_PLANE, modes=400), base=_PLANE, most_ratio=15),
    "no-symmetry-128": Goal(replace(_LARGEST, symmetry=False), most_gib=16),
}


def read_summary(log: str) -> Record:
    """The times and the memory that `parbdg run` prints at its end."""

    def seconds(heading: str) -> dict[str, float]:
        line = log.rpartition(heading)[2].partition("\n")[0]
        return {name: float(time) for name, time in re.findall(r"(\w[\w ]*) ([\d.]+) s", line)}

    if not (memory := re.search(r"([\d.]+) (\w+) on all", log)):
        raise MeasurementError("the run printed no summary")
    return {
        "peak_gib": float(memory[1]) * 1024.0 ** (_BYTE_UNITS.index(memory[2]) - 3),
        "phases": seconds("time by phase:"),
        "kernels": seconds("of which:"),
    }


def run_job(job: Job, launcher: str | None, directory: Path, time_limit: float) -> Record:
    settings = (
        f"grid.points={job.grid}",
        f"solver.modes={job.modes}",
        f"solver.symmetry={str(job.symmetry).lower()}",
    )
    with TemporaryDirectory(dir=directory.resolve()) as scratch:
        output = Path(scratch, "result.h5")
        words = ["run", job.example, "-o", str(output), *(f"--set={s}" for s in settings)]
        child = run_module("parbdg", words, time_limit, launch_words(launcher, job.ranks))
        size = output.stat().st_size
    return {"seconds": child.wall_seconds, "output_bytes": size} | read_summary(child.stderr)


def verdicts(goal: Goal, run: Record, base: Record | None) -> Iterator[tuple[str, bool]]:
    if goal.most_seconds:
        yield f"{goal.most_seconds:g} s", run["seconds"] <= goal.most_seconds
    if goal.most_gib:
        yield f"{goal.most_gib:g} GiB", run["peak_gib"] <= goal.most_gib
    if base:
        ratio = run["seconds"] / base["seconds"]
        text = f"{figure(ratio)} times the row above"
        if goal.most_ratio:
            yield f"{text}, at most {goal.most_ratio:g}", ratio <= goal.most_ratio
        if goal.least_ratio:
            yield f"{text}, at least {goal.least_ratio:g}", ratio >= goal.least_ratio


def memory_per_mode(job: Job, run: Record, base_job: Job, base: Record) -> str:
    """Work memory is flat if the peak grows by no more than the modes that are kept."""
    growth = (run["peak_gib"] - base["peak_gib"]) * 1024 / (job.modes - base_job.modes)
    folded = 2 * 3 * 8 * (job.points // 2 + 1) ** len(job.grid) / 2**20
    return f"{growth:.2f} MiB more for each mode, whose folded u and v take {folded:.2f} MiB"


def report(name: str, goal: Goal, measure: Callable[[Job], Record], table: Table) -> Record:
    def row(job: Job, run: Record, text: str = "") -> None:
        times = (seconds_text(run[key]) for key in ("phases", "kernels"))
        table.row(job, figure(run["seconds"]), f"{run['peak_gib']:.2f}", text, *times)

    base = measure(goal.base) if goal.base else None
    if goal.base and base:
        row(goal.base, base)
    run = measure(goal.job)
    checks = dict(verdicts(goal, run, base))
    texts = [f"{text}: {'met' if met else 'MISSED'}" for text, met in checks.items()]
    if goal.base and base and goal.base.modes != goal.job.modes:
        texts.append(memory_per_mode(goal.job, run, goal.base, base))
    row(goal.job, run, "; ".join(texts))
    return {"goal": name, "met": all(checks.values())} | asdict(goal.job) | run | {"base": base}


def main() -> bool:
    parser = new_parser(f"{__doc__}\ngoals: {', '.join(GOALS)}", time_limit=1800)
    parser.add_argument("goals", nargs="*", metavar="GOAL", help="default: all")
    parser.add_argument(
        "--shrink", type=count, default=1, help="divide the points by this, to try the driver"
    )
    add_launcher(parser)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.goals if name not in GOALS]:
        parser.error(f"there is no goal {unknown[0]!r}; choose from {', '.join(GOALS)}")
    results, names = Results(arguments.output, "goals"), arguments.goals or list(GOALS)
    table = Table("run", "seconds", "GiB", "goal", "seconds by phase", "of which")
    runs: dict[Job, Record] = {}

    def measure(job: Job) -> Record:
        if job not in runs:
            runs[job] = run_job(job, arguments.launcher, arguments.output, arguments.time_limit)
        return runs[job]

    def shrunk(job: Job) -> Job:
        return replace(job, points=job.points // arguments.shrink)

    for name in names:
        goal = GOALS[name]
        goal = replace(goal, job=shrunk(goal.job), base=goal.base and shrunk(goal.base))
        try:
            results.add(report(name, goal, measure, table))
        except MeasurementError as error:
            table.row(goal.job, "", "", error)
            results.add({"goal": name, "met": False, "failure": str(error)})
    return all(record["met"] for record in results.records)


if __name__ == "__main__":
    exit_with(main)
