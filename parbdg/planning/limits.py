"""Refusing a run that cannot fit the memory or the disk."""

import os
from collections.abc import Iterator, Sequence
from math import ceil
from pathlib import Path

from parbdg.case import Case
from parbdg.errors import InputError
from parbdg.parallel.resources import address_space_limit, available_memory, format_bytes, free_disk
from parbdg.parallel.team import Team
from parbdg.planning.plan import Plan, make_plan, output_size
from parbdg.planning.sketch import without_symmetry

_OVERRIDE = "PARBDG_IGNORE_MEMORY"


def _smaller(case: Case, plan: Plan) -> str:
    return f"lower grid.points ({list(plan.levels[-1])}) or solver.modes ({case.solver.modes})"


def memory_shortages(
    case: Case, plan: Plan, ranks_here: int, started: bool = True
) -> Iterator[str]:
    """What this node lacks to run `ranks_here` of the plan's ranks, and what to change.

    Ranks that have `started` hold the program already, and need room for their arrays only.
    """
    smaller = "set solver.symmetry = true, or " * (not case.solver.symmetry) + _smaller(case, plan)
    divisible, limit = case.dimension > 1, available_memory()
    # The fullest rank may be one of those here.
    others = (plan.arrays - plan.arrays_per_rank) / max(plan.ranks - 1, 1)
    need = plan.arrays_per_rank + (ranks_here - 1) * max(others, 0)
    need += 0 if started else ranks_here * plan.program
    if need > limit.bytes:
        nodes = max(2, ceil(plan.memory / max(limit.bytes, 1)))
        yield (
            f"{ranks_here} rank(s) on one node need about {format_bytes(need)} of "
            f"memory, but {limit.source} allows {format_bytes(limit.bytes)}: {smaller}"
            + f", or use at least {nodes} such nodes"
            * divisible
        )
    if (most := address_space_limit()) is not None and plan.memory_per_rank > most:
        yield (
            f"one rank needs about {format_bytes(plan.memory_per_rank)} of memory, but ulimit -v "
            f"allows {format_bytes(most)}: raise it, or {smaller}"
            + ", or use more ranks"
            * divisible
        )


def disk_shortages(case: Case, plan: Plan, output: Path) -> Iterator[str]:
    if plan.output > (free := free_disk(os.path.realpath(output))):
        yield (
            f"the result needs about {format_bytes(plan.output)}, but the disk has room for "
            f"{format_bytes(free)} at {output}: write to another disk with -o, or "
            + _smaller(case, plan)
        )


def check_fits(case: Case, team: Team, output: Path | None) -> None:
    """Collective: refuse, on all ranks, a case with a settled grid that cannot fit."""
    ranks_here = team.ranks_on_node()

    def first_shortages(plan: Plan) -> list[str]:
        own = [] if os.environ.get(_OVERRIDE) else list(memory_shortages(case, plan, ranks_here))
        if own:
            own[-1] += f" ({_OVERRIDE}=1 tries regardless)"
        if output and team.leads:
            own += disk_shortages(case, plan, output)
        return next(filter(None, team.gather(own)), [])

    # Most cases fit however they turn out, and need no closer look.
    if first_shortages(make_plan(case, team.size, without_symmetry(case))) and (
        lacking := first_shortages(team.decide(lambda: make_plan(case, team.size)))
    ):
        raise InputError("the case does not fit: " + "; and ".join(lacking))


def check_results_fit(cases: Sequence[Case], directory: Path) -> None:
    """Refuse cases with settled grids whose results cannot all be kept."""
    need = sum(output_size(case, null_vectors=1) for case in cases)
    if need > (free := free_disk(os.path.realpath(directory))):
        raise InputError(
            f"{len(cases)} results need at least {format_bytes(need)}, but the disk has room for "
            f"{format_bytes(free)} at {directory}: write to another disk with -o, or lower "
            "COUNT, grid.points or solver.modes"
        )
