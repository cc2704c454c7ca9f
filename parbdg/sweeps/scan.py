"""The values of a sweep, and the case at each."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice, product
from math import prod

import numpy as np

from parbdg.case import Case, with_overrides
from parbdg.case.keys import NORMALISED_KEYS
from parbdg.case.overrides import Overrides
from parbdg.case.toml.reader import as_case
from parbdg.case.values import count, fold, number, shown
from parbdg.errors import InputError

Source = Case | str | os.PathLike[str]
# A value for each key.
Place = tuple[float, ...]

_MOST_POINTS = 10_000
_MOST_KEYS = 2
# Even ratios are rounded to so many digits, so that 1:1000:4:log holds 10 and 100 exactly.
_RATIO_DIGITS = 14


@dataclass(frozen=True)
class Scan:
    """All combinations of the keys' values. The last key varies fastest."""

    keys: tuple[str, ...]
    axes: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        if not 0 < len(self.keys) <= _MOST_KEYS:
            raise InputError(f"a sweep varies one key or two, not {len(self.keys)}")
        if len(set(self.keys)) < len(self.keys):
            raise InputError(f"{self.keys[0]} is swept twice; the two keys must differ")
        if (size := prod(map(len, self.axes))) > _MOST_POINTS:
            raise InputError(f"a sweep has at most {_MOST_POINTS} points, not {size}")

    @classmethod
    def parse(cls, *texts: str) -> "Scan":
        """From the text of each --over."""
        parsed = [_parse(text) for text in texts]
        return cls(tuple(key for key, _ in parsed), tuple(values for _, values in parsed))

    @classmethod
    def of(cls, key: object, values: object) -> "Scan":
        """From a key and its values, or from two keys and the values of each."""
        if not isinstance(key, tuple | list):
            return cls((checked_key(key),), (_numbers(checked_key(key), values),))
        keys = tuple(map(checked_key, key))
        lists = list(islice(values, len(keys) + 1)) if isinstance(values, Iterable) else []
        if len(lists) != len(keys):
            raise InputError(
                f"{' and '.join(keys)} need a list of values each, not {shown(values)}"
            )
        return cls(keys, tuple(map(_numbers, keys, lists)))

    def __str__(self) -> str:
        """The same for the same values, however they were written."""
        pairs = zip(self.keys, self.axes, strict=True)
        return " and ".join(f"{key}={_written(values)}" for key, values in pairs)

    @property
    def values(self) -> tuple[float, ...]:
        """Of the last key."""
        return self.axes[-1]

    @property
    def places(self) -> list[Place]:
        return list(product(*self.axes))

    def cases(self, source: Source, overrides: Overrides) -> list[Case]:
        """Every point's case, so that a bad one is refused before any work."""
        return Variation(source, overrides, self.keys).cases(self.places)


class Variation:
    """A case as a function of some of its keys."""

    def __init__(self, source: Source, overrides: Overrides, keys: tuple[str, ...]) -> None:
        self._source, self._overrides, self._keys = source, overrides, keys
        self._base: Case | None = None
        self._frees_magnetization = False

    def cases(self, places: Sequence[Place]) -> list[Case]:
        """If one of these or of the earlier ones has a free magnetization, they all do."""
        cases = [self._case(place) for place in places]
        if any(getattr(case.model, "magnetization", None) == "free" for case in cases):
            self._frees_magnetization = True
        if self._frees_magnetization:
            # Also where the term that mixes the components passes through 0.
            return [with_overrides(case, ["model.magnetization=free"]) for case in cases]
        return cases

    def _case(self, place: Place) -> Case:
        settings = _settings(self._keys, place)
        if self._base is None:
            try:
                self._base = as_case(self._source, self._overrides)
            except InputError:
                # The swept keys may be all that the case lacks.
                self._base = as_case(self._source, [self._overrides, settings])
        try:
            if any(key.partition("[")[0] in NORMALISED_KEYS for key in self._keys):
                # The other entries count as they were written, not as normalised.
                return as_case(self._source, [self._overrides, settings])
            return with_overrides(self._base, settings)
        except InputError as error:
            raise InputError(f"at {setting(self._keys, place)}: {error}") from None


def _settings(keys: Sequence[str], place: Place) -> list[str]:
    return [f"{key} = {value_text(value)}" for key, value in zip(keys, place, strict=True)]


def setting(keys: Sequence[str], place: Place) -> str:
    return ", ".join(_settings(keys, place))


def value_text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def checked_key(key: object) -> str:
    if not isinstance(key, str) or not key.strip() or "=" in key:
        raise InputError(f'the key of a sweep is a name such as "model.q", not {shown(key)}')
    return fold(key)


def _numbers(key: str, values: object) -> tuple[float, ...]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{key} must be swept over a list of numbers, not {shown(values)}")
    numbers = tuple(number(key, value) for value in islice(values, _MOST_POINTS + 1))
    if not 0 < len(numbers) <= _MOST_POINTS:
        raise InputError(f"{key} must be swept over 1 to {_MOST_POINTS} values")
    return numbers


def _parse(text: str) -> tuple[str, tuple[float, ...]]:
    key, _, span = (part.strip() for part in text.partition("="))
    parts = span.split(":")
    is_log = len(parts) == 4 and fold(parts[3]) == "log"
    if not (key and span and (len(parts) in (1, 3) or is_log)):
        raise InputError(
            "--over is written KEY=FROM:TO:COUNT, KEY=FROM:TO:COUNT:log or KEY=A,B,C, as in "
            f"model.q=0:1:21, not {shown(text)}"
        )
    if len(parts) == 1:
        items = span.removeprefix("[").removesuffix("]").split(",")
        return fold(key), tuple(number("each value in --over", item) for item in items)
    first, last = number("FROM in --over", parts[0]), number("TO in --over", parts[1])
    size = count("COUNT in --over", parts[2])
    if size > _MOST_POINTS:
        raise InputError(f"COUNT in --over must be at most {_MOST_POINTS}, not {size}")
    if (size == 1) != (first == last):
        raise InputError(
            "COUNT in --over includes both ends: it is 1 if FROM equals TO, and else at least 2"
        )
    if is_log and not _have_one_sign(first, last):
        raise InputError("with log in --over, FROM and TO must have the same sign, and not be 0")
    return fold(key), (_even_ratios if is_log else _even_steps)(first, last, size)


def _have_one_sign(first: float, last: float) -> bool:
    return min(first, last) > 0 or max(first, last) < 0


def _even_steps(first: float, last: float, size: int) -> tuple[float, ...]:
    # In exact decimals, so that 0:1:21 holds 0.15 and not 0.15000000000000002.
    start, end = Fraction(repr(first)), Fraction(repr(last))
    step = (end - start) / max(size - 1, 1)
    return tuple(float(start + index * step) for index in range(size))


def _even_ratios(first: float, last: float, size: int) -> tuple[float, ...]:
    values = [float(f"{value:.{_RATIO_DIGITS}g}") for value in np.geomspace(first, last, size)]
    values[0], values[-1] = first, last
    return tuple(values)


def _written(values: tuple[float, ...]) -> str:
    first, last, size = values[0], values[-1], len(values)
    span = f"{value_text(first)}:{value_text(last)}:{size}"
    if values == _even_steps(first, last, size):
        return span
    if _have_one_sign(first, last) and values == _even_ratios(first, last, size):
        return f"{span}:log"
    return ",".join(map(value_text, values))
