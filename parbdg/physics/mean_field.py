"""The sum of the terms around one state: energy, gradient and Hessians."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from parbdg.arrays import Array, mix
from parbdg.grid.space import Space
from parbdg.physics.hessian import Hessian
from parbdg.physics.terms.base import DensityTerm, LinearTerm, Term

# Added to a density that divides: it vanishes at nodes and behind walls.
_LEAST_DENSITY = 1e-200


class MeanField:
    """`vector` is the state times the root of the weights. Integrals are a rank's share."""

    def __init__(self, terms: Sequence[Term], space: Space, vector: Array) -> None:
        self.space = space
        self.vector = vector
        self.phi = vector / space.root_weights
        self._own = own = slice(0, len(vector))
        self._linear = [term for term in terms if isinstance(term, LinearTerm)]
        products = (self.phi[:, None] * self.phi).reshape(len(vector) ** 2, *space.shape)
        self.densities = {
            term: mix(term.forms[:, own, own].reshape(len(term.forms), -1), products)
            for term in terms
            if isinstance(term, DensityTerm)
        }
        self.potentials = {term: term.potential(space, n) for term, n in self.densities.items()}

    def matrix(self, rows: slice) -> Array:
        """The potential that these rows feel, as a matrix at every point."""
        forms = np.concatenate([term.forms[:, rows, rows] for term in self.potentials])
        entries = mix(forms.reshape(len(forms), -1).T, np.concatenate([*self.potentials.values()]))
        return entries.reshape(*forms.shape[1:], *self.space.shape)

    def energies_and_gradient(self) -> tuple[dict[str, float], Array]:
        """The energy by term, and half its gradient."""
        space, vector, own = self.space, self.vector, self._own
        energies: dict[str, float] = defaultdict(float)
        gradient = np.einsum("ij...,j...->i...", self.matrix(own), vector)
        for linear in self._linear:
            image = linear.apply(space, linear.forms[:, own, own], vector[None], space.even)[0]
            energies[linear.name] += float(np.vdot(vector, image))
            gradient += image
        for term, n in self.densities.items():
            energies[term.name] += float(
                np.vdot(term.energy(space, n, self.potentials[term]), space.weights)
            )
        return energies, gradient

    def interaction(self) -> tuple[Array, Array]:
        """At every point, one more atom's interaction energy, and the local stiffness."""
        energy, stiffness = np.zeros((2, *self.space.shape))
        for term, n in self.densities.items():
            if term.interacts:
                energy += np.sum(n * self.potentials[term], axis=0)
            if term.interacts and term.pointwise:
                change = term.response(self.space, n, n[:, None], self.space.even)[:, 0]
                stiffness += 2 * np.sum(n * change, axis=0)
        density = np.sum(self.phi**2, axis=0) + _LEAST_DENSITY
        return energy / density, stiffness / density

    def attraction(self) -> float:
        """About how far the interactions can lower a wave."""
        pulls = sum(2 * term.deepest * np.sum(n**2, axis=0) for term, n in self.densities.items())
        pulls /= np.sum(self.phi**2, axis=0) + _LEAST_DENSITY
        return float(np.max(pulls - self.interaction()[1], initial=0))

    def hessians(self, mu: Array) -> list[Hessian]:
        """H+ and H- of a real state, or the one Hessian of a complex one."""
        if len(self.vector) > len(mu):
            return [self.hessian(mu)]
        return [self.hessian(mu), self.hessian(mu, imaginary=True)]

    def hessian(self, mu: Array, imaginary: bool = False) -> Hessian:
        """Of E - mu . N along the state's own rows, or along imaginary changes of a real one."""
        count = len(self.vector)
        rows = slice(count, 2 * count) if imaginary else self._own
        matrix = self.matrix(rows)
        distant = []
        matrix[np.diag_indices(count)] -= np.resize(mu, count).reshape(
            -1, *[1] * len(matrix.shape[2:])
        )
        for term, n in self.densities.items():
            forms = term.forms[:, rows, self._own]
            if term.interacts and forms.any():
                turned = np.tensordot(forms, self.phi, 1)
                if term.pointwise:
                    change = term.response(self.space, n, 2 * turned, self.space.even)
                    matrix += np.einsum("ai...,aj...->ij...", turned, change)
                else:
                    distant.append((term, n, turned))
        linear = [(term, term.forms[:, rows, rows]) for term in self._linear]
        return Hessian(self.space, matrix, linear, distant)
