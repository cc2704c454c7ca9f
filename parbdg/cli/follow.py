"""parbdg follow"""

import argparse

from parbdg.cli import options
from parbdg.cli.sweep import add_arguments, carry_out, directory_of
from parbdg.errors import InputError
from parbdg.parallel.team import Team
from parbdg.sweeps.follow import Way
from parbdg.sweeps.runner import StoredBranch


def configure(parser: argparse.ArgumentParser) -> None:
    meaning = "the key to vary and its range, as in model.beta=10:200"
    add_arguments(parser, "follow", "KEY=FROM:TO", meaning)


def execute(arguments: argparse.Namespace) -> int:
    if len(arguments.over) > 1:
        raise InputError("--over is given more than once, but a branch is followed along one key")
    team, way = Team(arguments.comm), Way.parse(arguments.over[0])
    console, path = options.console_of(arguments, team), directory_of(arguments, "follow")
    branch = StoredBranch(way, arguments.case, arguments.set, path, team, console)
    return carry_out(branch, arguments, console)
