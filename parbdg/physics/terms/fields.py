"""Uniform fields, each a constant matrix: q F_z^2, rabi F_x and detuning F_z."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case, Spin1, Spin2
from parbdg.grid.space import Space
from parbdg.physics.spin import spin_matrices
from parbdg.physics.terms.base import DensityTerm, Term, real_forms


class Field(DensityTerm):
    interacts, is_isotropic = False, True

    def __init__(self, name: str, matrix: Array) -> None:
        self.name = name
        self.matrix = matrix
        self.forms = real_forms([matrix])
        is_diagonal = not np.triu(matrix, 1).any()
        self.far_potential = np.diag(matrix).real if is_diagonal else np.linalg.eigvalsh(matrix)[0]
        self.is_real = not matrix.imag.any()
        self.breaks = frozenset({"breathing"}) if matrix.any() else frozenset()

    def potential(self, space: Space, n: Array) -> Array:
        return np.ones_like(n)


def terms_of(case: Case) -> Iterator[Term]:
    model = case.model
    x, _, z = spin_matrices(model.components).real
    if isinstance(model, Spin1 | Spin2):
        yield Field("zeeman", model.q * z**2)
    if model.rabi:
        yield Field("rabi", model.rabi * x)
    if model.detuning:
        yield Field("detuning", model.detuning * z)
