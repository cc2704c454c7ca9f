"""parbdg run"""

import argparse
import os
from functools import partial
from pathlib import Path

from parbdg.case import Case
from parbdg.cli import options
from parbdg.cli.console import Console, write_log
from parbdg.parallel.resources import format_bytes, peak_memory, peak_share
from parbdg.parallel.team import Team
from parbdg.parallel.timing import Profile
from parbdg.planning import usable_ranks
from parbdg.run.whole import Run
from parbdg.storage.result_text import result_text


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
    world = Team(arguments.comm)
    case, console = options.case_of(arguments, world), options.console_of(arguments, world)
    ranks = usable_ranks(case, world.size)
    if ranks < world.size:
        console.note(f"this case can use {ranks} of the {world.size} ranks; the others wait")
    world.by_first(ranks, partial(_run, arguments, case, console))
    return 0


def _timing_text(profile: Profile) -> str:
    def seconds(times: dict[str, float]) -> str:
        return ", ".join(f"{name} {value:.2f} s" for name, value in times.items())

    return f"time by phase: {seconds(profile.phases)}\nof which: {seconds(profile.kernels)}"


def _memory_text(team: Team) -> str:
    """Collective. In the sum, a page that several ranks share counts once."""
    peaks, shares = zip(*team.gather((peak_memory(), peak_share())), strict=True)
    total = format_bytes(max(sum(shares), *peaks))
    return f"peak memory: {format_bytes(max(peaks))} on one rank, {total} on all {team.size}"


def _run(arguments: argparse.Namespace, case: Case, console: Console, team: Team) -> None:
    output = arguments.output or Path(f"{options.case_stem(arguments)}.h5")
    try:
        result = Run(case, team, console, output).to_file(arguments.force, arguments.resume)
    finally:
        console.clear()
    memory = _memory_text(team)
    if team.leads:
        try:
            print(result_text(result), flush=True)
        finally:
            if result.profile and not arguments.quiet:
                write_log(f"{_timing_text(result.profile)}\n{memory}\nwrote {output}\n")
            for warning in result.warnings:
                write_log(f"parbdg: warning: {warning}\n")
