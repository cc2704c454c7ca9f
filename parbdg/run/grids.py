"""Which rung comes next: what given and automatic grids share, and the choice of the box."""

from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from parbdg.analysis.droplets import atoms_lacking, no_droplet
from parbdg.analysis.leaks import refuse_leaks
from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.errors import InputError, SolverError
from parbdg.grid.tails import SMALLEST_GOAL, ripple_errors
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.planning import check_fits
from parbdg.run.rung import Rung
from parbdg.run.verdict import Verdict, verdict_on
from parbdg.states.candidates import SearchRecord
from parbdg.states.search import RungPosition, StationaryState
from parbdg.storage.itinerary import Itinerary

# Eight widenings make a box 6 to 256 times as wide.
_MOST_WIDENINGS = 8
# By how much a box grows if the cloud fills it, if it cuts into the cloud, and into its tail.
_FILLED, _CUT, _GRAZED = 2.0, 1.5, 1.25
# Up to this error it only cuts into the tail. In a harmonic trap a tail falls ever faster.
_GRAZING_ERROR, _GRAZING_ERROR_IN_A_TRAP = 1e-4, 1e-2
# A box with a larger error than this may have misranked the candidates.
MISRANKING_ERROR = 1e-2


class Grids(ABC):
    """Collective. `reference` is the case on its own grid, or on a first guess at one."""

    def __init__(
        self,
        requested: Case,
        reference: Case,
        team: Team,
        output: Path | None,
        cleanup: ExitStack,
        itinerary: Itinerary | None,
    ) -> None:
        self.requested, self.reference, self.team = requested, reference, team
        self.output, self.cleanup = output, cleanup
        self.may_widen = requested.grid.half_width is None
        self.goal = max(requested.solver.tolerance, SMALLEST_GOAL)
        """For the estimated error that each axis's spacing, and its width, leave."""
        self.itinerary = itinerary or self.first_rung()
        self._verdicts = WeakKeyDictionary[Rung, tuple[StationaryState | None, Verdict]]()

    @abstractmethod
    def first_rung(self) -> Itinerary: ...

    @abstractmethod
    def case(self) -> Case:
        """On the grid that the result will have, if this rung's box and points stay."""

    @abstractmethod
    def problem(self) -> Discretisation:
        """On the rung that the itinerary has reached."""

    @abstractmethod
    def position(self) -> RungPosition: ...

    @abstractmethod
    def may_end_on(self, rung: Rung) -> bool:
        """Whether this rung's state calls for its modes at the case's tolerance."""

    @abstractmethod
    def wants_modes_on(self, rung: Rung) -> bool:
        """Whether a rung that is not the last should find its modes."""

    @abstractmethod
    def rough_tolerance(self, rung: Rung) -> float:
        """How far it should converge them."""

    @abstractmethod
    def ends_on(self, rung: Rung) -> bool:
        """Whether this rung's modes are the result."""

    @abstractmethod
    def go_on_from(self, rung: Rung) -> None:
        """Moves the itinerary to the next rung."""

    @abstractmethod
    def go_on_without_state(self, rung: Rung, failure: SolverError | None) -> None:
        """Moves the itinerary to a finer rung, or raises the failure if none would help."""

    @staticmethod
    def check_first_guess(reference: Case, team: Team, output: Path | None) -> None:
        """Refuses a case that cannot fit the memory or the disk."""
        check_fits(reference, team, output)

    @property
    def is_on_axis(self) -> bool:
        """Whether the rungs are in (r, z). A Cartesian grid may then succeed where they fail."""
        return False

    def moves_to_axis(self, rung: Rung) -> bool:
        """Whether this rung's state goes on in (r, z) at once, where the itinerary then stands."""
        return False

    def is_stuck_on(self, rung: Rung) -> bool:
        """Whether going on from this rung has led to no other grid, and never will."""
        itinerary = self.itinerary
        has_same_points = tuple(itinerary.points) == rung.problem.finest
        has_same_box = itinerary.half_width == [axis.half_width for axis in rung.problem.axes]
        return itinerary.is_finest and has_same_points and has_same_box

    def unconfirmed_error(self, rung: Rung) -> float:
        """By how much a ladder that has to end on this rung has been seen to be wrong."""
        return 0.0

    def verdict(self, rung: Rung) -> Verdict:
        """It is worked out once for a rung's state, and once more for its modes."""
        known = self._verdicts.get(rung)
        if known is None or known[0] is not rung.stationary:
            known = self._verdicts[rung] = (rung.stationary, verdict_on(rung))
        return known[1]

    @property
    def can_widen(self) -> bool:
        return self.may_widen and self.itinerary.widenings < _MOST_WIDENINGS

    def on_grid(self, points: list[int] | tuple[int, ...]) -> Case:
        grid = self.reference.grid.resized(points, self.itinerary.half_width)
        return replace(self.reference, grid=grid)

    def new_problem(self, case: Case) -> Discretisation:
        """In place of the last one, whose MPI resources are freed."""
        self.cleanup.close()
        problem = Discretisation(case, self.team, self.cleanup)
        refuse_leaks(problem)
        return problem

    def stretches(self, rung: Rung) -> Array:
        """For each axis, by how much the box has to grow."""
        stretches = np.ones(rung.case.dimension)
        if not self.can_widen:
            return stretches
        verdict = self.verdict(rung)
        ripples = ripple_errors(verdict.spacing, rung.problem.axes)
        is_tight = verdict.box > np.maximum(self.goal, ripples)
        is_trapped = np.greater(rung.case.trap.gamma, 0)
        grazing = np.where(is_trapped, _GRAZING_ERROR_IN_A_TRAP, _GRAZING_ERROR)
        stretches[is_tight] = np.where(verdict.box < grazing, _GRAZED, _CUT)[is_tight]
        # On a coarse grid a droplet may evaporate.
        if rung.position.is_fine or not rung.problem.model.unbound_axes.any():
            stretches[~verdict.confined] = _FILLED
        return stretches

    def widen(self, rung: Rung, stretches: Array) -> None:
        if np.all(stretches == 1):
            return
        verdict, itinerary, achieved = self.verdict(rung), self.itinerary, rung.achieved
        itinerary.widenings += 1
        itinerary.may_shrink = False
        itinerary.half_width = (stretches * itinerary.half_width).tolist()
        _, state_box_errors = rung.state_errors()
        if not verdict.confined.all() or state_box_errors.max() > MISRANKING_ERROR:
            achieved.candidates = replace(achieved.candidates, record=SearchRecord())
            achieved.forget_modes()
        self._refuse_unbound(rung, verdict)

    def _refuse_unbound(self, rung: Rung, verdict: Verdict) -> None:
        loose = ~verdict.confined
        if np.any(loose & rung.problem.model.unbound_axes) and (atoms_lacking(rung.case) or 1) >= 1:
            raise SolverError(no_droplet(rung.case))
        if loose.any() and self.itinerary.widenings == _MOST_WIDENINGS:
            raise not_confined()


def not_confined() -> InputError:
    return InputError(
        "the potential does not confine the cloud, so no box can be chosen for it; "
        "give grid.half_width"
    )
