"""The [trap], [grid] and [parallel] tables."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeGuard

from numpy.typing import NDArray

from parbdg.case.arrays.samples import COMPONENT_POTENTIALS, POTENTIAL, potential_key
from parbdg.case.arrays.sources import Source, as_source, names_a_file
from parbdg.case.formulas.formula import Formula
from parbdg.case.values import (
    ZERO,
    EveryAxis,
    Flags,
    LeftOut,
    Numbers,
    as_list,
    assign,
    count,
    flag,
    flags_per_axis,
    frequency,
    is_word,
    length,
    number,
    number_or_left_out,
    per_axis,
    per_component,
    shown,
)
from parbdg.errors import InputError

FEWEST_POINTS = 8

Potential = str | Source | Callable[..., Any]
ArrayInput = str | os.PathLike[str] | NDArray[Any] | Source


def is_formula(potential: object) -> TypeGuard[str]:
    """Whether a potential is a formula, and not a file, an array or a function."""
    return isinstance(potential, str)


def _potential(key: str, value: object) -> Potential | None:
    if value is None or callable(value):
        return value
    if isinstance(value, Real):
        return repr(number(key, value))
    if isinstance(value, str) and not names_a_file(value):
        if not value.strip():
            return None
        Formula(key, value)
        return value.strip()
    return as_source(key, value, "a formula, a file name, an array or a function")


def _component_potentials(value: object) -> tuple[Potential | None, ...]:
    items = per_component(COMPONENT_POTENTIALS, value, lambda _, item: item)
    checked = (
        None if is_word(item, "none") else _potential(potential_key(n), item)
        for n, item in enumerate(items)
    )
    return tuple(None if is_word(item, "0", "0.0") else item for item in checked)


@dataclass(frozen=True, init=False)
class Trap:
    """V = sum(gamma_i^2 x_i^2) / 2 + potential; gamma is 1 on every axis unless it is given.

    The potential is a formula, a file of values, an array, or a function f(x[, y[, z]]) of
    coordinate arrays that broadcast against each other. `component_potentials` adds one more
    for each component, or None. The frame turns about z at the angular frequency `rotation`,
    and moves at `velocity`.
    """

    gamma: tuple[float, ...]
    potential: Potential | None
    component_potentials: tuple[Potential | None, ...] | None = None
    rotation: float = ZERO
    velocity: tuple[float, ...] | None = None

    def __init__(
        self,
        gamma: Numbers | None = None,
        potential: Potential | ArrayInput | float | None = None,
        component_potentials: Sequence[Potential | ArrayInput | float | None] | None = None,
        rotation: float = ZERO,
        velocity: Numbers | None = None,
    ) -> None:
        given = EveryAxis([LeftOut(1.0)]) if gamma is None else gamma
        assign(self, gamma=per_axis("trap.gamma", given, frequency))
        assign(self, potential=_potential(POTENTIAL, potential))
        assign(self, rotation=number_or_left_out("trap.rotation", rotation))
        if velocity is not None:
            assign(self, velocity=per_axis("trap.velocity", velocity, number))
        if component_potentials is not None:
            assign(self, component_potentials=_component_potentials(component_potentials))

    @property
    def potentials(self) -> dict[int | None, Potential]:
        """Those that there are, by component; the common one is under None."""
        slots = [(None, self.potential), *enumerate(self.component_potentials or ())]
        return {component: value for component, value in slots if value is not None}

    @property
    def harmonic(self) -> bool:
        return not self.potentials

    def with_potentials(self, new: Mapping[int | None, Any]) -> "Trap":
        """A copy in which these stand for some of `potentials`."""
        own = tuple(new.get(n, old) for n, old in enumerate(self.component_potentials or ()))
        common = new.get(None, self.potential)
        return replace(self, potential=common, component_potentials=own or None)


def _points(key: str, value: object) -> int:
    points = count(key, value, FEWEST_POINTS)
    if points % 2:
        raise InputError(f"{key} must be even, not {points}; try {points + 1}")
    return points


@dataclass(frozen=True, init=False)
class Grid:
    """The points x_n = -L + 2 L n / N on each axis. The solver chooses what is left out.

    Attributes:
        points: N, an even number. One value stands for every axis, here and below.
        half_width: L, half the length of the box.
        periodic: Whether the box is one period of an endless gas, so that non-local terms wrap
            around it.
        relax_cell: Whether to search for the half width of least energy, from the given one.
    """

    points: tuple[int, ...] | None
    half_width: tuple[float, ...] | None
    periodic: tuple[bool, ...]
    relax_cell: tuple[bool, ...] | None = None

    def __init__(
        self,
        points: Numbers | None = None,
        half_width: Numbers | None = None,
        periodic: Flags | None = None,
        relax_cell: Flags | None = None,
    ) -> None:
        assign(self, points=None, half_width=None)
        assign(self, periodic=flags_per_axis("grid.periodic", periodic))
        if points is not None:
            assign(self, points=per_axis("grid.points", points, _points))
        if half_width is not None:
            assign(self, half_width=per_axis("grid.half_width", half_width, length))
        if relax_cell is not None:
            assign(self, relax_cell=per_axis("grid.relax_cell", relax_cell, flag))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def _identity(self) -> tuple[Any, ...]:
        """Flags that are left out equal flags that are all false."""
        periodic = self.periodic if any(self.periodic) else None
        return self.points, self.half_width, periodic, self.relax_cell

    def resized(self, points: Numbers | None, half_width: Numbers | None) -> "Grid":
        """Another grid with the same periodic axes."""
        return Grid(points, half_width, self.periodic, self.relax_cell)


@dataclass(frozen=True, init=False)
class Parallel:
    """How the ranks share the work. The solver chooses what is left out."""

    groups: int | None
    process_grid: tuple[int, ...] | None

    def __init__(self, groups: int | None = None, process_grid: Numbers | None = None) -> None:
        assign(self, groups=None, process_grid=None)
        if groups is not None:
            assign(self, groups=count("parallel.groups", groups))
        if process_grid is not None:
            key, sizes = "parallel.process_grid", as_list(process_grid)
            sizes = [process_grid] if sizes is None else sizes
            if len(sizes) not in (1, 2):
                raise InputError(f"{key} must have one or two entries, not {shown(process_grid)}")
            assign(self, process_grid=tuple(count(key, size) for size in sizes))
