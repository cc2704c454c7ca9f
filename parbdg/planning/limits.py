"""Refusing a run that cannot fit the memory or the disk."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, prod
from pathlib import Path
from typing import NamedTuple

from parbdg.case import Case, Output
from parbdg.errors import InputError
from parbdg.grid.axial.axes import Radius
from parbdg.parallel.resources import address_space_limit, available_memory, format_bytes, free_disk
from parbdg.parallel.team import Team
from parbdg.planning.layout import expected_modes, without_symmetry
from parbdg.planning.plan import Plan, make_plan, output_size

_OVERRIDE = "PARBDG_IGNORE_MEMORY"
# u and v, complex, at two points of the azimuth, on this rung and on the one below.
_BYTES_PER_AXIAL_POINT = 2 * 16 * 2 * 2


class Shortage(NamedTuple):
    resource: str
    need: str
    remedies: list[str]
    """Beside a smaller case."""


def memory_shortages(
    case: Case, plan: Plan, ranks_here: int, started: bool = True
) -> Iterator[Shortage]:
    """What this node lacks to run `ranks_here` of the plan's ranks.

    Ranks that have `started` hold the program already, and need room for their arrays only.
    """
    symmetry = [] if case.solver.symmetry else ["set solver.symmetry = true"]
    is_divisible = case.dimension > 1
    limit = available_memory()
    # The fullest rank may be one of those here.
    others = (plan.arrays - plan.arrays_per_rank) / max(plan.ranks - 1, 1)
    need = plan.arrays_per_rank + (ranks_here - 1) * max(others, 0)
    if not started:
        need += ranks_here * plan.program
    if need > limit.bytes:
        nodes = max(2, ceil(plan.memory / max(limit.bytes, 1)))
        more_nodes = [f"use at least {nodes} such nodes"] if is_divisible else []
        yield Shortage(
            "memory",
            f"{ranks_here} rank(s) on one node need about {format_bytes(need)} of "
            f"memory, but {limit.source} allows {format_bytes(limit.bytes)}",
            symmetry + more_nodes,
        )
    most = address_space_limit()
    if most is not None and plan.memory_per_rank > most:
        more_ranks = ["use more ranks"] if is_divisible else []
        yield Shortage(
            "memory",
            f"one rank needs about {format_bytes(plan.memory_per_rank)} of memory, but ulimit -v "
            f"allows {format_bytes(most)}",
            [*symmetry, "raise ulimit -v", *more_ranks],
        )


def _disk_shortage(what: str, cases: Sequence[Case], need: int, output: Path) -> Iterator[Shortage]:
    free = free_disk(os.path.realpath(output))
    if need <= free:
        return
    remedies = ["write to another disk with -o"]
    bare = sum(output_size(replace(case, output=Output(False)), 0) for case in cases)
    if bare <= free:
        remedies.insert(0, f"set output.fields = false, which leaves {format_bytes(bare)}")
    text = f"{what} {format_bytes(need)}, but the disk has room for {format_bytes(free)}"
    yield Shortage("disk", f"{text} at {output}", remedies)


def disk_shortages(case: Case, plan: Plan, output: Path) -> Iterator[Shortage]:
    return _disk_shortage("the result needs about", [case], plan.output, output)


def _highest_frequency(case: Case, up_to: float) -> str:
    """The key that sets it, with its value."""
    if case.lab is None:
        return f"solver.up_to ({up_to:g})"
    if case.lab.up_to_hz:
        return f"lab.up_to_hz ({case.lab.up_to_hz:g})"
    hertz = up_to * case.lab.units.hertz
    return f"solver.up_to ({up_to:g} in trap units, which is {hertz:g} Hz; lab.up_to_hz takes Hz)"


def advice(case: Case, shortages: Sequence[Shortage]) -> list[str]:
    """Lines that say what is lacking, and then what to change, once."""
    smaller = f"Lower grid.points ({list(case.grid.points or ())})"
    if case.solver.up_to:
        smaller += f" or {_highest_frequency(case, case.solver.up_to)}"
    elif case.solver.modes:
        smaller += f" or solver.modes ({case.solver.modes:g})"
    remedies = dict.fromkeys(remedy for shortage in shortages for remedy in shortage.remedies)
    return [*(shortage.need for shortage in shortages), smaller, *(f"or {r}" for r in remedies)]


def _refusal(what: str, case: Case, shortages: Sequence[Shortage]) -> InputError:
    resources = " or the ".join(dict.fromkeys(shortage.resource for shortage in shortages))
    lines = [f"the {what} does not fit the {resources}:", *advice(case, shortages)]
    return InputError("\n  ".join(lines))


def check_fits(case: Case, team: Team, output: Path | None) -> None:
    """Collective: refuse, on all ranks, a case with a settled grid that cannot fit."""
    ranks_here = team.ranks_on_node()

    def first_shortages(plan: Plan) -> list[Shortage]:
        own = [] if os.environ.get(_OVERRIDE) else list(memory_shortages(case, plan, ranks_here))
        if own:
            own[-1].remedies.append(f"try regardless, with {_OVERRIDE}=1")
        if output and team.leads:
            own += disk_shortages(case, plan, output)
        return team.first(own or None) or []

    # Most cases fit however they turn out, and need no closer look.
    if not first_shortages(make_plan(case, team.size, without_symmetry(case))):
        return
    if lacking := first_shortages(team.decide(lambda: make_plan(case, team.size))):
        raise _refusal("case", case, lacking)


def check_fits_on_axis(case: Case, team: Team, output: Path | None) -> None:
    """The same for a case that is solved in (r, z), where each rank holds a share of the modes."""
    x, _, *z = case.grid.points or ()
    modes = expected_modes(case)
    mode = _BYTES_PER_AXIAL_POINT * case.model.components * Radius(x, 1.0).size * prod(z)
    need, limit = modes * mode * team.ranks_on_node() / team.size, available_memory()
    own = []
    if need > limit.bytes and not os.environ.get(_OVERRIDE):
        text = f"the modes need about {format_bytes(need)} of memory on one node"
        allowed = f"{limit.source} allows {format_bytes(limit.bytes)}"
        own.append(
            Shortage("memory", f"{text}, but {allowed}", [f"try regardless, with {_OVERRIDE}=1"])
        )
    if output and team.leads:
        own += _disk_shortage("the result needs about", [case], output_size(case, 1), output)
    if lacking := team.first(own or None):
        raise _refusal("case", case, lacking)


def check_results_fit(cases: Sequence[Case], directory: Path) -> None:
    """Refuse cases with settled grids whose results cannot all be kept."""
    need = sum(output_size(case, null_vectors=1) for case in cases)
    if lacking := list(
        _disk_shortage(f"{len(cases)} results need at least", cases, need, directory)
    ):
        lacking[0].remedies.append("take fewer points")
        raise _refusal("sweep", cases[-1], lacking)
