"""Traps that leak: beyond a barrier, V falls towards the edge of the box."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.errors import InputError
from parbdg.physics.problem import Discretisation

# A shorter slope is a wrinkle of a lattice or of disorder. As a share of the box.
_SHORTEST_SLOPE = 0.04


@dataclass(frozen=True)
class Leak:
    edge: float
    barrier: float
    bottom: float
    """V at the edge, on top of the barrier, and at the lowest point behind it."""
    place: str
    mend: str


def _leaks(problem: Discretisation) -> Iterator[Leak]:
    if problem.case.trap.harmonic:
        return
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
            key, size = (
                ("lab.half_width_um", units.micrometres) if units else ("grid.half_width", 1)
            )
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
    bends = np.abs(np.diff(np.roll(values, 2)[:9], 2))
    periodic = bends[:2].max() <= 3 * bends[3:].max()
    return None if periodic or top < max(3, _SHORTEST_SLOPE * len(values)) else top


def refuse_leaks(problem: Discretisation) -> None:
    """Refuse a trap whose lowest state would lie against the edge of the box."""
    for leak in _leaks(problem):
        if leak.edge < leak.bottom < leak.barrier:
            raise InputError(
                f"the trap leaks: V {leak.place} lies below the bottom of the trap, so the cloud "
                f"would gather there. {leak.mend}"
            )


def leak_warnings(problem: Discretisation, mu: float, omega: float) -> list[str]:
    """Of an edge that the cloud or its modes, up to `omega`, can reach."""
    return [
        f"the trap leaks: V {leak.place} lies below the energy of the "
        f"{'cloud' if leak.edge < mu else 'modes'}, so some modes may belong to that edge. "
        + leak.mend
        for leak in _leaks(problem)
        if leak.edge < mu + omega and mu < leak.barrier and leak.bottom < leak.barrier
    ][:1]
