"""Warnings about a case's arrays that may not be read as they were meant."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from parbdg.arrays import AXIS_NAMES
from parbdg.case.arrays.axis_order import order_matters, spelt
from parbdg.case.arrays.misreads import has_other_ends, seems_transposed
from parbdg.case.arrays.placement import Ruler, own_rulers
from parbdg.case.arrays.samples import START, Samples, Wanted, potential_key
from parbdg.case.arrays.sources import Source
from parbdg.case.case import Case
from parbdg.errors import InputError

# A box that uses less than this share of the data's longer side wastes them.
_LEAST_SHARE_USED = 0.9
_IF_EVEN = (
    "np.linspace(-L, L, N), both ends included, but an even number of values is read as "
    "x_n = -L + 2 L n / N. Make it with endpoint=False"
)
_IF_ODD = (
    "endpoint=False, but an odd number of values is read with both ends included. Make it "
    "with np.linspace(-L, L, N)"
)


def _about_units(case: Case, samples: Samples) -> Iterator[str]:
    labels = list(samples.coordinate_labels)
    if samples.key != START and (labels or samples.label.unit):
        labels.append(samples.label)
    names = [
        label.name if label.name[:1].isalpha() else f"column {label.name}"
        for label in labels
        if not label.has_known_unit
    ]
    if case.units and names:
        yield (
            f"{samples.key} gives no known unit for {', '.join(names)}, so the solver's are taken: "
            f"{case.units.micrometres:.4g} um and h x {case.units.hertz:.4g} Hz. Name the units as "
            "in x_um and V_Hz, or as in x_osc and V_osc for the solver's"
        )


def _about_ends(samples: Samples, widths: Sequence[float]) -> Iterator[str]:
    axes = [a for a, width in enumerate(widths) if has_other_ends(samples, a, width)]
    for remainder, cause in enumerate((_IF_EVEN, _IF_ODD)):
        if names := [AXIS_NAMES[axis] for axis in axes if samples.points[axis] % 2 == remainder]:
            yield (
                f"along {', '.join(names)}, {samples.key} seems to be made with {cause}, "
                "or save its coordinates with it"
            )


def _about_unused_data(key: str, rulers: list[Ruler], widths: Sequence[float]) -> Iterator[str]:
    for name, ruler, width in zip(AXIS_NAMES, rulers, widths, strict=False):
        first, last = ruler.nodes[[0, -1]]
        if width == ruler.half_width < _LEAST_SHARE_USED * max(-first, last):
            yield (
                f"{key} runs from {name} = {first:g} to {last:g}, but a box is centred on 0, so "
                f"only {-width:g} to {width:g} is used. Centre {name}, or give the box"
            )


def _about_order(case: Case, samples: Samples, rulers: list[Ruler]) -> Iterator[str]:
    key, points, widths = samples.key, case.grid.points or (), case.grid.half_width or ()
    others = [order for order in samples.other_orders if order_matters(samples, order)]
    # Such a start need not even be on the case's grid, and is no more than a first guess.
    is_a_guess = key == START and not samples.coordinates and case.state.find != "nearest"
    if others and not is_a_guess:
        yield (
            f"{key} may be transposed: its file does not say whether its axes are "
            f"{spelt(samples.axes)}, as they are read, or {spelt(others[0])}. Save the meshgrids "
            "with it (from meshgrid or ndgrid; sparse ones will do), or name its dimensions"
        )
        return
    are_given = points[:2] != case.from_array.get("grid.points", ())[:2]
    if seems_transposed(samples, rulers, widths, points if are_given or key == START else ()):
        yield (
            f"{key} may be transposed: its axes, of {list(samples.points)} points, are read in the "
            "order x, y, z, but a default meshgrid puts y first. Make it with "
            'indexing="ij" (ndgrid in MATLAB), transpose it, or save the meshgrids X, Y with it'
        )


def _warnings(case: Case, samples: Samples) -> Iterator[str]:
    widths, rulers = case.grid.half_width or (), own_rulers(samples, case.units)
    yield from _about_units(case, samples)
    if not rulers:
        yield from _about_ends(samples, widths)
        rulers = list(map(Ruler.plain, samples.points, widths))
    elif samples.key != START and "grid.half_width" in case.from_array:
        yield from _about_unused_data(samples.key, rulers, widths)
    if len(rulers) > 1 and not samples.order_is_known:
        yield from _about_order(case, samples, rulers)
    if samples.may_be_parts:
        yield (
            f"{samples.key} has two columns of values without names, which are read as two "
            "components. If they are one complex profile, save it as complex numbers, or name the "
            "columns Re and Im in a text file"
        )


def array_warnings(case: Case) -> list[str]:
    """For the potentials and the start of a case whose grid is settled."""
    inputs: dict[Wanted, object] = {
        Wanted(potential_key(component), case.dimension): potential
        for component, potential in case.trap.potentials.items()
    }
    inputs[Wanted(START, case.dimension, case.model.components)] = case.solver.start
    texts: list[str] = []
    for wanted, source in inputs.items():
        if isinstance(source, Source):
            # A file that has gone since it was used must not cost the result.
            with suppress(InputError), source.open(wanted) as samples:
                is_result = samples.half_width is not None
                if not is_result:
                    texts += _warnings(case, samples)
    return texts
