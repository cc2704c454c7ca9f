"""A case on one rung of its ladder of grids: the model, the spaces, and the potential on each."""

from contextlib import ExitStack, suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from math import prod, sqrt
from typing import Any

import numpy as np

from parbdg.arrays import Array, Box, spread
from parbdg.case import Case, can_resample, sample_potential
from parbdg.errors import InputError
from parbdg.grid.axis import Axis
from parbdg.grid.row_teams import RowTeams
from parbdg.grid.space import Axes, Piece, Space, Spaces
from parbdg.parallel.exchange import group_of
from parbdg.parallel.team import Team
from parbdg.physics.invariance import mirror
from parbdg.physics.mean_field import MeanField
from parbdg.physics.model import Model
from parbdg.physics.terms.trap import harmonic
from parbdg.physics.variational import Gaussian, gaussians

Points = tuple[int, ...]

# A rung with fewer points on an axis, or fewer unknowns, gives no useful guesses.
_FEWEST_POINTS = 16
_FEWEST_UNKNOWNS_PER_MODE = 10
# Two fields count as equal when they differ by this much of their size.
SYMMETRY_TOLERANCE = 1e-13
# In units of the grid's largest kinetic energy. The grid cannot tell a higher wall from this one.
_HIGHEST_WALL = 1e6
# A grid of this many points gets a rung between itself and its half, which may leave it no work.
LARGE_GRID = 1 << 20


def case_axes(case: Case) -> Axes:
    """The axes of a case whose grid is settled."""
    assert case.grid.points is not None and case.grid.half_width is not None
    return tuple(map(Axis, case.grid.points, case.grid.half_width))


def wall_height(case: Case) -> float:
    """Where the added potential is cut off."""
    return _HIGHEST_WALL * sum(axis.largest_wavenumber**2 / 2 for axis in case_axes(case))


def capped_potential(case: Case, box: Box) -> Array:
    """The added potential: one row for all components, or one for each."""
    common = np.minimum(sample_potential(case, box), wall_height(case))[None]
    return common + own_potentials(case, box) if case.trap.component_potentials else common


def own_potentials(case: Case, box: Box) -> Array:
    rows = [sample_potential(case, box, index) for index in range(case.model.components)]
    return np.minimum(rows, wall_height(case))


def ladder(case: Case) -> list[Points]:
    """The grids to solve on, coarsest first. An axis is halved while it still sees the trap."""
    axes = case_axes(case)
    fewest = [
        max(_FEWEST_POINTS, 2 * axis.half_width * sqrt(gamma))
        if gamma and case.is_harmonic
        else max(2 * _FEWEST_POINTS, 2 * axis.half_width * sqrt(gamma))
        for axis, gamma in zip(axes, case.trap.gamma, strict=True)
    ]
    rungs = [tuple(axis.points for axis in axes)]
    while case.solver.coarse_levels:
        halved = (2 * ((n + 3) // 4) for n in rungs[0])
        coarser = tuple(
            half if half >= least else n
            for n, half, least in zip(rungs[0], halved, fewest, strict=True)
        )
        unknowns = prod(coarser) * case.model.components
        if coarser == rungs[0] or unknowns < _FEWEST_UNKNOWNS_PER_MODE * case.solver.modes:
            break
        rungs.insert(0, coarser)
    if len(rungs) > 1 and prod(rungs[-1]) >= LARGE_GRID and can_resample(case):
        rungs.insert(-1, tuple(2 * ((half + n) // 4) for half, n in zip(*rungs[-2:], strict=True)))
    return rungs


class Discretisation:
    """One team's view of a case on a grid of `finest` points, which `on` may make coarser.

    `rungs` are the grids of the case's ladder up to that one. `cleanup` frees the MPI resources.
    """

    def __init__(self, case: Case, team: Team, cleanup: ExitStack) -> None:
        self.case, self.team, self.cleanup = case, team, cleanup
        self.model = Model(case, self.potential)
        self.axes = case_axes(case)
        self.rungs = ladder(case)
        self.finest = self.own_points = self.rungs[-1]
        self.spaces = self.new_spaces(team, cleanup)
        self._added: dict[Axes, Array] = {}
        self._row_teams: dict[int, Spaces] = {}
        self._wall_heights: dict[Space, Array | None] = {}
        self._last: tuple[Space, Array] | None = None
        # The trap's level spacing, or the box's along an axis without a trap.
        self.energy_scale: float = min(
            max(gamma, (np.pi / axis.half_width) ** 2 / 2)
            for axis, gamma in zip(self.axes, case.trap.gamma, strict=True)
        )

    def new_spaces(self, team: Team, cleanup: ExitStack, follows_wish: bool = True) -> Spaces:
        """The wish is parallel.process_grid."""
        wish = self.case.parallel.process_grid if follows_wish else None
        return Spaces(team, cleanup, self.own_points, wish)

    def for_case(self, case: Case, team: Team, cleanup: ExitStack) -> "Discretisation":
        """One of the same kind."""
        return Discretisation(case, team, cleanup)

    @property
    def cartesian(self) -> "Discretisation":
        """The same case on the grid that its result has."""
        return self

    def asking(self, **changes: Any) -> "Discretisation":
        """On the same grids, with other keys in [solver]."""
        other = copy(self)
        lab = self.case.lab
        if lab and "up_to" in changes:
            lab = replace(lab, up_to_hz=None)
        other.case = replace(self.case, solver=replace(self.case.solver, **changes), lab=lab)
        return other

    def on(self, points: Points) -> "Discretisation":
        """On another rung of the case's ladder."""
        other = copy(self)
        other.finest = points
        other.rungs = [rung for rung in ladder(self.case) if prod(rung) < prod(points)]
        other.rungs.append(points)
        other.axes = self.space(points).axes
        return other

    def shared_by(self, team: Team) -> "Discretisation":
        """The same rung, cut over another team."""
        return self.for_case(self.case, team, self.cleanup).on(self.finest)

    @property
    def allows_instability(self) -> bool:
        """Whether negative directions are a result. Otherwise they lead to a lower state."""
        return self.case.state.find == "nearest" or bool(self.case.bloch_axes)

    @property
    def largest_wavenumbers(self) -> Array:
        return np.array([axis.largest_wavenumber for axis in self.axes])

    def resized_case(self, points: Points) -> Case:
        """The case with other points in the same box, for sampling its formulas."""
        return replace(self.case, grid=self.case.grid.resized(points, self.case.grid.half_width))

    def space(self, points: Points, folded: tuple[bool, ...] | None = None) -> Space:
        widths = (axis.half_width for axis in self.axes)
        return self.spaces[tuple(map(Axis, points, widths, folded or [False] * len(points)))]

    def may_hold_whole(self, space: Space) -> bool:
        """Whether one of several ranks may hold a whole field: any but a 3D one of the own grid."""
        return space.dimension < 3 or space.points != self.own_points

    def row_teams(self, space: Space, count: int) -> RowTeams:
        team = self.team
        if count == 1:
            return RowTeams(space, space, 1, 0)
        index = group_of(team.rank, team.size, count)
        if count not in self._row_teams:
            row_team = self.cleanup.enter_context(team.split(index))
            self._row_teams[count] = self.new_spaces(row_team, self.cleanup, follows_wish=False)
        return RowTeams(space, self._row_teams[count][space.axes], count, index)

    def harmonic_potential(self, space: Space) -> Array:
        return harmonic(space, self.case.trap.gamma)

    def added_potential(self, space: Space) -> Array:
        if self.case.trap.harmonic:
            return self.sampled_potential(space)
        if space.axes not in self._added:
            self._added[space.axes] = self.sampled_potential(space)
        return self._added[space.axes]

    def sampled_potential(self, space: Space) -> Array:
        """The added potential, for a space that is used once."""
        if self.case.trap.harmonic:
            return np.zeros((1, *space.shape))
        with self.team.together():
            return self._sample(space)

    def potential(self, space: Space) -> Array:
        """The whole V: one row for all components, or one for each."""
        if self._last is None or self._last[0] is not space:
            self._last = (space, self.harmonic_potential(space) + self.added_potential(space))
        return self._last[1]

    def mean_field(self, space: Space, vector: Array) -> MeanField:
        return MeanField(self.model.terms, space, vector)

    def given_potential(self, space: Space, component: int | None = None) -> Array:
        """An added potential on the case's grid, with its walls at their full height."""
        with self.team.together():
            return sample_potential(self.case, space.box, component)

    def bottom(self, space: Space) -> float:
        return -float(self.team.max(-self.potential(space).min(initial=np.inf)))

    def carry(self, space: Space, piece: Piece) -> Array:
        """Fields from any grid, without the ripples that interpolation leaves inside a wall."""
        fields = space.receive(piece)
        if self.case.trap.harmonic or piece.axes == space.axes:
            return fields
        if space not in self._wall_heights:
            height = self.potential(space).min(axis=0) - self.bottom(space)
            height /= space.largest_kinetic_energy
            self._wall_heights[space] = np.maximum(height, 1) if np.any(height > 1) else None
        walls = self._wall_heights[space]
        return fields if walls is None else fields / walls

    @cached_property
    def gaussians(self) -> list[Gaussian]:
        return self.team.decide(lambda: gaussians(self.case))

    @cached_property
    def even_axes(self) -> tuple[bool, ...]:
        """Along which axes a mirror leaves the energy as it is."""
        kept = [self.terms_keep(mirror(len(self.axes), axis)) for axis in range(len(self.axes))]
        if self.case.trap.harmonic:
            return tuple(kept)
        # A coarser rung may miss what breaks a symmetry.
        space = self.space(self.own_points)
        potential = self.potential(space)
        return tuple(
            even and self.alike(potential, space.mirror(potential, axis))
            for axis, even in enumerate(kept)
        )

    def terms_keep(self, motion: Array) -> bool:
        """Whether the terms beside V keep a mirror or a swap, also on the case's own grid."""
        if not (self.model.varying and self.model.keeps(motion)):
            return self.model.keeps(motion)
        coordinates = self.space(self.own_points).coordinates
        is_kept = all(term.keeps_at(coordinates, motion) for term in self.model.varying)
        return all(self.team.gather(is_kept))

    def alike(self, field: Array, other: Array, tolerance: float = SYMMETRY_TOLERANCE) -> bool:
        """Whether two fields agree at every point, relative to their size there or to 1."""
        excess = np.abs(field - other) - tolerance * (np.abs(field) + 10 * self.energy_scale)
        return bool(self.team.max(excess.max(initial=-1.0)) <= 0)

    def resampled_potential(self, space: Space) -> Array:
        """The added potential on a space of any points, where it is no array."""
        return capped_potential(self.resized_case(space.points), space.box)

    def _sample(self, space: Space) -> Array:
        if space.points == self.own_points:
            return capped_potential(self.case, space.box)
        if not prod(space.shape):
            return np.zeros((len(self.case.trap.component_potentials or [0]), *space.shape))
        if can_resample(self.case):
            # Between the case's points a formula need not be finite.
            with suppress(InputError):
                return self.resampled_potential(space)
        # Linear interpolation cannot dig wells beside a steep wall, as a spectral one would.
        places = [
            np.minimum(np.arange(part.start, part.stop) * fine / axis.points, fine - 1)
            for part, axis, fine in zip(space.box, space.axes, self.own_points, strict=True)
        ]
        if space.dimension < 3:
            return self._interpolated(places)
        planes = (self._interpolated([np.array([x]), *places[1:]]) for x in places[0])
        return np.concatenate(list(planes), axis=1)

    def _interpolated(self, places: list[Array]) -> Array:
        box: Box = tuple(slice(int(p[0]), int(np.ceil(p[-1])) + 1) for p in places)
        values = capped_potential(self.case, box)
        for axis, (place, part) in enumerate(zip(places, box, strict=True)):
            below, above = (
                np.take(values, nearest(place).astype(int) - part.start, 1 + axis)
                for nearest in (np.floor, np.ceil)
            )
            values = below + spread(place % 1, axis, len(box)) * (above - below)
        return values
