"""Traps that leak: beyond a barrier, V falls towards the edge of the box."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.errors import InputError
from parbdg.physics.problem import Discretisation

# A slope is a wrinkle of a lattice or of disorder if it is shorter than this share of the box, or
# than so many points.
_SHORTEST_SLOPE, _FEWEST_POINTS = 0.04, 3
# V has a kink at the edge of the box if it bends this many times as much as at the next points.
_KINK, _POINTS_INSIDE = 3, 7


@dataclass(frozen=True)
class Leak:
    edge: float
    barrier: float
    bottom: float
    """V at the edge, on top of the barrier, and at the lowest point behind it."""
    place: str
    advice: str


def _leaks(problem: Discretisation) -> Iterator[Leak]:
    if problem.case.trap.harmonic:
        return
    problem = problem.cartesian
    space, units = problem.space(problem.finest), problem.case.units
    lines = space.minima(problem.potential(space).min(axis=0))
    for name, axis, line in zip(AXIS_NAMES, space.axes, lines, strict=False):
        for side, values, x in (
            ("-", line, axis.coordinates),
            ("+", line[::-1], axis.coordinates[::-1]),
        ):
            if (top := _barrier(values)) is None:
                continue
            behind = values[top : len(values) - (_barrier(values[::-1]) or 0)]
            key = "lab.half_width_um" if units else "grid.half_width"
            size = units.micrometres if units else 1
            yield Leak(
                values[0],
                values[top],
                behind.min(initial=np.inf),
                f"at the {side}{name} edge of the box",
                f"Set {key} to about {abs(x[top]) * size:.2g} along {name}, where the barrier "
                "is highest, or add a wall there",
            )


def _barrier(values: Array) -> int | None:
    """Where a long rise from the first point ends, unless V goes on smoothly round the box."""
    top = int(np.argmax(np.diff(values) <= 0))
    across_edge = np.roll(values, 2)[: 2 + _POINTS_INSIDE]
    bends = np.abs(np.diff(across_edge, 2))
    has_kink = bends[:2].max() > _KINK * bends[3:].max()
    is_long = top >= max(_FEWEST_POINTS, _SHORTEST_SLOPE * len(values))
    return top if has_kink and is_long else None


def refuse_leaks(problem: Discretisation) -> None:
    """Refuse a trap whose lowest state would lie against the edge of the box."""
    for leak in _leaks(problem):
        if leak.edge < leak.bottom < leak.barrier:
            raise InputError(
                f"the trap leaks: V {leak.place} lies below the bottom of the trap, so the cloud "
                f"would gather there. {leak.advice}"
            )


def leak_warnings(problem: Discretisation, mu: float, omega: float) -> list[str]:
    """Of an edge that the cloud or its modes, up to `omega`, can reach."""
    for leak in _leaks(problem):
        if leak.edge < mu + omega and max(mu, leak.bottom) < leak.barrier:
            what = "cloud" if leak.edge < mu else "modes"
            return [
                f"the trap leaks: V {leak.place} lies below the energy of the {what}, so some "
                f"modes may belong to that edge. {leak.advice}"
            ]
    return []
