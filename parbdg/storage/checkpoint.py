"""Checkpoints: the ground state and each sector's modes, folded, for any number of ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parbdg.arrays import Array, Box, empty_box
from parbdg.bdg.level import Pairs
from parbdg.bdg.sectors import Sector
from parbdg.bdg.spectrum import Progress, Tally
from parbdg.case import Case, first_difference
from parbdg.errors import InputError
from parbdg.grid.space import Piece, Space
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation, ladder
from parbdg.storage.reader import CHECKPOINT, open_ours, stored_case
from parbdg.storage.result_file import header
from parbdg.storage.writer import Block, LargeDataset, write_file

_SETS = ("coarser", "locked", "unconverged")
_TALLIES = ("tallies", "coarser_tallies")
_WAYS_OUT = "Choose another output, or start afresh with --force and without --resume"


@dataclass
class Snapshot:
    """What a run has achieved so far."""

    case: Case
    fingerprint: Array
    """Of the added potential, which the config may not spell out."""
    ground: Piece | None = None
    sectors: list[Sector] | None = None
    progress: Progress | None = None


def _signature(sectors: list[Sector]) -> Array:
    rows = [(*s.channel.basis.ravel(), *s.parity, len(s.copies), s.channel.equal) for s in sectors]
    return np.array([value for row in rows for value in row], dtype=float)


def _blocks(piece: Piece | None, leading: tuple[int, ...], dimension: int) -> Iterator[Block]:
    for index in np.ndindex(leading):
        if piece is None:
            yield index, empty_box(dimension), np.empty((0,) * dimension)
        else:
            yield index, piece.box, piece.data[index]


def _shape(piece: Piece) -> tuple[int, ...]:
    return piece.data.shape[: -len(piece.axes)] + tuple(axis.size for axis in piece.axes)


def write_checkpoint(team: Team, path: Path, snapshot: Snapshot) -> None:
    real = snapshot.ground is None or len(snapshot.ground.data) == snapshot.case.model.components
    attributes = header(snapshot.case, CHECKPOINT, path, real)
    small = {"fingerprint": snapshot.fingerprint}
    pieces: dict[str, Piece] = {}
    if snapshot.ground is not None:
        pieces["ground/vector"] = snapshot.ground
        small["ground/folded"] = np.array([axis.folded for axis in snapshot.ground.axes], dtype=int)
    progress = snapshot.progress
    if progress is not None and snapshot.sectors is not None:
        attributes |= {"level": progress.level, "tolerance": progress.tolerance}
        attributes |= {"trusted": int(progress.trusted), "from_cores": int(progress.from_cores)}
        small["signature"] = _signature(snapshot.sectors)
        small["levels"] = np.array(ladder(snapshot.case))
        for kind in _TALLIES:
            for index, tally in enumerate(getattr(progress, kind)):
                small[f"{kind}/{index}"] = np.append(
                    [tally.floor, tally.started, tally.abandoned], tally.omega
                )
        for kind in _SETS:
            for index, pairs in getattr(progress, kind).items():
                small[f"{kind}/{index}/omega"] = pairs.omega
                small[f"{kind}/{index}/points"] = np.array([axis.points for axis in pairs.f.axes])
                pieces[f"{kind}/{index}/f"] = pairs.f
                if pairs.g is not pairs.f:
                    pieces[f"{kind}/{index}/g"] = pairs.g
    # Each group knows only its own sectors.
    shapes: dict[str, tuple[int, ...]] = {}
    for their_small, their_shapes in team.gather(
        (small, {n: _shape(p) for n, p in pieces.items()})
    ):
        small, shapes = their_small | small, shapes | their_shapes
    dimension = snapshot.case.dimension
    large = {
        name: LargeDataset(shape, partial(_blocks, pieces.get(name), shape[:-dimension], dimension))
        for name, shape in sorted(shapes.items())
    }
    with team.profile.phase("checkpoints"):
        write_file(team, path, True, attributes, small, large)


def _read_piece(dataset: Any, space: Space, parity: tuple[int, ...]) -> Piece:
    box: Box = space.box
    if dataset.shape[-space.dimension :] != tuple(axis.size for axis in space.axes):
        raise ValueError(f"{dataset.name} does not fit the grid")
    shape = dataset.shape[: -space.dimension] + space.shape
    data = dataset[(..., *box)] if all(shape) else np.empty(shape)
    if not np.isfinite(data).all():
        raise ValueError(f"{dataset.name} is not finite")
    return space.piece(data, parity)


class SavedRun:
    """A checkpoint to go on from. Every rank reads its own boxes; all methods are collective."""

    def __init__(self, team: Team, path: Path) -> None:
        self.team, self.path = team, path
        with self._opened() as file:
            self.case = stored_case(file)
            self._fingerprint = file["fingerprint"][()]
            self._folded = tuple(map(bool, file["ground/folded"])) if "ground" in file else None
            self._signature = file["signature"][()] if "signature" in file else None
            self._levels = list(map(tuple, file.get("levels", ())))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with self.team.together():
            try:
                with open_ours(self.path, CHECKPOINT) as file:
                    yield file
            except InputError as error:
                raise InputError(f"{error}. {_WAYS_OUT}") from None

    def _refuse(self, difference: str) -> InputError:
        return InputError(f"{self.path} belongs to another case: {difference}. {_WAYS_OUT}")

    def check_case(self, case: Case) -> None:
        if difference := first_difference(replace(self.case, output=case.output), case):
            raise self._refuse(difference)

    def check_potential(self, fingerprint: Array) -> None:
        if not np.allclose(fingerprint, self._fingerprint, rtol=0, atol=1e-12 * fingerprint[0]):
            raise self._refuse("trap.potential has other values")

    def ground(self, problem: Discretisation) -> Piece | None:
        if self._folded is None:
            return None
        space = problem.space(problem.finest, self._folded)
        with self._opened() as file:
            return _read_piece(file["ground/vector"], space, space.even)

    def progress(self, group: Discretisation, sectors: list[Sector], mine: list[int]) -> Progress:
        """The search as it stood; a fresh one if this run splits the problem differently."""
        signature, saved = _signature(sectors), self._signature
        if (
            saved is None
            or not set(self._levels) <= set(group.levels)
            or saved.shape != signature.shape
            or np.abs(saved - signature).max() > 1e-11
        ):
            return Progress()
        spaces = {points: group.space(points, self._folded) for points in group.levels}
        with self._opened() as file:
            attributes = file.attrs
            progress = Progress(
                group.levels.index(self._levels[attributes["level"]]),
                float(attributes["tolerance"]),
                bool(attributes["trusted"]),
                bool(attributes.get("from_cores", 0)),
            )
            for kind in _TALLIES:
                for index in range(len(sectors) if kind in file else 0):
                    floor, started, abandoned, *omega = file[f"{kind}/{index}"][()]
                    tally = Tally(np.array(omega), float(floor), bool(started), bool(abandoned))
                    getattr(progress, kind).append(tally)
            for kind in _SETS:
                for index in (index for index in mine if f"{kind}/{index}" in file):
                    stored = file[f"{kind}/{index}"]
                    space, parity = spaces[tuple(stored["points"])], sectors[index].parity
                    f = _read_piece(stored["f"], space, parity)
                    g = _read_piece(stored["g"], space, parity) if "g" in stored else f
                    getattr(progress, kind)[index] = Pairs(stored["omega"][()], f, g)
        return progress
