"""Seeded random cases without a grid, against a much finer given grid and against random starts.

The exit status is 1 if a result that gave no warning differs from either.
"""

import warnings
from time import process_time

import numpy as np

from benchmarks.gridless.family import KINDS, lowest_from_random_starts, on_finer_grid, random_case
from benchmarks.shared.children import Record
from benchmarks.shared.command import count, exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure, grid_text
from parbdg import GridWarning, solve
from parbdg.errors import SolverError

# For the energy, and for a frequency beyond its stated error.
ALLOWED = 1e-7


def check(kind: str, seed: int, starts: int) -> Record:
    case, start = random_case(kind, seed), process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GridWarning)
        try:
            result = solve(case)
        except SolverError as error:
            return {"kind": kind, "seed": seed, "warnings": [str(error)], "sound": True}
        seconds, finer = process_time() - start, on_finer_grid(case, result)
    energy, ours, theirs = result.ground.energy, result.omega, finer.omega
    omega_error = np.inf
    if len(ours) == len(theirs):
        errors = np.hypot(ours - theirs, result.growth_rate - finer.growth_rate)
        omega_error = errors.max()
        is_covered = np.all(errors <= ALLOWED + np.array([mode.error for mode in result.modes]))
    above = 0.0
    if case.state.find == "lowest":
        above = energy - lowest_from_random_starts(result, starts)
    energy_error = abs(energy - finer.ground.energy)
    agrees = omega_error < np.inf and is_covered and max(energy_error, above) <= ALLOWED
    return {
        "kind": kind,
        "seed": seed,
        "grid": grid_text(result.case.grid.points or ()),
        "seconds": seconds,
        "energy_error": energy_error,
        "omega_error": float(omega_error),
        "above_random_starts": max(above, 0.0),
        "warnings": list(result.warnings),
        "sound": bool(agrees or result.warnings),
    }


def main() -> bool:
    parser = new_parser(__doc__, time_limit=None)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--seeds", type=count, default=10, help="cases of each kind (default: 10)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--starts", type=count, default=12, help="random starts (default: 12)")
    arguments = parser.parse_args()
    results = Results(arguments.output, "random-cases")
    errors = ("energy_error", "omega_error", "above_random_starts")
    table = Table(
        "kind", "seed", "grid", "seconds", *(e.replace("_", " ") for e in errors), "notes"
    )
    for kind in arguments.kinds:
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
            results.add(record := check(kind, seed, arguments.starts))
            cells = [""] * (2 + len(errors))
            if "grid" in record:
                cells = [record["grid"], figure(record["seconds"])]
                cells += [f"{record[name]:.0e}" for name in errors]
            notes = "; ".join(record["warnings"]) if record["sound"] else "WRONG"
            table.row(kind, seed, *cells, notes)
    return all(record["sound"] for record in results.records)


if __name__ == "__main__":
    exit_with(main)
