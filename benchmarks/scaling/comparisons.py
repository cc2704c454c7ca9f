"""Whole runs of `python -m parbdg run`, beside the release, each other or ARPACK.

Wall time holds the launcher, imports and output. Beside ARPACK it holds none of these, nor the
ground state, which both sides share. Memory is the sum of the ranks' peaks. A run that several
comparisons need is made once. The exit status is 1 if a run fails, if two runs of one case differ
in a frequency or a growth rate, or if a dipolar gas has a wrong dipole mode.
"""

import sys
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.scaling.jobs import Job, run_beside, run_job
from benchmarks.shared.children import (
    CHECKOUT,
    MeasurementError,
    Record,
    ask,
    launch_words,
)
from benchmarks.shared.command import add_launcher, count, exit_with, new_parser
from benchmarks.shared.releases import RELEASE, unpack
from benchmarks.shared.report import Results, Table, figure

# Ten times the tolerance of the cases.
_SAME_FREQUENCY = 1e-8


def _with_release(job: Job) -> tuple[Job, Job]:
    return job, replace(job, released=True)


def _with_peer(job: Job, peer: str) -> tuple[Job, Job]:
    return job, replace(job, peer=peer)


_BUMP, _LARGEST = Job("bump", 64, ranks=1), Job("antiferro-3d", 128)
_PLANE = Job("antiferro-2d", 256)
_DIPOLES = replace(_BUMP, changes=("dipoles.beta=150",))
# On these grids the peers take a minute or two.
_FEW_DIPOLES, _VORTEX = replace(_DIPOLES, points=40), Job("double-vortex-2d", 256, ranks=1)
_SUPERSOLID = Job("supersolid-3d", modes=20)
_DROPLET = Job("droplet-3d", 64, ranks=1, modes=6)
_LHY_AS_FORMULA = ("model.lhy=0", "terms.lhy.energy=0.4*36742.346*n**2.5")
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
    "dipoles-64": _with_release(_DIPOLES),
    "dipoles-arpack": _with_peer(_FEW_DIPOLES, "arpack"),
    "supersolid": (_SUPERSOLID, None),
    "vortex-64": _with_release(replace(_BUMP, example="vortex-line-3d")),
    "vortex-arpack": _with_peer(_VORTEX, "complex-shift-invert"),
    "vortex-lattice": (Job("vortex-lattice-2d", 128), None),
    "breathing": (Job("rubidium"), None),
}
COMPARISONS = USUAL | {
    "dipoles-shift-invert": _with_peer(_FEW_DIPOLES, "shift-invert"),
    "supersolid-dipoles": (replace(_SUPERSOLID, changes=("solver.probe=dipole",)), None),
    "lhy-formula": (replace(_DROPLET, changes=_LHY_AS_FORMULA), _DROPLET),
    "default": (Job("ferro-3d", 64), None),
    "ferro-128": (Job("ferro-3d", 128), None),
    "ferro-1024": (Job("ferro-2d", 1024), None),
    "antiferro-1024": (Job("antiferro-2d", 1024), None),
    "two-ranks": (_LARGEST, replace(_LARGEST, ranks=1)),
    "more-points": (replace(_LARGEST, points=64), _LARGEST),
    "more-modes": (_PLANE, replace(_PLANE, modes=400)),
}


def compare(run: Record, base: Record, same_case: bool) -> Record:
    found: Record = {"speed_up": base["seconds"] / run["seconds"]}
    if same_case:
        ours, theirs = (r["omega"] + 1j * np.array(r.get("growth_rate", 0)) for r in (run, base))
        difference = float(np.abs(ours - theirs).max()) if len(ours) == len(theirs) else np.inf
        found |= {"difference": difference, "sound": difference <= _SAME_FREQUENCY}
    return found


def gemm_share(counted: Record, seconds: float) -> float:
    """The time that the flops would take at the rate of their precision, over the run's."""
    return float(sum(n / counted["rates"][kind] for kind, n in counted["flops"].items()) / seconds)


def _cells(job: Job, run: Record) -> list[str]:
    labels = 0 if job.peer else run["phases"]["labels"] / run["seconds"]
    return [job.way, figure(run["seconds"]), f"{run['peak_gib']:.2f}", f"{labels:.1%}"]


def _checks(run: Record, found: Record) -> str:
    notes = [f"differ by {found['difference']:.0e}"] if "difference" in found else []
    if growth := max(run.get("growth_rate", [0])):
        notes.append(f"growth rate {figure(growth)}")
    return ", ".join([*notes, *run.get("notes", ())])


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
        "--shrink", type=count, default=1, help="divide points and modes by this, to try the driver"
    )
    add_launcher(parser)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in COMPARISONS]:
        parser.error(f"there is no comparison {unknown[0]!r}; choose from {', '.join(COMPARISONS)}")
    release = arguments.release and arguments.release.resolve()
    if release and not (release / "parbdg" / "__main__.py").is_file():
        parser.error(f"--release: {release} is no checkout of parbdg")
    chosen = {
        name: [j and j.shrunk(arguments.shrink) for j in COMPARISONS[name]]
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
        if base and base.peer:
            run, other = run_beside(job, base.peer, arguments.time_limit)
        else:
            run, other = measure(job), measure(base) if base else {}
        if name == "gemm":
            request = {"example": job.example, "settings": job.settings}
            counted = ask("benchmarks.scaling.flops", request, arguments.time_limit)
            return run | counted | {"share": gemm_share(counted, run["seconds"])}
        if base is None:
            table.row(job.case, *_cells(job, run), *[""] * 4, _checks(run, {}))
            return run
        found = compare(run, other, job.case == base.case)
        way, *cells = _cells(base, other)
        speed_up = found["speed_up"]
        table.row(
            job.case,
            *_cells(job, run),
            way if "difference" in found else f"{base.case}, {way}",
            *cells[:2],
            figure(speed_up) if speed_up >= 1 else f"1 / {figure(1 / speed_up)}",
            _checks(run, found),
        )
        return run | found | {"base": other}

    with ExitStack() as cleanup:
        if not release and any(base and base.released for _, base in chosen.values()):
            release = unpack(RELEASE, Path(cleanup.enter_context(TemporaryDirectory())))
        columns = ("seconds", "GiB", "labels", "against", "its seconds", "its GiB", "speed-up")
        table = Table("case", "on", *columns, "checks")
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
