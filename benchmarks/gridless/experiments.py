"""Laboratory set-ups without a grid, on one core and default settings, beside the last release.

Wall time holds imports, but no fields are written. The exit status is 1 if a run fails, or misses
a known value.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.scaling.jobs import read_summary
from benchmarks.shared.children import CHECKOUT, MeasurementError, Record, run_module
from benchmarks.shared.command import exit_with, new_parser
from benchmarks.shared.releases import RELEASE, unpack
from benchmarks.shared.report import Results, Table, figure, grid_text
from parbdg import load
from parbdg.case import Case, to_toml
from parbdg.case.entries import flatten

SETUPS = json.loads(Path(__file__).with_name("experiments.json").read_text())
# The known values are good to this.
_KNOWN_TO = 1e-6


def _run(name: str, program: Path, time_limit: float) -> Record:
    known = SETUPS[name]
    with TemporaryDirectory() as scratch:
        case, output = Path(scratch, "case.toml"), Path(scratch, "result.h5")
        case.write_text(to_toml(Case.from_entries(flatten(known["config"]))))
        words = ["run", str(case), "-o", str(output), "--set", "output.fields=false"]
        try:
            child = run_module("parbdg", words, time_limit, checkout=program)
        except MeasurementError as error:
            return {"failure": str(error)}
        result = load(output)
        record: Record = {
            "seconds": child.wall_seconds,
            "peak_gib": read_summary(child.stderr)["peak_gib"],
            "grid": grid_text(map(len, result.axes)),
            "energy": result.ground.energy,
            "warnings": list(result.warnings),
        }
        if "omega" in known:
            ours = [result.ground.energy, *result.omega, *result.growth_rate]
            theirs = [known["energy"], *known["omega"], *known["growth_rate"]]
            same_count = len(ours) == len(theirs)
            record["error"] = np.abs(np.subtract(ours, theirs)).max() if same_count else np.inf
    return record


def _time_text(record: Record) -> str:
    return figure(record["seconds"]) if "seconds" in record else record.get("failure", "")


def main() -> bool:
    parser = new_parser(__doc__, time_limit=300)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SETUPS))
    parser.add_argument("--alone", action="store_true", help="without the release")
    arguments = parser.parse_args()
    for name in set(arguments.names) - SETUPS.keys():
        parser.error(f"there is no set-up {name!r}")
    results = Results(arguments.output, "experiments")
    table = Table("set-up", "grid", "seconds", "GiB", "error", "release, seconds")
    with TemporaryDirectory() as folder:
        release = None if arguments.alone else unpack(RELEASE, Path(folder))
        for name in arguments.names or SETUPS:
            ours = _run(name, CHECKOUT, arguments.time_limit)
            theirs = _run(name, release, arguments.time_limit) if release else {}
            results.add({"name": name, **ours, "release": theirs})
            error = f"{ours['error']:.0e}" if "error" in ours else ""
            memory = f"{ours['peak_gib']:.2f}" if "peak_gib" in ours else ""
            table.row(
                name, ours.get("grid", ""), _time_text(ours), memory, error, _time_text(theirs)
            )
    return all("failure" not in r and r.get("error", 0) <= _KNOWN_TO for r in results.records)


if __name__ == "__main__":
    exit_with(main)
