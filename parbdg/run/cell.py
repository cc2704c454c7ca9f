"""The periodic cell of least energy per atom, at a given mean density.

A stationary state's energy changes, to first order, as that of the state stretched with its cell.
So one state gives the slopes along all axes, and a quasi-Newton method follows them down.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case, in_cell
from parbdg.errors import SolverError
from parbdg.grid.space import Piece, Space
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states.relaxation import Relaxation

# Lengths here are logarithms of half widths. A longer step might change the pattern.
_LONGEST_STEP = 0.05
# The central difference of this step has a slope to about eight digits.
_DIFFERENCE = 1e-4
# The search ends at this slope, in units of the kinetic energy: the curvature is about as large.
_FLAT = 1e-7
# The state's residual, in units of the energy scale. The slopes have an error of the same order.
_RESIDUAL = 1e-9
# Beyond a factor of 2 another number of periods would fit the cell that was given.
_FURTHEST = np.log(2)
# Enough to get that far, and then to converge.
_MOST_STEPS = 60
# Further digits of a half width would be noise.
_DIGITS = 8


class CellSearch:
    """Collective. `case` has grid.relax_cell and its points, and `piece` is its state."""

    def __init__(self, case: Case, piece: Piece, team: Team, monitor: Monitor) -> None:
        self.case, self.team, self.monitor = case, team, monitor
        self.piece = piece
        """The latest state, in its own cell."""
        self._axes = np.flatnonzero(case.grid.relax_cell or ())

    def least_half_width(self) -> list[float]:
        """For each axis. It is the minimum next to the case's own cell."""
        self.monitor.stage("cell of least energy")
        place = np.zeros(len(self._axes))
        slopes, scale = self._relax(place)
        # The kinetic energy falls with the square of a length, so this is its curvature.
        curvature = 4 * scale * np.eye(len(place))
        for _ in range(_MOST_STEPS):
            if np.abs(slopes).max() <= _FLAT * scale:
                return self._half_width(place, _DIGITS)
            step = self.team.share(-np.linalg.solve(curvature, slopes))
            step *= min(1, _LONGEST_STEP / np.abs(step).max())
            place = place + step
            if np.abs(place).max() > _FURTHEST:
                break
            last_slopes = slopes
            slopes, scale = self._relax(place)
            curvature = _updated(curvature, step, slopes - last_slopes)
        reached = self._half_width(place, 3)
        raise SolverError(
            f"grid.relax_cell found no cell of least energy: that still falls at the half width "
            f"{reached}. Start from another one, or check that the state is a crystal"
        )

    def _half_width(self, place: Array, digits: int = 17) -> list[float]:
        widths = list(self.case.grid.half_width or ())
        for axis, stretch in zip(self._axes, np.exp(place), strict=True):
            widths[axis] = float(f"{widths[axis] * stretch:.{digits}g}")
        return widths

    @contextmanager
    def _stretched(self, place: Array) -> Iterator[tuple[Relaxation, Space, Array]]:
        """The latest state in another cell. With its weights, a stretch leaves it as it is."""
        with ExitStack() as cleanup:
            problem = Discretisation(
                in_cell(self.case, self._half_width(place)), self.team, cleanup
            )
            space = problem.space(problem.finest, tuple(axis.folded for axis in self.piece.axes))
            vector = space.receive(replace(self.piece, axes=space.axes))
            yield Relaxation(problem, self.monitor), space, vector

    def _relax(self, place: Array) -> tuple[Array, float]:
        """Finds the state in a cell. Returns the slopes of its energy, and a scale for them."""
        with self._stretched(place) as (relaxation, space, vector):
            state = relaxation.relax(space, vector, _RESIDUAL)
            scale = max(state.kinetic_energy, relaxation.problem.energy_scale)
        if not state.residual <= _FLAT * scale:
            raise SolverError(
                f"grid.relax_cell lost the state at the half width {self._half_width(place, 3)}. "
                "Start from another one, or check that the grid resolves the state"
            )
        self.piece = state.piece
        steps = _DIFFERENCE * np.eye(len(place))
        rises = [self._energy(place + step) - self._energy(place - step) for step in steps]
        return np.array(rises) / (2 * _DIFFERENCE), scale

    def _energy(self, place: Array) -> float:
        with self._stretched(place) as (relaxation, space, vector):
            return relaxation.state_of(space, vector).energy


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """By BFGS. Where the energy bends down, the next step is twice as long."""
    if change @ step <= 0:
        return curvature / 2
    image = curvature @ step
    return (
        curvature
        + np.outer(change, change) / (change @ step)
        - np.outer(image, image) / (image @ step)
    )
