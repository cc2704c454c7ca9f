"""A user's values in the order component, x, y, z, however they are stored."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parbdg.arrays import Array, Box
from parbdg.case.arrays.labels import Label
from parbdg.errors import InputError

POTENTIAL, START = "trap.potential", "solver.start"
COMPONENT_POTENTIALS = "trap.component_potentials"
# What a Fourier transform there and back leaves of an imaginary part.
_IMAGINARY_ROUNDING = 1e-11

Order = tuple[int, ...]
"""The stored axes of x, y and z."""


def potential_key(component: int | None) -> str:
    """Of the common potential, or of a component's own."""
    return POTENTIAL if component is None else f"{COMPONENT_POTENTIALS}[{component}]"


@dataclass(frozen=True)
class Wanted:
    """What an array is read for. The dimension is None while only the array can give it."""

    key: str
    dimension: int | None
    components: int = 1

    @property
    def usual_names(self) -> tuple[str, ...]:
        """What people call these values, in lower case."""
        if self.key == START:
            return ("psi", "phi", "psi0", "phi0", "start", "wavefunction")
        return ("v", "u", "pot", "potential", "vext", "v_ext")

    @property
    def result_dataset(self) -> str:
        return "ground/phi" if self.key == START else "ground/potential"


def check_numbers(key: str, data: Any) -> None:
    if data.dtype.kind not in "biufc":
        raise InputError(f"{key} must hold numbers, not values of type {data.dtype}")


def real(key: str, values: Array) -> Array:
    check_numbers(key, values)
    if values.dtype.kind != "c":
        return values
    if (stray := abs(values.imag) > _IMAGINARY_ROUNDING * (1 + abs(values.real))).any():
        raise InputError(f"{key} must be real, but has the complex value {values[stray][0]:g}")
    return values.real


def real_if_possible(values: Array) -> Array:
    """Without an imaginary part that is mere rounding."""
    if values.dtype.kind != "c" or not np.isfinite(values).all():
        return values
    stray, size = (abs(part).max(initial=0) for part in (values.imag, values))
    return values if stray > _IMAGINARY_ROUNDING * size else values.real


def box_indices(box: Box, shape: tuple[int, ...]) -> list[range]:
    return [range(*part.indices(size)) for part, size in zip(box, shape, strict=True)]


@dataclass(frozen=True, eq=False)
class Samples:
    """`data` can be sliced. Its `axes` are those of x, y and z; any other has length 1, but for
    `component_axis`. `coordinates` and their labels are for x, y and z, or empty.
    """

    key: str
    data: Any
    axes: Order
    component_axis: int | None = None
    label: Label = field(default_factory=Label)
    coordinates: tuple[Array, ...] = ()
    coordinate_labels: tuple[Label, ...] = ()
    half_width: tuple[float, ...] | None = None
    """Of the box of a parbdg result."""
    order_is_known: bool = False
    """Whether the file itself says which axis is x."""
    other_orders: tuple[Order, ...] = ()
    """Those that fit as well as `axes`, and that the file's writer may have meant."""
    may_be_parts: bool = False
    """Whether two components may rather be the real and imaginary part of one."""

    @property
    def points(self) -> tuple[int, ...]:
        return tuple(self.data.shape[axis] for axis in self.axes)

    @property
    def components(self) -> int:
        return 1 if self.component_axis is None else self.data.shape[self.component_axis]

    @property
    def dtype(self) -> type:
        """Of what is read. Only a start may be complex."""
        return complex if self.key == START and self.data.dtype.kind == "c" else float

    def read(self, box: Box) -> Array:
        """Of the shape (components, *box)."""
        shape = (self.components, *map(len, box_indices(box, self.points)))
        if not all(shape):
            return np.zeros(shape, self.dtype)
        parts = dict(zip(self.axes, box, strict=True))
        stored = self.data[tuple(parts.get(a, slice(None)) for a in range(len(self.data.shape)))]
        stored = stored if self.dtype is complex else real(self.key, stored)
        ordered = np.moveaxis(stored, self.axes, range(-len(box), 0))
        return np.array(ordered, dtype=self.dtype, order="C").reshape(shape)
