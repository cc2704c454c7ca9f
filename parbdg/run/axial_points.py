"""The ladder of a case that may be symmetric about z: it moves to (r, z) as soon as it can.

The first rungs are Cartesian, so that all candidates for the state compete. If the winner is axial,
the ladder goes on in (r, z). Whatever goes wrong there, it starts again and stays Cartesian.
"""

from dataclasses import replace
from pathlib import Path

from parbdg.case import Case
from parbdg.errors import SolverError
from parbdg.grid.sizes import MOST_POINTS
from parbdg.parallel.team import Team
from parbdg.physics.axial import AxialDiscretisation, varies_with_angle
from parbdg.physics.problem import Discretisation
from parbdg.planning.limits import check_fits, check_fits_on_axis
from parbdg.run.automatic_points import AutomaticPoints
from parbdg.run.grids import MISRANKING_ERROR
from parbdg.run.rung import Rung
from parbdg.states.axial import NotAxialError, axial_windings, on_half_plane

# A rung in (r, z) may stand for this many times the points of a Cartesian one. V is still looked
# at on all of them, and the state is written there.
_MORE_POINTS = {2: 1, 3: 4}


class AxialPoints(AutomaticPoints):
    @property
    def is_on_axis(self) -> bool:
        return self.itinerary.windings is not None

    @property
    def most_points(self) -> int:
        dimension = self.reference.dimension
        return MOST_POINTS[dimension] * (_MORE_POINTS[dimension] if self.is_on_axis else 1)

    @staticmethod
    def check_first_guess(reference: Case, team: Team, output: Path | None) -> None:
        check_fits_on_axis(reference, team, output)

    def problem(self) -> Discretisation:
        windings = self.itinerary.windings
        if windings is None:
            return super().problem()
        case = self.case()
        check_fits_on_axis(case, self.team, self.output)
        self.cleanup.close()
        return AxialDiscretisation(case, self.team, self.cleanup, tuple(windings))

    def moves_to_axis(self, rung: Rung) -> bool:
        if self.is_on_axis:
            if varies_with_angle(rung.case, self.team):
                raise NotAxialError("a finer grid shows that the trap is not symmetric about z")
            return False
        if not rung.is_complete:
            return False
        windings = self._windings(rung) if self.itinerary.may_be_axial else None
        if windings is None:
            check_fits(self.reference, self.team, self.output)
            return False
        achieved = rung.achieved
        piece = on_half_plane(rung.problem, rung.states[0], windings)
        achieved.candidates = replace(achieved.candidates, pieces=(piece,))
        achieved.forget_modes()
        # What the Cartesian rungs have shown of their errors does not hold for the radius.
        before = self.itinerary
        self.itinerary = replace(
            self.first_rung(),
            points=before.points,
            half_width=before.half_width,
            widenings=before.widenings,
            may_shrink=before.may_shrink,
            windings=list(windings),
        )
        return True

    def _windings(self, rung: Rung) -> tuple[int, ...] | None:
        """Those of the state on a Cartesian rung, if that can go on in (r, z)."""
        problem, observed = rung.problem, rung.observed
        _, box_errors = rung.state_errors()
        is_enclosed = observed.confined[:2].all() and box_errors.max() <= MISRANKING_ERROR
        if len(rung.states) > 1 or problem.axes[0] != problem.axes[1] or not is_enclosed:
            return None
        cut_off = float(observed.tails[:2].sum() + observed.edges[:2].sum())
        windings = axial_windings(problem, rung.states[0], cut_off)
        if windings is None or varies_with_angle(rung.case, self.team):
            return None
        return tuple(windings.tolist())

    def go_on_without_state(self, rung: Rung, failure: SolverError | None) -> None:
        if not self.is_on_axis:
            super().go_on_without_state(rung, failure)
            return
        rung.monitor.note(f"starting again on a Cartesian grid: {failure}")
        self.itinerary = replace(self.first_rung(), may_be_axial=False)
