"""The last word on a result's grid errors: a second solve, and the waves that its grid lacks."""

from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from parbdg.analysis.assemble import Findings
from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case import can_resample
from parbdg.errors import ParbdgError
from parbdg.parallel.monitor import Monitor, Quiet
from parbdg.parallel.team import Team
from parbdg.run.rung import Rung
from parbdg.states.candidates import FINISHED, Candidates
from parbdg.states.search import RungPosition
from parbdg.states.soft_waves import soft_wavenumbers
from parbdg.storage.checkpoint import Achieved

# An estimated error is measured on a finer grid if it exceeds this share of 1 + omega,
_WORTH_MEASURING = 1e-9
# and if all modes there have at most this many values, which take about a second.
_MOST_MEASURED_VALUES = 600_000
# The search, and each negative direction, cost as much as this many modes.
_SPARE_MODES = 10
# By dimension, the finer grid. It is no multiple, which would alias a lattice in the same way.
_FINER = {1: 1.8, 2: 1.4, 3: 1.4}
_WIDER = 1.5
# The errors are wanted to a digit or two.
_MEASURING_TOLERANCE = 1e-7


def review_errors(findings: Findings, rung: Rung, least: float, monitor: Monitor) -> None:
    """Revises the errors of a rung that was not accepted on its merits, to `least` or more."""
    missing = _missing_waves(findings, rung)
    # A second solve proves nothing if its grid lacks these waves too.
    within_reach = _FINER[rung.case.dimension] * findings.problem.largest_wavenumbers
    if all((needed <= within_reach).all() for needed in missing.values()):
        _measure_errors(findings, monitor)
    _cover_missing_waves(findings, missing)
    findings.errors = findings.errors.at_least(np.full(rung.case.dimension, least))


def _measure_errors(findings: Findings, monitor: Monitor) -> None:
    """Replaces the estimated errors by the change on a better grid, if that is cheap."""
    problem, errors = findings.problem, findings.errors
    case = problem.case
    coarse = errors.worst(errors.spacing) > _WORTH_MEASURING
    tight = errors.worst(errors.box) > _WORTH_MEASURING
    stretch = np.where(tight, _WIDER, 1)
    finer = stretch * _FINER[case.dimension] * problem.finest
    modes = len(errors.omega) + _SPARE_MODES * (1 + findings.catalogue.negative_directions)
    is_cheap = finer.prod() * len(findings.state.vector) * modes <= _MOST_MEASURED_VALUES
    if not (is_cheap and can_resample(case) and (coarse | tight).any()):
        return
    grid = case.grid.resized(2 * np.rint(finer / 2), stretch * case.grid.half_width)
    solver = replace(case.solver, tolerance=max(case.solver.tolerance, _MEASURING_TOLERANCE))
    lab = case.lab and replace(case.lab, half_width_um=None)
    # If the better grid fails, the estimate stands.
    with ExitStack() as cleanup, suppress(ParbdgError):
        better = replace(case, grid=grid, solver=solver, lab=lab)
        # Its own team keeps this work out of the run's counts.
        other = problem.for_case(better, Team(problem.team.comm), cleanup)
        achieved = Achieved(Candidates((findings.state.piece,), FINISHED))
        rung = Rung(other, RungPosition(), achieved, None, Quiet(monitor))
        rung.take_state()
        rung.find_modes(findings.spectrum.settings.modes, None, lambda: None)
        findings.errors = errors.beside(rung.final_findings.errors, bool(tight.any()))


def _missing_waves(findings: Findings, rung: Rung) -> dict[str, Array]:
    """The waves that matter and that the grid cannot hold.

    Each cause has their wavenumber along each axis, or 0 where the grid holds them.
    """
    problem, errors = findings.problem, findings.errors
    spectrum = rung.lowest_modes
    assert spectrum is not None
    highest = min(spectrum.cut(), errors.omega.max(initial=0))
    causes = {
        "waves that may grow, or lie among the modes,": soft_wavenumbers(
            problem, findings.state, highest
        )
    }
    if problem.case.state.find == "nearest":
        start = "solver.start" if rung.search.given else "state.imprint"
        causes[f"the waves of {start}"] = rung.search.start_wavenumbers
    held = problem.largest_wavenumbers
    beyond = {cause: np.where(needed > held, needed, 0) for cause, needed in causes.items()}
    return {cause: needed for cause, needed in beyond.items() if needed.any()}


def _cover_missing_waves(findings: Findings, missing: dict[str, Array]) -> None:
    """A grid tells nothing of what lies beyond it, so no frequency is certain."""
    problem = findings.problem
    held = problem.largest_wavenumbers
    for cause, needed in missing.items():
        findings.errors = findings.errors.at_least(needed**2)
        names = ", ".join(AXIS_NAMES[axis] for axis in np.flatnonzero(needed))
        points = np.maximum(2 * np.ceil(problem.finest * needed / held / 2), problem.finest)
        findings.remarks = (
            *findings.remarks,
            f"{cause} are shorter than the grid can hold along {names}, so the result may be "
            f"wrong altogether. Raise grid.points above {points.astype(int).tolist()}",
        )
