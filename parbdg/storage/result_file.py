"""The result file: written from a run's folded fields, and read back lazily."""

import os
import pickle
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import partial as bind
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parbdg.arrays import AXIS_NAMES, Array, Box, whole_box
from parbdg.case import Case, stored_inputs, to_toml
from parbdg.case.arrays.sources import ArrayFile, HeldState
from parbdg.errors import InputError
from parbdg.grid.folded import FoldedField
from parbdg.parallel.exchange import block_box
from parbdg.parallel.pencils import choose_process_grid
from parbdg.parallel.team import Team
from parbdg.storage.files import check_output, reported, when_whole
from parbdg.storage.reader import FORMAT_VERSION, PARTIAL, RESULT, open_ours, stored_case, text_of
from parbdg.storage.writer import Block, LargeDataset, editing, write_file
from parbdg.version import __version__

ADDED_POTENTIAL = "input/potential"
_STACKS = (
    "modes/u",
    "modes/v",
    "ground/current",
    *(f"nullspace/{n}{p}" for n in ("plus", "minus", "full") for p in ("", "_partner")),
)
_FIELDS = ("ground/phi", "ground/potential", "ground/component_potentials", *_STACKS)
_GROUPS = ("grid/", "ground/", "modes/", "response/", "nullspace/")


def _is_scalar(path: str) -> bool:
    return path in ("ground/potential", "ground/current") or path.startswith("input/")


def _leading(path: str, row: int, component: int) -> tuple[int, ...]:
    """Those of two indices, or lengths, that a dataset has before the axes of the grid."""
    leading = (row,) if path in _STACKS else ()
    return leading if _is_scalar(path) else (*leading, component)


def _potentials_in(case: Case, path: Path) -> dict[int | None, str]:
    return {n: f"{os.path.abspath(path)}:/{name}" for name, n in stored_inputs(case).items()}


def _can_pickle(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _config(case: Case, path: Path) -> str:
    # HDF5 holds UTF-8 only, and a file's name may be in a legacy encoding.
    return to_toml(case, _potentials_in(case, path)).encode(errors="replace").decode()


def header(case: Case, content: str, path: Path, real_minimum: bool) -> dict[str, object]:
    """Only what an older reader would misread gets the newer version."""
    is_plain = real_minimum and case.keeps_nullspace and case.solver.up_to is None
    version = 1 if is_plain else 2
    return {
        "format_version": FORMAT_VERSION if case.bloch_axes else version,
        "parbdg_version": __version__,
        "content": content,
        "config": _config(case, path),
    }


def _stored_name(path: str, partial: bool) -> str:
    """A partial result has no /modes, so that no reader takes it for a whole one."""
    return "partial_" + path if partial and path.startswith(("modes/", "response/")) else path


def output_box(points: tuple[int, ...], team: Team) -> Box:
    """This rank's part of a whole field. Slabs are contiguous in the file."""
    wish = (team.size,) if team.size <= min(points[:2]) else None
    return block_box(points, choose_process_grid(points, team.size, wish, fewest=2), team.rank)


@dataclass
class Computed:
    """A run's data. It holds no MPI resource but the caller's own communicator."""

    team: Team
    case: Case
    box: Box
    table: dict[str, Array]
    fields: dict[str, list[FoldedField]]
    partial: bool = False
    watch: Callable[[float], None] | None = None
    """Called on all ranks as writing goes on."""

    @property
    def is_real_minimum(self) -> bool:
        return "ground/current" not in self.fields

    def as_start(self) -> HeldState:
        grid = self.case.grid
        return HeldState(self.read("ground/phi"), self.box, grid.points or (), grid.half_width)

    def picklable_case(self) -> Case:
        trap = self.case.trap
        # The values of a function such as a lambda stand in for it, as in the file.
        values = {
            n: self.read(name)
            for name, n in stored_inputs(self.case).items()
            if self.team.size == 1 and callable(v := trap.potentials[n]) and not _can_pickle(v)
        }
        return replace(self.case, trap=trap.with_potentials(values)) if values else self.case

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"case": self.picklable_case()}

    def read(self, path: str, row: int | None = None) -> Array:
        values = self.fields[path][row or 0].values(self.team, self.box)
        return values[0] if _is_scalar(path) else values

    def _blocks(self, path: str) -> Iterator[Block]:
        names = list(self.fields)
        before = sum(len(self.fields[name]) for name in names[: names.index(path)])
        for row, folded in enumerate(self.fields[path]):
            if self.watch:
                self.watch((before + row) / sum(map(len, self.fields.values())))
            for component, values in enumerate(folded.components(self.team, self.box)):
                leading = _leading(path, row, component)
                if values is not None:
                    yield leading, self.box, values

    def save(self, path: str | os.PathLike[str], force: bool) -> None:
        target = Path(path)
        self.team.decide(lambda: check_output(target, force, "force=True"))
        self.write(target, force)

    def write(self, path: Path, force: bool) -> None:
        points = tuple(
            len(self.table[f"grid/{name}"]) for name in AXIS_NAMES[: self.case.dimension]
        )
        large = {}
        for name, rows in self.fields.items():
            leading = _leading(name, len(rows), self.case.model.components)
            large[_stored_name(name, self.partial)] = LargeDataset(
                leading + points,
                bind(self._blocks, name),
                any(np.iscomplexobj(row.basis) for row in rows),
            )
        small = {_stored_name(name, self.partial): values for name, values in self.table.items()}
        content = PARTIAL if self.partial else RESULT
        attributes = header(self.case, content, path, self.is_real_minimum)
        with self.team.profile.phase("output"):
            write_file(self.team, path, force, attributes, small, large)


def _small_datasets(file: Any) -> dict[str, Array]:
    table = {}

    def keep(name: str, item: object) -> None:
        name = name.removeprefix("partial_")
        ours = name.startswith(_GROUPS) or name in ("warnings", "axial/windings", "axial/phi")
        if ours and isinstance(item, h5py.Dataset) and name not in _FIELDS:
            table[name] = np.asarray(item[()])

    file.visititems(keep)
    return table


def _digests(table: dict[str, Array]) -> set[tuple[str, int]]:
    return {
        (name, zlib.crc32(values.tobytes()))
        for name, values in table.items()
        if values.dtype != object
    }


class Stored:
    """A result file. It is opened for each read, so that it is never held open."""

    def __init__(self, path: Path, *kinds: str) -> None:
        self.path = path.absolute()
        self._kinds = kinds
        self.team = Team()
        with open_ours(path, *kinds) as file:
            self._stamp = self._current_stamp()
            self.partial = text_of(file.attrs.get("content", RESULT)) == PARTIAL
            self.case = case = stored_case(file)
            if files := _potentials_in(case, path):
                # The config names the place where the file was written, and it may have moved.
                self.case = replace(case, trap=case.trap.with_potentials(files))
            self.box = whole_box(file["ground/potential"].shape)
            self.is_real_minimum = "ground/current" not in file
            self.table = _small_datasets(file)
            self._digests = _digests(self.table)
            stored = case.output.stored(len(self.table["modes/omega"]))
            expected = (len(stored), *file["ground/phi"].shape)
            for name in ("modes/u", "modes/v") if stored else ():
                if (shape := file[_stored_name(name, self.partial)].shape) != expected:
                    raise ValueError(f"/{name} has the shape {shape}, not {expected}")

    def picklable_case(self) -> Case:
        return self.case

    def as_start(self) -> ArrayFile:
        with self._reopened():
            return ArrayFile(self.path)

    def _current_stamp(self) -> tuple[int, int, int]:
        status = self.path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns

    @contextmanager
    def _reopened(self) -> Iterator[Any]:
        with open_ours(self.path, *self._kinds) as file:
            # A user's notes change the stamp too, as does merely opening the file to write.
            if (stamp := self._current_stamp()) != self._stamp:
                if not self._digests <= _digests(_small_datasets(file)):
                    raise InputError(f"{self.path} has changed since it was loaded; load it again")
                self._stamp = stamp
            yield file

    def read(self, path: str, row: int | None = None) -> Array:
        rows = () if row is None else (row,)
        with self.team.together(), self._reopened() as file:
            return np.asarray(file[_stored_name(path, self.partial)][(*rows, ..., *self.box)])

    def shared_by(self, team: Team) -> "Stored":
        """The same file, of whose fields each rank reads only its own box."""
        other = copy(self)
        other.team = team
        other.box = output_box(self.case.grid.points or (), team)
        return other

    def save(self, path: str | os.PathLike[str], force: bool) -> None:
        target = Path(path)
        check_output(target, force, "force=True")
        with self._reopened():
            if target.exists() and target.samefile(self.path):
                return
        with when_whole(Team(), target, force) as temporary, reported(target):
            shutil.copyfile(self.path, temporary)
            with editing(temporary, new=False) as file:
                file.attrs["config"] = _config(self.case, target)
