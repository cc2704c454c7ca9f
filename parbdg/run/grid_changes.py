"""Changing an automatic grid when the tails say so."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case, can_resample
from parbdg.errors import InputError
from parbdg.planning.first_grid import convenient

# By dimension: about what a laptop solves in minutes.
_MOST_POINTS = {1: 1 << 14, 2: 1 << 20, 3: 1 << 22}
# Up to these sizes a finer grid is tried whatever it gains.
_CHEAP_POINTS = {1: 1 << 12, 2: 1 << 15, 3: 1 << 17}
# Safeguards: eight widenings make a box 6 to 256 times as wide.
_MOST_CHANGES, _MOST_WIDENINGS = 24, 8
# A state on the verge of collapse is a fifth as wide as an ideal gas, or wider.
_MOST_DOUBLINGS = 3
# A bright soliton has died away at this many times its rms size.
_SOLITON_REACH = 24.0
# Each further digit would cost a 3D run about twice the time.
_SMALLEST_GOAL = 1e-8
# The estimate is far above the error of an energy, and more so that of a difference of two.
_SETTLED = 1e-2


@dataclass(frozen=True)
class Verdict:
    """What a solution says of its grid, for each axis."""

    spacing_error: Array
    box_error: Array
    confined: Array
    rms_size: Array
    foresight: float = 1.0
    """How many times larger the modes' spacing error is expected to be."""


class GridChooser:
    """Changes what the requested case left open, for as long as that pays."""

    def __init__(self, requested: Case) -> None:
        self.free_points = requested.grid.points is None
        self.free_width = requested.grid.half_width is None
        self.goal = max(requested.solver.tolerance, _SMALLEST_GOAL)
        self.settled = False
        """Whether a grid was good enough to choose among rival states, so that others need not."""
        self._changes = self._widenings = self._doublings = 0
        # By stage, the points and the error before the last refinement.
        self._before: dict[str, tuple[int, float]] = {}
        self._refines = self.free_points
        self._may_shrink = (
            self.free_width
            and requested.trap.harmonic
            # Further modes are not bound to a soliton, and fill the trap.
            and requested.solver.modes <= requested.dimension
            and not requested.solver.up_to
        )

    def doubled(self, case: Case) -> Case | None:
        """A finer grid on which a collapse is to be tried again."""
        points = tuple(2 * n for n in case.grid.points or ())
        self._doublings += 1
        if self._doublings > _MOST_DOUBLINGS or prod(points) > _MOST_POINTS[case.dimension]:
            return None
        return (
            replace(case, grid=case.grid.resized(points, case.grid.half_width))
            if can_resample(case)
            else None
        )

    def _pays(self, stage: str, points: int, dimension: int, error: float) -> bool:
        """Beside a jump or a kink in V, the error falls hardly faster than the work grows."""
        fewer, worse = self._before.get(stage, (points, np.inf))
        self._before[stage] = (points, error)
        if points <= _CHEAP_POINTS[dimension] or fewer == points or error > 1:
            return True
        return error * (points / fewer) ** (3 / dimension) < worse

    def improved(self, case: Case, verdict: Verdict, stage: str) -> Case | None:
        """A better grid; None if this one is good, or as good as it is going to get."""
        assert case.grid.points is not None and case.grid.half_width is not None
        points, widths = list(case.grid.points), list(case.grid.half_width)
        # Equal axes stay equal, also where the list of modes ends inside a multiplet.
        axes = list(zip(points, widths, case.trap.gamma, strict=True))
        equal = np.array([[a == b for a in axes] for b in axes]) & (
            case.trap.harmonic | np.eye(len(axes), dtype=bool)
        )
        spacing, box = (
            np.max(equal * e, axis=1) for e in (verdict.spacing_error, verdict.box_error)
        )
        confined = verdict.confined
        self._refines &= self._pays(stage, prod(points), case.dimension, float(spacing.max()))
        for axis in range(case.dimension):
            stretch = finer = 1.0
            if self.free_width and not confined[axis]:
                stretch = 2.0
            elif self.free_width and box[axis] > max(self.goal, spacing[axis]):
                # A box that cuts into the cloud spoils the spectrum too, so it comes first.
                stretch, self._may_shrink = 1.25 if box[axis] < 1e-4 else 1.5, False
            elif self._refines and (excess := spacing[axis] * verdict.foresight / self.goal) > 1:
                finer = 1.25 if excess < 100 else 1.5 if spacing[axis] < 1 else 2
                needed = _SOLITON_REACH * max(
                    verdict.rms_size[axis] / widths[axis], 2 / points[axis]
                )
                if self._may_shrink and needed < 0.75:
                    stretch = float(f"{max(needed, 0.25) * widths[axis]:.2g}") / widths[axis]
            widths[axis] *= stretch
            if self.free_points:
                points[axis] = convenient(points[axis] * stretch * finer)
        if (tuple(points), tuple(widths)) == (case.grid.points, case.grid.half_width):
            return None
        self._changes += 1
        self.settled |= bool(max(spacing.max(), box.max()) < _SETTLED and confined.all())
        self._widenings += any(np.greater(widths, case.grid.half_width))
        too_large = self.free_points and prod(points) > _MOST_POINTS[case.dimension]
        if self._changes <= _MOST_CHANGES and self._widenings <= _MOST_WIDENINGS and not too_large:
            return replace(case, grid=case.grid.resized(tuple(points), tuple(widths)))
        if self.free_width and not confined.all():
            raise InputError(
                "the potential does not confine the cloud, so no box can be chosen for it; "
                "give grid.half_width"
            )
        return None
