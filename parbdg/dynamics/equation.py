"""The equation of motion, as d chi / dt = -i K chi + remainder(t, chi) with the kinetic term K.

chi is the spectrum of psi, with each component turned by exp(i mu t). A stationary state is then
at rest, and the error of a step is in proportion to the motion.

A wall would force very short steps on the whole box, though no atom enters it. So where V - mu
exceeds a ceiling, time is slowed by their ratio. That keeps every stationary state, and the field
in a wall still follows the cloud at once. The ceiling rises until there are no atoms above it.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parbdg.arrays import Array, spread
from parbdg.case.quench import Quench
from parbdg.case.units import time_text
from parbdg.dynamics.drive import Drive
from parbdg.dynamics.waves import Waves
from parbdg.errors import InputError, SolverError
from parbdg.grid.space import Space

# In units of the grid's highest kinetic energy. No wave on the grid can climb to the first. With
# the second the steps would be so short that a run never ended.
_LOWEST_CEILING, _HIGHEST_CEILING = 2.0, 1e5


class Equation:
    """Collective. Less than the share `tolerance` of the atoms counts as none."""

    def __init__(self, quench: Quench, space: Space, mu: Array, tolerance: float) -> None:
        self.space, self._tolerance = space, tolerance
        self.units = quench.start.units
        with self._naming(0.0, quench.is_driven):
            self._drive = Drive(quench, space)
        self._is_driven = quench.is_driven
        self.waves = Waves(space, self._drive.terms)
        self.mu = mu
        self.ceiling = _LOWEST_CEILING * self.waves.highest_energy
        self._extremes = self._extremes_of_potential()
        self._accepted = np.empty(0)
        self._density: Array | None = None

    @contextmanager
    def _naming(self, time: float, is_driven: bool = True) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not is_driven:
                raise
            raise InputError(f"at {time_text(time, self.units)}, {error}") from None

    def _extremes_of_potential(self) -> tuple[float, float]:
        potential = self._drive.potential
        local = [-potential.min(initial=np.inf), potential.max(initial=-np.inf)]
        depth, height = self.space.team.max(local)
        return -depth, height

    def _go_to(self, time: float) -> None:
        with self._naming(time):
            if self._drive.go_to(time):
                self._extremes = self._extremes_of_potential()

    def _per_component(self, values: Array) -> Array:
        return spread(values, 0, 1 + self.space.dimension)

    def _phases(self, time: float) -> Array:
        return self._per_component(np.exp(-1j * self.mu * time))

    def vector(self, time: float, chi: Array) -> Array:
        """psi, times the root of the weights."""
        return self.waves.vector(chi.copy(), self._phases(time))

    def chi(self, time: float, vector: Array) -> Array:
        return self.waves.spectrum(vector.copy(), self._phases(-time))

    def accept(self, chi: Array) -> None:
        """This field says where the atoms are. The trial fields within a step are too rough."""
        self._accepted, self._density = chi, None

    def centre_on(self, chi: Array) -> None:
        """Shifts mu to the mean rate at which the field turns at t = 0, as a quench changes it."""
        image = 1j * self.remainder(0.0, chi.copy())
        image += self.waves.energies() * chi
        local = [np.vdot(chi, image).real, np.vdot(chi, chi).real]
        excess, norm = self.space.team.agreed_sum(local)
        self.mu = self.mu + excess / norm

    @property
    def _highest(self) -> float:
        return float(self._extremes[1] - self.mu.min())

    @property
    def fastest_rate(self) -> float:
        """About the highest frequency of the remainder, at the last time that was asked for."""
        deepest = float(self.mu.max() - self._extremes[0])
        return max(min(self._highest, self.ceiling), deepest) + self._drive.forces.fastest_flow

    def _pace(self, time: float) -> Array:
        """How fast time runs at each point, once the ceiling is above the atoms."""
        if self._density is None:
            self._density = np.abs(self.waves.vector(self._accepted.copy())) ** 2
        heights = self._drive.potential - self._per_component(self.mu)
        while (
            self.space.team.agreed_sum(np.sum(self._density, where=heights > self.ceiling))
            > self._tolerance
        ):
            self.ceiling *= 2
            if self.ceiling > _HIGHEST_CEILING * self.waves.highest_energy:
                raise SolverError(
                    f"at {time_text(time, self.units)} there are atoms inside a wall that is far "
                    "too high for the grid to follow them. Let a wall that moves or appears rise "
                    "smoothly to a finite height; a sudden phase is a state.imprint"
                )
        return self.ceiling / np.maximum(heights, self.ceiling)

    def remainder(self, time: float, chi: Array) -> Array:
        """It uses up `chi`."""
        self._go_to(time)
        phases = self._phases(time)
        has_walls = self._highest > self.ceiling
        kinetic = self.waves.vector(self.waves.energies() * chi, phases) if has_walls else None
        image = self._drive.forces.apply(self.waves.vector(chi, phases), self.mu)
        if kinetic is not None:
            image += kinetic
            image *= self._pace(time)
            image -= kinetic
        return self.waves.spectrum(image, -1j * phases.conj())

    def energy(self, time: float, vector: Array) -> float:
        self._go_to(time)
        spectrum = self.waves.spectrum(vector.copy())
        kinetic = np.vdot(spectrum, self.waves.energies() * spectrum).real
        return float(self.space.team.agreed_sum(kinetic + self._drive.forces.energy(vector)))
