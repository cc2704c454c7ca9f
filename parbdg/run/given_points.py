"""The ladder of a case that gives grid.points: halvings of that grid, and then the grid itself."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from math import prod

import numpy as np

from parbdg.bdg.progress import RungBelow
from parbdg.bdg.refinement import LOOSEST_TOLERANCE, is_worth_modes
from parbdg.case import Case, can_resample
from parbdg.errors import SolverError
from parbdg.physics.problem import Discretisation, Points, ladder
from parbdg.run.grids import Grids
from parbdg.run.rung import Rung
from parbdg.run.sizes import MOST_DOUBLINGS, collapse, is_affordable
from parbdg.states.candidates import Candidates
from parbdg.states.lowest import LowestSearch
from parbdg.states.search import CollapseError, RungPosition
from parbdg.storage.itinerary import Itinerary

# A lower rung converges its modes to this share of its own error.
_BELOW_OWN_ERROR = 0.03
# In units of the tolerance. Tails this small make every further rung but the last needless.
_EXACT_TAIL = 1e-2
# A tail, and an amplitude at the edge, this small leave the last rung only the check.
_FINISHING_TAIL, _HARMLESS_EDGE = 0.2, 2.0
# A rung with less than this many times the points of the one below is an intermediate one.
_INTERMEDIATE = 1.8
# Tails fall exponentially, so its tail is the one below to the power of its growth.
_INTERMEDIATE_GROWTH = 1.5
# With fewer points for each rank, its messages cost more than the corrections that it saves.
_POINTS_THAT_PAY = 1 << 17


class GivenPoints(Grids):
    _whole: Discretisation | None = None

    def first_rung(self) -> Itinerary:
        half_width = self.reference.grid.half_width or ()
        return Itinerary(list(ladder(self.reference)[0]), list(half_width))

    def case(self) -> Case:
        return self.on_grid(self.reference.grid.points or ()) if self.may_widen else self.reference

    def problem(self) -> Discretisation:
        if self._whole is None:
            self._whole = self.new_problem(self.case())
        # Each rung keeps what the one below has learnt of the case.
        self._whole = self._whole.on(tuple(self.itinerary.points))
        return self._whole

    def position(self) -> RungPosition:
        is_own = tuple(self.itinerary.points) == self.reference.grid.points
        return RungPosition(is_finest=is_own, is_fine=is_own, may_widen=self.can_widen)

    def may_end_on(self, rung: Rung) -> bool:
        return rung.position.is_finest and rung.is_complete and self._fits_box(rung)

    def wants_modes_on(self, rung: Rung) -> bool:
        if rung.position.is_finest or not (rung.is_complete and self._fits_box(rung)):
            return False
        refined = np.less(rung.problem.finest, rung.problem.own_points)
        return is_worth_modes(rung.problem, rung.states[0], rung.shares, refined)

    def rough_tolerance(self, rung: Rung) -> float:
        """Down to its own error, so that the last rung may have nothing left but the check."""
        below = rung.achieved.below
        tolerance = LOOSEST_TOLERANCE
        if below:
            # Tails fall exponentially with the largest wavenumber. The error is their square.
            growth = rung.problem.largest_wavenumbers / below.largest_wavenumbers
            own_error = np.max(np.power(below.tails, 2 * growth))
            tolerance = min(_BELOW_OWN_ERROR * own_error, tolerance)
        return max(tolerance, self.reference.solver.tolerance)

    def ends_on(self, rung: Rung) -> bool:
        return rung.position.is_finest and rung.spectrum is not None and self._fits_box(rung)

    def _fits_box(self, rung: Rung) -> bool:
        return bool(np.all(self.stretches(rung) == 1))

    def go_on_from(self, rung: Rung) -> None:
        if not self._fits_box(rung):
            self.widen(rung, self.stretches(rung))
            self._whole = None
            return
        below = rung.achieved.below if rung.stationary else None
        self.itinerary.points = list(self._next_points(below))

    def go_on_without_state(self, rung: Rung, failure: SolverError | None) -> None:
        if not rung.position.is_finest:
            self.itinerary.points = list(self._next_points(None))
        elif isinstance(failure, CollapseError):
            raise self._cause_of_collapse(rung)
        else:
            assert failure is not None
            raise failure

    def _next_points(self, below: RungBelow | None) -> Points:
        """Rungs that would add nothing to the modes of the one `below` are skipped."""
        points = np.array(self.itinerary.points)
        *between, own = (finer for finer in ladder(self.reference) if np.any(finer > points))
        if not between or below is None:
            return (*between, own)[0]
        refined = points < own
        wanted = self.reference.solver.tolerance
        tail = np.max(np.array(below.tails)[refined])
        if tail < _EXACT_TAIL * wanted and below.tolerance <= wanted:
            return own
        growth = np.array(between[0]) / points
        if len(between) == 1 and np.all(growth[refined] < _INTERMEDIATE):
            # What the edge of the box cuts off falls only slowly with the spacing.
            is_wide_enough = below.edge <= _HARMLESS_EDGE * wanted
            is_fine_enough = tail**_INTERMEDIATE_GROWTH <= _FINISHING_TAIL * wanted
            pays = prod(own) >= _POINTS_THAT_PAY * self.team.size
            return between[0] if is_wide_enough and is_fine_enough and pays else own
        return between[0]

    def _cause_of_collapse(self, rung: Rung) -> SolverError:
        """A coarse grid collapses a narrow state that a finer one holds."""
        points = rung.problem.finest
        for _ in range(MOST_DOUBLINGS if can_resample(rung.case) else 0):
            if not is_affordable(2 * np.array(points)):
                break
            points = tuple(2 * n for n in points)
            case = rung.problem.resized_case(points)
            case = replace(case, solver=replace(case.solver, start=None))
            with ExitStack() as cleanup, suppress(CollapseError):
                problem = Discretisation(case, self.team, cleanup)
                LowestSearch(problem, rung.monitor, RungPosition(), None).advance(Candidates())
                return SolverError(
                    "the grid is too coarse to hold this narrow state, which is stable with "
                    f"grid.points = {list(points)}. Raise grid.points, or leave it out"
                )
        return collapse(points)
