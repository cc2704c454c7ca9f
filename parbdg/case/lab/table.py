"""The [lab] table: an experiment's numbers, and the units that follow from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import pi, sqrt

from parbdg.case import values
from parbdg.case.lab.species import SPECIES, Species, species_name
from parbdg.case.units import Units
from parbdg.case.values import (
    Matrix,
    Numbers,
    Rows,
    as_list,
    assign,
    flag,
    frequency,
    length,
    number,
    per_axis,
    per_component,
    symmetric_matrix,
)
from parbdg.errors import InputError

Check = Callable[[str, object], object]


def _scattering_length(key: str, value: object) -> float | Matrix:
    return number(key, value) if as_list(value) is None else symmetric_matrix(key, value)


def _one_or_each(key: str, value: object, check: Check) -> object:
    return check(key, value) if as_list(value) is None else per_component(key, value, check)


@dataclass(frozen=True, init=False)
class Lab:
    """An experiment. Frequencies are omega / 2 pi; scattering lengths are in Bohr radii.

    `trap_hz` is for the axes that are solved, `tight_hz` for those frozen out in 1D and 2D.
    A mixture may list a species or a mass for each component; units and trap are the first one's.
    """

    species: str | tuple[str, ...] | None
    atom_number: float
    trap_hz: tuple[float, ...]
    tight_hz: tuple[float, ...] | None
    field_gauss: float | None
    q_hz: float | None
    a0: float | None
    a2: float | None
    scattering_length: float | Matrix | None
    half_width_um: tuple[float, ...] | None
    a4: float | None = None
    mass: float | tuple[float, ...] | None = None
    rabi_hz: float | None = None
    detuning_hz: float | None = None
    lhy: bool = False
    a_dd: float | tuple[float, ...] | None = None
    rotation_hz: float | None = None
    up_to_hz: float | None = None
    velocity_um_per_ms: tuple[float, ...] | None = None

    def __init__(
        self,
        species: str | Sequence[str] | None = None,
        atom_number: float | None = None,
        trap_hz: Numbers | None = None,
        tight_hz: Numbers | None = None,
        field_gauss: float | None = None,
        q_hz: float | None = None,
        a0: float | None = None,
        a2: float | None = None,
        scattering_length: float | Rows | None = None,
        half_width_um: Numbers | None = None,
        a4: float | None = None,
        mass: Numbers | None = None,
        rabi_hz: float | None = None,
        detuning_hz: float | None = None,
        lhy: bool = False,
        a_dd: Numbers | None = None,
        rotation_hz: float | None = None,
        up_to_hz: float | None = None,
        velocity_um_per_ms: Numbers | None = None,
    ) -> None:
        def store(name: str, value: object, check: Check) -> None:
            if value is None and name in ("atom_number", "trap_hz"):
                raise InputError(f"lab.{name} is missing")
            assign(self, **{name: None if value is None else check(f"lab.{name}", value)})

        if species is None and mass is None:
            raise InputError("lab.species is missing; give it, or lab.mass")
        if species is not None and mass is not None:
            raise InputError("lab.mass and lab.species both say which atom it is; give one")
        store("species", species, partial(_one_or_each, check=species_name))
        store("mass", mass, partial(_one_or_each, check=values.mass))
        store("atom_number", atom_number, partial(number, low=1))
        store("trap_hz", trap_hz, partial(per_axis, check=frequency))
        store("tight_hz", tight_hz, partial(per_axis, check=frequency))
        store("field_gauss", field_gauss, partial(number, low=-1e4, high=1e4))
        store("q_hz", q_hz, number)
        store("a0", a0, number)
        store("a2", a2, number)
        store("scattering_length", scattering_length, _scattering_length)
        store("half_width_um", half_width_um, partial(per_axis, check=length))
        store("a4", a4, number)
        store("rabi_hz", rabi_hz, number)
        store("detuning_hz", detuning_hz, number)
        store("a_dd", a_dd, partial(_one_or_each, check=partial(number, low=0)))
        store("rotation_hz", rotation_hz, number)
        store("up_to_hz", up_to_hz, partial(number, low=1e-12, high=1e12))
        store("velocity_um_per_ms", velocity_um_per_ms, partial(per_axis, check=number))
        assign(self, lhy=flag("lab.lhy", lhy))
        if field_gauss is not None and q_hz is not None:
            raise InputError("lab.q_hz and lab.field_gauss both set the Zeeman energy; give one")

    @property
    def atoms(self) -> list[Species]:
        """One for all components, or one for each."""
        given = self.species or self.mass
        items = as_list(given) or [given]
        return [SPECIES[item] if self.species else Species("", item) for item in items]

    @property
    def list_key(self) -> str | None:
        """The key that lists an atom for each component, if one does."""
        key = "lab.species" if self.species else "lab.mass"
        return key if isinstance(self.species or self.mass, tuple) else None

    @property
    def label(self) -> str:
        return str(self.species or "an atom given by lab.mass")

    @property
    def units(self) -> Units:
        """Oscillator units of the weakest trapped axis; without one, lengths are micrometres."""
        from scipy.constants import atomic_mass, hbar

        hbar_over_mass = hbar / (self.atoms[0].mass * atomic_mass) * 1e12  # um^2 / s
        hertz = min(filter(None, self.trap_hz), default=hbar_over_mass / (2 * pi))
        omega = 2 * pi * hertz
        return Units(hertz, sqrt(hbar_over_mass / omega), 1 / omega)


def laboratory(lab: Lab | None, quantity: str) -> Lab:
    if lab is None:
        raise InputError(f"{quantity} needs a case with a [lab] table; this one is dimensionless")
    return lab
