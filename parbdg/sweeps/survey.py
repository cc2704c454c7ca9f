"""What the modes at the points of a branch say of the values between them.

Frequencies have a square root where stability changes, but two test functions pass smoothly through
zero there. One is a branch's signed frequency. The other is the discriminant of two branches: the
square of the gap between their frequencies, or -4 times that of their growth rate once they have
collided. A branch may also collide with its own mirror image, at zero frequency.
"""

from collections.abc import Hashable, Iterator, Sequence
from math import isnan
from typing import NamedTuple

import numpy as np
import scipy.ndimage
from numpy.polynomial import Polynomial

from parbdg.arrays import Array
from parbdg.states.arclength import Range
from parbdg.storage.branches import NOT_LISTED, Branches
from parbdg.storage.modes import Mode
from parbdg.storage.result import STABILITIES, ResultData, dataset
from parbdg.sweeps.points import Event, Point

_MINIMUM, _NEGATIVE_ENERGY, _GROWING = range(len(STABILITIES))
# As shares of `Range.scale`. A change is located to the first, between points about the second away
# from it. Closer to a collision, modes are slow to converge and growth is lost in its error.
_ACCURACY, _CLEARANCE = 1e-7, 1e-4
# A bracket of so many clearances is as narrow as it needs to be.
_NARROW = 4
# Inside one, a new point keeps this share of its width from the change.
_CLEARANCE_IN_A_BRACKET = 1 / 8
# A gap below this share of 1 + omega is a crossing. A window there would grow no faster.
_CROSSING = 1e-5
# A parabola that dips to this share of a discriminant's values at both ends announces a window.
_DIP = 0.25
# A point for such a dip keeps this share of the interval from its ends.
_FROM_THE_ENDS = 0.1
# Modes that cannot be joined are looked at in steps down to this share of the range.
_FINEST_FOR_JOINING = 0.01
# Modes that share less of their weights in density and spin do not couple.
_UNCOUPLED = 1e-8
# The two entries of a mode that grows agree to this share, also within a multiplet.
_SAME_MODE = 1e-5


class Wish(NamedTuple):
    """A point is needed at this value, between the one at the index `interval` and the next."""

    interval: int
    value: float


class _Root(NamedTuple):
    value: float
    error: float


class Survey:
    """Of solved points in their order along the branch. An interval goes by its first index."""

    def __init__(self, points: Sequence[Point], branches: Branches, limits: Range) -> None:
        self._points, self._branches, self._range = points, branches, limits
        self._results = [point.result for point in points if point.result]
        self._values = np.array([point.value for point in points])
        self._omega, self._growth = branches.omega, branches.growth_rate
        self._errors = np.array(list(map(_errors_of, self._results, branches.modes)))
        verdicts = np.array([STABILITIES.index(r.ground.stability) for r in self._results])
        self._grows = self._surely_growing(verdicts == _GROWING)
        self._grades = np.where(self._grows.any(axis=1), _GROWING, verdicts)
        """For each point, the place of its stability among STABILITIES."""

    def _surely_growing(self, is_unstable: Array) -> Array:
        """A rate below its error counts at the edge of a window in which the rate exceeds that."""
        growth = np.nan_to_num(self._growth)
        is_fastest = growth == growth.max(axis=1, initial=0, keepdims=True)
        is_sure = is_unstable[:, None] & (growth > 0) & (is_fastest | (growth > self._errors))
        along_branches = np.array([[0, 1, 0]] * 3)
        windows, _ = scipy.ndimage.label(growth > 0, along_branches)
        return np.isin(windows, windows[is_sure])

    def event(self, index: int) -> Event | None:
        """In this interval, if it has been located."""
        old, new = (STABILITIES[grade] for grade in self._grades[index : index + 2])
        if fold := self._fold(index):
            return Event("fold", *fold, old, new)
        if old != new and self._is_located(index, change := self._change(index)):
            return Event("stability", *change, old, new)
        return None

    def surroundings(self, index: int) -> Hashable:
        """What the wish for an interval rests on."""
        near = slice(max(index - 1, 0), index + 3)
        return index, *self._values[near], *self._grades[near]

    def wish(self, index: int, bisects: bool) -> Wish | None:
        """None if this interval hides nothing. `bisects` is for when interpolation is slow."""
        if self._fold(index) or self._width(index) <= 2 * _ACCURACY * self._scale(index):
            return None
        if self._grades[index] != self._grades[index + 1]:
            value = self._closer_to_change(index)
        else:
            value = next(self._announced(index), None)
        if value is None:
            return None
        return Wish(index, self._middle(index) if bisects else float(value))

    def _fold(self, index: int) -> tuple[float, float] | None:
        course = self._points[index + 1].course
        return course.fold if course else None

    def _width(self, index: int) -> float:
        return float(abs(self._values[index + 1] - self._values[index]))

    def _middle(self, index: int) -> float:
        return float(self._values[index : index + 2].mean())

    def _scale(self, index: int) -> float:
        return self._range.scale(self._middle(index))

    def _is_narrow(self, index: int) -> bool:
        return self._width(index) <= _NARROW * _CLEARANCE * self._scale(index)

    def _is_located(self, index: int, change: _Root) -> bool:
        return self._is_narrow(index) and change.error <= _ACCURACY * self._scale(index)

    def _closer_to_change(self, index: int) -> float | None:
        change = self._change(index)
        if self._is_located(index, change):
            return None
        if change.value == self._middle(index):
            return change.value
        clearance = _CLEARANCE * self._scale(index)
        if self._is_narrow(index):
            clearance = _CLEARANCE_IN_A_BRACKET * self._width(index)
        # On the side of the further end, which it is to replace.
        return float(change.value + clearance * np.sign(self._middle(index) - change.value))

    def _change(self, index: int) -> _Root:
        """The first that is met from the more stable end; the middle if no mode shows it."""
        stable, unstable = sorted((index, index + 1), key=lambda place: self._grades[place])
        tests = []
        if self._grades[stable] == _MINIMUM:
            tests += list(self._omega.T)
        if self._grades[unstable] == _GROWING:
            grows = self._grows[unstable]
            pairs = [pair for pair in self._pairs(index) if grows[pair[0]]]
            tests += [self._discriminant(*pair) for pair in pairs]
        roots = [self._root(index, test) for test in tests if test[stable] >= 0 > test[unstable]]
        unknown = _Root(self._middle(index), self._width(index) / 2)
        return min(roots, key=lambda root: abs(root.value - self._values[stable]), default=unknown)

    def _pairs(self, index: int) -> list[tuple[int, int]]:
        """Each branch with itself, and each of positive energy with each of negative energy."""
        omega = self._omega[index : index + 2]
        is_listed = ~np.isnan(omega).any(axis=0)
        positive = np.flatnonzero(is_listed & (omega > 0).any(axis=0)).tolist()
        negative = np.flatnonzero(is_listed & (omega < 0).any(axis=0)).tolist()
        alone = [(branch, branch) for branch in np.flatnonzero(is_listed).tolist()]
        return alone + [(up, down) for up in positive for down in negative if up != down]

    def _gap(self, first: int, second: int) -> Array:
        """At each point; NaN where one of the two grows."""
        is_stable = (self._growth[:, first] == 0) & (self._growth[:, second] == 0)
        return np.where(is_stable, self._omega[:, first] + self._omega[:, second], np.nan)

    def _discriminant(self, first: int, second: int) -> Array:
        """At each point; NaN where one of the two grows with another partner."""
        omega, growth = self._omega[:, [first, second]].T, self._growth[:, [first, second]].T
        mismatch = np.hypot(omega[0] + omega[1], growth[0] - growth[1])
        have_collided = (growth[0] > 0) & (mismatch <= _SAME_MODE * np.hypot(omega[0], growth[0]))
        return np.where(have_collided, -4 * growth[0] ** 2, self._gap(first, second) ** 2)

    def _parabolas(self, index: int, test: Array) -> list[Polynomial]:
        """Through the interval's ends, at 0 and 1, and a point beside it; the nearer first."""
        start, end = self._values[index : index + 2]
        thirds = []
        if index > 0 and not self._fold(index - 1):
            thirds.append(index - 1)
        if index + 2 < len(test) and not self._fold(index + 1):
            thirds.append(index + 2)
        parabolas = []
        line = Polynomial([test[index], test[index + 1] - test[index]])
        for third in sorted(thirds, key=lambda n: abs(self._values[n] - self._middle(index))):
            if not isnan(test[third]) and self._values[third] not in (start, end):
                x = (self._values[third] - start) / (end - start)
                bend = (test[third] - line(x)) / (x * (x - 1))
                parabolas.append(line + Polynomial([0, -bend, bend]))
        return parabolas

    def _at_share(self, index: int, share: float) -> float:
        start, end = self._values[index : index + 2]
        return float(start + share * (end - start))

    def _root(self, index: int, test: Array) -> _Root:
        """Of a test function that changes sign. Its error is that of a straight line's root."""
        from scipy.optimize import brentq  # It is slow to import.

        straight = test[index] / (test[index] - test[index + 1])
        for parabola in self._parabolas(index, test):
            if parabola(0) * parabola(1) <= 0:
                share = brentq(parabola, 0, 1)
                error = abs(share - straight) * self._width(index)
                return _Root(self._at_share(index, share), float(error))
        return _Root(self._at_share(index, straight), self._width(index) / 2)

    def _announced(self, index: int) -> Iterator[float]:
        """Values at which the stability may differ from that at both ends of the interval."""
        ends = slice(index, index + 2)
        grows_throughout = bool(self._grows[ends].all(axis=0).any())
        if self._may_recover(index, grows_throughout):
            yield self._middle(index)
        for first, second in self._pairs(index):
            if first != second and not self._may_collide(index, first, second):
                continue
            test = self._discriminant(first, second)
            noise = _CROSSING * (1 + np.abs(self._omega[ends, first]))
            noise += np.minimum(self._errors[ends, first] + self._errors[ends, second], noise)
            if not np.all(np.abs(test[ends]) > noise**2):
                continue
            gap = self._gap(first, second)
            if gap[index] * gap[index + 1] < 0:
                if not grows_throughout and self._may_collide(index, first, second):
                    yield self._root(index, gap).value
            elif not self._is_narrow(index) and (test[index] < 0 or not grows_throughout):
                yield from self._dips(index, test)
        if not grows_throughout and self._hides_a_collision(index):
            yield self._middle(index)

    def _may_recover(self, index: int, grows_throughout: bool) -> bool:
        """Whether both ends are unstable by different modes, with perhaps a stable gap between."""
        if self._is_narrow(index):
            return False
        ends = slice(index, index + 2)
        if self._grades[index] == _GROWING:
            return bool(self._grows[ends].any(axis=1).all() and not grows_throughout)
        is_negative = self._omega[ends] < 0
        return bool(is_negative.any(axis=1).all() and not is_negative.all(axis=0).any())

    def _dips(self, index: int, test: Array) -> Iterator[float]:
        if not test[index] * test[index + 1] > 0:
            return
        sizes = np.sign(test[index]) * test
        for parabola in self._parabolas(index, sizes):
            for share in parabola.deriv().roots().astype(float).tolist():
                if 0 < share < 1 and parabola(share) < _DIP * sizes[index : index + 2].min():
                    inside = min(max(share, _FROM_THE_ENDS), 1 - _FROM_THE_ENDS)
                    yield self._at_share(index, inside)

    def _hides_a_collision(self, index: int) -> bool:
        """Whether a branch that is listed at one end only may have met one of negative energy."""
        if self._width(index) <= _FINEST_FOR_JOINING * self._range.span:
            return False
        for here, there in ((index, index + 1), (index + 1, index)):
            omega = self._omega[here]
            is_lost = ~np.isnan(omega) & np.isnan(self._omega[there])
            for down in np.flatnonzero(omega < 0).tolist():
                below = np.flatnonzero(is_lost & (omega > 0) & (omega < -omega[down])).tolist()
                negative = self._mode(here, down)
                if is_lost[down] or any(_couple(self._mode(here, n), negative) for n in below):
                    return True
        return False

    def _mode(self, index: int, branch: int) -> Mode:
        place = self._branches.modes[index, branch]
        assert place != NOT_LISTED
        return self._results[index].mode(int(place) + 1)

    def _may_collide(self, index: int, first: int, second: int) -> bool:
        ends = (index, index + 1)
        if first == second:
            # A mode's mirror image has the opposite angular momentum.
            return any(_exact_l_z(self._mode(end, first)) in (None, 0) for end in ends)
        return any(_couple(self._mode(end, first), self._mode(end, second)) for end in ends)


def _errors_of(result: ResultData, places: Array) -> Array:
    errors = dataset(result, "modes/error")
    assert errors is not None
    # NOT_LISTED picks the NaN at the end.
    return np.append(errors, np.nan)[places]


def _exact_l_z(mode: Mode) -> float | None:
    """Without the symmetry, l_z is only a mean."""
    return None if mode.angular_momentum is None or isnan(mode.l_z) else round(mode.l_z)


def _couple(first: Mode, second: Mode) -> bool:
    """False if their labels show that a symmetry keeps them apart."""
    momenta = [(mode.angular_momentum, _exact_l_z(mode)) for mode in (first, second)]
    labels = [*zip(*momenta, strict=True)]
    labels += [(a or None, b or None) for a, b in zip(first.parity, second.parity, strict=True)]
    if any(None not in pair and pair[0] != pair[1] for pair in labels):
        return False
    weights = first.branch_weights.items()
    return sum(abs(weight * second.branch_weights[name]) for name, weight in weights) > _UNCOUPLED
