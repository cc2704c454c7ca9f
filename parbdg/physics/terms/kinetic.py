"""k^2 / (2 m), with a mass for each component."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.grid.space import Parity, Space
from parbdg.physics.terms.base import DensityTerm, LinearTerm, Term, real_forms


class Kinetic(LinearTerm):
    name, is_isotropic = "kinetic", True

    def __init__(self, masses: Array) -> None:
        self.forms = real_forms([np.diag(1 / masses)])
        self.breaks = frozenset(("dipole", "breathing") if np.any(masses != 1) else ())

    def derivatives(self, space: Space, fields: Array, parity: Parity) -> list[Array]:
        return [space.kinetic(fields, parity)]

    def dispersion(self, k: Array) -> Array:
        inverse_masses, _ = np.split(np.diag(self.forms[0]), 2)
        return np.multiply.outer(inverse_masses, k**2 / 2)

    def on_axis(self, windings: Array) -> list[Term]:
        """Around the axis it is (s - i d/dtheta)^2 / (2 m r^2).

        The radius has the square of the derivative, and that of the least winding s.
        """
        inverse_masses = np.diag(self.forms[0])[: len(windings)]
        excess = windings**2 - np.min(windings**2)
        terms: list[Term] = [self]
        if windings.any():
            terms.append(_Circulation(windings * inverse_masses))
        if excess.any():
            terms.append(_Centrifugal(excess * inverse_masses))
        return terms

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        image = space.kinetic_along(vector, axis)
        return 2 * float(np.diag(self.forms[0])[: len(vector)] @ list(map(np.vdot, vector, image)))


class _Circulation(LinearTerm):
    """-i s d/dtheta / (m r^2), which tells a wave with the flow from one against it."""

    name = "kinetic"
    is_isotropic = True
    is_real = False

    def __init__(self, speeds: Array) -> None:
        self.forms = real_forms([-1j * np.diag(speeds)])

    def derivatives(self, space: Space, fields: Array, parity: Parity) -> list[Array]:
        inverse_squares = (space.coordinates[0] ** -2).astype(fields.dtype)
        return [space.rotation(fields, (0, 1), parity) * inverse_squares]


class _Centrifugal(DensityTerm):
    """A strength for each component, over 2 r^2."""

    name = "kinetic"
    interacts = False
    is_isotropic = True

    def __init__(self, strengths: Array) -> None:
        self.forms = real_forms([np.diag(strengths)])

    def potential(self, space: Space, n: Array) -> Array:
        return np.ones_like(n) / (2 * space.coordinates[0] ** 2)

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        """It grows with the square of a compression, which x and y share."""
        n = self.densities(vector)
        return float(np.vdot(n, self.potential(space, n))) if axis < 2 else 0.0


def terms_of(case: Case) -> Iterator[Term]:
    yield Kinetic(np.array(case.model.masses))
