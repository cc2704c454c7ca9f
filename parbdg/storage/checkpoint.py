"""Checkpoints: a run's rung, its candidates and its modes, for any number of ranks."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parbdg.arrays import Array, box_shape, empty_box
from parbdg.bdg.progress import Pairs, Progress, RungBelow, SectorStatus
from parbdg.case import Case, first_difference, in_cell
from parbdg.errors import InputError
from parbdg.grid.axial.axes import Azimuth, axial_axes
from parbdg.grid.axis import Axis
from parbdg.grid.generic import generic_field
from parbdg.grid.space import Axes, Piece, even_parity
from parbdg.parallel.exchange import block_box
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states.candidates import FINISHED, Candidates, Remark, SearchRecord
from parbdg.storage.itinerary import Itinerary, Reading
from parbdg.storage.reader import CHECKPOINT, CHECKPOINT_VERSION, open_ours, stored_case, text_of
from parbdg.storage.result_file import header, output_box
from parbdg.storage.writer import Block, LargeDataset, write_file

_SETS = ("coarser", "locked", "unconverged")
# The groups of the file that hold these lists of `Progress`.
_STATUSES = {"tallies": "statuses", "coarser_tallies": "coarser_statuses"}
_WAYS_OUT = "Choose another output, or start afresh with --force and without --resume"
# Two fingerprints of one potential differ by less than this share.
_SAME_POTENTIAL = 1e-12
# An infinite wall counts as this high, so that sums over the potential stay finite.
_HIGHEST_WALL = 1e100


@dataclass
class Achieved:
    """What a run has found so far, on its latest rung or on one below."""

    candidates: Candidates = field(default_factory=Candidates)
    modes: Progress = field(default_factory=Progress)
    check: Progress = field(default_factory=Progress)
    """Of the lowest mode, where the case selects others. No checkpoint keeps it."""
    is_minimum: bool = False
    """Whether an earlier run has shown the state to be a minimum in its cell."""

    @property
    def has_modes(self) -> bool:
        return bool(len(self.modes.signature) or len(self.check.signature))

    @property
    def below(self) -> RungBelow | None:
        """What the latest rung with modes has shown of its resolution."""
        return self.modes.below or self.check.below

    def forget_modes(self) -> None:
        """For when the state is another one."""
        self.modes, self.check = Progress(), Progress()
        self.is_minimum = False


def with_grid_of(case: Case, other: Case) -> Case:
    """The case, with the grid keys that it leaves out taken from an earlier run of it."""
    if case.dimension != other.dimension:
        return case
    if case.grid.relax_cell and other.grid.half_width:
        case = in_cell(case, other.grid.half_width)
    points = case.grid.points or other.grid.points
    half_width = case.grid.half_width or other.grid.half_width
    return replace(case, grid=case.grid.resized(points, half_width))


def _fingerprint(case: Case, team: Team) -> Array:
    """Two sums over the added potentials, which the config may not spell out."""
    if case.trap.harmonic:
        return np.zeros(2)
    with ExitStack() as cleanup:
        problem = Discretisation(case, team, cleanup)
        space = problem.space(problem.finest)
        rows = (None, *range(len(case.trap.component_potentials or ())))
        given = [problem.given_potential(space, row) for row in rows]
        added = np.arcsinh(np.minimum(given, _HIGHEST_WALL))
        weights = generic_field(space, len(rows))
        return team.agreed_sum([np.abs(added).sum(), np.vdot(added, weights)])


def _candidate_name(place: int) -> str:
    return f"candidates/{place}" if place else "ground"


def _blocks(piece: Piece | None, leading: tuple[int, ...], dimension: int) -> Iterator[Block]:
    for index in np.ndindex(leading):
        if piece is None:
            yield index, empty_box(dimension), np.empty((0,) * dimension)
        else:
            yield index, piece.box, piece.data[index]


def _shape(piece: Piece) -> tuple[int, ...]:
    return piece.data.shape[: -len(piece.axes)] + tuple(axis.size for axis in piece.axes)


def _grid_of(name: str, piece: Piece) -> dict[str, Array]:
    windings = [axis.windings for axis in piece.axes if isinstance(axis, Azimuth)]
    return {f"{name}/windings": np.array(values) for values in windings} | {
        f"{name}/points": np.array([axis.points for axis in piece.axes]),
        f"{name}/half_width": np.array([axis.half_width for axis in piece.axes]),
        f"{name}/folded": np.array([axis.folded for axis in piece.axes], dtype=int),
    }


def write_checkpoint(
    team: Team, path: Path, case: Case, achieved: Achieved, itinerary: Itinerary
) -> None:
    candidates, progress = achieved.candidates, achieved.modes
    attributes = header(case, CHECKPOINT, path, False) | {"format_version": CHECKPOINT_VERSION}
    attributes |= {
        "trusted": int(progress.gaps_known),
        "from_cores": int(progress.from_coarse_spaces),
    }
    ladder = {
        "itinerary": asdict(itinerary),
        "search": asdict(candidates.record) | {"remarks": [*map(str, candidates.record.remarks)]},
        "below": progress.below and asdict(progress.below),
    }
    small = {
        "fingerprint": _fingerprint(case, team),
        "ladder": np.array(team.share(json.dumps(ladder)).encode()),
        "signature": progress.signature,
    }
    pieces: dict[str, Piece] = {}
    for place, piece in enumerate(candidates.pieces):
        small |= _grid_of(_candidate_name(place), piece)
        pieces[f"{_candidate_name(place)}/vector"] = piece
    for kind, attribute in _STATUSES.items():
        for index, status in enumerate(getattr(progress, attribute)):
            flags = [status.lower_bound, status.started, status.abandoned]
            small[f"{kind}/{index}"] = np.append(flags, status.omega)
    for kind in _SETS:
        for index, pairs in getattr(progress, kind).items():
            small[f"{kind}/{index}/omega"] = pairs.omega
            small |= _grid_of(f"{kind}/{index}", pairs.f)
            pieces[f"{kind}/{index}/f"] = pairs.f
            if pairs.g is not pairs.f:
                pieces[f"{kind}/{index}/g"] = pairs.g
    # Each group knows only its own sectors.
    shapes: dict[str, tuple[int, ...]] = {}
    for their_small, their_shapes in team.gather(
        (small, {n: _shape(p) for n, p in pieces.items()})
    ):
        small, shapes = their_small | small, shapes | their_shapes
    dimension = case.dimension
    large = {
        name: LargeDataset(shape, partial(_blocks, pieces.get(name), shape[:-dimension], dimension))
        for name, shape in sorted(shapes.items())
    }
    with team.profile.phase("checkpoints"):
        write_file(team, path, True, attributes, small, large)


class SavedRun:
    """A checkpoint to go on from. Every rank reads its own boxes; all methods are collective."""

    def __init__(self, team: Team, path: Path) -> None:
        self.team, self.path = team, path
        with self._opened() as file:
            self.case = stored_case(file)
            self._fingerprint = file["fingerprint"][()]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with self.team.together():
            try:
                with open_ours(self.path, CHECKPOINT) as file:
                    yield file
            except InputError as error:
                raise InputError(f"{error}. {_WAYS_OUT}") from None

    def restore(self, requested: Case) -> tuple[Achieved, Itinerary]:
        self._check_case(with_grid_of(requested, self.case))
        with self._opened() as file:
            names = [name for name in ("ground",) if name in file]
            names += map(_candidate_name, range(1, 1 + len(file.get("candidates", ()))))
            pieces = tuple(self._piece(file, name, "vector") for name in names)
            progress = self._progress(file)
            if "ladder" not in file:
                return self._from_format_2(file, pieces, progress)
            ladder = json.loads(text_of(file["ladder"][()]))
            search, itinerary, below = ladder["search"], ladder["itinerary"], ladder["below"]
            record = SearchRecord(**search | {"remarks": tuple(map(Remark, search["remarks"]))})
            progress.below = below and RungBelow(**below)
            reading = itinerary["reading"] and Reading(**itinerary["reading"])
            itinerary = Itinerary(**itinerary | {"reading": reading})
        return Achieved(Candidates(pieces, record), progress), itinerary

    def _check_case(self, case: Case) -> None:
        difference = first_difference(replace(self.case, output=case.output), case)
        if not difference:
            allowed = _SAME_POTENTIAL * self._fingerprint[0]
            if np.allclose(_fingerprint(case, self.team), self._fingerprint, 0, allowed):
                return
            difference = "trap.potential has other values"
        raise InputError(f"{self.path} belongs to another case: {difference}. {_WAYS_OUT}")

    def _from_format_2(
        self, file: Any, pieces: tuple[Piece, ...], progress: Progress
    ) -> tuple[Achieved, Itinerary]:
        """Formats 1 and 2 have the state on the case's grid, and the modes on that or below it."""
        grid = self.case.grid
        itinerary = Itinerary(list(grid.points or ()), list(grid.half_width or ()))
        if "levels" in file and file.attrs["level"] < len(file["levels"]) - 1:
            # Each sector's best modes become the guesses.
            locked = {i: pairs for i, pairs in progress.locked.items() if len(pairs.omega)}
            guesses = progress.unconverged | locked | progress.coarser
            progress = Progress(progress.signature, coarser=guesses)
        record = FINISHED if pieces else SearchRecord()
        return Achieved(Candidates(pieces, record), progress), itinerary

    def _progress(self, file: Any) -> Progress:
        """Its fields are spread over all ranks, and do not know their parity yet."""
        if "signature" not in file:
            return Progress()
        progress = Progress(
            file["signature"][()],
            gaps_known=bool(file.attrs["trusted"]),
            from_coarse_spaces=bool(file.attrs.get("from_cores", 0)),
        )
        for kind, attribute in _STATUSES.items():
            for index in range(len(file.get(kind, ()))):
                bound, started, abandoned, *omega = file[f"{kind}/{index}"][()]
                status = SectorStatus(np.array(omega), float(bound), bool(started), bool(abandoned))
                getattr(progress, attribute).append(status)
        for kind in _SETS:
            for index in file.get(kind, ()):
                name = f"{kind}/{index}"
                f = self._piece(file, name, "f")
                g = self._piece(file, name, "g") if "g" in file[name] else f
                getattr(progress, kind)[int(index)] = Pairs(file[name]["omega"][()], f, g)
        return progress

    def _axes(self, file: Any, name: str) -> Axes:
        """What formats 1 and 2 leave out is as in the case, or as for the state."""
        group = file[name]
        grid = self.case.grid
        points = map(int, group.get("points", grid.points))
        half_width = map(float, group.get("half_width", grid.half_width))
        folded = map(bool, group["folded"] if "folded" in group else file["ground/folded"])
        axes = tuple(map(Axis, points, half_width, folded))
        if "windings" not in group:
            return axes
        return axial_axes(axes, tuple(map(int, group["windings"])), axes[1].folded)

    def _piece(self, file: Any, name: str, field_name: str) -> Piece:
        axes = self._axes(file, name)
        dataset = file[name][field_name]
        sizes = tuple(axis.size for axis in axes)
        if dataset.shape[-len(axes) :] != sizes:
            raise ValueError(f"{dataset.name} does not fit the grid")
        if axes[0].is_periodic:
            box = output_box(sizes, self.team)
        else:
            box = block_box(sizes, (1,) * len(axes), self.team.rank)
        shape = dataset.shape[: -len(axes)] + box_shape(box)
        data = dataset[(..., *box)] if all(shape) else np.empty(shape)
        if not np.isfinite(data).all():
            raise ValueError(f"{dataset.name} is not finite")
        return Piece(data, box, axes, even_parity(axes))
