"""Signs that an array was made for another grid than it is read on.

None of them is proof: a trap may lie half a step off centre, and a short side may need many
points. Only a few lines of an array are read.
"""

from collections.abc import Sequence

import numpy as np

from parbdg.arrays import Array
from parbdg.case.arrays.interpolation import interpolate
from parbdg.case.arrays.placement import Ruler
from parbdg.case.arrays.samples import START, Samples, real_if_possible

# A coincidence counts when it holds to this share of what the right grid would give.
_COINCIDENCE = 3e-4
# Smaller differences, relative to the values, are rounding.
_ROUNDING = 1e-13
_HIGHEST_WALL = 1e100
_FEWEST_POINTS = 16
# Where lines cross the other axes: at the edge, in the middle, and at places with no symmetry.
_EDGE, _MIDDLE = 0.0, 0.5
_ELSEWHERE = (0.3, 0.4, 0.57, 0.65)
# The slope halfway between two points, to sixth order.
_MIDWAY_SLOPE = np.array([-9, 125, -2250, 2250, -125, 9]) / 1920
# Smooth values change at so many steps, and their third differences are this far below the first.
_FEWEST_STEPS, _ROUGHEST = 4, 0.6
# Two profiles are alike if nine tenths of their points agree to this share of their range.
_ALIKE = 0.01
# Nobody chooses steps along x and y that differ by more than this factor.
_MOST_UNEQUAL_STEPS = 3
# A parabola that was saved with few digits has third differences up to this share of its range.
_PARABOLA = 1e-4


def _lines(samples: Samples, axis: int, share: float) -> Array:
    """(components, points) along one axis, at this share of the way along the others."""
    box = [slice(int(share * n), int(share * n) + 1) for n in samples.points]
    box[axis] = slice(None)
    lines = real_if_possible(samples.read(tuple(box))).reshape(samples.components, -1)
    return (abs(lines) if np.iscomplexobj(lines) else lines).clip(-_HIGHEST_WALL, _HIGHEST_WALL)


def _is_smooth(values: Array) -> bool:
    steps = abs(np.diff(values))
    if np.count_nonzero(steps) < _FEWEST_STEPS:
        return False
    return bool(abs(np.diff(values, 3)).max() < _ROUGHEST * steps.max())


def _are_short_decimals(values: Array, digits: int, tolerance: float) -> Array:
    """For each value, whether it has so few significant digits, to a relative tolerance."""
    rounded = [float(f"{value:.{digits}g}") for value in values]
    return abs(values - rounded) <= tolerance * abs(values)


def _asymmetry(lines: Array) -> float:
    """How far the lines are from being even, or else odd, about their middle."""
    return min(abs(lines - sign * lines[:, ::-1]).max() for sign in (1, -1))


def _mirrors_off_centre(lines: Array) -> bool:
    """Whether the values are even or odd half a step from the centre. Differences lose a tilt."""
    for order in (0, 2, 4):
        values = np.diff(lines, order)
        off_centre, centred = _asymmetry(values), _asymmetry(values[:, 1:])
        if lines.shape[1] % 2:
            off_centre, centred = centred, off_centre
        is_above_rounding = centred > 10 * _ROUNDING * abs(lines).max()
        is_signal = is_above_rounding and (order == 0 or _is_smooth(values))
        if is_signal and off_centre < _COINCIDENCE * centred:
            return True
    return False


def _has_extremum_off_centre(line: Array) -> bool:
    middle = line[len(line) // 2 - 3 : len(line) // 2 + 3]
    curvature = abs(np.diff(middle[1:-1], 2)).min()
    flat = _COINCIDENCE * curvature - _ROUNDING * abs(middle).max()
    return _is_smooth(middle) and abs(_MIDWAY_SLOPE @ middle) < flat


def _has_equal_ends(line: Array) -> bool:
    step = min(abs(line[1] - line[0]), abs(line[-1] - line[-2]))
    return abs(line[-1] - line[0]) < _COINCIDENCE * step - _ROUNDING * abs(line).max()


def _has_round_frequency_with_end(line: Array, half_width: float) -> bool:
    """Whether the tails are a parabola's, whose trap frequency is round only on the other grid."""
    tolerance = 1e-8  # Second differences lose half the digits.
    tails = np.diff(line, 2)[[0, 1, 2, 3, -4, -3, -2, -1]] / (2 * half_width) ** 2
    is_parabola = np.ptp(tails) < tolerance * tails[0]
    if not is_parabola or not (line % 1).any():  # Whole numbers were rounded to be so.
        return False
    with_end = _are_short_decimals(tails * (len(line) - 1) ** 2, 3, tolerance)
    without_end = _are_short_decimals(tails * len(line) ** 2, 6, tolerance)
    return bool(with_end.all() and not without_end.any())


def _has_round_ends(line: Array) -> bool:
    """A round L in a formula with round numbers gives a short decimal, at the ends alone."""
    ends, neighbours = line[[0, -1]], np.concatenate([line[1:7], line[-7:-1]])
    are_round = _are_short_decimals(ends, 6, tolerance=1e-14).all()
    return bool(are_round and not _are_short_decimals(neighbours, 6, tolerance=1e-10).any())


def _includes_its_end(line: Array, half_width: float) -> bool:
    """Signs that need no symmetry, for an even number of points."""
    if _has_extremum_off_centre(line):
        return True
    if not (_is_smooth(line[:6]) and _is_smooth(line[-6:])):
        return False
    return (
        _has_equal_ends(line)
        or _has_round_frequency_with_end(line, half_width)
        or _has_round_ends(line)
    )


def has_other_ends(samples: Samples, axis: int, half_width: float) -> bool:
    """Whether an even number of values seems to include both ends, or an odd number only one."""
    count = samples.points[axis]
    if count < _FEWEST_POINTS:
        return False
    main = np.concatenate([_lines(samples, axis, share) for share in (_EDGE, _MIDDLE)])
    others = [_lines(samples, axis, share) for share in _ELSEWHERE]
    if _mirrors_off_centre(np.concatenate([main, *others])):
        return True
    return count % 2 == 0 and any(_includes_its_end(line, half_width) for line in main)


def _is_isotropic(profiles: Sequence[Array], nodes: Sequence[Array]) -> bool:
    """Whether two lines through the centre are one function of their coordinates."""
    reach = min(min(-x[0], x[-1]) for x in nodes)
    common = np.linspace(-reach, reach, 41)
    first, second = (interpolate(v, x, common, 0) for v, x in zip(profiles, nodes, strict=True))
    return bool(np.quantile(abs(first - second), 0.9) < _ALIKE * np.ptp(first))


def _is_parabola(values: Array) -> bool:
    return not abs(np.diff(values, 3)).max() > _PARABOLA * np.ptp(values)


def _curvatures(parabolas: Sequence[Array], nodes: Sequence[Array]) -> Array:
    pairs = zip(parabolas, nodes, strict=True)
    return np.array([np.ptp(np.diff(v) / np.diff(x)) / (x[-2] - x[0]) for v, x in pairs])


def _are_rounder(exchanged: Array, as_read: Array) -> bool:
    """Whether the curvatures along x and y are round numbers only with the two exchanged."""
    if np.allclose(as_read, exchanged[::-1]):
        return False
    if np.allclose(exchanged, 1):
        return True
    are_round = _are_short_decimals(exchanged, 4, tolerance=1e-10).all()
    return bool(are_round and not _are_short_decimals(as_read, 5, tolerance=1e-10).all())


def seems_transposed(
    samples: Samples,
    rulers: Sequence[Ruler],
    half_width: Sequence[float],
    given_points: tuple[int, ...],
) -> bool:
    """Whether x and y seem exchanged, as a default meshgrid does.

    `given_points` are the grid's, or empty if they were taken from this very array.
    """
    (nx, ny), (lx, ly) = samples.points[:2], half_width[:2]
    if samples.coordinates and nx != ny:
        return False
    profiles = [_lines(samples, a, _MIDDLE).sum(axis=0)[rulers[a].indices] for a in (0, 1)]
    x, y = rulers[0].nodes, rulers[1].nodes
    if not any(map(np.ptp, profiles)) or _is_isotropic(profiles, [x, y]):
        return False
    if nx != ny:
        cells = (nx - nx % 2, ny - ny % 2)
        if samples.key == START and cells == given_points[1::-1]:
            return True
        if cells == given_points[:2]:
            return False
        longer_side_has_fewer = (nx - ny) * (lx - ly) < 0
        exchanged_steps = (lx / ny) / (ly / nx)
        if (
            longer_side_has_fewer
            and 1 / _MOST_UNEQUAL_STEPS < exchanged_steps < _MOST_UNEQUAL_STEPS
        ):
            return True
    exchanged = [y, x] if samples.coordinates else [x * ly / lx, y * lx / ly]
    with np.errstate(all="ignore"):
        shapes = [np.log(abs(v)) for v in profiles] if samples.key == START else profiles
        if not all(map(_is_parabola, shapes)):
            return _is_isotropic(profiles, exchanged)
        # A parabola or a Gaussian is isotropic in some box anyway, but its numbers may tell.
        return _are_rounder(_curvatures(shapes, exchanged), _curvatures(shapes, [x, y]))
