"""Warnings about arrays that were probably made for another grid than they are read on.

None of the signs is proof: a trap may lie half a step off centre, and a short side may need many
points. Only a few lines of an array are read.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case.arrays.interpolation import interpolate
from parbdg.case.arrays.placement import Ruler, own_rulers
from parbdg.case.arrays.samples import START, Samples, Wanted, potential_key, real_if_possible
from parbdg.case.arrays.sources import Source
from parbdg.case.case import Case
from parbdg.errors import InputError

# A coincidence counts when it holds to this share of what the right grid would give.
_COINCIDENCE = 3e-4
_FEWEST_POINTS = 16
# The slope halfway between two points, to sixth order.
_MIDWAY_SLOPE = np.array([-9, 125, -2250, 2250, -125, 9]) / 1920


def _lines(samples: Samples, axis: int, share: float) -> Array:
    """Each component along one axis, at this share of the way along the others."""
    box = [slice(int(share * n), int(share * n) + 1) for n in samples.points]
    box[axis] = slice(None)
    lines = real_if_possible(samples.read(tuple(box))).reshape(samples.components, -1)
    return (abs(lines) if np.iscomplexobj(lines) else lines).clip(-1e100, 1e100)


def _is_smooth(values: Array) -> bool:
    steps = abs(np.diff(values))
    return bool(np.sum(steps > 0) >= 4 and abs(np.diff(values, 3)).max() < 0.6 * steps.max())


def _past_digits(values: Array, digits: int) -> Array:
    """The share of each value that lies beyond its leading decimal digits."""
    rounded = [float(f"{value:.{digits}g}") for value in values]
    return abs(values - rounded) / np.maximum(abs(values), 1e-300)


def _mirrors_wrongly(lines: Array) -> bool:
    """Whether the values are even or odd half a step from the centre. Differences lose a tilt."""

    def asymmetry(values: Array) -> float:
        return min(abs(values - sign * values[:, ::-1]).max() for sign in (1, -1))

    for order in (0, 2, 4):
        values = np.diff(lines, order)
        wrong, right = asymmetry(values), asymmetry(values[:, 1:])
        if lines.shape[1] % 2:
            wrong, right = right, wrong
        is_signal = right > 1e-12 * abs(lines).max() and (not order or _is_smooth(values))
        if is_signal and wrong < _COINCIDENCE * right:
            return True
    return False


def _includes_its_end(line: Array, width: float) -> bool:
    """Signs that need no symmetry: an extremum half a step off centre, equal or round ends."""
    middle = line[len(line) // 2 - 3 : len(line) // 2 + 3]
    if _is_smooth(middle):
        curvature = abs(np.diff(middle[1:-1], 2)).min()
        if abs(_MIDWAY_SLOPE @ middle) < _COINCIDENCE * curvature - 1e-13 * abs(middle).max():
            return True
    if not (_is_smooth(line[:6]) and _is_smooth(line[-6:])):
        return False
    step = min(abs(line[1] - line[0]), abs(line[-1] - line[-2]))
    if abs(line[-1] - line[0]) < _COINCIDENCE * step - 1e-13 * abs(line).max():
        return True
    # A parabola's tails, whose trap frequency is round only on the other grid.
    tails = np.diff(line, 2)[[0, 1, 2, 3, -4, -3, -2, -1]] / (2 * width) ** 2
    if np.ptp(tails) < 1e-8 * tails[0] and (line % 1).any():
        included = _past_digits(tails * (len(line) - 1) ** 2, 3)
        if included.max() < 1e-8 < _past_digits(tails * len(line) ** 2, 6).min():
            return True
    # A round L in a formula with round numbers gives a short decimal.
    excess = _past_digits(np.concatenate([line[:7], line[-7:]]), 6)
    return bool(excess[[0, -1]].max() < 1e-14 and excess[1:-1].min() > 1e-10)


def _end_warnings(samples: Samples, widths: Sequence[float]) -> list[str]:
    names: dict[int, list[str]] = {0: [], 1: []}
    for axis, count in enumerate(samples.points):
        if count < _FEWEST_POINTS:
            continue
        lines = [_lines(samples, axis, share) for share in (0, 0.5, 0.3, 0.4, 0.57, 0.65)]
        if _mirrors_wrongly(np.concatenate(lines)) or (
            count % 2 == 0
            and any(_includes_its_end(line, widths[axis]) for line in np.concatenate(lines[:2]))
        ):
            names[count % 2].append(AXIS_NAMES[axis])
    causes = (
        "np.linspace(-L, L, N), both ends included, but an even number of values is read as "
        "x_n = -L + 2 L n / N. Make it with endpoint=False",
        "endpoint=False, but an odd number of values is read with both ends included. Make it "
        "with np.linspace(-L, L, N)",
    )
    return [
        f"along {', '.join(axes)}, {samples.key} seems to be made with {causes[parity]}, "
        "or save its coordinates with it"
        for parity, axes in names.items()
        if axes
    ]


def _is_round(profiles: Sequence[Array], nodes: Sequence[Array]) -> bool:
    """Whether two lines through the centre are one function of their coordinates."""
    reach = min(min(-x[0], x[-1]) for x in nodes)
    common = np.linspace(-reach, reach, 41)
    first, second = (interpolate(v, x, common, 0) for v, x in zip(profiles, nodes, strict=True))
    return bool(np.quantile(abs(first - second), 0.9) < 0.01 * np.ptp(first))


def _seems_transposed(case: Case, samples: Samples, rulers: list[Ruler]) -> bool:
    """A default meshgrid exchanges x and y, in 3D too."""
    assert case.grid.points is not None and case.grid.half_width is not None
    (nx, ny), (lx, ly) = samples.points[:2], case.grid.half_width[:2]
    if samples.coordinates and nx != ny:
        return False
    profiles = [_lines(samples, a, 0.5).sum(axis=0)[rulers[a].indices] for a in (0, 1)]
    x, y = (ruler.nodes for ruler in rulers[:2])
    if not any(map(np.ptp, profiles)) or _is_round(profiles, [x, y]):
        return False
    if samples.is_matlab and samples.coordinates:
        return not np.array_equal(x, y) or case.trap.gamma[0] != case.trap.gamma[1]
    if nx != ny:
        own = case.grid.points
        if samples.key == START and (nx - nx % 2, ny - ny % 2) == own[1::-1]:
            return True
        is_confirmed = (
            (nx - nx % 2, ny - ny % 2) == own[:2] != case.from_array.get("grid.points", ())[:2]
        )
        if is_confirmed:
            return False
        if (nx - ny) * (lx - ly) < 0 and 1 / 3 < (lx / ny) / (ly / nx) < 3:
            return True
    exchanged = [y, x] if samples.coordinates else [x * ly / lx, y * lx / ly]
    with np.errstate(all="ignore"):
        shapes = [np.log(abs(v)) if samples.key == START else v for v in profiles]
        if any(abs(np.diff(v, 3)).max() > 1e-4 * np.ptp(v) for v in shapes):
            return _is_round(profiles, exchanged)
        # A parabola or a Gaussian is round in some box anyway, but its numbers may tell.
        read, other = (
            np.array(
                [
                    np.ptp(np.diff(v) / np.diff(s)) / (s[-2] - s[0])
                    for v, s in zip(shapes, n, strict=True)
                ]
            )
            for n in ([x, y], exchanged)
        )
        if np.allclose(read, other[::-1]):
            return False
        return (
            np.allclose(other, 1)
            or _past_digits(other, 4).max() < 1e-10 < _past_digits(read, 5).max()
        )


def _unit_warnings(case: Case, samples: Samples) -> list[str]:
    quantities = list(samples.lengths)
    if samples.key != START and (quantities or samples.quantity.unit):
        quantities.append(samples.quantity)
    names = [
        q.name if q.name[:1].isalpha() else f"column {q.name}"
        for q in quantities
        if not q.has_known_unit
    ]
    if case.units is None or not names:
        return []
    return [
        f"{samples.key} gives no known unit for {', '.join(names)}, so the solver's are taken: "
        f"{case.units.micrometres:.4g} um and h x {case.units.hertz:.4g} Hz. Name the units as in "
        "x_um and V_Hz, or as in x_osc and V_osc for the solver's"
    ]


def _warnings(case: Case, samples: Samples) -> list[str]:
    assert case.grid.half_width is not None
    widths, key = case.grid.half_width, samples.key
    rulers = own_rulers(samples, case.units)
    texts = _unit_warnings(case, samples) + ([] if rulers else _end_warnings(samples, widths))
    for name, ruler, width in zip(AXIS_NAMES, rulers if key != START else (), widths, strict=False):
        first, last = ruler.nodes[[0, -1]]
        if "grid.half_width" in case.from_array and width == ruler.half_width < 0.9 * max(
            -first, last
        ):
            texts.append(
                f"{key} runs from {name} = {first:g} to {last:g}, but a box is centred on 0, so "
                f"only {-width:g} to {width:g} is used. Centre {name}, or give the box"
            )
    rulers = rulers or list(map(Ruler.plain, samples.points, widths))
    if len(rulers) > 1 and not samples.order_is_known and _seems_transposed(case, samples, rulers):
        texts.append(
            f"{key} may be transposed: its axes, of {list(samples.points)} points, are read in the "
            "order x, y, z, but a default meshgrid puts y first. Make it with "
            'indexing="ij" (ndgrid in MATLAB), transpose it, or save the meshgrids X, Y with it'
        )
    return texts


def array_warnings(case: Case) -> list[str]:
    """For the potentials and the start of a case whose grid is settled."""
    texts = []
    for source, wanted in (
        *((v, Wanted(potential_key(n), case.dimension)) for n, v in case.trap.potentials.items()),
        (case.solver.start, Wanted(START, case.dimension, case.model.components)),
    ):
        if isinstance(source, Source):
            # A file that has gone since it was used must not cost the result.
            with suppress(InputError), source.open(wanted) as samples:
                texts += [] if samples.half_width else _warnings(case, samples)
    return texts
