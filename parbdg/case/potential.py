"""The values of a case's added potentials and its imprint on a part of its grid."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parbdg.arrays import AXIS_NAMES, Box
from parbdg.case.arrays.placement import Ruler, grid_axes, own_rulers, values_on
from parbdg.case.arrays.samples import Samples, Wanted, potential_key, real
from parbdg.case.arrays.sources import ArrayFile, Source
from parbdg.case.case import Case
from parbdg.case.formulas.formula import POSITION_NAMES, Formula
from parbdg.case.formulas.places import vector_variables
from parbdg.case.tables.settings import is_formula
from parbdg.errors import InputError

# Squares and products of the potential must not overflow. The solver caps high walls itself.
_LOWEST = -1e100


def _check_shape(samples: Samples, points: tuple[int, ...]) -> None:
    """An odd size spans the box with both ends, and so can be interpolated to any points."""
    key, shape = samples.key, samples.points
    cells = tuple(n - n % 2 for n in shape)
    mismatch = f"{key} has the shape {shape}, but grid.points is {list(points)}"
    if cells != points and sorted(cells) == sorted(points):
        raise InputError(
            f"{mismatch}: its axes must be in the order x, y, z, and a default meshgrid puts y "
            'first. Make it with indexing="ij" (ndgrid in MATLAB), or transpose it'
        )
    if len(shape) != len(points) or any(
        n != wanted and (n % 2 == 0 or n < 5 or samples.half_width)
        for n, wanted in zip(shape, points, strict=True)
    ):
        raise InputError(f"{mismatch}; to interpolate it, save its coordinates with it")


def _check_reach(case: Case, key: str, rulers: list[Ruler], widths: tuple[float, ...]) -> None:
    if len(rulers) != case.dimension:
        raise InputError(f"{key} is {len(rulers)}D, but the case is {case.dimension}D")
    size, unit = (case.units.micrometres, " um") if case.units else (1, "")
    for name, ruler, width in zip(AXIS_NAMES, rulers, widths, strict=False):
        if not ruler.covers(width):
            first, last = ruler.nodes[[0, -1]] * size
            raise InputError(
                f"{key} is given from {name} = {first:.8g} to {last:.8g}{unit}, but the box "
                f"reaches beyond that, to +-{width * size:.8g}{unit}; make the box smaller, or "
                "leave it out"
            )


@contextmanager
def _opened(case: Case, key: str, source: Source) -> Iterator[tuple[Samples, list[Ruler]]]:
    """The samples, and where they lie unless that is on the case's grid."""
    points, widths = case.grid.points or (), case.grid.half_width or ()
    with source.open(Wanted(key, case.dimension)) as samples:
        samples.label.scale(key, case.units, is_length=False)
        if rulers := own_rulers(samples, case.units):
            _check_reach(case, key, rulers, widths)
        elif samples.points != points:
            _check_shape(samples, points)
            rulers = list(map(Ruler.plain, samples.points, widths))
        if isinstance(source, ArrayFile) and samples.half_width and not source.dataset:
            if any(case.trap.gamma):
                raise InputError(
                    f"{key}: the result {source} holds the whole V, harmonic part "
                    f"included; set trap.gamma = 0, or write {source.path.name}:/ground/potential "
                    "to add it"
                )
            if not np.allclose(samples.half_width, widths, rtol=1e-12, atol=0):
                raise InputError(
                    f"{key}: the result {source} needs grid.half_width = {list(samples.half_width)}"
                )
        yield samples, rulers


def can_resample(case: Case) -> bool:
    """Whether every potential is defined between the points of the grid."""
    return not any(isinstance(potential, Source) for potential in case.trap.potentials.values())


def stored_inputs(case: Case) -> dict[str, int | None]:
    """The dataset that keeps each potential that is no formula, and whose potential that is."""
    return {
        "input/potential" if n is None else f"input/component_potential_{n}": n
        for n, potential in case.trap.potentials.items()
        if not is_formula(potential)
    }


def check_potential_array(case: Case) -> None:
    """Refuse an array potential that cannot be opened or does not fit the grid."""
    for component, potential in case.trap.potentials.items():
        if isinstance(potential, Source):
            with _opened(case, potential_key(component), potential):
                pass


def from_formula(case: Case, formula: Formula, coordinates: list[NDArray[np.float64]]) -> Any:
    position = vector_variables(POSITION_NAMES, coordinates, formula.variables)
    return formula(position | case.constants)


def _from_function(key: str, function: Any, coordinates: list[NDArray[np.float64]]) -> Any:
    try:
        values = np.asarray(function(*[x.copy() for x in coordinates]))
    except Exception as error:
        raise InputError(
            f"{key}: the function, called with {len(coordinates)} coordinate array(s), "
            f"raised {type(error).__name__}: {error}"
        ) from error
    values = real(key, values)
    shape = tuple(x.size for x in coordinates)
    fits = values.ndim == len(shape) and all(
        size in (1, wanted) for size, wanted in zip(values.shape, shape, strict=True)
    )
    if values.ndim and not fits:
        raise InputError(
            f"{key}: the function returned the shape {values.shape} for coordinates that "
            f"broadcast to {shape}"
        )
    return values


def _axes(case: Case, box: Box) -> list[NDArray[np.float64]]:
    if case.grid.points is None or case.grid.half_width is None:
        raise InputError("grid.points and grid.half_width are needed to sample a field")
    return grid_axes(case.grid.points, case.grid.half_width, box)


def _point(axes: list[NDArray[np.float64]], index: tuple[Any, ...]) -> str:
    return ", ".join(f"{n} = {x[i]:g}" for n, x, i in zip(AXIS_NAMES, axes, index, strict=False))


def sample_potential(case: Case, box: Box, component: int | None = None) -> NDArray[np.float64]:
    """The added potential, without the harmonic part, on an index box of the case's grid.

    It is the common one, or else the `component`'s own alone.
    Walls keep their height, which may be inf.
    """
    axes, widths = _axes(case, box), case.grid.half_width or ()
    key, potential = potential_key(component), case.trap.potentials.get(component)
    if not isinstance(potential, Source):
        return potential_at(case, axes, component)
    with _opened(case, key, potential) as (samples, rulers):
        values = (values_on(samples, rulers, widths, axes) if rulers else samples.read(box))[0]
        with np.errstate(over="ignore"):
            values *= samples.label.scale(key, case.units, is_length=False)
    return _checked(key, potential, axes, values)


def potential_at(
    case: Case, axes: list[NDArray[np.float64]], component: int | None = None
) -> NDArray[np.float64]:
    """The same for a formula or a function, at any places along each axis."""
    key, potential = potential_key(component), case.trap.potentials.get(component)
    values = np.zeros([len(axis) for axis in axes])
    if potential is not None and values.size:
        coordinates = list(np.meshgrid(*axes, indexing="ij", sparse=True))
        with np.errstate(all="ignore"):
            if is_formula(potential):
                values[...] = from_formula(case, Formula(key, potential), coordinates)
            else:
                values[...] = _from_function(key, potential, coordinates)
    return _checked(key, potential, axes, values)


def _checked(
    key: str, potential: Any, axes: list[NDArray[np.float64]], values: NDArray[np.float64]
) -> NDArray[np.float64]:
    if not (usable := values >= _LOWEST).all():
        index = np.unravel_index(usable.argmin(), values.shape)
        fault = "too far below zero" if np.isfinite(values[index]) else "not finite"
        hint = ""
        if np.isnan(values[index]) and not is_formula(potential):
            hint = "; np.inf * 0 is NaN, so write a wall as np.where(outside, np.inf, 0)"
        raise InputError(f"{key} is {fault} ({values[index]:g}) at {_point(axes, index)}{hint}")
    return values


def sample_imprint(case: Case, box: Box) -> NDArray[np.complex128]:
    """Each component's imprint on an index box of the case's grid; 1 if there is none."""
    axes, formulas = _axes(case, box), case.state.formulas()
    values = np.ones((case.model.components, *map(len, axes)), dtype=complex)
    coordinates = list(np.meshgrid(*axes, indexing="ij", sparse=True))
    for row, formula in zip(values, cycle(formulas), strict=False):
        row[...] = from_formula(case, formula, coordinates)
        if not (usable := abs(row) <= -_LOWEST).all():
            index = np.unravel_index(usable.argmin(), row.shape)
            fault = "too large" if np.isfinite(row[index]) else "not finite"
            raise InputError(f"{formula.key} is {fault} at {_point(axes, index)}")
    return values
