"""The values of a sweep, and the case at each."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice

from parbdg.case import Case, with_overrides
from parbdg.case.keys import NORMALISED_KEYS
from parbdg.case.overrides import Overrides
from parbdg.case.tables.wanted import QUASI_MOMENTUM
from parbdg.case.toml.reader import as_case
from parbdg.case.values import count, fold, number, shown
from parbdg.errors import InputError

_MOST_POINTS = 10_000


@dataclass(frozen=True)
class Scan:
    key: str
    values: tuple[float, ...]

    @classmethod
    def parse(cls, text: str) -> "Scan":
        """From KEY=FROM:TO:COUNT, with both ends included."""
        key, _, span = text.partition("=")
        if not key.strip() or len(parts := span.split(":")) != 3:
            raise InputError(
                f"--over is written KEY=FROM:TO:COUNT, as in model.q=0:1:21, not {shown(text)}"
            )
        # In exact decimals, so that 0:1:21 holds 0.15 and not 0.15000000000000002.
        first, last = (
            Fraction(repr(number(f"{name} in --over", part)))
            for name, part in zip(("FROM", "TO"), parts, strict=False)
        )
        size = count("COUNT in --over", parts[2])
        if size > _MOST_POINTS:
            raise InputError(f"COUNT in --over must be at most {_MOST_POINTS}, not {size}")
        if (size == 1) != (first == last):
            raise InputError(
                "COUNT in --over includes both ends: it is 1 if FROM equals TO, and else at least 2"
            )
        step = (last - first) / max(size - 1, 1)
        return cls(fold(key), tuple(float(first + index * step) for index in range(size)))

    @classmethod
    def of(cls, key: str, values: object) -> "Scan":
        if not isinstance(key, str) or not key.strip() or "=" in key:
            raise InputError(f'the key of a sweep is a name such as "model.q", not {shown(key)}')
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key} must be swept over a list of numbers, not {shown(values)}")
        numbers = tuple(number(key, value) for value in islice(values, _MOST_POINTS + 1))
        if not 0 < len(numbers) <= _MOST_POINTS:
            raise InputError(f"{key} must be swept over 1 to {_MOST_POINTS} values")
        return cls(fold(key), numbers)

    def __str__(self) -> str:
        return f"{self.key}={_text(self.values[0])}:{_text(self.values[-1])}:{len(self.values)}"

    @property
    def gives_bands(self) -> bool:
        """Whether it varies the quasi-momentum, so that all points have one state."""
        return self.key.startswith(QUASI_MOMENTUM)

    def setting(self, index: int) -> str:
        return f"{self.key} = {_text(self.values[index])}"

    def cases(self, source: Case | str | os.PathLike[str], overrides: Overrides) -> list[Case]:
        """Every point's case, so that a bad one is refused before any work."""
        try:
            base = as_case(source, overrides)
        except InputError:
            # The swept key may be all that the case lacks.
            base = as_case(source, [overrides, self.setting(0)])
        cases = []
        for index in range(len(self.values)):
            try:
                if self.key.partition("[")[0] in NORMALISED_KEYS:
                    # The other entries count as they were written, not as normalised.
                    cases.append(as_case(source, [overrides, self.setting(index)]))
                else:
                    cases.append(with_overrides(base, [self.setting(index)]))
            except InputError as error:
                raise InputError(f"at {self.setting(index)}: {error}") from None
        if any(getattr(case.model, "magnetization", None) == "free" for case in cases):
            # Also where the term that mixes the components passes through 0.
            return [with_overrides(case, ["model.magnetization=free"]) for case in cases]
        return cases


def _text(value: float) -> str:
    return repr(value).removesuffix(".0")
