"""What a term of the energy is.

Fields are real: a complex state has the real parts of its C components as rows, and then their
imaginary parts. A real state has the first half only. A term meets the components through its
`forms`, real matrices of size 2 C, and the grid through a `Space`. Integrals are a rank's share.
"""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import partial

import numpy as np

from parbdg.arrays import Array, mix
from parbdg.grid.convolution import CutOffKernel, Kernel
from parbdg.grid.space import Parity, Space
from parbdg.physics.cloud import Cloud
from parbdg.physics.invariance import Motion, are_alike, is_kept

# A contact energy grows with this power of the density.
CONTACT_POWER = 2.0
# A term's symmetries are read off gases of these densities.
TYPICAL_DENSITIES = (1e-4, 0.03, 0.7, 20.0)


def critical_power(dimension: int) -> float:
    """The kinetic energy of a shrinking cloud grows like this power of its density."""
    return round(1 + 2 / dimension, 2)


def real_forms(matrices: Iterable[Array]) -> Array:
    """What complex matrices do to the real and imaginary parts of a spinor."""
    return np.array([np.block([[m.real, -m.imag], [m.imag, m.real]]) for m in matrices], float)


class Term:
    name: str
    """Its key in `energy_terms`. Terms may share one."""
    forms: Array
    breaks: frozenset[str] = frozenset()
    """Whether it spoils a harmonic trap's exact `dipole` modes, or its 2D `breathing` mode."""
    is_real = True
    """Whether a real state stays real under it."""
    is_isotropic = False
    """Whether it has no direction, range or place of its own, and so keeps every motion."""
    varies = False
    """Whether it depends on the position, beside V. Then it has a `landscape`."""
    attracts = False
    """Whether, with the contact terms, it may lower the energy of a cloud that bunches."""
    separates = False
    """Whether it may drive the components apart."""
    binds = False
    """Whether it may hold a cloud without a trap, even one that could collapse."""
    has_seeds = False
    makes_vortices = False
    """Whether it may fill the cloud with a lattice of them, whose modes are very soft."""
    sets_size = False
    """Whether the contact terms alone no longer tell the size of the cloud."""
    far_potential: Array | float = 0.0
    """The energy that it gives an atom of each component, far from a cloud that holds itself."""
    elongation: Array | None = None
    """If it draws a cloud out: about the ratios of that cloud's sizes along the axes."""
    collapse_power = repulsion_power = 0.0
    """The power of a high density with which it pulls a cloud to a point, or resists that."""

    def keeps(self, motion: Array) -> bool:
        """Whether an orthogonal map of the axes leaves the term as it is."""
        return self.is_isotropic

    def keeps_shift(self, axis: int) -> bool:
        """Whether a translation along an axis does."""
        return not self.varies

    def spin_partners(self, motion: Motion) -> list[Array]:
        """For a motion that it does not keep: Hermitian X that may make motion + i X a symmetry."""
        return []

    def landscape(self, coordinates: Sequence[Array], densities: Sequence[float]) -> Array:
        """If it varies: one atom's energies in gases of these densities. Shape (rows, *points)."""
        raise NotImplementedError

    def keeps_at(self, coordinates: Sequence[Array], motion: Array) -> bool:
        """If it varies: whether its landscape keeps an orthogonal map at these points."""
        return is_kept(partial(self.landscape, densities=TYPICAL_DENSITIES), motion, coordinates)

    def around_gaussian(self, widths: Array) -> "Term | None":
        """What stands for it in an isolated Gaussian cloud at rest, with these rms sizes."""
        return self

    def on_axis(self, windings: Array) -> "list[Term] | None":
        """What stands for it in (r, z), where the components wind so often. None if nothing can."""
        return None

    def asymmetry(self, turns: Array) -> Array:
        """For each rotation of the spinor, numbers linear in it that vanish for a symmetry."""
        return turns[:, None] @ self.forms - self.forms @ turns[:, None]

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        """The change of the energy as the state is compressed along an axis."""
        raise NotImplementedError

    def seeds(self, cloud: Cloud) -> Iterator[Array]:
        """If it `has_seeds`: starts on the cloud's space, for minima that a smooth one misses."""
        raise NotImplementedError

    def seed_wavenumber(self, cloud: Cloud) -> float:
        """That of the seeds' pattern. A grid needs a few harmonics of it."""
        return 0.0

    def added_wavenumbers(self, radii: Array) -> Array:
        """For each axis, about the momentum that it gives atoms in a cloud of these radii."""
        return np.zeros(len(radii))

    def centrifugal(self, dimension: int) -> Array:
        """What it takes off the square of each axis's trap frequency."""
        return np.zeros(dimension)

    def current(self, vector: Array, axis: int) -> Array | float:
        """What it adds to a complex state's current in the laboratory, times the weights."""
        return 0.0

    def phase(self, space: Space, vector: Array, sizes: Array) -> str | None:
        """Its own name for a complex state with these rms sizes, if it has one. Collective."""
        return None


class LinearTerm(Term):
    """A Hermitian operator: the sum of each form times a derivative of its own."""

    slope_axes: Sequence[int] = ()
    """If those derivatives are plain slopes: the axis of each. On a Bloch wave they gain i q."""
    turning_rate = 0.0
    """The most by which it lowers a wave's energy, for each unit of angular momentum about z."""

    def dispersion(self, k: Array) -> Array | None:
        """If a plane wave's energy is one function of k summed over the axes: shape (C, len(k))."""
        return None

    def drift_speed(self, axis: int) -> float:
        """The most by which it lowers a plane wave's energy, for each unit of k along an axis."""
        return 0.0

    def added_wavenumbers(self, radii: Array) -> Array:
        return np.array([self.drift_speed(axis) for axis in range(len(radii))])

    def around_gaussian(self, widths: Array) -> Term | None:
        return self if self.is_real else None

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
        return float(np.vdot(image, space.stretched(vector, axis)))


class DensityTerm(Term):
    """A function of the densities n_a = psi . forms[a] psi, which have the shape (A, *box)."""

    interacts = True
    """False if it is linear in them."""
    pointwise = True
    deepest = 0.0
    """If it is not: the strongest attraction that it gives any wave."""

    def cut_off(self, axes: tuple[bool, ...]) -> "DensityTerm":
        """If it is not pointwise: a cheaper term, which may end at half the box on these axes."""
        return self

    def lowest_coupling(self, wavenumbers: Sequence[Array]) -> Array:
        """If it is not pointwise: the least coupling that a plane wave of the densities feels.

        `wavenumbers` has values of |k| for each axis, and the result one entry for each choice.
        """
        return np.full([len(line) for line in wavenumbers], -self.deepest)

    def energy(self, space: Space, n: Array, potential: Array) -> Array:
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

    def on_axis(self, windings: Array) -> list[Term] | None:
        return [self] if self.pointwise else None

    def densities(self, phi: Array) -> Array:
        forms = self.forms[:, : len(phi), : len(phi)]
        return np.einsum("ai...,i...->a...", np.tensordot(forms, phi, 1), phi)

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        if self.varies or not self.pointwise:
            return stretching_virial(self, space, vector, axis)
        n = self.densities(vector / space.root_weights)
        potential = self.potential(space, n)
        pressure = np.sum(n * potential, axis=0) - self.energy(space, n, potential)
        return float(np.vdot(pressure, space.weights))


def stretching_virial(term: DensityTerm, space: Space, vector: Array, axis: int) -> float:
    """From the term's gradient. It holds for any term, but needs a derivative of the state."""
    potential = term.potential(space, term.densities(vector / space.root_weights))
    turned = np.tensordot(term.forms[:, : len(vector), : len(vector)], vector, 1)
    gradient = np.einsum("a...,ai...->i...", potential, turned)
    return float(np.vdot(gradient, space.stretched(vector, axis)))


class PairTerm(DensityTerm):
    """n . couplings n / 2 at every point."""

    is_isotropic = True

    def __init__(self, name: str, forms: Array, couplings: Array) -> None:
        self.name, self.forms, self.couplings = name, forms, couplings

    def response(self, space: Space, n: Array, change: Array, parity: Parity) -> Array:
        return mix(self.couplings, change)

    def asymmetry(self, turns: Array) -> Array:
        spinors = np.random.default_rng(0).standard_normal((len(turns[0]), 2 * len(turns)))
        potentials = self.couplings @ self.densities(spinors)
        return np.einsum("ax,aix,tix->tx", potentials, self.forms @ spinors, turns @ spinors)


class NonLocalTerm(PairTerm):
    """The double integral of n . kernel n / 2. `couplings` has its symmetries among components."""

    pointwise = False
    is_isotropic = False
    breaks = frozenset({"breathing"})
    softest: float
    """The lowest coupling that any wave feels, with the contact terms."""
    softening = 0.5
    """A crystal may beat a smooth cloud once a wave has lost this share of its kinetic energy."""
    line_of_sight: int | None = None
    """The axis along which it draws the peaks of a crystal out, if there is one."""
    symbols = (1, 0)
    """How many fields its kernel keeps that are even along every axis, and how many others."""

    def __init__(self, name: str, forms: Array, couplings: Array, kernel: Kernel) -> None:
        super().__init__(name, forms, couplings)
        self.kernel = kernel

    def potential(self, space: Space, n: Array) -> Array:
        weighted = (n * space.root_weights)[:, None]
        return self.response(space, n, weighted, space.even)[:, 0] / space.root_weights

    def response(self, space: Space, n: Array, change: Array, parity: Parity) -> Array:
        return space.convolve(self.kernel, change, parity)

    def cut_off(self, axes: tuple[bool, ...]) -> DensityTerm:
        is_open = np.logical_not(self.kernel.periodic)
        term = copy(self)
        term.kernel = CutOffKernel(self.kernel, tuple((is_open & axes).tolist()))
        return term

    def keeps_periodic_axes(self, motion: Array) -> bool:
        periodic = np.diag(self.kernel.periodic).astype(float)
        return are_alike(motion @ periodic @ motion.T, periodic)
