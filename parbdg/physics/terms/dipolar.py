"""The dipolar interaction: of atoms polarised along a direction, or of a spinor's spin density."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case, Dipoles, Spin1, Spin2
from parbdg.grid.convolution import lowest_symbol
from parbdg.grid.space import Parity, Space
from parbdg.physics.dipolar_kernel import DipolarKernel
from parbdg.physics.spin import spin_matrices
from parbdg.physics.terms.base import PairTerm, Term, real_forms, stretched


class Dipolar(PairTerm):
    pointwise, breaks = False, frozenset({"breathing"})

    def __init__(self, case: Case, dipoles: Dipoles) -> None:
        model, z = case.model, np.diag([0.0, 0.0, 1.0])
        if isinstance(model, Spin1 | Spin2):
            matrices, square = spin_matrices(model.components), (model.components // 2) ** 2
            tensor = np.multiply.outer(np.diag([-0.5, -0.5, 1.0]), z)
            if not dipoles.secular:
                tensor, self.is_real = np.eye(9).reshape(3, 3, 3, 3), case.dimension == 1
            contact, moments = (
                np.array([[model.beta_n / square + min(model.beta_s, 0)]]),
                np.ones(1),
            )
        else:
            matrices, moments = np.diag(dipoles.moments)[None], np.array(dipoles.moments)
            tensor = np.outer(dipoles.direction, dipoles.direction)[None, None]
            contact = np.atleast_2d(model.beta)
        self.kernel = DipolarKernel(dipoles.beta * tensor, dipoles.periodic, dipoles.tight_length)
        # With any kernel, these couplings have the same symmetries among the components.
        round_line = len(set(dipoles.tight_length)) == 1 == case.dimension
        super().__init__(
            "dipolar",
            real_forms(matrices),
            np.tensordot(tensor, np.diag([1, 2, 2 if round_line else 4])),
        )
        # D lies between -1 and 2.
        self.deepest = max(dipoles.beta, -2 * dipoles.beta)
        self.softest = float(
            np.linalg.eigvalsh(contact - self.deepest * np.outer(moments, moments))[0]
        )
        """The lowest coupling that any wave feels, with the contact terms."""
        self.attracts = self.softest < 0

    def potential(self, space: Space, n: Array) -> Array:
        return (
            self.response(space, n, (n * space.root_weights)[:, None], space.even)[:, 0]
            / space.root_weights
        )

    def response(self, space: Space, n: Array, change: Array, parity: Parity) -> Array:
        return space.convolve(self.kernel, change, parity)

    def lowest_coupling(self, wavenumbers: Sequence[Array]) -> Array:
        unbounded = replace(self.kernel, periodic=(True,) * len(wavenumbers))
        return lowest_symbol(unbounded, wavenumbers)

    def keeps(self, motion: Array) -> bool:
        solved, periodic = (
            self.kernel.tensor[:, :, : len(motion), : len(motion)],
            np.diag(self.kernel.periodic),
        )
        return all(
            np.allclose(motion @ m @ motion.T, m, 0, 1e-14 * np.abs(m).max())
            for m in (solved, 1.0 * periodic)
        )

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        potential = self.potential(space, self.densities(vector / space.root_weights))
        turned = np.tensordot(self.forms[:, : len(vector), : len(vector)], vector, 1)
        return float(
            np.vdot(
                potential[:, None] * turned,
                np.broadcast_to(stretched(space, vector, axis), turned.shape),
            )
        )


def terms_of(case: Case) -> Iterator[Term]:
    if case.dipoles and case.dipoles.beta:
        yield Dipolar(case, case.dipoles)
