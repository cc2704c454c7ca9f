"""The points of a sweep as its pictures need them: along a line, or in a plane of two keys."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from parbdg.errors import InputError
from parbdg.plots.caveats import caveats
from parbdg.plots.labels import TRAP_UNITS, Scales
from parbdg.storage.columns import Columns
from parbdg.storage.result import ResultData
from parbdg.storage.series_columns import series_columns

# Ratios of neighbouring values that agree to this share are even.
_EVEN_RATIOS = 1e-6
_UNITS = {"hz": "Hz", "um": "µm"}
_IN_TRAP_UNITS = ("energy", "mu", "omega", "growth_rate", "largest_growth_rate")
_NAMES = {"mu": r"chemical potential $\mu$", "omega": r"frequency $\omega$", "krein": "Krein sign"}


class Series:
    """`points` pairs each place with its result, or with None if it failed."""

    usual_kind: str

    def __init__(self, points: Sequence[tuple[Any, ResultData | None]]) -> None:
        self.points = points
        self.solved = [(place, result) for place, result in points if result is not None]
        if not self.solved:
            raise InputError("no point of this sweep is solved")
        self.scales = Scales(self.solved[0][1].case)

    def place_text(self, place: Any) -> str:
        return ", ".join(f"{value:g}" for value in np.atleast_1d(place))

    @cached_property
    def columns(self) -> Columns:
        """Those of the sweep's table, with a cell for each of `points`."""
        first, last = series_columns([result for _, result in self.points], verdicts=True)
        return first | last

    def column_families(self) -> dict[str, list[str]]:
        """The numbered columns, such as mu_1 and mu_2, by the name that they share."""
        families: dict[str, list[str]] = {}
        for name in self.columns:
            if (family := _without_number(name)) != name:
                families.setdefault(family, []).append(name)
        return families

    def caveats(self, kind: str) -> list[str]:
        """Warnings differ from point to point by their numbers, so the first stands for all."""
        if not (affected := [(x, texts) for x, r in self.solved if (texts := caveats(r, kind))]):
            return []
        place, texts = affected[0]
        where = f"At {len(affected)} of {len(self.points)} points, such as {self.place_text(place)}"
        return [f"{where}: {texts[0]}", *texts[1:]]


class Line(Series):
    """In ascending order. A followed branch keeps its own, and has `events`: kinds and values."""

    def __init__(
        self,
        key: str,
        values: Iterable[Any],
        results: Iterable[ResultData | None],
        events: Sequence[tuple[str, float]] | None = None,
    ) -> None:
        values, results = list(values), list(results)
        if len(values) != len(results):
            raise InputError(f"there are {len(values)} values, but {len(results)} results")
        self.key, self.events = key, events or ()
        # Values that are no numbers, such as formulas, stand in the order given.
        self.words = [] if all(isinstance(v, Real) for v in values) else values
        points = list(zip(range(len(values)) if self.words else values, results, strict=True))
        super().__init__(sorted(points, key=lambda point: point[0]) if events is None else points)
        has_modes = any(len(result.omega) for _, result in self.solved)
        self.usual_kind = "omega" if has_modes else "energy"
        self.has_folds = any(kind == "fold" for kind, _ in self.events)

    def place_text(self, place: Any) -> str:
        return str(self.words[place]) if self.words else super().place_text(place)


class Plane(Series):
    """`places` has every pair of values, and `tried` those that the `results` belong to."""

    usual_kind = "phase-diagram"

    def __init__(
        self,
        keys: Sequence[str],
        places: Sequence[Sequence[float]],
        tried: Sequence[Sequence[float]],
        results: Sequence[ResultData | None],
    ) -> None:
        super().__init__(list(zip(tried, results, strict=True)))
        self.keys = keys
        self.axes = [np.unique(values) for values in np.transpose(places)]


def has_even_ratios(values: Iterable[float]) -> bool:
    """Then their axis is logarithmic."""
    ascending = np.unique(list(values))
    if len(ascending) < 3 or ascending[0] <= 0:
        return False
    logarithms = np.diff(np.log(ascending))
    return bool(np.allclose(logarithms, logarithms[0], _EVEN_RATIOS, 0))


def _without_number(name: str) -> str:
    return re.sub(r"_\d+$", "", name)


def column_label(name: str) -> str:
    """In words, with the unit."""
    quantity = _without_number(name)
    number = name.removeprefix(quantity).removeprefix("_")
    unit = TRAP_UNITS if quantity in _IN_TRAP_UNITS else ""
    if (suffix := quantity.rpartition("_")[2]) in _UNITS:
        quantity, unit = quantity.removesuffix(f"_{suffix}"), _UNITS[suffix]
    words = _NAMES.get(quantity, quantity).replace("_", " ")
    if number:
        words = f"{words[:-1]}_{{{number}}}$" if words.endswith("$") else f"{words} {number}"
    return f"{words} ({unit})" if unit else words
