"""parbdg run"""

import argparse
import os
from pathlib import Path

from parbdg.cli import options
from parbdg.cli.console import write_log
from parbdg.cli.tables import result_text, timing_text
from parbdg.parallel.resources import peak_memory
from parbdg.parallel.team import Team
from parbdg.run.whole import Run


def file_name(text: str) -> Path:
    if not text or text.endswith(("/", os.sep)):
        raise argparse.ArgumentTypeError(f"{text!r} names no file")
    return Path(os.path.expanduser(text))


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=file_name, help="the result (default: CASE.h5)"
    )
    options.add_run_control(parser)


def execute(arguments: argparse.Namespace) -> int:
    team = Team(arguments.comm)
    case, console = options.case_of(arguments, team), options.console_of(arguments, team)
    output = arguments.output or Path(f"{options.case_stem(arguments)}.h5")
    try:
        result = Run(case, team, console, output).to_file(arguments.force, arguments.resume)
    finally:
        console.clear()
    peaks = team.gather(peak_memory())
    if team.leads:
        try:
            print(result_text(result), flush=True)
        finally:
            if result.profile and not arguments.quiet:
                write_log(f"{timing_text(result.profile, peaks)}\nwrote {output}\n")
            for warning in result.warnings:
                write_log(f"parbdg: warning: {warning}\n")
    return 0
