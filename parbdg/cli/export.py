"""parbdg export"""

import argparse
import os
import sys
from pathlib import Path

from parbdg.case import Units
from parbdg.dynamics.evolution import Evolution, load_evolution
from parbdg.errors import InputError
from parbdg.result import Result, load
from parbdg.storage.evolution_file import is_evolution
from parbdg.storage.xdmf import SUFFIXES, mesh_path, write_time_series, write_xdmf


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a result or an evolution")
    parser.add_argument(
        "-o", "--output", metavar="OUT", type=Path, help="default: FILE with the suffix .xdmf"
    )
    parser.add_argument("--force", action="store_true", help="replace an earlier export")
    parser.add_argument(
        "--dimensionless", action="store_true", help="no micrometres, though the case has [lab]"
    )


def check_not_the_result(output: Path, result: Path) -> None:
    if os.path.exists(output) and output.samefile(result):
        raise InputError(f"the output {output} is the result itself; choose another name")


def load_any(path: Path, partial: bool = False) -> Result | Evolution:
    return load_evolution(path) if is_evolution(path) else load(path, partial)


def _export_result(
    result: Result, source: Path, output: Path, force: bool, units: Units | None
) -> list[str]:
    """Returns what there is to note."""
    write_xdmf(result, source, output, force, units)
    notes = ["lengths are in micrometres" if units else "", result.selection]
    if (kept := len(result.stored)) < len(result.omega):
        notes.append(f"output.fields kept u and v of {kept} of the {len(result.omega)} modes")
    return notes


def execute(arguments: argparse.Namespace) -> int:
    file, force = arguments.file, arguments.force
    subject = load_any(file)
    output = arguments.output or file.with_suffix(SUFFIXES[0])
    if output.suffix.lower() not in SUFFIXES:
        raise InputError(f"the name of the output {output} must end in {' or '.join(SUFFIXES)}")
    for path in (output, mesh_path(output)):
        check_not_the_result(path, file)
    units = None if arguments.dimensionless else subject.case.units
    if isinstance(subject, Result):
        notes = _export_result(subject, file, output, force, units)
    else:
        write_time_series(subject, output, force, units)
        notes = ["lengths are in micrometres, and times in milliseconds" if units else ""]
        notes += subject.warnings
    print(output)
    for note in filter(None, notes):
        print(f"parbdg: note: {note}", file=sys.stderr)
    return 0
