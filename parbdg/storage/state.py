"""The stationary state of a result."""

from functools import cached_property

import numpy as np

from parbdg.arrays import Array, box_shape
from parbdg.case import Case
from parbdg.case.lab.table import laboratory
from parbdg.storage.source import Source, below


class GroundState:
    def __init__(self, source: Source, case: Case) -> None:
        self._has_own = case.trap.component_potentials is not None
        table, self._source, self._lab = source.table, source, case.lab
        self.energy = float(table["ground/energy"])
        self.mu: Array = table["ground/mu"]
        self.residual = float(table["ground/residual"])
        self.phase: str = table["ground/phase"].item().decode()
        self.populations: Array = table["ground/populations"]
        self.rms_size: Array = table["ground/rms_size"]
        self.virial = float(table["ground/virial"])
        self.stability: str = table.get("ground/stability", np.array(b"minimum")).item().decode()
        self.is_real_minimum = source.is_real_minimum and self.stability == "minimum"
        """Then nothing flows, and every mode is stable."""
        self.negative_directions = int(table.get("ground/negative_directions", 0))
        self.accounted_directions = int(table.get("ground/accounted_directions", 0))
        self.angular_momentum = float(table.get("ground/angular_momentum", 0))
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

    def __repr__(self) -> str:
        unit, scale = (" Hz", self._lab.units.hertz) if self._lab else ("", 1)
        mu = ", ".join(f"{value:.6g}" for value in self.mu * scale)
        return (
            f"<state: {self.phase}, {self.stability}, energy {self.energy * scale:.6g}{unit}, "
            f"mu {mu}{unit}, populations {', '.join(f'{n:.3g}' for n in self.populations)}>"
        )

    @cached_property
    def phi(self) -> Array:
        """Shape (C, *grid)."""
        return self._source.read("ground/phi")

    @cached_property
    def potential(self) -> Array:
        return self._source.read("ground/potential")

    @cached_property
    def current(self) -> Array:
        """Of all components together, with the shape (axes, *grid)."""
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
        """Of all components together. Its integral is 1."""
        return np.sum(np.abs(self.phi) ** 2, axis=0)

    @property
    def energy_hz(self) -> float:
        return self.energy * laboratory(self._lab, "energy_hz").units.hertz

    @property
    def mu_hz(self) -> Array:
        return self.mu * laboratory(self._lab, "mu_hz").units.hertz

    @property
    def rms_size_um(self) -> Array:
        return self.rms_size * laboratory(self._lab, "rms_size_um").units.micrometres

    @property
    def atoms(self) -> Array:
        """In each component."""
        return self.populations * laboratory(self._lab, "atoms").atom_number

    @property
    def density_per_um(self) -> Array:
        """Atoms per micrometre in 1D, per square one in 2D, and per cubic one in 3D."""
        lab = laboratory(self._lab, "density_per_um")
        return self.density * (lab.atom_number / lab.units.micrometres ** len(self.rms_size))
