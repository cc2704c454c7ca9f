"""Solving from Python."""

import os
from typing import Any

from parbdg.case import Case
from parbdg.case.arrays.samples import START
from parbdg.case.arrays.sources import as_source
from parbdg.case.overrides import Overrides
from parbdg.case.tables.settings import ArrayInput
from parbdg.case.toml.reader import as_case
from parbdg.parallel.watching import GridWarning as GridWarning
from parbdg.parallel.watching import team_of, warn, watching
from parbdg.result import Result
from parbdg.run.whole import Run


def with_start(overrides: Overrides, start: ArrayInput | Result | None) -> Overrides:
    """Collective, if the start is a result that several ranks hold."""
    if start is None:
        return overrides
    return [overrides, {START: as_source(START, start, "a result, a file name or an array")}]


def solve(
    case: Case | str | os.PathLike[str],
    comm: Any = None,
    *,
    overrides: Overrides = (),
    start: ArrayInput | Result | None = None,
    progress: bool | None = None,
) -> Result:
    """The state and the modes of a case, a TOML file or a packaged example.

    `overrides` changes keys, as in {"solver.modes": 8}. `progress` shows a bar; by default, on
    a terminal and in a notebook. With an mpi4py `comm`, or under mpirun without one, the call is
    collective. A NotConvergedError carries the modes that did converge in `converged`.
    """
    team, overrides = team_of(comm), with_start(overrides, start)
    with team.together():
        case = as_case(case, overrides)
    with watching(team, progress) as monitor:
        result = Run(case, team, monitor).in_memory()
    warn(team, result.warnings)
    return result
