"""A case from start to result: the grid, the starting state, checkpoints and the output."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from parbdg.arrays import as_complex, as_rows, spread
from parbdg.case import (
    Case,
    check_state,
    first_difference,
    open_start,
    sample_potential,
    stored_inputs,
)
from parbdg.case.arrays.samples import potential_key
from parbdg.case.arrays.sources import HeldState
from parbdg.eigen.problem import NotConvergedError
from parbdg.errors import InputError, SolverError, StoppedError
from parbdg.grid.axis import NO_PARITY, Axis
from parbdg.grid.folded import FoldedField
from parbdg.grid.space import Piece
from parbdg.parallel.monitor import Interrupted, Monitor, stop_if_asked
from parbdg.parallel.team import Team
from parbdg.physics.gases import build_gas
from parbdg.physics.problem import case_axes
from parbdg.planning import check_fits
from parbdg.planning.first_grid import first_grid
from parbdg.run.grid_changes import GridChooser
from parbdg.run.one_grid import Calculation
from parbdg.run.regrid import solve_or_regrid
from parbdg.states.search import Ground
from parbdg.storage.checkpoint import SavedRun
from parbdg.storage.files import WriteError, beside, check_output, claim, discard
from parbdg.storage.result import Result
from parbdg.storage.result_file import Computed, load, output_box
from parbdg.storage.writer import writes_in_parallel


class BareState(NamedTuple):
    case: Case
    energy: float
    phi: HeldState


class _Follower(Calculation):
    """Along a branch, a state that is unlike its start is not worth its modes."""

    def find_ground(self, start: Piece | None, saved: SavedRun | None, settled: bool) -> Ground:
        ground = super().find_ground(start, saved, settled)
        for remark in self.search.remarks:
            raise SolverError(remark.removesuffix(". Look at it"))
        return ground


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _given_start(case: Case, team: Team) -> Piece | None:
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


def _with_grid_of(case: Case, other: Case) -> Case:
    """The case, with the grid keys that it leaves out taken from an earlier run of it."""
    if case.dimension != other.dimension:
        return case
    grid = case.grid
    return replace(
        case,
        grid=grid.resized(
            grid.points or other.grid.points, grid.half_width or other.grid.half_width
        ),
    )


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
        self.calculation: Calculation | None = None
        self.follows = False
        """Whether the start is a sweep's last point, and not the user's choice."""
        if (case.parallel.groups or 1) > team.size:
            raise InputError(
                f"parallel.groups is {case.parallel.groups}, but there are only {team.size} rank(s)"
            )

    def compute(self, saved: SavedRun | None = None) -> Computed:
        check_state(self.requested)
        case = first_grid(_with_grid_of(self.requested, saved.case) if saved else self.requested)
        if saved:
            saved.check_case(case)
        chooser, start = GridChooser(self.requested), None
        kind = _Follower if self.follows and case.state.find == "nearest" else Calculation
        remarks: tuple[str, ...] | None = None
        # Several BLAS threads on these narrow blocks are slower than one.
        with _thread_pools().limit(limits=1, user_api="blas"):
            while True:
                check_fits(case, self.team, self.output)
                start = start or _given_start(case, self.team)
                with ExitStack() as cleanup:
                    self.calculation = kind(case, self.team, self.monitor, self.checkpoint, cleanup)
                    self.calculation.own_start = remarks is not None or self.follows
                    self.calculation.search.remarks = remarks or ()
                    outcome = solve_or_regrid(self.calculation, chooser, start, saved)
                    remarks = self.calculation.search.remarks
                if isinstance(outcome, Computed):
                    return outcome
                ground = self.calculation.ground
                case, start, saved = outcome, ground.state.piece if ground else None, None
                self.monitor.note(
                    f"changing the grid to points = {list(case.grid.points or ())}, "
                    f"half_width = {list(case.grid.half_width or ())}"
                )

    def next_state(self) -> BareState:
        """The state next to the start, on the first grid and without modes: a step on a branch."""
        case, team = first_grid(self.requested), self.team
        with _thread_pools().limit(limits=1, user_api="blas"), ExitStack() as cleanup:
            follower = _Follower(case, team, self.monitor, None, cleanup)
            state = follower.find_ground(_given_start(case, team), None, False).state
            psi = FoldedField.of(state.space.piece(as_complex(state.vector, len(state.mu))))
            box = output_box(case.grid.points or (), team)
            phi = HeldState(
                psi.values(team, box), box, case.grid.points or (), case.grid.half_width
            )
        return BareState(case, state.energy, phi)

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
        team.decide(lambda: check_output(output, force or resume))
        with claim(team, output):
            has_output, has_checkpoint = team.decide(lambda: (output.exists(), checkpoint.exists()))
            if resume and has_output and not force:
                return self._finished_earlier(output)
            team.decide(lambda: check_output(output, force))
            if has_checkpoint and not (resume or force):
                raise InputError(
                    f"{checkpoint} holds an unfinished run; go on with --resume, "
                    "or start afresh with --force"
                )
            if team.size > 1 and not writes_in_parallel():
                self.monitor.note("this h5py has no MPI, so one rank writes what the others send")
            saved = SavedRun(team, checkpoint) if resume and has_checkpoint else None
            if saved:
                self.monitor.note(f"going on from {checkpoint}")
            # An earlier result stays in place until the new one is whole.
            again = "--resume --force" if has_output else "--resume"
            with self._keeping_progress(saved, partial, again):
                computed = self.compute(saved)
                self._write(computed, output, force, again)
            team.decide(lambda: discard(checkpoint, partial))
        return Result(computed.case, computed, team.profile)

    def _finished_earlier(self, output: Path) -> Result:
        with self.team.together():
            result = load(output)
            earlier, case = result.case, _with_grid_of(self.requested, result.case)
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
        try:
            replace(computed, watch=watch).write(output, force)
        except WriteError as error:
            kept = f"The modes are kept in {self.checkpoint}: make room, then add {again}"
            raise WriteError(f"{error}. {self._failure_to_checkpoint(again) or kept}") from None

    def _failure_to_checkpoint(self, again: str) -> str | None:
        """Writes a checkpoint. If that fails, says what is left to go on from."""
        assert self.calculation is not None and self.checkpoint is not None
        try:
            self.calculation.write_checkpoint()
        except WriteError as error:
            if self.team.decide(self.checkpoint.exists):
                return f"No new checkpoint ({error}), but {again} goes on from the last one"
            return f"There is no checkpoint ({error})"
        return None

    @contextmanager
    def _keeping_progress(
        self, saved: SavedRun | None, partial: Path, again: str
    ) -> Iterator[None]:
        try:
            yield
        except Interrupted as reason:
            assert self.calculation is not None
            # Before its ground state is restored, a resumed run has less than its checkpoint.
            has_less = saved is not None and self.calculation.ground is None
            if not has_less and (failure := self._failure_to_checkpoint(again)):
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
            raise NotConvergedError(f"{error}. {kept}. {way_on}") from None
