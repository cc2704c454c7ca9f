"""How many modes a followed branch needs: all that one of negative energy may collide with."""

from dataclasses import replace
from math import ceil, prod

import numpy as np

from parbdg.case import Case
from parbdg.result import Result

# The list reaches this factor above the highest anomalous mode, to show a partner before they meet.
_MARGIN = 1.1
# A list that falls short grows by this factor and so many modes, up to so many.
_GROWTH, _FURTHER_MODES, _MOST_MODES = 1.5, 4, 200


def _listing(case: Case, modes: int, up_to: float | None) -> Case:
    lab = case.lab and replace(case.lab, up_to_hz=None)
    return replace(case, solver=replace(case.solver, modes=modes, up_to=up_to), lab=lab)


def with_enough_modes(case: Case, *earlier: Case | None) -> Case:
    """At least the lowest, which is the one that goes soft, and as many as earlier cases needed."""
    modes = max([1, *(other.solver.modes for other in earlier if other)])
    if case.solver.up_to or case.solver.modes >= modes:
        return case
    return _listing(case, modes, None)


def _lacks_partners(result: Result) -> bool:
    highest = result.case.solver.up_to or result.omega[result.krein > 0].max(initial=0)
    return bool(highest < _MARGIN * result.omega[result.krein < 1].max(initial=0))


def with_more_modes(case: Case, result: Result) -> Case | None:
    """None if the case's result has enough, or more are not to be had."""
    unknowns = prod(result.case.grid.points or ()) * case.model.components
    most = min(_MOST_MODES, unknowns // 2)
    listed = np.count_nonzero(result.krein > 0) if case.solver.up_to else case.solver.modes
    if listed >= most or not _lacks_partners(result):
        return None
    if case.solver.up_to:
        return _listing(case, case.solver.modes, _GROWTH * case.solver.up_to)
    return _listing(case, min(ceil(_GROWTH * listed) + _FURTHER_MODES, most), None)


def partner_warnings(result: Result) -> list[str]:
    if not _lacks_partners(result):
        return []
    return [
        "a mode of negative energy lies far above the listed ones, so its collisions may be "
        "stepped over. Raise solver.modes"
    ]
