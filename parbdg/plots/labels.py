"""The names and units of what pictures show."""

from dataclasses import dataclass
from math import isnan

from parbdg.arrays import AXIS_NAMES
from parbdg.case import Case
from parbdg.case.tables.meanings import key_meaning
from parbdg.storage.modes import Mode
from parbdg.storage.result import ResultData

TRAP_UNITS = "trap units"


@dataclass(frozen=True)
class Unit:
    """`size` is what the solver's 1 is in it. `divisor` follows a symbol, as in E/h."""

    size: float = 1.0
    name: str = TRAP_UNITS
    divisor: str = ""

    def label(self, quantity: str, symbol: str = "") -> str:
        if symbol:
            quantity = f"{quantity} ${symbol}{self.divisor}$"
        return f"{quantity} ({self.name})".strip()

    def equation(self, symbol: str, value: float, digits: int = 6) -> str:
        name = "" if self.name == TRAP_UNITS else f" {self.name}"
        return f"${symbol}{self.divisor}$ = {value * self.size:.{digits}g}{name}"


class Scales:
    """The units of a case's pictures: those of the laboratory, if it has them."""

    def __init__(self, case: Case) -> None:
        self._units = units = case.units
        self._atoms = case.lab.atom_number if case.lab else 1.0
        self.frequency = Unit(units.hertz, "Hz", r"/2\pi") if units else Unit()
        self.energy = Unit(units.hertz, "Hz", "/h") if units else Unit()
        self.rate = Unit(1 / units.seconds, "s$^{-1}$") if units else Unit()
        self.time = Unit(1e3 * units.seconds, "ms") if units else Unit()
        self.length, self.amplitude = self.length_to(1), self.length_to(-case.dimension / 2)

    def length_to(self, power: float) -> Unit:
        exponent = f"$^{{{power:g}}}$" if power % 1 == 0 else f"$^{{{2 * power:g}/2}}$"
        name = "µm" if power == 1 else "µm" + exponent
        return Unit(self._units.micrometres**power, name) if self._units else Unit()

    def density(self, dimension: int, of: str = "atoms") -> Unit:
        each = self.length_to(-dimension)
        return Unit(self._atoms * each.size, f"{of} {each.name}") if self._units else each


def key_label(key: str) -> str:
    """The quantity that a dotted key sets, with its unit."""
    return key_meaning(key, TRAP_UNITS)


def _quasi_momentum_text(result: ResultData) -> str:
    case = result.case
    return ", ".join(f"$q_{AXIS_NAMES[a]}$ = {case.quasi_momentum[a]:g}" for a in case.bloch_axes)


def state_title(result: ResultData) -> str:
    ground = result.ground
    remarks = [
        word for word in (ground.phase, ground.stability) if word not in ("scalar", "minimum")
    ]
    if result.case.bloch_axes:
        remarks.append(_quasi_momentum_text(result))
    name = "Ground state" if result.case.state.find == "lowest" else "Stationary state"
    return f"{name} ({', '.join(remarks)})" if remarks else name


def mode_title(result: ResultData, mode: Mode) -> str:
    scales = Scales(result.case)
    labels = [mode.branch]
    if result.case.bloch_axes:
        labels.append(_quasi_momentum_text(result))
    if mode.krein < 0:
        labels.append("negative energy")
    if not isnan(mode.l_z):
        labels.append(f"$l_z$ = {mode.l_z_text}")
    title = f"Mode {mode.number} ({', '.join(labels)}), "
    title += scales.frequency.equation(r"\omega", mode.omega)
    if mode.growth_rate:
        title += ", growth rate " + scales.rate.equation(r"\Gamma", mode.growth_rate, 4)
    return title
