"""A case from start to result: the grid, the starting state, checkpoints and the output."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, reduce
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from parbdg.analysis.assemble import Findings
from parbdg.arrays import Array, as_complex, as_rows, spread
from parbdg.case import (
    Case,
    check_state,
    first_difference,
    in_cell,
    open_start,
    sample_potential,
    stored_inputs,
)
from parbdg.case.arrays.samples import potential_key
from parbdg.case.arrays.sources import HeldState
from parbdg.eigen.problem import NotConvergedError
from parbdg.errors import InputError, StoppedError
from parbdg.grid.axis import NO_PARITY, Axis
from parbdg.grid.folded import FoldedField
from parbdg.grid.space import Piece
from parbdg.parallel.monitor import Interrupted, Monitor, stop_if_asked
from parbdg.parallel.resources import return_freed_memory
from parbdg.parallel.team import Team
from parbdg.physics.axial import may_be_axial
from parbdg.physics.gases import build_gas
from parbdg.physics.problem import Discretisation, case_axes
from parbdg.planning.first_grid import first_grid
from parbdg.result import Result, load
from parbdg.run.automatic_points import AutomaticPoints
from parbdg.run.axial_points import AxialPoints
from parbdg.run.cell import CellSearch
from parbdg.run.given_points import GivenPoints
from parbdg.run.grids import Grids
from parbdg.run.ladder import Ladder, refuse_stray_step
from parbdg.run.rung import Rung
from parbdg.states.candidates import FINISHED, Candidates
from parbdg.states.search import RungPosition
from parbdg.states.seeds.given import given_guess
from parbdg.storage.checkpoint import Achieved, SavedRun, with_grid_of, write_checkpoint
from parbdg.storage.files import WriteError, beside, discard, resumable
from parbdg.storage.itinerary import Itinerary
from parbdg.storage.result_file import Computed, output_box
from parbdg.storage.writer import writes_in_parallel


class BareState(NamedTuple):
    case: Case
    energy: float
    phi: HeldState


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _kind_of_grids(case: Case) -> type[Grids]:
    if case.grid.points:
        return GivenPoints
    return AxialPoints if may_be_axial(case) else AutomaticPoints


def given_start(case: Case, team: Team) -> Piece | None:
    with team.together():
        start = open_start(case)
        if start is None:
            return None
        points = start.shape[1:]
        widths = start.half_width or [axis.half_width for axis in case_axes(case)]
        axes, box = tuple(map(Axis, points, widths)), output_box(points, team)
        weights = [spread(a.root_weights[box[i]], i, len(axes)) for i, a in enumerate(axes)]
        data = start.read(box) * reduce(np.multiply, weights)
        if len(data) < case.model.components:
            data = np.multiply.outer(build_gas(case).starts()[0].amplitudes, data[0])
        data = as_rows(data) if start.is_complex else data
    return Piece(data, box, axes, (NO_PARITY,) * len(axes))


def _inherited(known: Result, state: Piece, team: Team) -> tuple[Achieved, Itinerary]:
    """A ladder that begins where that of a result has ended, with its state."""
    grid = known.case.grid
    with ExitStack() as cleanup:
        folded = given_guess(Discretisation(known.case, team, cleanup), state)
    assert folded is not None
    space, vector = folded
    candidates = Candidates((space.piece(vector),), replace(FINISHED, start_place=0))
    itinerary = Itinerary(list(grid.points or ()), list(grid.half_width or ()))
    itinerary.confirmed = [True] * space.dimension
    return Achieved(candidates, is_minimum=known.ground.stability == "minimum"), itinerary


def _other_potential(case: Case, earlier: Case, team: Team) -> str | None:
    """Compares this rank's part of array and function potentials, which no config spells out."""
    for component in stored_inputs(case).values():
        box = output_box(earlier.grid.points or (), team)
        new, old = (sample_potential(which, box, component) for which in (case, earlier))
        if not np.allclose(new, old, 1e-11, 1e-11):
            return f"{potential_key(component)} has other values"
    return None


class Run:
    """Collective over `team`. With an `output`, checkpoints go beside it."""

    def __init__(
        self, case: Case, team: Team, monitor: Monitor, output: Path | None = None
    ) -> None:
        self.requested, self.team, self.monitor, self.output = case, team, monitor, output
        self.checkpoint = output and beside(output, ".checkpoint")
        self.ladder: Ladder | None = None
        self.follows = False
        """Whether the start is a sweep's last point, and not the user's choice."""
        self.known: Result | None = None
        """The start, if it is the same case at another quasi-momentum: it has this run's state."""
        self.beginning: tuple[Achieved, Itinerary] | None = None
        """A state and its rung, if the ladder is to begin there."""
        self.annotate: Callable[[Findings], dict[str, Array]] = lambda findings: {}
        """Gives further small datasets for the result. Collective."""
        if (case.parallel.groups or 1) > team.size:
            raise InputError(
                f"parallel.groups is {case.parallel.groups}, but there are only {team.size} rank(s)"
            )

    def compute(self, saved: SavedRun | None = None) -> Computed:
        check_state(self.requested)
        # Several BLAS threads on these narrow blocks are slower than one.
        with _thread_pools().limit(limits=1, user_api="blas"), ExitStack() as cleanup:
            case, start = self._in_its_cell(saved)
            ladder = self.ladder = self._new_ladder(case, start, saved, cleanup)
            findings = ladder.solve(self._try_checkpoint)
            with self.team.profile.phase("labels"):
                computed = findings.computed()
                return replace(computed, table=computed.table | self.annotate(findings))

    def _new_ladder(
        self, case: Case, start: Piece | None, saved: SavedRun | None, cleanup: ExitStack
    ) -> Ladder:
        """`start` takes the place of the case's own."""
        reference = replace(case, grid=self.team.decide(lambda: first_grid(case).grid))
        kind = _kind_of_grids(case)
        kind.check_first_guess(reference, self.team, self.output)
        start = start or given_start(reference, self.team)
        achieved, itinerary = self.beginning or (Achieved(), None)
        if saved:
            achieved, itinerary = saved.restore(case)
        elif self.known and start:
            achieved, itinerary = _inherited(self.known, start, self.team)
        grids = kind(case, reference, self.team, self.output, cleanup, itinerary)
        ladder = Ladder(grids, achieved, start, self.monitor)
        ladder.follows_branch = self.follows
        return ladder

    def _in_its_cell(self, saved: SavedRun | None) -> tuple[Case, Piece | None]:
        """The case once grid.relax_cell has chosen its box, and the state that was found there."""
        case = self.requested
        if not case.grid.relax_cell:
            return case, None
        if (earlier := saved or self.known) and earlier.case.dimension == case.dimension:
            return in_cell(case, earlier.case.grid.half_width or ()), None
        lab = case.lab and replace(case.lab, up_to_hz=None)
        solver = replace(case.solver, modes=0, up_to=None, probe=None, quasi_momentum=None)
        with ExitStack() as cleanup:
            ladder = self._new_ladder(replace(case, solver=solver, lab=lab), None, None, cleanup)
            first = ladder.solve()
        search = CellSearch(first.problem.case, first.state.piece, self.team, self.monitor)
        with self.team.profile.phase("ground state"):
            half_width = search.least_half_width()
        self.monitor.note(f"the cell of least energy has grid.half_width = {half_width}")
        case = in_cell(case, half_width)
        widths = zip(search.piece.axes, case.grid.half_width or (), strict=True)
        axes = tuple(replace(axis, half_width=width) for axis, width in widths)
        return case, replace(search.piece, axes=axes)

    def next_state(self) -> BareState:
        """The state next to the start, on the first grid and without modes: a step on a branch."""
        case, team = first_grid(self.requested), self.team
        with _thread_pools().limit(limits=1, user_api="blas"), ExitStack() as cleanup:
            problem, achieved = Discretisation(case, team, cleanup), Achieved()
            rung = Rung(problem, RungPosition(), achieved, given_start(case, team), self.monitor)
            rung.find_state()
            refuse_stray_step(achieved.candidates.record)
            state = rung.finish_state().state
            psi = FoldedField.of(state.space.piece(as_complex(state.vector, len(state.mu))))
            box = output_box(case.grid.points or (), team)
            phi = HeldState(
                psi.values(team, box), box, case.grid.points or (), case.grid.half_width
            )
        return BareState(case, state.energy, phi)

    def _write_checkpoint(self) -> None:
        if self.checkpoint is None or self.ladder is None:
            return
        start, ladder = perf_counter(), self.ladder
        if ladder.rung:
            ladder.rung.record_progress()
        grids = ladder.grids
        write_checkpoint(self.team, self.checkpoint, grids.case(), ladder.achieved, grids.itinerary)
        self.monitor.checkpoint_written(perf_counter() - start)

    def _try_checkpoint(self) -> None:
        """A disk that is full for now is no reason to give up the work."""
        try:
            self._write_checkpoint()
        except WriteError as error:
            self.monitor.checkpoint_failed(str(error))

    def in_memory(self) -> Result:
        """A NotConvergedError carries the modes that did converge as a Result."""
        try:
            computed = self.compute()
        except NotConvergedError as error:
            if isinstance(error.converged, Computed):
                error.converged = Result(error.converged.case, error.converged, self.team.profile)
            raise
        return Result(computed.case, computed, self.team.profile)

    def to_file(self, force: bool, resume: bool) -> Result:
        """Solve and write the result. Whatever stops the run, what was achieved is kept."""
        team, output, checkpoint = self.team, self.output, self.checkpoint
        assert output is not None and checkpoint is not None
        partial = beside(output, ".partial")
        with resumable(team, output, force, resume) as earlier:
            if earlier.is_finished:
                return self._finished_earlier(output)
            if team.size > 1 and not writes_in_parallel():
                self.monitor.note("this h5py has no MPI, so one rank writes what the others send")
            saved = SavedRun(team, checkpoint) if earlier.has_checkpoint else None
            if saved:
                self.monitor.note(f"going on from {checkpoint}")
            with self._keeping_progress(partial, earlier.again):
                computed = self.compute(saved)
                self._write(computed, output, force, earlier.again)
            team.decide(lambda: discard(checkpoint, partial))
        return Result(computed.case, computed, team.profile)

    def _finished_earlier(self, output: Path) -> Result:
        with self.team.together():
            result = load(output)
            earlier, case = result.case, with_grid_of(self.requested, result.case)
            if difference := (
                first_difference(earlier, case) or _other_potential(case, earlier, self.team)
            ):
                raise InputError(
                    f"{output} exists and belongs to another case: {difference}. "
                    "Choose another name, or replace it with --force"
                )
        self.monitor.note(f"{output} is finished already")
        return result

    def _write(self, computed: Computed, output: Path, force: bool, again: str) -> None:
        def watch(done: float) -> None:
            self.monitor.progress(done, str(output))
            stop_if_asked(self.team, self.monitor)

        self.monitor.stage("output")
        # The libraries that write need memory of another kind.
        return_freed_memory()
        try:
            replace(computed, watch=watch).write(output, force)
        except WriteError as error:
            kept = f"The modes are kept in {self.checkpoint}: make room, then add {again}"
            raise WriteError(f"{error}. {self._failure_to_checkpoint(again) or kept}") from None

    def _failure_to_checkpoint(self, again: str) -> str | None:
        """Writes a checkpoint. If that fails, says what is left to go on from."""
        assert self.checkpoint is not None
        try:
            self._write_checkpoint()
        except WriteError as error:
            if self.team.decide(self.checkpoint.exists):
                return f"No new checkpoint ({error}), but {again} goes on from the last one"
            return f"There is no checkpoint ({error})"
        return None

    @contextmanager
    def _keeping_progress(self, partial: Path, again: str) -> Iterator[None]:
        try:
            yield
        except Interrupted as reason:
            if failure := self._failure_to_checkpoint(again):
                raise WriteError(f"stopped {reason}. {failure}") from None
            raise StoppedError(
                f"stopped {reason}; go on from {self.checkpoint} with {again}"
            ) from None
        except NotConvergedError as error:
            if not isinstance(error.converged, Computed):
                raise
            way_on = self._failure_to_checkpoint(again) or (
                f"Go on with {again} and more iterations, or start afresh with --force"
            )
            modes = f"The {len(error.converged.table['modes/omega'])} converged modes"
            try:
                error.converged.write(partial, force=True)
                kept = f"{modes} are in {partial}"
            except WriteError as failure:
                kept = f"{modes} were not saved: {failure}"
            raise NotConvergedError(f"{error}. {kept}. {way_on}", error.reason) from None
