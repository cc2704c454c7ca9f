"""The way from a result to the curve of states through it, and from that curve back to a run."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from parbdg.arrays import Array, as_rows, spread, whole_box
from parbdg.case import Case
from parbdg.errors import SolverError
from parbdg.grid.axial.axes import Radius, axial_axes
from parbdg.grid.axial.space import AZIMUTH
from parbdg.grid.axis import Axis
from parbdg.grid.space import Piece, even_parity
from parbdg.grid.tails import SMALLEST_GOAL, rim_errors
from parbdg.parallel.monitor import Monitor, Quiet
from parbdg.parallel.team import Team
from parbdg.physics.axial import AxialDiscretisation, is_mirrored, may_be_axial, varies_with_angle
from parbdg.physics.model import Model
from parbdg.physics.problem import Discretisation
from parbdg.result import Result
from parbdg.run.whole import given_start
from parbdg.states.arclength import Curve, Displacement, Range, Station
from parbdg.states.candidates import FINISHED, Candidates
from parbdg.states.energy import Energy
from parbdg.states.relaxation import Relaxation
from parbdg.states.resolution import rim_shares
from parbdg.states.seeds.given import given_guess
from parbdg.storage.checkpoint import Achieved
from parbdg.storage.itinerary import Itinerary
from parbdg.storage.result import dataset
from parbdg.sweeps.walk import started

# A value such as 0 may have symmetries that its neighbours lack. So the curve gets those of a value
# this share of the range further in, which is unlikely to be special too.
TO_A_USUAL_VALUE = 0.00382


def grid_error(result: Result, part: str) -> float:
    """The largest estimate, over 1 + omega, of what the "spacing" or the "box" leaves."""
    errors = dataset(result, f"grid/{part}_error")
    return 0.0 if errors is None else float(errors.max())


class Anchor:
    """Collective. The `curve` lies on the grid that the result was solved on."""

    def __init__(
        self,
        result: Result,
        value: float,
        case_at: Callable[[float], Case],
        limits: Range,
        team: Team,
        monitor: Monitor,
        cleanup: ExitStack,
    ) -> None:
        self._result, self._value, self._case_at = result, value, case_at
        self._team, self._cleanup = team, cleanup
        inwards = 1 if value - limits.low < limits.high - value else -1
        usual = case_at(value + inwards * TO_A_USUAL_VALUE * limits.span)
        self._points = result.case.grid.points or ()
        self._windings: tuple[int, ...] | None = None
        if result.is_axial and may_be_axial(usual):
            self._choose_axis(usual)
        self._usual = self._problem(usual)
        guess = given_guess(self._usual, self._piece())
        if guess is None:
            raise SolverError("the state lacks a component that the next values need")
        self._space, self._vector = guess
        watch = Relaxation(self._usual, Quiet(monitor)).watch
        self.curve = Curve(self._energy_at, limits, self._space.dot, watch)

    def _choose_axis(self, usual: Case) -> None:
        windings, phi = (dataset(self._result, f"axial/{name}") for name in ("windings", "phi"))
        assert windings is not None and phi is not None
        if Model(usual).is_axial(windings) and not varies_with_angle(
            self._gridded(usual), self._team
        ):
            self._windings = tuple(windings.tolist())
            # The result's x and y may have been given more points than its last rung had.
            x, _, *z = self._points
            x = next(n for n in range(x, 0, -2) if Radius(n, 1.0).size == phi.shape[1])
            self._points = (x, x, *z)

    def _gridded(self, case: Case) -> Case:
        half_width = case.grid.half_width or self._result.case.grid.half_width
        return replace(case, grid=case.grid.resized(self._points, half_width))

    def _problem(self, case: Case) -> Discretisation:
        if self._windings is None:
            return Discretisation(self._gridded(case), self._team, self._cleanup)
        return AxialDiscretisation(self._gridded(case), self._team, self._cleanup, self._windings)

    def _energy_at(self, value: float) -> Energy:
        problem = self._problem(self._case_at(value))
        problem.spaces = self._usual.spaces
        # A box that is given in micrometres changes with the unit of length.
        pairs = zip(self._space.axes, problem.axes, strict=True)
        axes = tuple(replace(axis, half_width=own.half_width) for axis, own in pairs)
        # A space keeps every kernel that it has met, so each value gets a new one.
        return Energy(problem, type(self._space)(axes, self._space.pencils))

    def _piece(self) -> Piece:
        """The result's state, stretched to the box of the usual value."""
        if self._windings is None:
            piece = given_start(started(self._usual.case, self._result), self._team)
            assert piece is not None
            return replace(piece, axes=self._usual.axes)
        phi = dataset(self._result, "axial/phi")
        assert phi is not None
        rows = as_rows(phi) if np.iscomplexobj(phi) else phi
        axes = self._usual.space(self._points).axes
        return self._axial_piece(rows[:, ::-1], axes)

    def _axial_piece(self, values: Array, axes: tuple[Axis, ...]) -> Piece:
        """From the first rank's plain values, of the shape (rows, r) or (rows, r, z)."""
        box = whole_box(tuple(axis.size if self._team.leads else 0 for axis in axes))
        if not self._team.leads:
            return Piece(np.empty((len(values), *[0] * len(axes))), box, axes, even_parity(axes))
        data = np.repeat(values[:, :, None], axes[AZIMUTH].size, axis=2)
        for index, axis in enumerate(axes):
            data *= spread(axis.root_weights, index, len(axes))
        return Piece(data, box, axes, even_parity(axes))

    def station(self, heading: int) -> Station:
        """At the result itself."""
        guide = Displacement(np.zeros_like(self._vector), heading)
        station = self.curve.station_near(self._value, self._vector, guide, holds_value=True)
        if station is None:
            raise SolverError(f"Newton's method does not converge at {self._value:.9g}")
        return station

    def spacing_error(self, station: Station) -> float:
        """The estimate of what this grid's spacing leaves in the state."""
        tails = rim_shares(station.state)
        spacing, _ = rim_errors(tails, np.zeros_like(tails), self._usual.axes)
        return float(spacing.max())

    def beginning(self, case: Case, station: Station) -> tuple[Achieved, Itinerary]:
        """A ladder that begins on this grid with the station's state. It may go on to others."""
        piece, space = station.state.piece, station.state.space
        if self._windings is not None:
            mirrored = is_mirrored(Model(case), self._windings)
            across = Axis(self._points[0], space.axes[0].half_width)
            axes = axial_axes((across, across, *space.axes[2:]), self._windings, mirrored)
            piece = self._axial_piece(station.state.phi[:, :, :1].sum(axis=2), axes)
        goal = max(case.solver.tolerance, SMALLEST_GOAL, grid_error(self._result, "box"))
        itinerary = Itinerary(
            list(self._points),
            [axis.half_width for axis in space.axes],
            windings=None if self._windings is None else list(self._windings),
            may_be_axial=self._windings is not None,
            # Where refining did not pay before, as beside a wall, it is not tried at every point.
            is_finest=not case.grid.points and grid_error(self._result, "spacing") > goal,
            confirmed=[True] * space.dimension,
        )
        return Achieved(Candidates((piece,), replace(FINISHED, start_place=0))), itinerary
