"""parbdg export"""

import argparse
import os
import sys
from pathlib import Path

from parbdg.errors import InputError
from parbdg.result import load
from parbdg.storage.xdmf import SUFFIXES, mesh_path, write_xdmf


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a result")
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


def execute(arguments: argparse.Namespace) -> int:
    result = load(arguments.file)
    output = arguments.output or arguments.file.with_suffix(SUFFIXES[0])
    if output.suffix.lower() not in SUFFIXES:
        raise InputError(f"the name of the output {output} must end in {' or '.join(SUFFIXES)}")
    for path in (output, mesh_path(output)):
        check_not_the_result(path, arguments.file)
    units = None if arguments.dimensionless else result.case.units
    write_xdmf(result, arguments.file, output, arguments.force, units)
    print(output)
    notes = ["lengths are in micrometres" if units else "", result.selection]
    if (kept := len(result.stored)) < len(result.omega):
        notes.append(f"output.fields kept u and v of {kept} of the {len(result.omega)} modes")
    for note in filter(None, notes):
        print(f"parbdg: note: {note}", file=sys.stderr)
    return 0
