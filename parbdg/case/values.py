"""Checks of single values. Every message starts with the dotted key that it is about."""

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from difflib import get_close_matches
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from parbdg.errors import InputError

T = TypeVar("T")
Matrix = tuple[tuple[float, ...], ...]
Numbers = float | Sequence[float] | NDArray[Any]
Flags = bool | Sequence[bool] | NDArray[Any]
Rows = Sequence[Sequence[float]] | NDArray[Any]

LARGEST = 1e12
DECIMAL_COMMA = (
    "a comma in a number is ambiguous: write a decimal point (0.5), no thousands separator, "
    "and a list in square brackets"
)

# Products of a few numbers between these neither overflow nor underflow.
_SMALLEST, _LARGEST = 1e-9, 1e9
_SHORTEST_LENGTH = 1e-6
# A sum or a length that is right to this stays as it is, so a stored case reads back bit for bit.
ROUNDING = 1e-15
# Two entries of a matrix are equal if they agree to this share.
_SYMMETRIC = 1e-12


class LeftOut(float):
    """A default that can be told from the same number given by the user."""


ZERO = LeftOut(0.0)


def is_left_out(value: object) -> bool:
    if isinstance(value, tuple):
        return all(isinstance(item, LeftOut) for item in value)
    return value is None or isinstance(value, LeftOut)


def is_word(value: object, *words: str) -> bool:
    return isinstance(value, str) and value.strip().lower() in words


def fold(name: str) -> str:
    """A key in its one right spelling."""
    return re.sub(r"[-\s]+", "_", name.strip().lower()).replace("magnetisation", "magnetization")


class EveryAxis(tuple[T, ...]):
    """One value that stands for each axis until the dimension is known."""


class Implied(tuple[T, ...]):
    """Values that the case has filled in, and that give way to a user's."""


def shown(value: object) -> str:
    """A value as short text for a message."""
    if isinstance(value, np.generic):
        value = value.item()
    try:
        text = repr(list(value) if isinstance(value, tuple) else value)
    except (ValueError, RecursionError):
        return "a value too large to print"
    return text if len(text) <= 80 else f"{text[:77]}..."


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice, or all of them."""
    names = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(word.lower()[:80], names, n=1):
        return f"did you mean {names[nearest[0]]}?"
    return f"choose from {', '.join(names.values())}"


def number(key: str, value: object, low: float = -LARGEST, high: float = LARGEST) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str) and re.search(r"\d,\d", value):
        raise InputError(f"{key} is {shown(value)}; {DECIMAL_COMMA}")
    try:
        if isinstance(value, bool) or not isinstance(value, Real | Decimal | str):
            raise ValueError
        result = float(value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value)
    except ValueError:
        raise InputError(f"{key} must be a number, not {shown(value)}") from None
    except OverflowError:
        raise InputError(f"{key} must lie between {low:g} and {high:g}") from None
    if not np.isfinite(result):
        raise InputError(f"{key} must be a finite number, not {shown(value)}")
    if not low <= result <= high:
        raise InputError(f"{key} must lie between {low:g} and {high:g}, not {shown(value)}")
    return result


def number_or_left_out(key: str, value: object, *limits: float) -> float:
    return value if isinstance(value, LeftOut) else number(key, value, *limits)


def mass(key: str, value: object) -> float:
    return number(key, value, 1e-6, 1e6)


def frequency(key: str, value: object) -> float:
    """A trap frequency: zero, or a number whose square is harmless."""
    result = number(key, value, 0, _LARGEST)
    if 0 < result < _SMALLEST:
        raise InputError(f"{key} must be 0 or at least {_SMALLEST:g}, not {shown(value)}")
    return result


def length(key: str, value: object) -> float:
    return number(key, value, _SHORTEST_LENGTH, _LARGEST)


def count(key: str, value: object, low: int = 1) -> int:
    result = number(key, value)
    if not result.is_integer():
        raise InputError(f"{key} must be a whole number, not {shown(value)}")
    if not low <= result <= _LARGEST:
        bound = f"at least {low}" if result < low else "at most 1e9"
        raise InputError(f"{key} must be {bound}, not {shown(value)}")
    return int(result)


def flag(key: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if is_word(value, "true", "false"):
        return is_word(value, "true")
    raise InputError(f"{key} must be true or false, not {shown(value)}")


def as_list(value: object) -> list[Any] | None:
    """The items of a list, tuple or array; None for anything else."""
    if isinstance(value, str | bytes):
        return None
    if isinstance(value, Sequence) or (isinstance(value, np.ndarray) and value.ndim):
        return list(value)
    return None


def per_axis(key: str, value: object, check: Callable[[str, object], T]) -> tuple[T, ...]:
    if isinstance(value, EveryAxis):
        return value
    items = as_list(value)
    if items is None:
        return EveryAxis([check(key, value)])
    if not 1 <= len(items) <= 3:
        raise InputError(f"{key} must have 1, 2 or 3 entries, one for each axis, not {len(items)}")
    return tuple(check(key, item) for item in items)


def flags_per_axis(key: str, value: object) -> tuple[bool, ...]:
    """None stands for flags that the case is to fill in."""
    if value is None:
        return Implied()
    return value if isinstance(value, Implied) else per_axis(key, value, flag)


def per_component(
    key: str, value: object, check: Callable[[str, object], T], components: int = 0
) -> tuple[T, ...]:
    """`components` is 0 while their number is unknown."""
    if not (items := as_list(value)):
        raise InputError(
            f"{key} must be a list with an entry for each component, not {shown(value)}"
        )
    if components not in (0, len(items)):
        raise InputError(
            f"{key} must have {components} entries, one for each component, not {len(items)}"
        )
    return tuple(check(key, item) for item in items)


def spread(values: tuple[T, ...], axes: int) -> tuple[T, ...]:
    return tuple(values) * axes if isinstance(values, EveryAxis) else values


def symmetric_matrix(key: str, value: object) -> Matrix:
    rows = [as_list(row) or [] for row in as_list(value) or []]
    if not rows or any(len(row) != len(rows) for row in rows):
        raise InputError(
            f"{key} must be a square matrix such as [[1, 2], [2, 1]], not {shown(value)}"
        )
    matrix = np.array([[number(key, entry) for entry in row] for row in rows])
    for i, j in np.argwhere(abs(matrix - matrix.T) > _SYMMETRIC * abs(matrix))[:1]:
        raise InputError(
            f"{key} must be symmetric, but row {i + 1}, column {j + 1} is {matrix[i, j]} "
            f"and row {j + 1}, column {i + 1} is {matrix[j, i]}"
        )
    return tuple(map(tuple, ((matrix + matrix.T) / 2).tolist()))


def assign(frozen: object, **values: object) -> None:
    """Set the fields of a frozen dataclass while it is being built."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
