"""parbdg plan"""

import argparse
from collections.abc import Iterable
from pathlib import Path

from parbdg.arrays import AXIS_NAMES
from parbdg.case import Case
from parbdg.case.values import count
from parbdg.cli import options
from parbdg.errors import InputError
from parbdg.parallel.resources import available_memory, format_bytes, free_disk, usable_cores
from parbdg.parallel.team import Team
from parbdg.planning import Plan, disk_shortages, make_plan, memory_shortages, usable_ranks
from parbdg.planning.first_grid import first_grid
from parbdg.planning.limits import advice

_MOST_RANKS = 1 << 18


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("--ranks", default="1", metavar="N", help="MPI ranks (default: 1)")
    parser.add_argument("-o", "--output", metavar="FILE", help="where the result would go")


def _times(sizes: Iterable[int]) -> str:
    return " x ".join(map(str, sizes))


def _layout_lines(case: Case, plan: Plan, offered: int, chosen: bool) -> list[tuple[str, str]]:
    *coarser, finest = map(_times, plan.rungs)
    grid = f"{finest} points, half_width = {list(case.grid.half_width or ())}"
    if chosen:
        grid += " (a first choice, which the run may enlarge)"
    sectors = plan.layout.sectors
    folded = [name for name, fold in zip(AXIS_NAMES, plan.layout.folded, strict=False) if fold]
    folding = f"folded along {', '.join(folded)}" if folded else "no axis folded"
    channels = dict.fromkeys(sector.channel for sector in sectors)
    widths = " + ".join(str(channel.width) for channel in channels)
    ranks = str(offered)
    if plan.working_ranks < offered:
        ranks += f", of which {offered - plan.working_ranks} would hold no part of a mode"
    process_grid = _times(plan.process_grid)
    if plan.groups > 1:
        process_grid += " in each group"
    return [
        ("grid", grid),
        ("coarse grids", ", ".join(coarser) or "none"),
        ("sectors", f"{len(sectors)}: channels of {widths} component(s), {folding}"),
        ("ranks", ranks),
        ("groups", str(plan.groups)),
        ("process grid", process_grid),
        ("memory per rank", format_bytes(plan.memory_per_rank)),
        ("memory in all", format_bytes(plan.memory)),
        ("output size", format_bytes(plan.output)),
    ]


def _machine_lines(case: Case, plan: Plan, output: Path) -> list[tuple[str, str]]:
    has = (
        f"{usable_cores()} core(s), {format_bytes(available_memory().bytes)} of free memory, "
        f"{format_bytes(free_disk(output))} of free disk"
    )
    lacking = [
        *memory_shortages(case, plan, plan.ranks, started=False),
        *disk_shortages(case, plan, output),
    ]
    reasons = [("", text) for text in advice(case, lacking)] if lacking else []
    return [("this machine", has), ("fits here", "no" if lacking else "yes"), *reasons]


def execute(arguments: argparse.Namespace) -> int:
    ranks, requested = count("--ranks", arguments.ranks), options.case_of(arguments, Team())
    if ranks > _MOST_RANKS:
        raise InputError(f"--ranks must be at most {_MOST_RANKS}, not {ranks}")
    if (groups := requested.parallel.groups or 1) > ranks:
        raise InputError(f"parallel.groups is {groups}, but --ranks is only {ranks}")
    case = first_grid(requested)
    plan = make_plan(case, usable_ranks(requested, ranks))
    output = Path(arguments.output or f"{options.case_stem(arguments)}.h5")
    chosen = case.grid != requested.grid
    for name, text in _layout_lines(case, plan, ranks, chosen) + _machine_lines(case, plan, output):
        print(f"{name:17}{text}")
    return 0
