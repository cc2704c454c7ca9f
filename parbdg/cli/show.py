"""parbdg show"""

import argparse
import csv
import json
import sys
from math import isnan
from pathlib import Path
from typing import Any

from parbdg.cli.tables import result_text
from parbdg.errors import SolverError
from parbdg.storage.result import Mode, Result
from parbdg.storage.result_file import load


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a result")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="everything but the fields, as JSON")
    form.add_argument("--csv", action="store_true", help="one line for each mode")


def mode_record(mode: Mode, hertz: float | None) -> dict[str, Any]:
    return {
        "mode": mode.number,
        "omega": mode.omega,
        **({"frequency_hz": mode.omega * hertz} if hertz else {}),
        "residual": mode.residual,
        "error": mode.error,
        "branch": mode.branch,
        **{f"{name}_weight": weight for name, weight in mode.branch_weights.items()},
        "parity": mode.letters,
        "multiplet": mode.multiplet,
        "angular_momentum": mode.angular_momentum,
        "depletion": mode.depletion,
        "depletion_share": mode.depletion_share,
        **{f"{name}_strength": value for name, value in sorted(mode.strengths.items())},
    }


def _document(result: Result, modes: list[dict[str, Any]]) -> dict[str, Any]:
    ground, units = result.ground, result.case.units
    return {
        "partial": result.partial,
        "grid": {"points": result.case.grid.points, "half_width": result.case.grid.half_width},
        "units": units and vars(units),
        "ground": {
            "phase": ground.phase,
            "energy": ground.energy,
            "energy_terms": ground.energy_terms,
            "mu": ground.mu.tolist(),
            "populations": ground.populations.tolist(),
            "rms_size": ground.rms_size.tolist(),
            "virial": None if isnan(ground.virial) else ground.virial,
            "residual": ground.residual,
            "peaks": ground.peaks,
            "contrast": ground.contrast,
            "superfluid_fraction": ground.superfluid_fraction,
        },
        "omega": result.omega.tolist(),
        "modes": modes,
        "f_sum_shares": result.f_sum_shares,
        "warnings": result.warnings,
    }


def execute(arguments: argparse.Namespace) -> int:
    result = load(arguments.file, partial=True)
    hertz = result.case.units.hertz if result.case.units else None
    modes = [mode_record(mode, hertz) for mode in result.modes]
    if arguments.json:
        print(json.dumps(_document(result, modes), indent=2))
    elif arguments.csv:
        writer = csv.DictWriter(sys.stdout, list(modes[0]) if modes else [], lineterminator="\n")
        writer.writeheader()
        writer.writerows(modes)
    else:
        print(result_text(result))
    for warning in result.warnings:
        print(f"parbdg: warning: {warning}", file=sys.stderr)
    if result.partial:
        raise SolverError(
            f"{arguments.file} is a partial result: its run did not converge, "
            "and modes may be missing between those shown"
        )
    return 0
