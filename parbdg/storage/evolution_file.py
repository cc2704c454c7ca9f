"""The file of an evolution, and its checkpoint.

Every dataset has its full size from the start. Frames are then written in place, and HDF5's own
records never change, so that a run which is killed leaves a file that still opens.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array, Box, whole_box
from parbdg.case import Case, stored_inputs, to_toml
from parbdg.errors import InputError
from parbdg.parallel.team import Team
from parbdg.storage.reader import open_ours, stored_case, text_of
from parbdg.storage.writer import Block, LargeDataset, write_file
from parbdg.version import __version__

EVOLUTION, _CHECKPOINT = "time evolution", "checkpoint of an evolution"
PSI = "psi"
_VERSION = 1
_COUNT = "frames_done"
_FIXED = ("grid/periodic", "times", "is_driven", "remarks")
_PER_AXIS = ("centre", "rms_size", "edge", "tail")
_ROWS = ("energy", "steps", "populations", *_PER_AXIS)

Writer = Callable[[str, Block], None]


def empty_rows(frames: int, components: int, dimension: int) -> dict[str, Array]:
    widths = {"populations": (components,)} | dict.fromkeys(_PER_AXIS, (dimension,))
    return {name: np.zeros((frames, *widths.get(name, ()))) for name in _ROWS}


@dataclass
class Record:
    """All of an evolution but its fields, by the paths of the file. `case` is the result's."""

    case: Case
    identity: dict[str, str]
    """What it was asked for, as text."""
    fixed: dict[str, Array]
    rows: dict[str, Array]
    """These have a row for each frame, also for those to come."""
    frames_done: int = 0

    @property
    def is_finished(self) -> bool:
        return self.frames_done == len(self.fixed["times"])

    @property
    def axes(self) -> tuple[Array, ...]:
        return tuple(self.fixed[f"grid/{name}"] for name in AXIS_NAMES[: self.case.dimension])

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return (self.case.model.components, *map(len, self.axes))

    def done(self, name: str) -> Array:
        return self.rows[name][: self.frames_done]

    @property
    def norm_drift(self) -> float:
        norm = self.done("populations").sum(axis=1)
        return float(np.abs(norm / norm[0] - 1).max())

    @property
    def energy_drift(self) -> float:
        """NaN if the equation depends on the time, and so keeps no energy."""
        if self.fixed["is_driven"]:
            return np.nan
        energy = self.done("energy")
        return float(np.abs(energy - energy[0]).max() / (1 + abs(energy[0])))


@dataclass(frozen=True)
class Position:
    """Where the integrator stands between two steps. `psi` is this rank's part."""

    time: float
    step: float
    mu: Array
    ceiling: float
    psi: Array


def array_names(case: Case) -> dict[int | None, str]:
    """What stands for each potential that is no formula. Its values stay with the result."""
    return {n: f"/result.h5:/{name}" for name, n in stored_inputs(case).items()}


def _attributes(record: Record, content: str) -> dict[str, object]:
    return {
        "format_version": _VERSION,
        "parbdg_version": __version__,
        "content": content,
        "config": to_toml(record.case, array_names(record.case)),
        "settings": json.dumps(record.identity),
    }


def _changing(record: Record) -> dict[str, Array]:
    return record.rows | {_COUNT: np.array([record.frames_done], dtype=float)}


def _from_leader(team: Team, values: Array, first_row: int = 0) -> list[Block]:
    own = values if team.leads else values[:0]
    rows = slice(first_row, first_row + len(own))
    return [((), (rows, *whole_box(own.shape[1:])), own)]


def frame_blocks(leading: tuple[int, ...], box: Box, psi: Array) -> Iterator[Block]:
    for component, values in enumerate(psi):
        yield (*leading, component), box, values


def write_evolution(
    team: Team, path: Path, force: bool, record: Record, frames: Callable[[], Iterable[Block]]
) -> None:
    """Collective. The file has room for all frames, also for those that `frames` lacks."""
    shape = (len(record.fixed["times"]), *record.frame_shape)
    large = {PSI: LargeDataset(shape, frames, is_complex=True)}
    for name, values in _changing(record).items():
        large[name] = LargeDataset(values.shape, partial(_from_leader, team, values))
    write_file(team, path, force, _attributes(record, EVOLUTION), record.fixed, large)


def write_frame(team: Team, write: Writer, record: Record, box: Box, psi: Array) -> None:
    """The next one with its rows, and then the count, so that a reader sees whole frames only."""
    frame = record.frames_done
    for block in frame_blocks((frame,), box, psi):
        write(PSI, block)
    for name, values in record.rows.items():
        write(name, *_from_leader(team, values[frame : frame + 1], frame))
    write(_COUNT, *_from_leader(team, np.array([frame + 1.0])))


def write_checkpoint(team: Team, path: Path, record: Record, position: Position, box: Box) -> None:
    numbers = {f"position/{k}": np.asarray(v) for k, v in vars(position).items() if k != PSI}
    small = record.fixed | _changing(record) | numbers
    blocks = partial(frame_blocks, (), box, position.psi)
    large = {PSI: LargeDataset(record.frame_shape, blocks, is_complex=True)}
    write_file(team, path, True, _attributes(record, _CHECKPOINT), small, large)


def _record(file: Any) -> Record:
    case = stored_case(file)
    axes = [f"grid/{name}" for name in AXIS_NAMES[: case.dimension]]
    record = Record(
        case,
        identity=json.loads(text_of(file.attrs["settings"])),
        fixed={name: np.asarray(file[name][()]) for name in (*axes, *_FIXED)},
        rows={name: file[name][()] for name in _ROWS},
        frames_done=int(file[_COUNT][0]),
    )
    if not 0 < record.frames_done <= len(record.fixed["times"]):
        raise ValueError("its run has not written a frame")
    return record


def read_record(path: Path) -> Record:
    with open_ours(path, EVOLUTION) as file:
        record = _record(file)
        expected = (len(record.fixed["times"]), *record.frame_shape)
        if file[PSI].shape != expected:
            raise ValueError(f"/{PSI} has the shape {file[PSI].shape}, not {expected}")
        return record


def read_checkpoint(path: Path, box: Box) -> tuple[Record, Position]:
    with open_ours(path, _CHECKPOINT) as file:
        numbers = {name: dataset[()] for name, dataset in file["position"].items()}
        return _record(file), Position(**numbers, psi=file[PSI][(slice(None), *box)])


def is_evolution(path: Path) -> bool:
    """Whether a file says so. What is wrong with any other is for its own reader to tell."""
    try:
        with open_ours(path, EVOLUTION):
            return True
    except InputError:
        return False
