"""The one loop of a run: the state and its modes go up a ladder of grids together.

On each rung the candidates for the state are relaxed, and the modes are converged as far as that
rung's own error. Both start from the rung below. `Grids` says which rung comes next.
"""

from collections.abc import Callable
from dataclasses import replace

from parbdg.analysis.assemble import Findings
from parbdg.errors import SolverError
from parbdg.grid.space import Piece
from parbdg.parallel.monitor import Monitor
from parbdg.planning.layout import expected_modes
from parbdg.run.errors import review_errors
from parbdg.run.grids import Grids
from parbdg.run.report import rung_report
from parbdg.run.rung import Rung
from parbdg.states.axial import NotAxialError
from parbdg.states.candidates import Candidates, SearchRecord
from parbdg.states.search import CollapseError
from parbdg.storage.checkpoint import Achieved


def refuse_stray_step(record: SearchRecord) -> None:
    """Along a branch, a state that is unlike its start is not worth its modes."""
    for remark in record.remarks:
        raise SolverError(remark.finding)


class _NoState(Exception):
    """A rung has no state: it was too coarse to try, or the search met a `failure`."""

    def __init__(self, failure: SolverError | None) -> None:
        self.failure = failure


class Ladder:
    """Collective. `achieved` is all that a checkpoint needs beside the `grids`' itinerary."""

    def __init__(
        self, grids: Grids, achieved: Achieved, start: Piece | None, monitor: Monitor
    ) -> None:
        self.grids, self.achieved, self.start, self.monitor = grids, achieved, start, monitor
        self.rung: Rung | None = None
        self.follows_branch = False
        """Whether the start is a sweep's last point, and not the user's choice."""

    def solve(self, write_checkpoint: Callable[[], None] = lambda: None) -> Findings:
        reference = self.grids.reference
        count = self.grids.team.decide(lambda: expected_modes(reference))
        # The grids bound the number of rungs.
        while True:
            rung = self.rung = self._next_rung()
            try:
                if self._find_state(rung):
                    continue
                self._find_modes(rung, count, write_checkpoint)
            except _NoState as lack:
                self.grids.go_on_without_state(rung, lack.failure)
                self.achieved.candidates = Candidates()
                self.achieved.forget_modes()
                continue
            self._report(rung)
            unconfirmed = self.grids.unconfirmed_error(rung)
            if self.grids.ends_on(rung):
                is_accepted = not rung.position.is_finest
                return rung.final_findings if is_accepted else self._reviewed(rung, unconfirmed)
            rung.hand_on()
            self.grids.go_on_from(rung)
            if rung.has_final_modes and self.grids.is_stuck_on(rung):
                return self._reviewed(rung, unconfirmed)
            # This rung's arrays make room for the next one's.
            self.rung = None
            del rung

    def _reviewed(self, rung: Rung, unconfirmed_error: float) -> Findings:
        """The findings of a rung that is the last only because no finer one is to be had."""
        findings = rung.final_findings
        with rung.team.profile.phase("labels"):
            review_errors(findings, rung, unconfirmed_error, self.monitor)
        return findings

    def _next_rung(self) -> Rung:
        problem, position = self.grids.problem(), self.grids.position()
        return Rung(problem, position, self.achieved, self.start, self.monitor)

    def _find_state(self, rung: Rung) -> bool:
        """Says whether it has moved to the axis, so that this rung has no more to do."""
        try:
            rung.find_state()
            if rung.states and self.grids.moves_to_axis(rung):
                return True
        except SolverError as failure:
            raise _NoState(failure) from None
        if not rung.states:
            raise _NoState(None)
        if self.follows_branch:
            self._judge_as_step(rung)
        return False

    def _find_modes(self, rung: Rung, count: int, write_checkpoint: Callable[[], None]) -> None:
        try:
            if self.grids.may_end_on(rung):
                rung.find_modes(count, None, write_checkpoint)
            elif self.grids.wants_modes_on(rung):
                self._find_rough_modes(rung, count, write_checkpoint)
        except SolverError as failure:
            # The way down from a saddle may lead to a collapse.
            if isinstance(failure, CollapseError) or self.grids.is_on_axis:
                raise _NoState(failure) from None
            raise

    def _judge_as_step(self, rung: Rung) -> None:
        """The lowest state may leave the last point's behind without a word."""
        candidates = self.achieved.candidates
        if rung.case.state.find == "lowest":
            record = replace(candidates.record, remarks=())
            self.achieved.candidates = replace(candidates, record=record)
        elif rung.is_complete:
            refuse_stray_step(candidates.record)

    def _find_rough_modes(
        self, rung: Rung, count: int, write_checkpoint: Callable[[], None]
    ) -> None:
        """A failure here may be this grid's fault. Only a finer one can tell."""
        try:
            rung.find_modes(count, self.grids.rough_tolerance(rung), write_checkpoint)
        except (CollapseError, NotAxialError):
            raise
        except SolverError:
            rung.spectrum = rung.check = None
            self.achieved.forget_modes()

    def _report(self, rung: Rung) -> None:
        spectrum, itinerary = rung.spectrum or rung.check, self.grids.itinerary
        if spectrum is None or not spectrum.is_whole or rung.case.solver.probe:
            return
        omega = spectrum.frequencies()
        self.monitor.interim(rung_report(rung, omega, itinerary.last_frequencies))
        itinerary.last_frequencies = omega.tolist()
