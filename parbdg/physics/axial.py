"""A case that is symmetric about z, on one rung in (r, z)."""

from contextlib import ExitStack
from functools import cached_property
from math import prod

import numpy as np

from parbdg.arrays import BATCH_ENTRIES, Array, batches
from parbdg.case import Case, can_resample
from parbdg.case.potential import potential_at
from parbdg.errors import InputError
from parbdg.grid.axial.axes import axial_axes
from parbdg.grid.axial.space import AxialSpaces
from parbdg.grid.axis import Axis
from parbdg.grid.space import Space, Spaces
from parbdg.parallel.exchange import block_range
from parbdg.parallel.team import Team
from parbdg.physics.invariance import are_alike, mirror, turn
from parbdg.physics.model import Model
from parbdg.physics.problem import Discretisation, Points, case_axes, wall_height


def may_be_axial(case: Case) -> bool:
    """As far as the keys and the terms tell. V and the state have yet to be looked at."""
    solver, grid = case.solver, case.grid
    if case.dimension == 1 or grid.points or not solver.symmetry or solver.selection:
        return False
    if solver.quasi_momentum is not None or grid.relax_cell:
        return False
    widths = grid.half_width or (0.0, 0.0)
    is_round = case.trap.gamma[0] == case.trap.gamma[1] and widths[0] == widths[1]
    if not (is_round and can_resample(case)) or any(grid.periodic[:2]):
        return False
    return Model(case).is_axial(np.zeros(case.model.components))


def is_mirrored(model: Model, windings: tuple[int, ...]) -> bool:
    """Whether y -> -y is a symmetry, so that modes go as cosines and sines."""
    return not any(windings) and model.keeps(mirror(model.dimension, 1))


def _added_potential(case: Case, places: list[Array]) -> Array:
    """Like `capped_potential`, at any places along each axis."""
    height = wall_height(case)
    common = np.minimum(potential_at(case, places), height)[None]
    if not case.trap.component_potentials:
        return common
    own = [potential_at(case, places, index) for index in range(case.model.components)]
    return common + np.minimum(own, height)


def varies_with_angle(case: Case, team: Team) -> bool:
    """Whether V or a term does, at any point of the case's Cartesian grid. Collective."""
    if case.is_harmonic:
        return False
    x, y, *z = (axis.coordinates for axis in case_axes(case))
    x = x[block_range(len(x), team.size, team.rank)]
    terms = Model(case).varying

    def is_axial(rows: slice) -> bool:
        values = _added_potential(case, [x[rows], y, *z])
        radii = np.hypot(x[rows, None], y).ravel()
        on_half_plane = _added_potential(case, [radii, np.zeros(1), *z]).reshape(values.shape)
        points = np.meshgrid(x[rows], y, *z, indexing="ij", sparse=True)
        rotation = turn(case.dimension, (0, 1))
        terms_keep = all(term.keeps_at(points, rotation) for term in terms)
        return are_alike(values, on_half_plane) and terms_keep

    rows_at_once = max(1, BATCH_ENTRIES // prod(map(len, [y, *z])))
    try:
        is_kept = all(map(is_axial, batches(len(x), rows_at_once)))
    except InputError:
        # V has no value somewhere. Whether that matters is for the Cartesian grid to say.
        is_kept = False
    return not all(team.gather(is_kept))


class AxialDiscretisation(Discretisation):
    """Its spaces are axial. Its `axes` are those of a Cartesian grid with the same waves."""

    def __init__(
        self, case: Case, team: Team, cleanup: ExitStack, windings: tuple[int, ...]
    ) -> None:
        super().__init__(case, team, cleanup)
        self.windings = windings
        self.model = Model(case, self.potential, np.array(windings))
        self.rungs = [self.finest]
        self.is_mirrored = is_mirrored(self.model, windings)

    def new_spaces(self, team: Team, cleanup: ExitStack, follows_wish: bool = True) -> Spaces:
        return AxialSpaces(team, cleanup, self.own_points)

    def for_case(self, case: Case, team: Team, cleanup: ExitStack) -> Discretisation:
        return AxialDiscretisation(case, team, cleanup, self.windings)

    def on(self, points: Points) -> Discretisation:
        assert points == self.finest
        return self

    @cached_property
    def cartesian(self) -> Discretisation:
        return Discretisation(self.case, self.team, self.cleanup)

    def space(self, points: Points, folded: tuple[bool, ...] | None = None) -> Space:
        """Only z may be `folded` at will."""
        widths = (axis.half_width for axis in self.axes)
        axes = tuple(map(Axis, points, widths, folded or [False] * len(points)))
        return self.spaces[axial_axes(axes, self.windings, self.is_mirrored)]

    @cached_property
    def even_axes(self) -> tuple[bool, ...]:
        if self.case.dimension == 2:
            return (self.is_mirrored,) * 2
        space = self.space(self.finest)
        potential = self.potential(space)
        is_even = self.terms_keep(mirror(3, 2)) and self.alike(
            potential, space.mirror(potential, 2)
        )
        return (self.is_mirrored, self.is_mirrored, is_even)

    def resampled_potential(self, space: Space) -> Array:
        places = [axis.coordinates[part] for axis, part in zip(space.axes, space.box, strict=True)]
        return _added_potential(self.case, places)

    def _sample(self, space: Space) -> Array:
        return self.resampled_potential(space)
