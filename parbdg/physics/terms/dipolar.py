"""The dipolar interaction: of atoms polarised along a direction, or of a spinor's spin density."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case, Dipoles, Spin1, Spin2
from parbdg.grid.convolution import lowest_symbol
from parbdg.physics.invariance import Motion
from parbdg.physics.kernels.dipolar import DipolarKernel
from parbdg.physics.spin import spin_matrices, spins_about
from parbdg.physics.terms.base import CONTACT_POWER, NonLocalTerm, Term, real_forms

# A dipolar droplet is about this much longer than wide.
_ELONGATION = 7.0
# A motion that changes the tensor by less than this share does so only by rounding.
_KEPT = 1e-14


class Dipolar(NonLocalTerm):
    kernel: DipolarKernel
    softening = 0.75

    def __init__(self, case: Case, dipoles: Dipoles) -> None:
        model = case.model
        z = np.diag([0.0, 0.0, 1.0])
        if isinstance(model, Spin1 | Spin2):
            matrices = spin_matrices(model.components)
            square = (model.components // 2) ** 2
            tensor = np.multiply.outer(np.diag([-0.5, -0.5, 1.0]), z)
            if not dipoles.secular:
                tensor = np.eye(9).reshape(3, 3, 3, 3)
                self.is_real = case.dimension == 1
            contact = np.array([[model.beta_n / square + min(model.beta_s, 0)]])
            moments = np.ones(1)
        else:
            matrices = np.diag(dipoles.moments)[None]
            moments = np.array(dipoles.moments)
            tensor = np.outer(dipoles.direction, dipoles.direction)[None, None]
            contact = np.atleast_2d(model.beta)
        kernel = DipolarKernel(dipoles.beta * tensor, dipoles.periodic, dipoles.tight_length)
        # With any kernel, these couplings have the same symmetries among the components.
        round_line = len(set(dipoles.tight_length)) == 1 == case.dimension
        super().__init__(
            "dipolar",
            real_forms(matrices),
            np.tensordot(tensor, np.diag([1, 2, 2 if round_line else 4])),
            kernel,
        )
        # D lies between -1 and 2.
        self.deepest = max(dipoles.beta, -2 * dipoles.beta)
        self.softest = float(
            np.linalg.eigvalsh(contact - self.deepest * np.outer(moments, moments))[0]
        )
        if self.softest < 0:
            self.attracts = self.sets_size = True
            self.collapse_power = CONTACT_POWER
        self.line_of_sight = int(np.argmax(np.abs(dipoles.direction)))
        used = np.abs(tensor).sum(axis=(0, 1)) > 0
        twisted = int(np.triu(used[: case.dimension, : case.dimension], 1).sum())
        self.symbols = (1 if len(tensor) == 1 else int(np.trace(used)), twisted)
        self.elongation = 1 + _ELONGATION * np.square(dipoles.direction[: case.dimension])

    def lowest_coupling(self, wavenumbers: Sequence[Array]) -> Array:
        unbounded = replace(self.kernel, periodic=(True,) * len(wavenumbers))
        return lowest_symbol(unbounded, wavenumbers)

    def keeps(self, motion: Array) -> bool:
        solved = self.kernel.tensor[:, :, : len(motion), : len(motion)]
        is_kept = np.allclose(motion @ solved @ motion.T, solved, 0, _KEPT * np.abs(solved).max())
        return is_kept and self.keeps_periodic_axes(motion)

    def spin_partners(self, motion: Motion) -> list[Array]:
        return [] if self.is_real else spins_about(motion, len(self.forms[0]) // 2)

    def on_axis(self, windings: Array) -> list[Term] | None:
        (turn,) = real_forms([1j * np.diag(windings)])
        densities_wind = np.any(turn @ self.forms != self.forms @ turn)
        if densities_wind or any(self.kernel.periodic[:2]):
            return None
        term = copy(self)
        term.kernel = replace(self.kernel, periodic=(True, True, *self.kernel.periodic[2:]))
        return [term]

    def around_gaussian(self, widths: Array) -> Term:
        isolated = copy(self)
        isolated.kernel = replace(self.kernel, periodic=(False,) * len(widths))
        return isolated


def terms_of(case: Case) -> Iterator[Term]:
    if case.dipoles and case.dipoles.beta:
        yield Dipolar(case, case.dipoles)
