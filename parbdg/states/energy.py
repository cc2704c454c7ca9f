"""The constrained energy on one grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np

from parbdg.arrays import Array, flatten, row_dots, tiled
from parbdg.eigen.blocks import TINY, orthonormal_rows
from parbdg.eigen.indefinite.symplectic import times_i
from parbdg.errors import InputError
from parbdg.grid.space import Piece, Space
from parbdg.grid.tails import spectral_tails
from parbdg.physics.mean_field import MeanField
from parbdg.physics.preconditioner import Scales
from parbdg.physics.problem import Discretisation

# A step turns the state by at most this angle, so that it stays in its own valley.
LONGEST_STEP = 0.3
# `Energy.rounding` is an estimate. Within this factor of it, a further step only stirs the noise.
_ROUNDING_MARGIN = 4
# An energy is uncertain by this share of itself, and by this many times a residual's rounding.
_ENERGY_ROUNDING, _ROUNDINGS_IN_ENERGY = 1e-13, 10


@dataclass(frozen=True)
class State:
    """A state that meets the constraints. `vector` is Phi times the root of the weights."""

    space: Space
    vector: Array
    energy: float
    mu: Array
    residuals: Array
    """|(H - mu_m) phi_m| of each component."""
    populations: Array
    kinetic_energy: float

    @property
    def is_complex(self) -> bool:
        """Then `vector` has the components' real parts as rows, and then their imaginary parts."""
        return len(self.vector) > len(self.mu)

    @property
    def phi(self) -> Array:
        return self.vector / self.space.root_weights

    @property
    def piece(self) -> Piece:
        return self.space.piece(self.vector)

    @property
    def density_weights(self) -> Array:
        """The share of the atoms at each of this rank's points."""
        return np.sum(self.vector**2, axis=0)

    @property
    def peak_density(self) -> float:
        """Collective."""
        return float(self.space.team.max(np.sum(self.phi**2, axis=0).max(initial=0)))

    @property
    def residual(self) -> float:
        return float(np.linalg.norm(self.residuals))

    @property
    def relative_residual(self) -> float:
        """The residual with each component on its own scale, which null vectors depend on."""
        present = self.populations > 0
        return float(np.max(self.residuals[present] / np.sqrt(self.populations[present])))


class Iterate(NamedTuple):
    state: State
    gradient: Array
    """(H - mu) Phi, of the shape of `state.vector`: half the gradient along the constraints."""


Watch = Callable[[State], None]
"""Called between steps, to report progress. It may raise an exception to stop them."""


def resolved_on(problem: Discretisation, state: State, tail: float) -> State:
    """The state on the coarsest rung where its amplitude at the rim of k-space is below `tail`.

    Below the coarsest rung, a grid of two thirds of its points is tried.
    """
    own = tuple(axis.points for axis in state.space.axes)
    lower_rungs = problem.rungs[: problem.rungs.index(own)]
    two_thirds = tuple(2 * ceil(points / 3) for points in own)
    for points in lower_rungs or [two_thirds]:
        space = problem.space(points, state.space.folded)
        vector = space.receive(state.piece)
        lost = abs(1 - space.dot(vector, vector))
        if max(lost, spectral_tails(space, vector[None], space.even).max()) < tail**2:
            return replace(state, space=space, vector=vector)
    return state


class Energy:
    def __init__(self, problem: Discretisation, space: Space) -> None:
        self.problem = problem
        self.gas = problem.model.gas
        self.terms = problem.model.terms
        self.space = space
        self.team = space.team
        self.scale = problem.energy_scale
        has_one_mass = bool(np.all(problem.model.masses == 1))
        self.has_alike_components = has_one_mass and not problem.case.trap.component_potentials
        """Whether all components have one mass and one trap."""
        self._ideal_spacing = max(self.scale, float(np.mean(problem.case.trap.gamma)))

    def around(self, state: State) -> MeanField:
        return MeanField(self.terms, self.space, state.vector)

    def per_component(self, values: Array, like: Array) -> Array:
        """One value for each component, shaped to multiply the vector `like`."""
        return tiled(values, len(like)).reshape(-1, *[1] * self.space.dimension)

    def _local_dots(self, left: Array, right: Array) -> Array:
        """This rank's share of the dot product, for each component."""
        return row_dots(left, right).reshape(-1, self.gas.charges.shape[1]).sum(axis=0)

    def _multipliers(self, populations: Array, overlaps: Array) -> Array:
        """For each component, the mu_m for which mu_m phi_m best fits a vector of these overlaps.

        They are a combination of the conserved charges.
        """
        normals = self.gas.charges * np.sqrt(populations)
        lengths = np.linalg.norm(normals, axis=1)
        charges = self.gas.charges[lengths > 0] / lengths[lengths > 0, None]
        return np.linalg.solve(charges * populations @ charges.T, charges @ overlaps) @ charges

    def tangent(self, state: State, change: Array) -> Array:
        """The part of a change that keeps the constraints to first order."""
        overlaps = self.team.agreed_sum(self._local_dots(state.vector, change))
        mu = self._multipliers(state.populations, overlaps)
        return change - self.per_component(mu, change) * state.vector

    def normals_and_phases(self, state: State) -> Array:
        """Orthonormal, flattened rows: the changes of the conserved charges and of their phases."""
        charges, vector = self.gas.charges, state.vector
        normals = flatten(np.array([self.per_component(row, vector) * vector for row in charges]))
        normals /= np.sqrt(charges**2 @ state.populations + TINY)[:, None]
        rows = np.vstack([normals, times_i(normals)]) if state.is_complex else normals
        return orthonormal_rows(self.team, rows)

    def length(self, change: Array) -> float:
        return self.space.dot(change, change) ** 0.5

    def shortened(self, step: Array, longest: float) -> Array:
        length = self.length(step)
        return step * (longest / length) if length > longest else step

    def evaluate(self, vector: Array) -> Iterate:
        """At the vector, once its components are rescaled to meet the constraints."""
        populations = self.team.agreed_sum(self._local_dots(vector, vector))
        factors = self.gas.rescaling(populations)
        vector = vector * self.per_component(factors, vector)
        populations = populations * factors**2
        terms, gradient = MeanField(self.terms, self.space, vector).energies_and_gradient()
        energy, kinetic, *overlaps = self.team.agreed_sum(
            [sum(terms.values()), terms["kinetic"], *self._local_dots(vector, gradient)]
        )
        if np.isfinite(kinetic) and not np.isfinite(energy):
            self._refuse_own_terms(terms)
        mu = self._multipliers(populations, np.array(overlaps))
        gradient -= self.per_component(mu, vector) * vector
        residuals = np.sqrt(self.team.agreed_sum(self._local_dots(gradient, gradient)))
        state = State(self.space, vector, float(energy), mu, residuals, populations, float(kinetic))
        return Iterate(state, gradient)

    def _refuse_own_terms(self, energies: dict[str, float]) -> None:
        """`energies` has this rank's share of each term."""
        for name in self.problem.case.term_names("energy"):
            if not np.isfinite(self.team.agreed_sum(energies[name])):
                raise InputError(
                    f"terms.{name}.energy is not finite at some density that the search for the "
                    "state has met; continue it to all densities, as with where or min"
                )

    def scales(self, state: State) -> Scales:
        space = self.space
        # In an oscillator's lowest state, each axis has a quarter of the spacing as kinetic energy.
        spacing = max(self.scale, 4 * state.kinetic_energy / space.dimension)
        flow = 0.0
        if state.is_complex:
            amplitude = np.sqrt(state.density_weights)[None]
            at_rest = space.dot(amplitude, space.kinetic(amplitude, space.even))
            flow = max(0.0, 4 * (state.kinetic_energy - at_rest) / space.dimension)
        return Scales(state.density_weights, spacing, self._ideal_spacing, self.scale, flow)

    def rounding(self, state: State) -> float:
        """The residual that rounding errors alone would leave."""
        size = self.space.rounding_energy + np.abs(state.mu).max()
        return float(np.finfo(float).eps * size)

    def attainable(self, state: State, goal: float) -> float:
        """The residual at which to stop: the goal, unless rounding is in the way."""
        return max(goal, _ROUNDING_MARGIN * self.rounding(state))

    def energy_rounding(self, state: State) -> float:
        """A difference of energies that rounding errors may explain."""
        return _ENERGY_ROUNDING * abs(state.energy) + _ROUNDINGS_IN_ENERGY * self.rounding(state)
