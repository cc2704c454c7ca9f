"""Atomic data; docs/case-file.md gives the sources."""

import re
from dataclasses import dataclass, field
from math import sqrt

from parbdg.case.values import shown
from parbdg.errors import InputError


@dataclass(frozen=True)
class Hyperfine:
    """The ground state of an alkali atom with nuclear spin 3/2."""

    splitting_hz: float
    g_electron: float
    g_nucleus: float

    def _breit_rabi_x(self, gauss: float) -> float:
        from scipy.constants import value

        larmor_hz = value("Bohr magneton in Hz/T") * 1e-4 * gauss
        return float((self.g_electron - self.g_nucleus) * larmor_hz / self.splitting_hz)

    def beyond_quadratic_hz(self, gauss: float) -> float:
        """In F = 2, how far E_2 or E_-2 lies from the parabola through the other three levels."""
        x = self._breit_rabi_x(gauss)
        down, middle, up = (sqrt(1 + m * x + x * x) for m in (-1, 0, 1))
        # The outer levels are linear in the field. A parabola has no third difference.
        highest = (1 + x) - 3 * up + 3 * middle - down
        lowest = (1 - x) - 3 * down + 3 * middle - up
        return self.splitting_hz / 2 * max(abs(highest), abs(lowest))

    def quadratic_zeeman_hz(self, gauss: float, spin: int) -> float:
        """(E_1 + E_-1) / 2 - E_0 in F = 1 or 2, from the Breit-Rabi formula."""
        x = self._breit_rabi_x(gauss)
        down, middle, up = (sqrt(1 + m * x + x * x) for m in (-1, 0, 1))
        # 2 middle - up - down, written without the cancellation at small fields.
        curvature = 2 * x * x / ((up + down) * (middle + up) * (middle + down))
        return float(self.splitting_hz * curvature / 4) * (1 if spin == 1 else -1)


@dataclass(frozen=True)
class Species:
    element: str
    mass: float  # in atomic mass units
    # For each F, the scattering lengths for total spin 0, 2, ... in Bohr radii.
    lengths: dict[int, tuple[float, ...]] = field(default_factory=dict)
    hyperfine: Hyperfine | None = None
    moment: float = 0.0  # in Bohr magnetons; 0 where dipoles are off by default

    @property
    def a_dd(self) -> float:
        """mu_0 mu^2 m / (12 pi hbar^2), in Bohr radii."""
        from scipy.constants import atomic_mass, hbar, mu_0, pi, value

        strength = mu_0 * (self.moment * value("Bohr magneton") / hbar) ** 2 / (12 * pi)
        return float(strength * self.mass * atomic_mass / value("Bohr radius"))


SPECIES = {
    "Rb-87": Species(
        "rubidium",
        86.909180527,
        {1: (101.8, 100.4), 2: (87.93, 91.28, 99.18)},
        Hyperfine(6.834682610904e9, 2.00233113, -0.0009951414),
    ),
    "Na-23": Species(
        "sodium",
        22.9897692807,
        {1: (48.91, 54.54), 2: (34.9, 45.8, 64.5)},
        Hyperfine(1.7716261288e9, 2.002296, -0.0008046108),
    ),
    "Li-7": Species(
        "lithium", 7.016003437, {1: (23.9, 6.8)}, Hyperfine(803.5040866e6, 2.002301, -0.001182213)
    ),
    "He-4": Species("helium", 4.002603254),
    "K-39": Species("potassium", 38.963706485),
    "K-41": Species("potassium", 40.961825256),
    "Rb-85": Species("rubidium", 84.911789736),
    "Cs-133": Species("caesium", 132.905451959),
    "Cr-52": Species("chromium", 51.94050471, moment=6.0),
    "Dy-162": Species("dysprosium", 161.9268045, moment=9.93),
    "Dy-164": Species("dysprosium", 163.9291808, moment=9.93),
    "Er-166": Species("erbium", 165.9303011, moment=6.98),
    "Er-168": Species("erbium", 167.93237828, moment=6.98),
}


def species_name(key: str, value: object) -> str:
    """The table's name for Rb-87, rb87, 87Rb, rubidium and the like."""
    word = re.sub(r"[\s_-]", "", value).lower() if isinstance(value, str) else ""
    word, found = word.replace("cesium", "caesium"), []
    for name, species in SPECIES.items():
        symbol, nucleons = name.lower().split("-")
        for stem in (symbol, species.element):
            if word in (stem + nucleons, nucleons + stem, stem):
                found.append(name)
    # Rubidium alone is the usual isotope.
    if len(found) == 1 or "Rb-87" in found:
        return found[0]
    raise InputError(
        f"{key} must be one of {', '.join(found or SPECIES)}, not {shown(value)}; for another "
        "atom, give lab.mass in its place"
    )
