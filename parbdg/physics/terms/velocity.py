"""A moving frame: -velocity . p."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array, as_rows
from parbdg.case import Case
from parbdg.grid.space import Parity, Space
from parbdg.physics.cloud import Cloud
from parbdg.physics.invariance import are_alike
from parbdg.physics.terms.base import LinearTerm, Term, real_forms


class Velocity(LinearTerm):
    name = "velocity"
    breaks = frozenset({"dipole", "breathing"})
    is_real = False
    has_seeds = True

    def __init__(self, velocity: Array, components: int) -> None:
        self.velocity = velocity
        self.slope_axes = np.flatnonzero(velocity).tolist()
        self.forms = real_forms(
            1j * speed * np.eye(components) for speed in velocity[self.slope_axes]
        )

    def derivatives(self, space: Space, fields: Array, parity: Parity) -> list[Array]:
        return [space.derivative(fields, axis, parity) for axis in self.slope_axes]

    def drift_speed(self, axis: int) -> float:
        return float(abs(self.velocity[axis]))

    def keeps(self, motion: Array) -> bool:
        return are_alike(motion @ self.velocity, self.velocity)

    def seeds(self, cloud: Cloud) -> Iterator[Array]:
        """The cloud at rest in the frame, as nearly as the period of the box allows."""
        fields = cloud.vector + 0j
        for axis in self.slope_axes:
            k = cloud.periodic(cloud.masses * self.velocity[axis], axis)
            fields *= np.exp(1j * np.multiply.outer(k, cloud.space.coordinates[axis]))
        yield as_rows(fields)


def terms_of(case: Case) -> Iterator[Term]:
    if case.trap.velocity:
        yield Velocity(np.array(case.trap.velocity), case.model.components)
