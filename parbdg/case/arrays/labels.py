"""What the name of a column or a variable says about it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from parbdg.case.units import HERTZ, MICROMETRES, Units, plain_letters, unit_size
from parbdg.errors import InputError

_OWN_UNIT = "osc"
_UNITS = "|".join((*MICROMETRES, *HERTZ, _OWN_UNIT))
_COORDINATE = r"([xyz])(?:\1|s|[_ ]?(?:grid|mesh|vals|values|coords?|axis|pos|position))?"
# How a real part is marked, and what stands in that place for its imaginary part.
_PART_MARKS = (
    ("real", "imaginary"),
    ("real", "imag"),
    ("re", "im"),
    ("re", "imag"),
    (r"(?<![a-z])r|r(?![a-z])", "i"),
)


@dataclass(frozen=True)
class Label:
    """`unit` is as written, in lower case; it may be unknown."""

    name: str = ""
    unit: str | None = None

    @classmethod
    def parse(cls, written: str) -> "Label":
        """From a text such as x, x_um, "V (kHz)", V/Hz or "x in mm"."""
        # In a legacy code page, the micro sign is the one letter that a unit can lose.
        text = plain_letters(written).replace("\N{REPLACEMENT CHARACTER}", "u").strip()
        text = re.sub(r"micro(?:ns?|met(?:er|re)s?)", "um", text)
        if parts := re.fullmatch(rf"(.+?)(?: in |[\s_/(\[]+)({_UNITS})[\s)\]]*", text):
            return cls(re.sub(r"\s*[(\[/].*", "", parts[1]), parts[2])
        if parts := re.fullmatch(r"(.+?)\s*[(\[/]\s*(.+?)[\s)\]]*", text):
            are_arguments = re.fullmatch("[xyzr, ]+", parts[2])  # As in V(x, y).
            return cls(parts[1], None if are_arguments else parts[2])
        return cls(text)

    @property
    def axis(self) -> str | None:
        """x, y or z, if this is a coordinate."""
        match = re.fullmatch(_COORDINATE, self.name)
        return match[1] if match else None

    @property
    def has_known_unit(self) -> bool:
        return bool(re.fullmatch(_UNITS, self.unit or ""))

    def scale(self, key: str, units: Units | None, is_length: bool) -> float:
        """The factor that leads to the solver's units."""
        if self.unit is None or self.unit == _OWN_UNIT or not self.has_known_unit:
            return 1.0
        if units is None:
            raise InputError(
                f"{key}: the file gives {self.name} in {self.unit}, which needs a [lab] table"
            )
        if (self.unit in MICROMETRES) != is_length:
            wanted = "a length" if is_length else "an energy"
            raise InputError(f"{key}: {self.name} must be {wanted}, but is given in {self.unit}")
        return unit_size(self.unit, units)


class ComplexPair(NamedTuple):
    """The positions of two parts in a list of names, and the name of their whole."""

    real: int
    imaginary: int
    name: str


def _as_real_part(name: str) -> Iterator[tuple[str, str]]:
    """For each way to read a name as a real part: its imaginary part's name, and the whole's."""
    for real_mark, imaginary_mark in _PART_MARKS:
        for mark in re.finditer(real_mark, name):
            before, after = name[: mark.start()], name[mark.end() :]
            rest = re.sub(r"^[ _]?part(?: of)?", "", after)
            yield before + imaginary_mark + after, (before + rest).strip(" _./()[]{}") or "psi"


def complex_pairs(names: Sequence[str]) -> list[ComplexPair]:
    """Names that differ only as Re and Im do: psi_re and psi_im, "real 1" and "imag 1"."""
    positions = {name.lower(): position for position, name in enumerate(names)}
    pairs = []
    for name, position in positions.items():
        for partner, whole in _as_real_part(name):
            if partner in positions:
                pairs.append(ComplexPair(position, positions[partner], whole))
                break
    return pairs
