"""A whole evolution: with its frames in a scratch file, or in an output that it can resume."""

import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import perf_counter

from threadpoolctl import threadpool_limits

from parbdg.dynamics.evolution import Evolution, load_evolution
from parbdg.dynamics.settings import Settings
from parbdg.dynamics.trajectory import Trajectory
from parbdg.errors import InputError, ParbdgError, StoppedError
from parbdg.parallel.monitor import Interrupted, Monitor
from parbdg.storage.evolution_file import (
    read_checkpoint,
    read_record,
    write_checkpoint,
    write_evolution,
    write_frame,
)
from parbdg.storage.files import WriteError, beside, discard, publish, resumable
from parbdg.storage.frames import ScratchFrames, StoredFrames, check_room
from parbdg.storage.result import ResultData
from parbdg.storage.writer import filling, writes_in_parallel


class EvolutionRun:
    """Collective over the result's team."""

    def __init__(self, result: ResultData, settings: Settings, monitor: Monitor) -> None:
        self._result, self._settings, self._monitor = result, settings, monitor
        self._team = result.team
        self._points = settings.quench.start.grid.points or ()
        self._frame_shape = (result.case.model.components, *self._points)
        digest = zlib.crc32(repr((result.ground.energy, result.omega.tolist())).encode())
        self._identity = {"the result": f"{digest:08x}", **settings.texts()}

    @contextmanager
    def _trajectory(self) -> Iterator[Trajectory]:
        # Several BLAS threads on such narrow matrices are slower than one.
        with threadpool_limits(limits=1, user_api="blas"), ExitStack() as cleanup:
            self._monitor.stage(f"evolution on {' x '.join(map(str, self._points))}")
            yield Trajectory(self._result, self._settings, cleanup)

    def in_scratch(self) -> Evolution:
        frames = ScratchFrames(self._team, self._settings.frames + 1, self._frame_shape)
        with self._trajectory() as trajectory:
            trajectory.begin(self._identity)
            while not trajectory.record.is_finished:
                trajectory.advance(frames.append, self._monitor)
        return Evolution(trajectory.record, frames)

    def to_file(self, output: Path, force: bool, resume: bool) -> Evolution:
        """The frames go to OUTPUT.partial, which gets the output's name when it is whole."""
        team = self._team
        # An output may be a link to another disk, which is where the frames belong.
        target = team.decide(lambda: output.resolve() if output.is_symlink() else output)
        partial, checkpoint = beside(target, ".partial"), beside(output, ".checkpoint")
        with resumable(team, output, force, resume) as earlier:
            if earlier.is_finished:
                return self._finished_earlier(output)
            if team.size > 1 and not writes_in_parallel():
                self._monitor.note("this h5py has no MPI, so one rank writes what the others send")
            with self._trajectory() as trajectory:
                if earlier.has_checkpoint:
                    self._resume(trajectory, partial, checkpoint)
                else:
                    self._begin(trajectory, partial, checkpoint)
                self._fill(trajectory, partial, checkpoint, earlier.again)
            team.decide(lambda: publish(partial, target, force))
            team.decide(lambda: discard(checkpoint, partial))
        return Evolution(trajectory.record, StoredFrames(output, trajectory.record))

    def _check_same(self, old: dict[str, str], path: Path) -> None:
        new = self._identity
        for name in (*old, *new):
            if old.get(name) != new.get(name):
                raise InputError(
                    f"{path} belongs to another evolution: {name} differs "
                    f"({old.get(name, 'not given')} against {new.get(name, 'not given')}). "
                    "Choose another output, or start afresh with --force and without --resume"
                )

    def _finished_earlier(self, output: Path) -> Evolution:
        with self._team.together():
            evolution = load_evolution(output)
            self._check_same(evolution.settings, output)
            if evolution.partial:
                raise InputError(
                    f"{output} is unfinished and has no checkpoint; replace it with --force"
                )
        self._monitor.note(f"{output} is finished already")
        return evolution

    def _begin(self, trajectory: Trajectory, partial: Path, checkpoint: Path) -> None:
        """What an earlier run has left goes only once this one is known to start."""
        count = self._settings.frames + 1
        self._team.decide(lambda: check_room(partial, count, self._frame_shape))
        trajectory.begin(self._identity)
        self._team.decide(lambda: discard(checkpoint, partial))
        write_evolution(self._team, partial, True, trajectory.record, lambda: ())

    def _resume(self, trajectory: Trajectory, partial: Path, checkpoint: Path) -> None:
        with self._team.together():
            record, position = read_checkpoint(checkpoint, trajectory.box)
            self._check_same(record.identity, checkpoint)
            written = read_record(partial)
            self._check_same(written.identity, partial)
            if written.frames_done < record.frames_done:
                raise InputError(f"{partial} lacks frames; start afresh with --force")
        self._monitor.note(f"going on from {checkpoint}")
        trajectory.resume(record, position)

    def _fill(self, trajectory: Trajectory, partial: Path, checkpoint: Path, again: str) -> None:
        """A checkpoint is written only when the frames before it are on the disk."""
        while True:
            ending = self._until_a_pause(trajectory, partial)
            if trajectory.record.is_finished:
                return
            if isinstance(ending, ParbdgError):
                raise type(ending)(f"{ending}. The frames so far are in {partial}")
            try:
                self._write_checkpoint(trajectory, checkpoint)
            except WriteError as error:
                if ending:
                    raise WriteError(f"stopped {ending}, but {error}") from None
                self._monitor.checkpoint_failed(str(error))
            if ending:
                raise StoppedError(f"stopped {ending}; go on from {checkpoint} with {again}")

    def _until_a_pause(self, trajectory: Trajectory, partial: Path) -> Exception | None:
        """Returns what has ended the evolution early, if anything has."""
        team, record, box = self._team, trajectory.record, trajectory.box
        with filling(team, partial, partial) as write:
            try:
                trajectory.advance(
                    lambda psi: write_frame(team, write, record, box, psi), self._monitor
                )
            except WriteError:
                raise
            except (Interrupted, ParbdgError) as error:
                return error
        return None

    def _write_checkpoint(self, trajectory: Trajectory, checkpoint: Path) -> None:
        start = perf_counter()
        write_checkpoint(
            self._team, checkpoint, trajectory.record, trajectory.position(), trajectory.box
        )
        self._monitor.checkpoint_written(perf_counter() - start)
