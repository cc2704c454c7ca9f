"""The excitations of a result."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from parbdg.arrays import Array
from parbdg.case.lab.table import Lab, laboratory
from parbdg.errors import InputError
from parbdg.storage.source import Source
from parbdg.storage.state import GroundState

BRANCHES = ("density", "spin", "quadrupolar")
_MODES_IN_A_REPR = 6


@dataclass(frozen=True)
class Amplitudes:
    """Reads u and v of the modes whose numbers are in `stored`."""

    source: Source
    stored: tuple[int, ...]

    def read(self, path: str, number: int) -> Array:
        if number not in self.stored:
            kept = f"those of mode {', '.join(map(str, self.stored))}" if self.stored else "none"
            raise InputError(
                f"this result lacks u and v of mode {number}, because output.fields kept {kept}. "
                f"Solve it again with output.fields = [{number}], or true"
            )
        return self.source.read(path, self.stored.index(number))


@dataclass(frozen=True, eq=False)
class Mode:
    """One excitation. The integral of |u|^2 - |v|^2 is `krein`."""

    number: int
    """Its place in the result's list, counted from 1."""
    omega: float
    """The angular frequency, in trap units."""
    residual: float
    """How far it is from solving its equations on this grid."""
    error: float
    """An estimate of the grid's error in omega."""
    parity: tuple[int, ...]
    """+1 or -1 along each axis; 0 where there is no mirror symmetry."""
    branch: str
    """What mainly oscillates: "density", "spin" or "quadrupolar"."""
    branch_weights: dict[str, float]
    """The share of each of those three."""
    multiplet: int
    """A number that modes of equal frequency share."""
    angular_momentum: int | None
    """l in a spherical trap, |m| in a round one."""
    depletion: float
    """The atoms that its quantum fluctuations take from the condensate: the integral of |v|^2."""
    depletion_share: float
    """Its share of the depletion by all modes of the result."""
    strengths: dict[str, float]
    """How strongly each probe, such as "dipole_x" or "breathing", excites it."""
    _ground: GroundState = field(repr=False)
    _amplitudes: Amplitudes = field(repr=False)
    _lab: Lab | None = field(repr=False)
    growth_rate: float = 0.0
    """The rate g at which it grows as exp(g t); 0 if it is stable."""
    krein: int = 1
    """+1; -1 for a mode of negative energy; 0 for one that grows."""
    l_z: float = np.nan
    """The angular momentum of u less the state's, with its sign. NaN unless that circulates."""

    def __repr__(self) -> str:
        unit, scale = (" Hz", self._lab.units.hertz) if self._lab else ("", 1)
        frequency = f"{self.omega * scale:.6g}{unit}"
        words = [frequency if self._lab else f"omega {frequency}"]
        if self.growth_rate:
            words.append(f"growth rate {self.growth_rate * scale:.6g}{unit}")
        if self.krein < 0:
            words.append("negative energy")
        if not np.isnan(self.l_z):
            words.append(f"l_z {self.l_z_text}")
        return f"<mode {self.number}: {', '.join(words)}, {self.branch}, parity {self.letters}>"

    @property
    def letters(self) -> str:
        """The parity along each axis: e(ven), o(dd), or n(either)."""
        return "".join("neo"[sign] for sign in self.parity)

    @property
    def l_z_text(self) -> str:
        """`l_z` as text, with decimals only if it is a mean."""
        if np.isnan(self.l_z):
            return "-"
        if self.l_z == 0:
            return "0"
        return f"{self.l_z:+.0f}" if self.l_z.is_integer() else f"{self.l_z:+z.2f}"

    @property
    def frequency_hz(self) -> float:
        """The frequency in Hz."""
        return self.omega * laboratory(self._lab, "frequency_hz").units.hertz

    @property
    def growth_rate_hz(self) -> float:
        """The imaginary part of the frequency: the mode grows as exp(2 pi growth_rate_hz t)."""
        lab = laboratory(self._lab, "growth_rate_hz")
        return self.growth_rate * lab.units.hertz

    @property
    def error_hz(self) -> float:
        """`error` in Hz."""
        return self.error * laboratory(self._lab, "error_hz").units.hertz

    @cached_property
    def u(self) -> Array:
        """The amplitude of exp(-i omega t), with the shape `(C, *grid)`."""
        return self._amplitudes.read("modes/u", self.number)

    @cached_property
    def v(self) -> Array:
        """The conjugate of the amplitude of exp(i omega t), with the shape of `u`."""
        return self._amplitudes.read("modes/v", self.number)

    @property
    def density_fluctuation(self) -> Array:
        """The density changes by the real part of 2 epsilon exp(-i omega t) times this."""
        return np.sum(self._changes(), axis=0)

    def _changes(self) -> Array:
        phi = self._ground.phi
        return phi.conj() * self.u + phi * self.v

    @property
    def spin_fluctuation(self) -> Array:
        """The same for the first component's density minus the last one's."""
        changes = self._changes()
        return changes[0] - changes[-1]


class Modes(list[Mode]):
    """A list that prints only its beginning."""

    def __repr__(self) -> str:
        lines = list(map(repr, self[:_MODES_IN_A_REPR]))
        if len(self) > len(lines):
            lines.append(f"... and {len(self) - len(lines)} more")
        return "[" + ",\n ".join(lines) + "]"


@dataclass(frozen=True)
class ZeroMode:
    """A null vector of one operator. The other maps `partner` to `coupling` times `vector`.

    A complex or unstable state has one operator, K, which maps it to i times that.
    """

    operator: str
    vector: Array
    partner: Array
    coupling: float

    def __repr__(self) -> str:
        return f"<zero mode of {self.operator}, coupling {self.coupling:.6g}>"
