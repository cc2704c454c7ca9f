"""The numbers and fields of a solved case, just computed or read from a file."""

import os
from operator import index
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case import Case
from parbdg.case.arrays import sources
from parbdg.case.lab.table import laboratory
from parbdg.errors import InputError
from parbdg.parallel.team import Team
from parbdg.parallel.timing import Profile
from parbdg.physics.gases import build_gas
from parbdg.storage.modes import BRANCHES, Amplitudes, Mode, Modes, ZeroMode
from parbdg.storage.source import Source, below
from parbdg.storage.state import GroundState
from parbdg.storage.structure import as_wavevectors, fourier_integrals

STABILITIES = ("minimum", "energetically unstable", "dynamically unstable")
PARITY_LETTERS = "e is even, o odd, and n neither: no mirror symmetry is used along that axis"
# An ideal gas has v = 0 but for rounding, of which no mode should get a share.
_NO_DEPLETION = 1e-12


def stability_of(growth_rate: Array, negative_directions: int) -> str:
    minimum, energetically_unstable, dynamically_unstable = STABILITIES
    if growth_rate.any():
        return dynamically_unstable
    return energetically_unstable if negative_directions else minimum


class ResultData:
    """The stationary state and the modes of a case. `parbdg.Result` adds tables and pictures."""

    def __init__(self, case: Case, source: Source, profile: Profile | None = None) -> None:
        self.case, self._source = case, source
        table = source.table
        self.box = source.box
        """This rank's part of the grid, as a slice for each axis."""
        self.partial = source.partial
        """Whether the run failed, so that modes may be missing between those that are here."""
        self.axes: tuple[Array, ...] = tuple(
            table[f"grid/{n}"] for n in AXIS_NAMES[: case.dimension]
        )
        """The coordinates of the grid's points along each axis."""
        self.is_axial = "axial/windings" in table
        """Whether it was solved in (r, z), so that its fields are sums of that solution."""
        self.component_names = build_gas(case).labels
        """The names of the components, in the order of a field's first index."""
        self.omega: Array = table["modes/omega"]
        """The angular frequency of each mode, in trap units."""
        self.growth_rate: Array = table.get("modes/growth_rate", 0 * self.omega)
        """For each mode, the rate g at which it grows as exp(g t); 0 if it is stable."""
        fastest = table.get("ground/largest_growth_rate", self.growth_rate.max(initial=0))
        self.largest_growth_rate = float(fastest)
        """At a quasi-momentum q, it also covers the modes that are listed at -q."""
        self.krein: Array = table.get("modes/krein", np.ones(len(self.omega), dtype=int))
        """For each mode: +1 if it costs energy, -1 if its energy is negative, 0 if it grows."""
        self.residual: Array = table["modes/residual"]
        """How far each mode is from solving its equations on this grid."""
        self.selection = case.solver.selection
        """In words, why the modes are not all the lowest ones. Empty if they are."""
        self.wavevector = np.array(case.wavevector)
        """The quasi-momentum in the solver's units. u and v lack its factor exp(i q . x)."""
        self.stored = tuple(case.output.stored(len(self.omega)))
        """The numbers of the modes that have u and v."""
        self.ground = GroundState(source, case)
        """The stationary state, whether or not it is the lowest."""
        self.f_sum_shares = {
            k: float(v) for k, v in below(table, "response/", "/f_sum_share").items()
        }
        """For each probe, the share of its whole response that these modes carry."""
        self.warnings: tuple[str, ...] = tuple(text.decode() for text in table["warnings"])
        """The texts of the warnings that the run gave."""
        self.profile = profile
        """Time by phase and counts of work, for a result that was just computed."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"case": self._source.picklable_case()}

    @property
    def team(self) -> Team:
        """The ranks that hold its fields."""
        return self._source.team

    def _as_start(self) -> sources.Source:
        return self._source.as_start()

    @property
    def frequency_hz(self) -> Array:
        """The frequency of each mode in Hz. Like all laboratory units, it needs a `Lab`."""
        return self.omega * laboratory(self.case.lab, "frequency_hz").units.hertz

    @property
    def growth_rate_hz(self) -> Array:
        """Each mode grows as exp(2 pi growth_rate_hz t), with t in seconds."""
        return self.growth_rate * laboratory(self.case.lab, "growth_rate_hz").units.hertz

    @property
    def axes_um(self) -> tuple[Array, ...]:
        """`axes` in micrometres."""
        size = laboratory(self.case.lab, "axes_um").units.micrometres
        return tuple(axis * size for axis in self.axes)

    @property
    def wavevector_per_um(self) -> Array:
        """`wavevector` in inverse micrometres."""
        return self.wavevector / laboratory(self.case.lab, "wavevector_per_um").units.micrometres

    def structure_factor(self, wavevectors: ArrayLike) -> Array:
        """|integral of exp(-i k . x) times the density fluctuation|^2, by wavevector and mode.

        Wavevectors are rows. A flat list lies along x, unless it has one number for each axis.
        """
        k = as_wavevectors(wavevectors, self.axes)
        modes = len(self.omega)
        if len(self.stored) < modes:
            raise InputError(
                f"the structure factor needs u and v of all {modes} modes, but output.fields kept "
                f"{len(self.stored)}. Solve it again with output.fields = true"
            )
        if not modes:
            raise InputError(
                "the structure factor needs modes, but this result holds the state alone"
            )
        fluctuations = (self.mode(row + 1).density_fluctuation for row in range(modes))
        k = k - self.wavevector
        integrals = fourier_integrals(self._source.team, fluctuations, self.axes, self.box, k)
        return np.abs(integrals) ** 2

    def structure_factor_share(self, wavevectors: ArrayLike) -> Array:
        """How much of the f-sum rule the modes hold at each wavevector; NaN at k = 0."""
        k = as_wavevectors(wavevectors, self.axes)
        mobility = np.sum(self.ground.populations / np.asarray(self.case.model.masses))
        whole = np.sum(k**2, axis=1) / 2 * mobility
        return self.structure_factor(k) @ (self.krein * self.omega) / np.where(whole, whole, np.nan)

    def mode(self, number: int) -> Mode:
        """The mode with this number, counted from 1."""
        if not len(self.omega):
            raise IndexError(f"there is no mode {number}: this result holds the state alone")
        if not 1 <= index(number) <= len(self.omega):
            raise IndexError(f"there is no mode {number}: they run from 1 to {len(self.omega)}")
        table = self._source.table
        row = number - 1
        momentum = int(table["modes/angular_momentum"][row])
        depletion = table["modes/depletion"]
        return Mode(
            number=number,
            omega=float(self.omega[row]),
            residual=float(self.residual[row]),
            error=float(table["modes/error"][row]),
            parity=tuple(table["modes/parity"][row].tolist()),
            branch=table["modes/branch"][row].decode(),
            branch_weights=dict(
                zip(BRANCHES, table["modes/branch_weights"][row].tolist(), strict=True)
            ),
            multiplet=int(table["modes/multiplet"][row]),
            angular_momentum=momentum if momentum >= 0 else None,
            depletion=float(depletion[row]),
            depletion_share=float(depletion[row] / max(depletion.sum(), _NO_DEPLETION)),
            strengths={k: float(v[row]) for k, v in below(table, "response/", "/strength").items()},
            _ground=self.ground,
            _amplitudes=Amplitudes(self._source, self.stored),
            _lab=self.case.lab,
            growth_rate=float(self.growth_rate[row]),
            krein=int(self.krein[row]),
            l_z=float(table["modes/l_z"][row]) if "modes/l_z" in table else np.nan,
        )

    @property
    def modes(self) -> list[Mode]:
        """Every mode's labels; its fields are read only when used."""
        return Modes(map(self.mode, range(1, len(self.omega) + 1)))

    def nullspace(self) -> list[ZeroMode]:
        """The modes of zero frequency, which belong to the symmetries that the state breaks."""
        if not self.case.keeps_nullspace:
            raise InputError(
                "this result lacks its zero modes, which need output.fields = true, "
                "solver.modes above 0, no quasi-momentum, and neither solver.parity nor "
                "solver.probe"
            )
        return [
            ZeroMode(
                operator,
                self._source.read(f"nullspace/{name}", row),
                self._source.read(f"nullspace/{name}_partner", row),
                float(coupling),
            )
            for operator, name in (("H+", "plus"), ("H-", "minus"), ("K", "full"))
            for row, coupling in enumerate(self._source.table.get(f"nullspace/{name}_coupling", ()))
        ]

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write the result file. An existing file is replaced only with `force`."""
        self._source.save(path, force)


def dataset(result: ResultData, path: str) -> Array | None:
    """A small dataset by its path in the result file, if the result has it."""
    return result._source.table.get(path)
