"""parbdg show"""

import argparse
import json
import sys
from math import isnan
from pathlib import Path
from typing import Any

from parbdg.cli.evolution_text import evolution_text
from parbdg.cli.export import load_any
from parbdg.errors import SolverError
from parbdg.result import Result
from parbdg.storage.columns import mode_columns, write_csv
from parbdg.storage.evolution import EvolutionData
from parbdg.storage.result_text import result_text
from parbdg.storage.state import GroundState


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a result or an evolution")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="everything but the fields, as JSON")
    form.add_argument("--csv", action="store_true", help="one line for each mode or frame")


def _in_lab(ground: GroundState) -> dict[str, Any]:
    lists = {name: getattr(ground, name).tolist() for name in ("mu_hz", "rms_size_um", "atoms")}
    return {"energy_hz": ground.energy_hz, **lists}


def _document(result: Result) -> dict[str, Any]:
    ground, units, columns = result.ground, result.case.units, mode_columns(result)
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
            "phase_stiffness": [None if isnan(f) else f for f in ground.phase_stiffness.tolist()],
            "stability": ground.stability,
            "negative_directions": ground.negative_directions,
            "accounted_directions": ground.accounted_directions,
            "angular_momentum": ground.angular_momentum,
            "vortices": ground.vortices.tolist(),
            **(_in_lab(ground) if units else {}),
        },
        "quasi_momentum": result.case.quasi_momentum,
        "omega": result.omega.tolist(),
        "modes": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ],
        "f_sum_shares": result.f_sum_shares,
        "warnings": result.warnings,
        "selection": result.selection,
        "stored": result.stored,
    }


def _show_result(result: Result, arguments: argparse.Namespace) -> None:
    if arguments.json:
        print(json.dumps(_document(result), indent=2))
    elif arguments.csv:
        write_csv(sys.stdout, mode_columns(result, brief=True))
        if result.selection:
            print(f"parbdg: note: {result.selection}", file=sys.stderr)
    else:
        print(result_text(result))


def _show_evolution(evolution: EvolutionData, arguments: argparse.Namespace) -> None:
    if arguments.json:
        document = {
            "partial": evolution.partial,
            "settings": evolution.settings,
            "frames": evolution.columns(),
            "norm_drift": evolution.norm_drift,
            "energy_drift": None if isnan(evolution.energy_drift) else evolution.energy_drift,
            "warnings": evolution.warnings,
        }
        print(json.dumps(document, indent=2))
    elif arguments.csv:
        write_csv(sys.stdout, evolution.columns())
    else:
        print(evolution_text(evolution))


def execute(arguments: argparse.Namespace) -> int:
    subject = load_any(arguments.file, partial=True)
    if isinstance(subject, Result):
        _show_result(subject, arguments)
    else:
        _show_evolution(subject, arguments)
    for warning in subject.warnings:
        print(f"parbdg: warning: {warning}", file=sys.stderr)
    if subject.partial and isinstance(subject, EvolutionData):
        raise SolverError(f"{arguments.file} is an unfinished evolution")
    if subject.partial:
        raise SolverError(
            f"{arguments.file} is a partial result: its run did not converge, "
            "and modes may be missing between those shown"
        )
    return 0
