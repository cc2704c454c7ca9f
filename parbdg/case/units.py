"""Laboratory units by name."""

import re
from dataclasses import dataclass

_JOULE = 1 / 6.62607015e-34  # h and k_B are exact in the SI.
_KELVIN = 1.380649e-23 * _JOULE
MICROMETRES = {"nm": 1e-3, "um": 1.0, "mm": 1e3, "m": 1e6}
HERTZ = {"hz": 1.0, "khz": 1e3, "nk": 1e-9 * _KELVIN, "uk": 1e-6 * _KELVIN, "j": _JOULE}


@dataclass(frozen=True)
class Units:
    """What 1 stands for: as a frequency or an energy over h, as a length, and as a time."""

    hertz: float
    micrometres: float
    seconds: float

    @property
    def milliseconds(self) -> float:
        return 1e3 * self.seconds

    @property
    def micrometres_per_millisecond(self) -> float:
        return self.micrometres / self.milliseconds


def plain_letters(text: str) -> str:
    """In lower case, with u for micro."""
    return re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", text.lower())


def unit_size(unit: str, units: Units) -> float:
    if unit in MICROMETRES:
        return MICROMETRES[unit] / units.micrometres
    return HERTZ[unit] / units.hertz


def frequency_text(omega: float, units: Units | None, form: str) -> str:
    """A frequency for a message, in Hz if the case has laboratory units."""
    return f"{omega * units.hertz:{form}} Hz" if units else f"{omega:{form}}"


def time_text(time: float, units: Units | None) -> str:
    """A time for a message, in ms if the case has laboratory units."""
    return f"t = {time * units.milliseconds:.5g} ms" if units else f"t = {time:.5g}"
