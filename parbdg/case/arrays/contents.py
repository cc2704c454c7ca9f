"""What a reader finds in a file, before anything is taken for values or coordinates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from math import prod
from typing import Any

from parbdg.arrays import Array

# Shorter variables are parameters.
FEWEST_VALUES = 4


class Writer(Enum):
    """What wrote an array, as far as that bears on the order of its axes."""

    NUMPY = auto()
    MATLAB = auto()
    """Or Octave."""
    JULIA = auto()
    TEXT = auto()
    """Any program: a matrix may have a row for each x or for each y."""
    HDF5 = auto()
    """Any program: Fortran and Julia store the axes in reverse, and the file does not say so."""
    PARBDG = auto()


@dataclass(frozen=True)
class Dimension:
    """What a file declares about one axis of a variable."""

    name: str = ""
    scale: str | None = None
    """The name of the variable that holds its coordinates."""


@dataclass(frozen=True, eq=False)
class Variable:
    """`data` has a shape and a dtype, and can be sliced in the writer's own order of axes."""

    data: Any
    unit: str | None = None
    dimensions: tuple[Dimension, ...] = ()
    """One for each axis, or none."""
    axis: str | None = None
    """x, y or z, if an attribute declares it to be that coordinate."""

    @property
    def may_hold_arrays(self) -> bool:
        return prod(self.data.shape) >= FEWEST_VALUES


@dataclass(frozen=True)
class Unreadable:
    """A variable that is kept by name, so that no other takes its place in silence."""

    kind: str
    """As in "V is a cell array"."""
    may_hold_arrays: bool = True


Members = Iterator[tuple[str, Variable | Unreadable]]


@dataclass(frozen=True, eq=False)
class Variables:
    """By name; the members of a group or a struct are called "group/member"."""

    by_name: Mapping[str, Variable | Unreadable]
    writer: Writer


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers of the shape (rows, columns). `names` has one for each column, or none."""

    values: Array
    names: tuple[str, ...] = ()
    remarks: Mapping[str, str] = field(default_factory=dict)
    """For each column of text that was left out, its name and why it holds no numbers."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """Values of the shape (x, y), whose coordinates stood in their margins."""

    values: Array
    x: Array
    y: Array
