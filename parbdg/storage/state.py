"""The stationary state of a result."""

from functools import cached_property

import numpy as np

from parbdg.arrays import Array, box_shape
from parbdg.case import Case
from parbdg.case.lab.table import laboratory
from parbdg.storage.source import Source, below


class GroundState:
    """The stationary state of a result, `result.ground`. It need not be the lowest one."""

    def __init__(self, source: Source, case: Case) -> None:
        self._has_own = case.trap.component_potentials is not None
        table, self._source, self._lab = source.table, source, case.lab
        self.energy = float(table["ground/energy"])
        """The energy per atom."""
        self.mu: Array = table["ground/mu"]
        """The chemical potential of each component."""
        self.residual = float(table["ground/residual"])
        """How far the state is from solving the Gross-Pitaevskii equation on this grid."""
        self.phase: str = table["ground/phase"].item().decode()
        """The kind of state, such as "ferromagnetic" or "supersolid"."""
        self.populations: Array = table["ground/populations"]
        """The share of the atoms in each component."""
        self.rms_size: Array = table["ground/rms_size"]
        """The root-mean-square width along each axis, about the centre of mass."""
        self.virial = float(table["ground/virial"])
        """The residual of the virial theorem, which is 0 for an exact state."""
        self.stability: str = table.get("ground/stability", np.array(b"minimum")).item().decode()
        """One of "minimum", "energetically unstable" and "dynamically unstable"."""
        self.is_real_minimum = source.is_real_minimum and self.stability == "minimum"
        """Whether the state is real and stable, so that nothing flows or grows."""
        self.negative_directions = int(table.get("ground/negative_directions", 0))
        """The number of independent changes of the state that lower its energy."""
        self.accounted_directions = int(table.get("ground/accounted_directions", 0))
        """How many of the negative directions the listed modes explain."""
        self.angular_momentum = float(table.get("ground/angular_momentum", 0))
        """The angular momentum about z per atom, in units of hbar."""
        self.vortices: Array = table.get("ground/vortices", np.empty((0, 4)))
        """In 2D, a row for each: x, y, its charge, and the index of its component."""
        self.peaks, self.contrast, self.superfluid_fraction = (
            table[path].item() if (path := f"ground/{name}") in table else None
            for name in ("peaks", "contrast", "superfluid_fraction")
        )
        no_axes = np.full(case.dimension, np.nan)
        self.phase_stiffness: Array = table.get("ground/phase_stiffness", no_axes)
        """For each axis, the superfluid fraction from a phase twist; NaN unless it is periodic."""
        self.energy_terms = {k: float(v) for k, v in below(table, "ground/energy_terms/").items()}
        """The parts of the energy, by name."""

    def __repr__(self) -> str:
        unit, scale = (" Hz", self._lab.units.hertz) if self._lab else ("", 1)
        mu = ", ".join(f"{value:.6g}" for value in self.mu * scale)
        return (
            f"<state: {self.phase}, {self.stability}, energy {self.energy * scale:.6g}{unit}, "
            f"mu {mu}{unit}, populations {', '.join(f'{n:.3g}' for n in self.populations)}>"
        )

    @cached_property
    def phi(self) -> Array:
        """The wave function, with the shape `(C, *grid)` and a total norm of 1."""
        return self._source.read("ground/phi")

    @cached_property
    def potential(self) -> Array:
        """The whole potential V on the grid."""
        return self._source.read("ground/potential")

    @cached_property
    def current(self) -> Array:
        """The current of all components together, with the shape `(axes, *grid)`."""
        axes = range(len(self.rms_size))
        if self._source.is_real_minimum:
            return np.zeros((len(axes), *box_shape(self._source.box)))
        return np.array([self._source.read("ground/current", axis) for axis in axes])

    @cached_property
    def component_potentials(self) -> Array | None:
        """What each component feels beside `potential`, if the case has that."""
        return self._source.read("ground/component_potentials") if self._has_own else None

    @property
    def density(self) -> Array:
        """The density of all components together. Its integral is 1."""
        return np.sum(np.abs(self.phi) ** 2, axis=0)

    @property
    def energy_hz(self) -> float:
        """The energy per atom over h, in Hz."""
        return self.energy * laboratory(self._lab, "energy_hz").units.hertz

    @property
    def mu_hz(self) -> Array:
        """The chemical potentials over h, in Hz."""
        return self.mu * laboratory(self._lab, "mu_hz").units.hertz

    @property
    def rms_size_um(self) -> Array:
        """`rms_size` in micrometres."""
        return self.rms_size * laboratory(self._lab, "rms_size_um").units.micrometres

    @property
    def atoms(self) -> Array:
        """The number of atoms in each component."""
        return self.populations * laboratory(self._lab, "atoms").atom_number

    @property
    def density_per_um(self) -> Array:
        """Atoms per micrometre in 1D, per square one in 2D, and per cubic one in 3D."""
        lab = laboratory(self._lab, "density_per_um")
        return self.density * (lab.atom_number / lab.units.micrometres ** len(self.rms_size))
