"""Steps along a curve of stationary states: how long they may be, and where the curve turns."""

from dataclasses import dataclass
from itertools import pairwise
from math import cos, sqrt
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from parbdg.errors import SolverError
from parbdg.states.arclength import Curve, Displacement, Station

# In the arclength that gives the whole range, and the norm of a state, the length 1.
LONGEST_STEP, _SHORTEST_STEP = 0.125, 1e-6
# A step may turn the tangent by this angle, and is followed by a longer one below half of it.
_LARGEST_TURN = 0.5
_GROWTH = 1.6
# Modes cost more than states, so up to so many short steps lie between two stops.
_STEPS_BETWEEN_STOPS = 6
# A corrector that moves further than this share of the step may have found another branch.
_LARGEST_CORRECTION = 0.3
# A step is stretched by up to this factor to reach a given value, so that no sliver is left.
_STRETCH = 1.25
# Each round narrows the bracket around a fold by this factor, and gains its fourth power.
_NARROWING, _MOST_ROUNDS = 8, 8
# As shares of `Range.scale`: the accuracy of a fold, and how far from it modes are solved. Closer
# in, the fold of a finer grid might come first, and the soft mode would be lost in its error.
_FOLD_ACCURACY, _CLEARANCE = 1e-8, 1e-4


class TurnedError(SolverError):
    """The curve turns back before it reaches the value."""


def _lost(station: Station) -> SolverError:
    return SolverError(
        f"Newton's method finds no way on from {station.value:.9g}, however short the step"
    )


def _cubic(curve: Curve, start: Station, end: Station) -> Any:
    """The value's share of the range against the distance along the chord, both from `start`."""
    chord = curve.chord(start, end)
    length = curve.length(chord)
    slopes = [s.tangent.share * length / curve.dot(chord, s.tangent) for s in (start, end)]
    return CubicHermiteSpline([0, length], [0, chord.share], slopes)


def _turns(cubic: Any) -> list[float]:
    return cubic.derivative().roots(extrapolate=False).tolist()


def _step(curve: Curve, here: Station, length: float, limit: float) -> Station | None:
    """About `length` on, or at the value `limit` if that comes first. None if it is not safe."""
    tangent, span = here.tangent, curve.range.span
    room = (limit - here.value) / span
    lands = abs(room) <= _STRETCH * length * abs(tangent.share)
    if lands:
        length = abs(room / tangent.share)
    value = limit if lands else here.value + length * tangent.share * span
    there = curve.station_near(value, here.state.vector + length * tangent.vector, tangent, lands)
    if there is None or (there.value - limit) * here.heading > 0:
        return None
    correction = curve.length(curve.chord(here, there) + tangent * -length)
    is_smooth = curve.dot(tangent, there.tangent) > cos(_LARGEST_TURN)
    if not is_smooth or correction > _LARGEST_CORRECTION * max(length, _SHORTEST_STEP):
        return None
    if there.heading != here.heading:
        return None if lands else there
    has_two_folds = length > _SHORTEST_STEP and _turns(_cubic(curve, here, there))
    return None if has_two_folds else there


def _advance(curve: Curve, here: Station, length: float, limit: float) -> tuple[Station, float]:
    """One step, halved until it is safe, and the length for the next."""
    while length >= _SHORTEST_STEP:
        if there := _step(curve, here, length, limit):
            is_straight = curve.dot(here.tangent, there.tangent) > cos(_LARGEST_TURN / 2)
            return there, min(_GROWTH * length, LONGEST_STEP) if is_straight else length
        length /= 2
    raise _lost(here)


def reach(curve: Curve, here: Station, value: float) -> Station:
    """The station at a value that lies ahead."""
    length, heading = LONGEST_STEP, here.heading
    while here.value != value:
        here, length = _advance(curve, here, length, value)
        if here.heading != heading:
            raise TurnedError
    return here


@dataclass(frozen=True)
class Fold:
    value: float
    error: float
    before: Station
    after: Station
    """Both are very close to it."""
    clearance: float
    """The arclength from it at which to solve for modes."""


def _locate_fold(curve: Curve, before: Station, after: Station) -> Fold:
    """Between two stations of opposite headings, as the extremum of ever shorter cubics."""
    span, last_value = curve.range.span, np.inf
    for _ in range(_MOST_ROUNDS):
        cubic = _cubic(curve, before, after)
        # At an end of the bracket, rounding may lose the root.
        place = min(_turns(cubic) or cubic.x, key=lambda s: abs(cubic(s, 1)))
        value = before.value + span * float(cubic(place))
        scale, error = curve.range.scale(value), abs(value - last_value)
        if error <= _FOLD_ACCURACY * scale:
            clearance = sqrt(2 * _CLEARANCE * scale / span / abs(cubic(place, 2)))
            return Fold(value, error, before, after, min(clearance, LONGEST_STEP / 2))
        last_value, length = value, cubic.x[-1]
        places = place + np.array([-0.5, 0.5]) * length / _NARROWING
        inner = [_between(curve, before, after, s / length) for s in places if 0 < s < length]
        brackets = pairwise([before, *inner, after])
        before, after = next(pair for pair in brackets if pair[0].heading != pair[1].heading)
    raise SolverError(f"the fold near {last_value:.9g} cannot be located")


def next_stop(curve: Curve, start: Station, length: float) -> tuple[Station, float, Fold | None]:
    """Where to solve for modes next, the length of the step after it, and a fold on the way.

    A fold has a stop close to it on either side.
    """
    here, limit = start, curve.range.end(start.heading)
    for _ in range(_STEPS_BETWEEN_STOPS):
        there, length = _advance(curve, here, length, limit)
        if there.heading != here.heading:
            fold = _locate_fold(curve, here, there)
            if curve.length(curve.chord(start, fold.before)) < 2 * fold.clearance:
                return _clear_of(curve, fold, fold.after), length, fold
            return _clear_of(curve, fold, fold.before.turned_round()).turned_round(), length, None
        here = there
        travelled = curve.length(curve.chord(start, here))
        if here.value == limit or travelled + length / 2 > LONGEST_STEP:
            break
    return here, length, None


def _clear_of(curve: Curve, fold: Fold, side: Station) -> Station:
    station = _step(curve, side, fold.clearance, curve.range.end(side.heading))
    if station is None:
        raise SolverError(f"the branch is lost beside its fold at {fold.value:.9g}")
    return station


def _between(curve: Curve, start: Station, end: Station, share: float) -> Station:
    """At this share of the way, from the cubic that has the tangents of both."""
    chord = curve.chord(start, end)
    length = curve.length(chord)
    weights = CubicHermiteSpline([0, 1], [[0, 0, 0], [1, 0, 0]], [[0, 1, 0], [0, 0, 1]])(share)
    way = Displacement(0 * chord.vector, 0.0)
    parts = (chord, start.tangent * length, end.tangent * length)
    for part, weight in zip(parts, weights.tolist(), strict=True):
        way += part * weight
    value = start.value + way.share * curve.range.span
    station = curve.station_near(value, start.state.vector + way.vector, chord * (1 / length))
    if station is None:
        raise _lost(start)
    return station
