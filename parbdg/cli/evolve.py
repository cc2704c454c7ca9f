"""parbdg evolve"""

import argparse
from pathlib import Path

from parbdg.cli import options
from parbdg.cli.console import write_log
from parbdg.cli.evolution_text import evolution_text
from parbdg.cli.export import check_not_the_result
from parbdg.cli.run import file_name
from parbdg.dynamics.runs import EvolutionRun
from parbdg.dynamics.settings import duration, noise_of, settings_of
from parbdg.errors import InputError
from parbdg.parallel.team import Team
from parbdg.result import FRAMES, TOLERANCE, load


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="RESULT", type=Path, help="a result of parbdg run")
    add("-o", "--output", metavar="FILE", type=file_name, help="default: RESULT-evolution.h5")
    time = parser.add_mutually_exclusive_group(required=True).add_argument
    time("--time", metavar="T", help="how long, in the solver's units")
    time("--time-ms", metavar="T", help="the same in milliseconds, with [lab]")
    add("--frames", metavar="N", default=FRAMES, help="after that of t = 0 (default: %(default)s)")
    add(
        "--excite",
        action="append",
        default=[],
        metavar="MODE=EPSILON",
        help="add a mode to the state, as in 3=0.01; may be repeated",
    )
    heat = parser.add_mutually_exclusive_group().add_argument
    heat("--temperature", metavar="T", help="of Wigner noise in the modes; 0 gives the vacuum's")
    heat("--temperature-nk", metavar="T", help="the same in nanokelvin, with [lab]")
    add("--atoms", metavar="N", help="for the size of the noise (default: lab.atom_number)")
    add("--seed", metavar="N", type=int, default=0, help="of the noise (default: %(default)s)")
    add(
        "--set",
        "--overrides",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key at t = 0, perhaps to a formula of t",
    )
    add(
        "--tolerance",
        metavar="E",
        default=TOLERANCE,
        help="the largest error of a step (default: %(default)s)",
    )
    options.add_run_control(parser)


def _epsilons(words: list[str]) -> dict[str, str]:
    epsilons: dict[str, str] = {}
    for item in (item for word in words for item in word.split(",")):
        mode, equals, epsilon = (part.strip() for part in item.replace(":", "=").partition("="))
        if not equals:
            raise InputError(f"--excite is written MODE=EPSILON, as in 3=0.01, not {item!r}")
        if mode in epsilons:
            raise InputError(f"--excite names mode {mode} twice")
        epsilons[mode] = epsilon
    return epsilons


def execute(arguments: argparse.Namespace) -> int:
    team, file = Team(arguments.comm), arguments.file
    with team.together():
        result = load(file)
        case = result.case
        noise = noise_of(
            case, arguments.temperature, arguments.temperature_nk, arguments.atoms, arguments.seed
        )
        settings = settings_of(
            case,
            time=duration(case, arguments.time, arguments.time_ms),
            frames=arguments.frames,
            excite=_epsilons(arguments.excite),
            noise=noise,
            overrides=arguments.set,
            tolerance=arguments.tolerance,
        )
        output = arguments.output or file.with_name(f"{file.stem}-evolution.h5")
        check_not_the_result(output, file)
    console = options.console_of(arguments, team)
    try:
        run = EvolutionRun(result.shared_by(team), settings, console)
        evolution = run.to_file(output, arguments.force, arguments.resume)
    finally:
        console.clear()
    if team.leads:
        try:
            print(evolution_text(evolution), flush=True)
        finally:
            if not arguments.quiet:
                write_log(f"wrote {output}\n")
            for warning in evolution.warnings:
                write_log(f"parbdg: warning: {warning}\n")
    return 0
