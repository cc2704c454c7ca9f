"""Solving on one grid and asking what another would change."""

from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from parbdg.analysis.assemble import Findings
from parbdg.analysis.droplets import atoms_lacking, emission_threshold, no_droplet
from parbdg.case import Case, can_resample
from parbdg.errors import ParbdgError, SolverError
from parbdg.grid.space import Piece
from parbdg.grid.tails import rim_errors
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.run.grid_changes import GridChooser, Verdict
from parbdg.run.one_grid import Calculation
from parbdg.states.search import CollapseError
from parbdg.storage.checkpoint import SavedRun
from parbdg.storage.result_file import Computed

# An estimated error is measured on a finer grid if it exceeds this share of 1 + omega,
_WORTH_MEASURING = 1e-9
# and if all modes there have at most this many values, which take about a second.
_MOST_MEASURED_VALUES = 600_000
# Closer to the threshold for emitting atoms than this, no box holds a droplet's mode.
_WELL_BOUND = 0.75
# A mode that is bound to a soliton or a vortex has about this many times the state's grid error.
_SHARPER_THAN_CORES = 1000.0


def solve_or_regrid(
    calculation: Calculation, chooser: GridChooser, start: Piece | None, saved: SavedRun | None
) -> Computed | Case:
    """The result, or the case on a better grid."""
    case = calculation.case
    try:
        calculation.find_ground(start, saved, chooser.settled)
        if better := _for_the_state(calculation, chooser):
            return better
        findings = calculation.find_modes(saved)
    except CollapseError:
        calculation.ground = None
        return _after_collapse(calculation, chooser)
    errors, seen = findings.errors, findings.observed
    bound = _WELL_BOUND * emission_threshold(findings.problem, findings.state)
    worst = (errors.worst(errors.spacing), errors.worst(errors.box, below=bound))
    if better := chooser.improved(case, Verdict(*worst, seen.confined, seen.rms_size), "modes"):
        return better
    with calculation.team.profile.phase("labels"):
        _measure_errors(findings)
        return findings.computed()


def _for_the_state(calculation: Calculation, chooser: GridChooser) -> Case | None:
    if not (chooser.free_points or chooser.free_width):
        return None
    seen = calculation.observed()
    case, loose = calculation.case, calculation.problem.model.unbound_axes & ~seen.confined
    if chooser.free_width and loose.any() and (atoms_lacking(case) or 1) >= 1:
        raise SolverError(no_droplet(case))
    spacing, box = rim_errors(seen.tails, seen.edges, calculation.problem.axes)
    has_cores = case.state.find == "nearest" or case.trap.rotation
    foresight = _SHARPER_THAN_CORES if has_cores and not case.solver.state_alone else 1.0
    verdict = Verdict(spacing + seen.roughness, box, seen.confined, seen.rms_size, foresight)
    return chooser.improved(calculation.case, verdict, "state")


def _after_collapse(calculation: Calculation, chooser: GridChooser) -> Case:
    """A finer grid to try, if the choice is ours. A coarse one collapses a stable state too."""
    case = calculation.case
    while finer := chooser.doubled(case):
        if chooser.free_points:
            return finer
        case = finer
        with ExitStack() as cleanup, suppress(CollapseError):
            Calculation(case, calculation.team, calculation.monitor, None, cleanup).search.lowest()
            raise SolverError(
                "the grid is too coarse to hold this narrow state, which is stable with "
                f"grid.points = {list(case.grid.points or ())}. Raise grid.points, or leave it out"
            )
    raise SolverError(
        "the condensate collapses under its attraction: it shrinks to the spacing even of "
        f"grid.points = {list(case.grid.points or ())}. Weaken the attraction"
    )


def _measure_errors(findings: Findings) -> None:
    """Replace the estimated errors by the change on a better grid, if that is cheap."""
    case, errors = findings.problem.case, findings.errors
    coarse, tight = (errors.worst(part) > _WORTH_MEASURING for part in (errors.spacing, errors.box))
    stretch = np.where(tight, 1.5, 1)
    # Not a multiple, which would alias a lattice in the same way.
    finer = stretch * (1.8 if case.dimension == 1 else 1.4) * findings.problem.finest
    grid = case.grid.resized(2 * np.rint(finer / 2), stretch * case.grid.half_width)
    values = finer.prod() * len(findings.state.vector) * (len(errors.omega) + 10)
    if not ((coarse | tight).any() and values <= _MOST_MEASURED_VALUES and can_resample(case)):
        return
    solver = replace(case.solver, coarse_levels=False, tolerance=max(case.solver.tolerance, 1e-7))
    lab = case.lab and replace(case.lab, half_width_um=None)
    # If the better grid fails, the estimate stands.
    with ExitStack() as cleanup, suppress(ParbdgError):
        better = replace(case, grid=grid, solver=solver, lab=lab)
        check = Calculation(better, Team(findings.problem.team.comm), Monitor(), None, cleanup)
        check.ground = check.search.nearest(findings.state.piece)
        findings.errors = errors.beside(check.find_modes(None).errors, bool(tight.any()))
