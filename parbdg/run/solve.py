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
    """Find the stationary state of a case, and its modes.

    Args:
        case: A `Case`, the path of a TOML file, or the name of an example.
        comm: An mpi4py communicator, all of whose ranks must make the call. Under mpirun, the
            default is all ranks.
        overrides: Keys to change, as in `{"solver.modes": 8}`.
        start: A first guess at the state: a result on any grid, a file or an array.
        progress: Whether to show a bar. By default, only on a terminal and in a notebook.

    Returns:
        The state and its modes. No file is written until you `save` it.

    Raises:
        InputError: The case is not valid, or does not fit the machine.
        SolverError: No such state was found, or the modes did not converge. A `NotConvergedError`
            holds those that did in `converged`.
    """
    team, overrides = team_of(comm), with_start(overrides, start)
    with team.together():
        case = as_case(case, overrides)
    with watching(team, progress) as monitor:
        result = Run(case, team, monitor).in_memory()
    warn(team, result.warnings)
    return result
