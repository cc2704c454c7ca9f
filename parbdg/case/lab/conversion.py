"""The dimensionless numbers that follow from a [lab] table."""

from collections.abc import Collection
from math import pi, prod, sqrt
from typing import Any

from parbdg.case.lab.table import Lab
from parbdg.case.tables.models import Mixture, Model, Scalar, Spinor
from parbdg.case.values import ZERO, EveryAxis, Matrix, shown, spread
from parbdg.errors import InputError

_KINDS_THAT_TAKE = {
    **dict.fromkeys(("field_gauss", "q_hz", "a0", "a2"), ("spin1", "spin2")),
    **dict.fromkeys(("rabi_hz", "detuning_hz"), ("spin1", "spin2", "mixture")),
    "a4": ("spin2",),
}
_IN_HERTZ = {
    "model.rabi": "rabi_hz",
    "model.detuning": "detuning_hz",
    "trap.rotation": "rotation_hz",
    "solver.up_to": "up_to_hz",
}
# What [lab] sets only on request, and each one's value when it is left out.
OPTIONAL = {
    **dict.fromkeys(("model.rabi", "model.detuning", "model.lhy", "trap.rotation"), ZERO),
    "dipoles.moments": (),
    **dict.fromkeys(("solver.up_to", "trap.velocity", "model.lhy_weights")),
}
SOURCES = {
    **{key: f"lab.{name}" for key, name in _IN_HERTZ.items()},
    "model.q": "lab.q_hz or lab.field_gauss",
    **dict.fromkeys(("model.lhy", "model.lhy_weights"), "lab.lhy"),
    "trap.velocity": "lab.velocity_um_per_ms",
    "model.masses": "lab.species or lab.mass",
    "trap.gamma": "lab.trap_hz",
    "grid.half_width": "lab.half_width_um",
    "dipoles.tight_length": "lab.tight_hz",
    **dict.fromkeys(("dipoles.beta", "dipoles.moments"), "lab.species or lab.a_dd"),
}
# A case without model.kind is a spinor, which is rarely meant.
_OR_SCALAR = 'or set model.kind = "scalar" for one component'
# Dipolar components share one frozen width, which goes as mass^(-1/4): this is 1 % of it.
_WIDEST_MASS_RATIO = 1.04
# In Bohr radii. A smaller scattering length was given in metres.
_SHORTEST_LENGTH = 1e-6


def key_to_change(key: str, from_lab: Collection[str]) -> str:
    """The key that a message should name: that of [lab], if it sets this one."""
    return SOURCES[key] if key in from_lab else key


def _frozen_frequencies(lab: Lab, dimension: int) -> tuple[float, ...]:
    frozen = 3 - dimension
    if lab.tight_hz is None:
        if frozen:
            raise InputError(
                f"lab.tight_hz is missing: a {dimension}D case needs the trap frequency "
                f"of its {frozen} tightly confined direction(s)"
            )
        return ()
    if not frozen:
        raise InputError(
            "lab.tight_hz reduces a case to 1D or 2D, but this one has three axes; "
            "lab.trap_hz takes only the axes that are solved"
        )
    if not isinstance(lab.tight_hz, EveryAxis) and len(lab.tight_hz) != frozen:
        raise InputError(f"lab.tight_hz must have {frozen} value(s) in {dimension}D")
    if min(lab.tight_hz) <= max(lab.trap_hz):
        raise InputError(
            f"lab.tight_hz ({min(lab.tight_hz):g} Hz) must lie above lab.trap_hz "
            f"({max(lab.trap_hz):g} Hz), or its direction is not frozen out"
        )
    return spread(lab.tight_hz, frozen)


def _q5(epsilon: float) -> float:
    """The real part of the factor by which dipoles raise the LHY term."""
    from scipy.integrate import quad

    first = sqrt((epsilon - 1) / (3 * epsilon)) if epsilon > 1 else 0
    return float(quad(lambda u: abs(1 + epsilon * (3 * u * u - 1)) ** 2.5, first, 1)[0])


class _Conversion:
    def __init__(self, lab: Lab, dimension: int) -> None:
        from scipy.constants import value

        self.lab, self.atom, self.hertz = lab, lab.atoms[0], lab.units.hertz
        self.frozen = [f / self.hertz for f in _frozen_frequencies(lab, dimension)]
        self.bohr = value("Bohr radius") * 1e6 / lab.units.micrometres
        # Each frozen direction gives the integral of its oscillator ground state to the fourth.
        overlap = prod(sqrt(gamma / (2 * pi)) for gamma in self.frozen)
        self.beta_per_bohr = float(4 * pi * lab.atom_number * self.bohr * overlap)
        self.masses = [atom.mass / self.atom.mass for atom in lab.atoms]
        given = [atom.a_dd for atom in lab.atoms] if lab.a_dd is None else lab.a_dd
        self.a_dd = [given] if isinstance(given, float) else list(given)

    def _given_or(self, name: str, known: float | None, advice: str = "") -> Any:
        if (value := getattr(self.lab, name)) is None and known is None:
            raise InputError(
                f"lab.{name} is missing: no value is built in for {self.lab.label}{advice}"
            )
        return known if value is None else value

    def spinor(self, spin: int) -> dict[str, Any]:
        lab, names = self.lab, ("a0", "a2", "a4")[: spin + 1]
        if lab.scattering_length is not None:
            wanted = " and ".join(f"lab.{name}" for name in names)
            raise InputError(
                f"lab.scattering_length is not for spin{spin}; give {wanted}, {_OR_SCALAR}"
            )
        known = self.atom.lengths.get(spin, [None] * len(names))
        a0, a2, *more = (
            self._given_or(name, length, f". Give it for a spin-{spin} gas, {_OR_SCALAR}")
            for name, length in zip(names, known, strict=True)
        )
        q_hz = lab.q_hz or 0.0
        if lab.field_gauss:
            if self.atom.hyperfine is None:
                raise InputError(
                    f"lab.field_gauss: no hyperfine data are built in for {lab.label}; "
                    "give lab.q_hz"
                )
            q_hz = self.atom.hyperfine.quadratic_zeeman_hz(lab.field_gauss, spin)
        if spin == 1:
            sums = {"model.beta_n": a0 + 2 * a2, "model.beta_s": a2 - a0}
        else:
            (a4,) = more
            sums = {"model.beta_n": 4 * a2 + 3 * a4, "model.beta_s": a4 - a2}
            sums["model.beta_p"] = 7 * a0 - 10 * a2 + 3 * a4
        betas = {key: self.beta_per_bohr * a / (3 if spin == 1 else 7) for key, a in sums.items()}
        return betas | {"model.q": q_hz / self.hertz}

    def scalar(self) -> dict[str, Any]:
        length = self._given_or("scattering_length", self.atom.lengths.get(1, [None])[-1])
        if isinstance(length, tuple):
            raise InputError("lab.scattering_length must be one number for a scalar model")
        values = {"model.beta": self.beta_per_bohr * length}
        if self.lab.lhy:
            values["model.lhy"] = self._lhy(length) * _q5(self.a_dd[0] / length)
        return values

    def _lhy(self, length: float) -> float:
        """Of one component without dipoles."""
        if length < _SHORTEST_LENGTH:
            raise InputError(
                f"lab.lhy needs a scattering length above {_SHORTEST_LENGTH:g}, not {length:g}; "
                "it is read in Bohr radii"
            )
        # Each frozen direction gives the integral of its ground state to the fifth.
        overlap = prod(sqrt(2 / 5) * (gamma / pi) ** 0.75 for gamma in self.frozen)
        size = (length * self.bohr) ** 2.5 * self.lab.atom_number**1.5
        return 128 / 3 * sqrt(pi) * size * overlap

    def _lhy_of_two(self, lengths: Matrix) -> dict[str, Any]:
        """D. S. Petrov, Phys. Rev. Lett. 115, 155302 (2015), for a_12^2 = a_11 a_22."""
        if len(lengths) != 2 or len(set(self.masses)) > 1 or any(self.a_dd):
            raise InputError(
                "lab.lhy is for one component, or for two of one mass without dipoles; give "
                "model.lhy, or the energy as a formula in [terms.lhy]"
            )
        first, second = (self._lhy(lengths[n][n]) for n in (0, 1))
        return {"model.lhy": first, "model.lhy_weights": (1.0, (second / first) ** 0.4)}

    def mixture(self, model: Mixture) -> dict[str, Any]:
        lab, lengths = self.lab, self.lab.scattering_length
        count = len(model.populations) if isinstance(model.populations, tuple) else 0
        if not isinstance(lengths, tuple) or count not in (0, len(lengths)):
            size = f"{count} x {count}" if count else "square"
            raise InputError(
                f"lab.scattering_length must be a {size} matrix, with a row for each component"
            )
        count = len(lengths)
        masses = self.masses = self.masses * (1 if lab.list_key else count)
        if len(masses) != count:
            raise InputError(
                f"{lab.list_key} has {len(masses)} entries, but lab.scattering_length is "
                f"{count} x {count}"
            )
        for name in ("rabi_hz", "detuning_hz"):
            if getattr(lab, name) and count != 2:
                raise InputError(f"lab.{name} needs two components, but the mixture has {count}")

        def coupling(a: float, m: float, n: float) -> float:
            # All feel one V, so the square of a frozen width goes as 1 / sqrt(mass).
            overlap = (2 / (1 / sqrt(m) + 1 / sqrt(n))) ** (len(self.frozen) / 2)
            return float(self.beta_per_bohr * a * overlap * (1 / m + 1 / n) / 2)

        beta = [
            [coupling(a, m, n) for a, n in zip(row, masses, strict=True)]
            for row, m in zip(lengths, masses, strict=True)
        ]
        lhy = self._lhy_of_two(lengths) if lab.lhy else {}
        return {"model.beta": beta, "model.masses": masses} | lhy

    def dipoles(self, model: Model) -> dict[str, Any]:
        """After the model's values. The first dipolar component has the moment 1."""
        lab, lengths, masses = self.lab, self.a_dd, self.masses
        is_list = isinstance(lab.a_dd, tuple) or bool(lab.list_key and any(lengths))
        if is_list and not (isinstance(model, Mixture) and len(lengths) == len(masses)):
            wanted = f"a list of {len(masses)}" if isinstance(model, Mixture) else "one number"
            raise InputError(f"lab.a_dd must be {wanted} for this model, not {shown(lab.a_dd)}")
        # a_dd is proportional to the mass, and to the square of the moment.
        pairs = [(a / m, m) for a, m in zip(lengths, masses, strict=False)]
        dipolar = [pair for pair in pairs if pair[0]] or [(0.0, 1.0)]
        (strength, mass), own = dipolar[0], [m for _, m in dipolar]
        if self.frozen and max(own) > _WIDEST_MASS_RATIO * min(own):
            raise InputError(
                f"{lab.list_key}: in 1D and 2D, dipolar components share one frozen width, so "
                f"their masses may differ by {_WIDEST_MASS_RATIO - 1:.0%} at most; solve it in 3D"
            )
        # A spinor's a_dd is that of m = F, whose spin density is F times its density.
        spin = model.components // 2 if isinstance(model, Spinor) else 1
        overlap = mass ** (len(self.frozen) / 4)
        values = {
            "dipoles.beta": self.beta_per_bohr * strength * overlap / spin**2,
            "dipoles.tight_length": tuple((gamma**2 * mass) ** -0.25 for gamma in self.frozen),
        }
        if is_list:
            values["dipoles.moments"] = [sqrt(square / (strength or 1)) for square, _ in pairs]
        return values


def _check_kind(lab: Lab, kind: str) -> None:
    for name, kinds in _KINDS_THAT_TAKE.items():
        if getattr(lab, name) is not None and kind not in kinds:
            raise InputError(f"lab.{name} is for {' or '.join(kinds)}, but model.kind is {kind}")
    if lab.list_key and kind != "mixture":
        raise InputError(f"{lab.list_key} is a list, as for a mixture, but model.kind is {kind}")
    if lab.lhy and kind not in ("scalar", "mixture"):
        raise InputError(
            f"lab.lhy is not for spinors; for {kind}, give model.lhy in its place, {_OR_SCALAR}"
        )


def dimensionless(lab: Lab, model: Model, dimension: int) -> dict[str, Any]:
    """The values that the table sets in the others, by dotted key."""
    conversion, units = _Conversion(lab, dimension), lab.units
    _check_kind(lab, model.kind)
    if isinstance(model, Spinor):
        values = conversion.spinor(model.components // 2)
    else:
        values = conversion.scalar() if isinstance(model, Scalar) else conversion.mixture(model)
    if lab.a_dd is not None or any(conversion.a_dd):
        values |= conversion.dipoles(model)
    for key, name in _IN_HERTZ.items():
        if (hertz := getattr(lab, name)) is not None:
            values[key] = hertz / units.hertz
    values["trap.gamma"] = tuple(f / units.hertz for f in spread(lab.trap_hz, dimension))
    if lab.velocity_um_per_ms:
        unit = units.micrometres_per_millisecond
        speeds = spread(lab.velocity_um_per_ms, dimension)
        values["trap.velocity"] = tuple(speed / unit for speed in speeds) if any(speeds) else None
    if lab.half_width_um:
        widths = spread(lab.half_width_um, dimension)
        values["grid.half_width"] = tuple(width / units.micrometres for width in widths)
    return values
