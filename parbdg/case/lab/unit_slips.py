"""Values in a [lab] table that look as if they were meant in other units."""

from collections.abc import Iterator
from math import isclose, pi

import numpy as np

from parbdg.case.lab.table import Lab

_NANOMETRES_PER_BOHR = 0.0529177
_LENGTH_KEYS = ("scattering_length", "a0", "a2", "a4", "a_dd")
_ENERGY_KEYS = ("q_hz", "rabi_hz", "detuning_hz")
# By key: its unit, and the sizes that no experiment has in it, but many have in another.
_SLIPS: dict[str, tuple[str, dict[str, tuple[float, float]]]] = {
    **dict.fromkeys(
        _LENGTH_KEYS, ("Bohr radii", {"metres": (1e-13, 1e-6), "micrometres": (1e-6, 1e-2)})
    ),
    **dict.fromkeys(_ENERGY_KEYS, ("Hz", {"joules": (1e-40, 1e-22)})),
    "field_gauss": ("gauss", {"tesla": (1e-9, 1e-3)}),
    "half_width_um": ("micrometres", {"metres": (0, 1e-2), "nanometres": (5e3, np.inf)}),
    "trap_hz": ("Hz", {"kHz": (0, 0.5)}),
    "tight_hz": ("Hz", {"kHz": (0, 20)}),
}
# Published values of one scattering length differ by up to this share.
_SAME_LENGTH = 0.1
# 628.3 is 2 pi times 100 to this share, which one in 200 other numbers meets by chance.
_SAME_FREQUENCY = 5e-5


def _sizes(lab: Lab, name: str) -> list[float]:
    """Of a key's entries, without those that are 0."""
    return [abs(float(value)) for value in np.ravel(getattr(lab, name) or ()) if value]


def _is_known_length_in_nanometres(lab: Lab, name: str, size: float) -> bool:
    known = [a for atom in lab.atoms for lengths in atom.lengths.values() for a in lengths]
    if name == "a_dd":
        known = [atom.a_dd for atom in lab.atoms]
    return any(isclose(size, a * _NANOMETRES_PER_BOHR, rel_tol=_SAME_LENGTH) for a in known)


def _is_angular(frequency: float) -> bool:
    """Whether it is no whole number, but 2 pi times one of two digits."""
    rounded = float(f"{frequency / (2 * pi):.2g}")
    is_round = isclose(frequency, 2 * pi * rounded, rel_tol=_SAME_FREQUENCY)
    return is_round and not frequency.is_integer()


def _likelier_unit(lab: Lab, name: str, sizes: list[float]) -> str | None:
    # The largest entry decides, since a weak axis or cross coupling may be meant.
    for unit, (low, high) in _SLIPS[name][1].items():
        if low < max(sizes) < high:
            return unit
    if name in _LENGTH_KEYS and _is_known_length_in_nanometres(lab, name, max(sizes)):
        return "nanometres"
    if name in ("trap_hz", "tight_hz") and all(map(_is_angular, sizes)):
        return "radians per second"
    return None


def unit_warnings(lab: Lab) -> Iterator[str]:
    for name, (unit, _) in _SLIPS.items():
        sizes = _sizes(lab, name)
        if sizes and (other := _likelier_unit(lab, name, sizes)):
            hint = f"; one is {_NANOMETRES_PER_BOHR:.4f} nm" if name in _LENGTH_KEYS else ""
            yield f"lab.{name} is read in {unit}, but {max(sizes):g} looks like {other}{hint}"
