"""What a term of the energy is.

Fields are real: a complex state has the real parts of its C components as rows, and then their
imaginary parts. A real state has the first half only. A term meets the components through its
`forms`, real matrices of size 2 C, and the grid through a `Space`. Integrals are a rank's share.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from parbdg.arrays import Array, mix
from parbdg.grid.space import Parity, Space


def real_forms(matrices: Iterable[Array]) -> Array:
    """What complex matrices do to the real and imaginary parts of a spinor."""
    return np.array([np.block([[m.real, -m.imag], [m.imag, m.real]]) for m in matrices], float)


class Term:
    name: str
    """Its key in `energy_terms`. Terms may share one."""
    forms: Array
    breaks: frozenset[str] = frozenset()
    """Whether it spoils a harmonic trap's exact `dipole` modes, or its 2D `breathing` mode."""
    attracts = stops_collapse = False
    is_real = True
    """Whether a real state stays real under it."""

    def keeps(self, motion: Array) -> bool:
        """Whether an orthogonal map of the axes leaves the term as it is."""
        return True

    def asymmetry(self, turns: Array) -> Array:
        """For each rotation of the spinor, numbers linear in it that vanish for a symmetry."""
        return turns[:, None] @ self.forms - self.forms @ turns[:, None]

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        """The change of the energy as the state is compressed along an axis."""
        raise NotImplementedError


def stretched(space: Space, vector: Array, axis: int) -> Array:
    """Twice the change of a state that is compressed along an axis."""
    return vector + 2 * space.odd_coordinates[axis] * space.derivative(vector, axis, space.even)


class LinearTerm(Term):
    """A Hermitian operator: the sum of each form times a derivative of its own."""

    def drift_speed(self, axis: int) -> float:
        """The most by which it lowers a plane wave's energy, for each unit of k along an axis."""
        return 0.0

    def derivatives(self, space: Space, fields: Array, parity: Parity) -> list[Array]:
        raise NotImplementedError

    def apply(self, space: Space, forms: Array, fields: Array, parity: Parity) -> Array:
        """To fields of shape (rows, components, *box), with the forms between those components."""
        images = zip(forms, self.derivatives(space, fields, parity), strict=True)
        first, *others = (mix(form, image, axis=1) for form, image in images)
        return sum(others, first)

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        image = self.apply(
            space, self.forms[:, : len(vector), : len(vector)], vector[None], space.even
        )
        return float(np.vdot(image, stretched(space, vector, axis)))


class DensityTerm(Term):
    """A function of the densities n_a = psi . forms[a] psi, which have the shape (A, *box)."""

    interacts = True
    """False if it is linear in them."""
    pointwise = True
    deepest = 0.0
    """If it is not: the strongest attraction that it gives any wave."""

    def lowest_coupling(self, wavenumbers: Sequence[Array]) -> Array:
        """If it is not pointwise: the least coupling that a plane wave of the densities feels.

        `wavenumbers` has values of |k| for each axis, and the result one entry for each choice.
        """
        return np.full([len(line) for line in wavenumbers], -self.deepest)

    def energy(self, n: Array, potential: Array) -> Array:
        """Per volume. The default suits a term that is linear or quadratic."""
        return np.einsum("a...,a...->...", n, potential) / (1 + self.interacts)

    def potential(self, space: Space, n: Array) -> Array:
        """The first derivatives. The default suits a quadratic term."""
        return self.response(space, n, n[:, None], space.even)[:, 0]

    def response(self, space: Space, n: Array, change: Array, parity: Parity) -> Array:
        """The second derivatives, applied to changes of shape (A, rows, *box).

        Unless the term is pointwise, these carry the root of the weights, and so does the result.
        """
        raise NotImplementedError

    def densities(self, phi: Array) -> Array:
        forms = self.forms[:, : len(phi), : len(phi)]
        return np.einsum("ai...,i...->a...", np.tensordot(forms, phi, 1), phi)

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        n = self.densities(vector / space.root_weights)
        potential = self.potential(space, n)
        pressure = np.sum(n * potential, axis=0) - self.energy(n, potential)
        return float(np.vdot(pressure, space.weights))


class PairTerm(DensityTerm):
    """n . couplings n / 2 at every point."""

    def __init__(self, name: str, forms: Array, couplings: Array) -> None:
        self.name, self.forms, self.couplings = name, forms, couplings

    def response(self, space: Space, n: Array, change: Array, parity: Parity) -> Array:
        return mix(self.couplings, change)

    def asymmetry(self, turns: Array) -> Array:
        spinors = np.random.default_rng(0).standard_normal((len(turns[0]), 2 * len(turns)))
        potentials = self.couplings @ self.densities(spinors)
        return np.einsum("ax,aix,tix->tx", potentials, self.forms @ spinors, turns @ spinors)
