"""Laboratory units by name, and what the name of a column or a variable says about it."""

import re
from dataclasses import dataclass

from parbdg.case.lab import Units
from parbdg.errors import InputError

_JOULE = 1 / 6.62607015e-34  # h and k_B are exact in the SI.
_KELVIN = 1.380649e-23 * _JOULE
_MICROMETRES = {"nm": 1e-3, "um": 1.0, "mm": 1e3, "m": 1e6}
_HERTZ = {"hz": 1.0, "khz": 1e3, "nk": 1e-9 * _KELVIN, "uk": 1e-6 * _KELVIN, "j": _JOULE}
_OWN_UNIT = "osc"
_UNITS = "|".join((*_MICROMETRES, *_HERTZ, _OWN_UNIT))
_COORDINATE = r"([xyz])(?:\1|s|[_ ]?(?:grid|mesh|vals|values|coords?|axis|pos|position))?"


def plain_letters(text: str) -> str:
    """In lower case, with u for micro."""
    return re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", text.lower())


def unit_size(unit: str, units: Units) -> float:
    if unit in _MICROMETRES:
        return _MICROMETRES[unit] / units.micrometres
    return _HERTZ[unit] / units.hertz


def frequency_text(omega: float, units: Units | None, form: str) -> str:
    """A frequency for a message, in Hz if the case has laboratory units."""
    return f"{omega * units.hertz:{form}} Hz" if units else f"{omega:{form}}"


@dataclass(frozen=True)
class Quantity:
    """`unit` is as written, in lower case; it may be unknown."""

    name: str = ""
    unit: str | None = None

    @classmethod
    def named(cls, label: str) -> "Quantity":
        """From a label such as x, x_um, "V (kHz)", V/Hz or "x in mm"."""
        # In a legacy code page, the micro sign is the one letter that a unit can lose.
        text = plain_letters(label).replace("\N{REPLACEMENT CHARACTER}", "u").strip()
        text = re.sub(r"micro(?:ns?|met(?:er|re)s?)", "um", text)
        if parts := re.fullmatch(rf"(.+?)(?: in |[\s_/(\[]+)({_UNITS})[\s)\]]*", text):
            return cls(re.sub(r"\s*[(\[/].*", "", parts[1]), parts[2])
        if parts := re.fullmatch(r"(.+?)\s*[(\[/]\s*(.+?)[\s)\]]*", text):
            return cls(parts[1], None if re.fullmatch("[xyzr, ]+", parts[2]) else parts[2])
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
        if (self.unit in _MICROMETRES) != is_length:
            wanted = "a length" if is_length else "an energy"
            raise InputError(f"{key}: {self.name} must be {wanted}, but is given in {self.unit}")
        return unit_size(self.unit, units)
