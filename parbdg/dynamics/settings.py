"""What an evolution is asked for, checked and in the solver's units."""

import cmath
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from parbdg.case import Case
from parbdg.case.lab.table import laboratory
from parbdg.case.overrides import Overrides
from parbdg.case.quench import Quench
from parbdg.case.units import unit_size
from parbdg.case.values import count, number, shown
from parbdg.errors import InputError

# Rounding errors would hide the error of a step below the first, and above the second that of a
# whole run is as large as the field.
_TOLERANCES = (1e-13, 1e-2)
# Of a time and of a number of atoms. Their squares and roots are harmless.
_SMALLEST, _LARGEST = 1e-12, 1e30


@dataclass(frozen=True)
class Noise:
    temperature: float
    atoms: float
    seed: int


@dataclass(frozen=True)
class Settings:
    time: float
    frames: int
    excite: dict[int, complex]
    noise: Noise | None
    quench: Quench
    tolerance: float

    def texts(self) -> dict[str, str]:
        """Two evolutions of one result are the same if these are."""
        numbers = {"time": self.time, "frames": self.frames, "tolerance": self.tolerance}
        numbers |= vars(self.noise) if self.noise else {}
        epsilons = {f"excite[{n}]": e if e.imag else e.real for n, e in self.excite.items()}
        texts = {name: str(value) for name, value in (numbers | epsilons).items()}
        return texts | dict(self.quench.texts())


def duration(case: Case, time: object, time_ms: object) -> float:
    if (time is None) == (time_ms is None):
        raise InputError("give exactly one of time and time_ms")
    if time_ms is None:
        return number("time", time, _SMALLEST, _LARGEST)
    units = laboratory(case.lab, "time_ms").units
    return number("time_ms", time_ms, _SMALLEST, _LARGEST) / units.milliseconds


def noise_of(
    case: Case, temperature: object, temperature_nk: object, atoms: object, seed: object
) -> Noise | None:
    if temperature_nk is not None:
        if temperature is not None:
            raise InputError("give only one of temperature and temperature_nk")
        nanokelvin = unit_size("nk", laboratory(case.lab, "temperature_nk").units)
        temperature = number("temperature_nk", temperature_nk, 0) * nanokelvin
    if temperature is None:
        if atoms is not None:
            raise InputError("atoms sets the size of the noise, so give a temperature; it may be 0")
        return None
    if atoms is None and case.lab is None:
        raise InputError("atoms is missing: noise needs the number of atoms, or a case with [lab]")
    if atoms is None and case.lab:
        atoms = case.lab.atom_number
    return Noise(
        temperature=number("temperature", temperature, 0),
        atoms=number("atoms", atoms, 1, _LARGEST),
        seed=_seed(seed),
    )


def _seed(value: object) -> int:
    """A seed from the system's entropy has more digits than a float."""
    if isinstance(value, int) and not isinstance(value, bool) and value >= 0:
        return value
    return count("seed", value, 0)


def _epsilon(mode: object, value: object) -> complex:
    with suppress(TypeError, ValueError, OverflowError):
        epsilon = complex(value)  # type: ignore[call-overload]
        if cmath.isfinite(epsilon) and abs(epsilon) < _LARGEST and not isinstance(value, bool):
            return complex(epsilon)
    raise InputError(f"excite: epsilon of mode {mode} must be a number, not {shown(value)}")


def _epsilons(excite: object) -> dict[int, complex]:
    if excite is None:
        return {}
    if not isinstance(excite, Mapping):
        raise InputError(
            f"excite must map mode numbers to epsilon, as in {{1: 0.01}}, not {shown(excite)}"
        )
    return {count("excite: a mode's number", n): _epsilon(n, e) for n, e in excite.items()}


def settings_of(
    case: Case,
    time: float,
    frames: object,
    excite: object,
    noise: Noise | None,
    overrides: Overrides | None,
    tolerance: object,
) -> Settings:
    return Settings(
        time=time,
        frames=count("frames", frames),
        excite=_epsilons(excite),
        noise=noise,
        quench=Quench(case, () if overrides is None else overrides),
        tolerance=number("tolerance", tolerance, *_TOLERANCES),
    )
