"""Whole runs of `python -m parbdg run`, beside the release or beside each other.

Wall time holds the launcher, imports and output. Memory is the sum of the ranks' peaks. A run
that several comparisons need is made once. The exit status is 1 if a run fails, or if two runs
of one case differ in their frequencies. benchmarks.peers compares with other solvers.
"""

import compileall
import re
import subprocess
import sys
import tarfile
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from functools import cache
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np

from benchmarks.shared.children import (
    CHECKOUT,
    MeasurementError,
    Record,
    ask,
    launch_words,
    run_module,
)
from benchmarks.shared.command import add_launcher, count, exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure, grid_text
from parbdg import read_case
from parbdg.errors import InputError

RELEASE = "2f1eed6"
_BYTE_UNITS = ("B", "KiB", "MiB", "GiB", "TiB")
# Ten times the tolerance of the cases.
_SAME_FREQUENCY = 1e-8


@dataclass(frozen=True)
class Job:
    example: str
    points: int
    ranks: int = 2
    modes: int = 40
    symmetry: bool = True
    trap_of: str | None = None
    """An example that lends its trap and its box."""
    threads: int = 1
    released: bool = False

    @property
    def grid(self) -> list[int]:
        return [self.points] * read_case(self.example).dimension

    @property
    def settings(self) -> list[str]:
        own = [f"grid.points={self.grid}", f"solver.modes={self.modes}"]
        if self.trap_of:
            other = read_case(self.trap_of)
            own += [
                f"trap.gamma={list(other.trap.gamma)}",
                f"trap.potential={other.trap.potential}",
                f"grid.half_width={list(other.grid.half_width or ())}",
            ]
        return [*own, f"solver.symmetry={str(self.symmetry).lower()}"]

    @property
    def case(self) -> str:
        return (
            f"{self.example}{f' in the trap of {self.trap_of}' * bool(self.trap_of)}, "
            + grid_text(self.grid)
            + f", {self.modes} modes" * (self.modes != Job.modes)
            + ", symmetry = false" * (not self.symmetry)
        )

    @property
    def way(self) -> str:
        cores = "one core" if self.threads == 1 else f"{self.threads} threads"
        return "release, " * self.released + (f"{self.ranks} ranks" if self.ranks > 1 else cores)


def _with_release(job: Job) -> tuple[Job, Job]:
    return job, replace(job, released=True)


_BUMP, _LARGEST = Job("bump", 64, ranks=1), Job("antiferro-3d", 128)
_PLANE = Job("antiferro-2d", 256)
# Each is a job, and the job that it is compared with.
USUAL: dict[str, tuple[Job, Job | None]] = {
    "bump-64": _with_release(_BUMP),
    "spin-64": _with_release(replace(_BUMP, example="antiferro-3d", trap_of="bump")),
    "bump-128": _with_release(Job("bump", 128)),
    "no-symmetry-128": _with_release(replace(_LARGEST, symmetry=False)),
    "antiferro-128": _with_release(_LARGEST),
    "bump-ranks": (replace(_BUMP, ranks=2), _BUMP),
    "bump-threads": (replace(_BUMP, threads=2), _BUMP),
    "gemm": (_BUMP, None),
}
COMPARISONS = USUAL | {
    "default": (Job("ferro-3d", 64), None),
    "ferro-128": (Job("ferro-3d", 128), None),
    "ferro-1024": (Job("ferro-2d", 1024), None),
    "antiferro-1024": (Job("antiferro-2d", 1024), None),
    "two-ranks": (_LARGEST, replace(_LARGEST, ranks=1)),
    "more-points": (replace(_LARGEST, points=64), _LARGEST),
    "more-modes": (_PLANE, replace(_PLANE, modes=400)),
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


def _unpack_release(folder: Path) -> Path:
    command = ["git", "-C", str(CHECKOUT), "archive", RELEASE, "parbdg"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise InputError(f"--release is needed, since git has no commit {RELEASE} here") from None
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        for member in files:
            if content := files.extractfile(member):
                (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                (folder / member.name).write_bytes(content.read())
    # Or its first run would pay for this.
    compileall.compile_dir(folder, quiet=1)
    return folder


def run_job(job: Job, program: Path, launch: list[str], folder: Path, time_limit: float) -> Record:
    # As a file, since the release lacks some examples.
    case = CHECKOUT / "parbdg" / "case" / "examples" / f"{job.example}.toml"
    with TemporaryDirectory(dir=folder.resolve()) as scratch:
        output = Path(scratch, "result.h5")
        words = ["run", str(case), "-o", str(output), *(f"--set={s}" for s in job.settings)]
        child = run_module("parbdg", words, time_limit, launch, program, job.threads)
        with h5py.File(output) as file:
            omega = file["modes/omega"][:].tolist()
    return {"seconds": child.wall_seconds, "omega": omega} | read_summary(child.stderr)


def compare(run: Record, base: Record, same_case: bool) -> Record:
    found: Record = {"speed_up": base["seconds"] / run["seconds"]}
    if same_case:
        ours, theirs = np.array(run["omega"]), np.array(base["omega"])
        difference = float(np.abs(ours - theirs).max()) if len(ours) == len(theirs) else np.inf
        found |= {"difference": difference, "sound": difference <= _SAME_FREQUENCY}
    return found


def gemm_share(counted: Record, seconds: float) -> float:
    """The time that the flops would take at the rate of their precision, over the run's."""
    return float(sum(n / counted["rates"][kind] for kind, n in counted["flops"].items()) / seconds)


def _cells(job: Job, run: Record) -> list[str]:
    labels = run["phases"]["labels"] / run["seconds"]
    return [job.way, figure(run["seconds"]), f"{run['peak_gib']:.2f}", f"{labels:.1%}"]


def _gemm_text(record: Record) -> str:
    lines = [
        f"{kind}: {figure(flops / 1e9)} GFLOP, GEMM {figure(record['rates'][kind] / 1e9)} GFLOP/s"
        for kind, flops in sorted(record["flops"].items())
    ]
    share = f"In {figure(record['seconds'])} s that is {record['share']:.0%} of the GEMM rate."
    return "\n".join([*lines, share])


def main() -> bool:
    others = ", ".join(name for name in COMPARISONS if name not in USUAL)
    parser = new_parser(f"{__doc__}\nby default: {', '.join(USUAL)}\nalso: {others}", 1800)
    parser.add_argument("names", nargs="*", metavar="COMPARISON")
    parser.add_argument(
        "--release",
        type=Path,
        metavar="DIR",
        help=f"a checkout of commit {RELEASE} (default: a temporary one from git archive)",
    )
    parser.add_argument(
        "--shrink", type=count, default=1, help="divide the points by this, to try the driver"
    )
    add_launcher(parser)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in COMPARISONS]:
        parser.error(f"there is no comparison {unknown[0]!r}; choose from {', '.join(COMPARISONS)}")
    release = arguments.release and arguments.release.resolve()
    if release and not (release / "parbdg" / "__main__.py").is_file():
        parser.error(f"--release: {release} is no checkout of parbdg")
    chosen = {
        name: [j and replace(j, points=j.points // arguments.shrink) for j in COMPARISONS[name]]
        for name in arguments.names or USUAL
    }
    results = Results(arguments.output, Path(sys.argv[0]).stem)

    @cache
    def measure(job: Job) -> Record:
        alone = job.threads > 1 or (job.ranks == 1 and not arguments.launcher)
        launch = [] if alone else launch_words(arguments.launcher, job.ranks)
        program = release if job.released else CHECKOUT
        return run_job(job, program, launch, arguments.output, arguments.time_limit)

    def row(name: str, job: Job, base: Job | None) -> Record:
        run = measure(job)
        if name == "gemm":
            request = {"example": job.example, "settings": job.settings}
            counted = ask("benchmarks.scaling.flops", request, arguments.time_limit)
            return run | counted | {"share": gemm_share(counted, run["seconds"])}
        if base is None:
            table.row(job.case, *_cells(job, run))
            return run
        found = compare(run, other := measure(base), job.case == base.case)
        way, *cells = _cells(base, other)
        table.row(
            job.case,
            *_cells(job, run),
            way if "difference" in found else f"{base.case}, {way}",
            *cells[:2],
            figure(found["speed_up"]),
            f"{found['difference']:.0e}" if "difference" in found else "",
        )
        return run | found | {"base": other}

    with ExitStack() as cleanup:
        if not release and any(base and base.released for _, base in chosen.values()):
            release = _unpack_release(Path(cleanup.enter_context(TemporaryDirectory())))
        columns = ("seconds", "GiB", "labels", "against", "its seconds", "its GiB", "speed-up")
        table = Table("case", "on", *columns, "frequencies differ by")
        for name, (job, base) in chosen.items():
            assert job
            try:
                results.add({"comparison": name} | asdict(job) | row(name, job, base))
            except MeasurementError as error:
                table.row(job.case, job.way, error)
                results.add({"comparison": name, "sound": False, "failure": str(error)})
    for record in (record for record in results.records if "share" in record):
        print(f"\n{_gemm_text(record)}")
    return all(record.get("sound", True) for record in results.records)


if __name__ == "__main__":
    exit_with(main)
