"""Every reference spectrum through `mpirun -n RANKS python -m parbdg run`.

The energy must agree to 1e-9 and each frequency to 1e-8. Ranks may outnumber the cores.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import parbdg
from benchmarks.shared.children import MeasurementError, Record, launch_words, run_module
from benchmarks.shared.command import add_launcher, count, exit_with, new_parser
from benchmarks.shared.report import Results, Table

_REFERENCE = Path(__file__).parents[2] / "tests" / "data" / "reference.json"
_ENERGY_LIMIT, _FREQUENCY_LIMIT = 1e-9, 1e-8


def errors(entry: Record, launch: list[str], directory: Path, time_limit: float) -> list[float]:
    """Of the energy, and the largest of a frequency."""
    with TemporaryDirectory(dir=directory.resolve()) as scratch:
        case, output = Path(scratch, "case.toml"), Path(scratch, "result.h5")
        case.write_text(
            "".join(
                f"{table}.{key} = {json.dumps(value)}\n"
                for table, keys in entry["config"].items()
                for key, value in keys.items()
            )
        )
        run_module("parbdg", ["run", str(case), "-o", str(output)], time_limit, launch)
        result = parbdg.load(output)
    shifts = np.abs(result.omega - entry["omega"])
    return [abs(result.ground.energy - entry["energy"]), float(shifts.max())]


def main() -> bool:
    reference = json.loads(_REFERENCE.read_text())
    parser = new_parser(__doc__, time_limit=900)
    parser.add_argument("--cases", nargs="+", choices=reference, default=list(reference))
    parser.add_argument("--ranks", type=count, nargs="+", default=[1, 2, 3, 4])
    add_launcher(parser)
    arguments = parser.parse_args()
    results = Results(arguments.output, "reference")
    table = Table("case", "ranks", "energy error", "frequency error")
    for name in arguments.cases:
        for ranks in arguments.ranks:
            launch, run = launch_words(arguments.launcher, ranks), {"case": name, "ranks": ranks}
            try:
                energy, omega = errors(
                    reference[name], launch, arguments.output, arguments.time_limit
                )
            except MeasurementError as error:
                table.row(name, ranks, error)
                results.add(run | {"met": False, "failure": str(error)})
                continue
            table.row(name, ranks, f"{energy:.1e}", f"{omega:.1e}")
            met = energy <= _ENERGY_LIMIT and omega <= _FREQUENCY_LIMIT
            results.add(run | {"met": met, "energy_error": energy, "frequency_error": omega})
    return all(record["met"] for record in results.records)


if __name__ == "__main__":
    exit_with(main)
