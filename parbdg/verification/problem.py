"""A stored state's terms on whole fields, with plain FFTs that share no code with the solver's."""

from math import prod
from typing import Any, cast

import numpy as np
import scipy.fft

from parbdg.arrays import Array, as_rows, spread, whole_box
from parbdg.case import Case
from parbdg.grid.axis import NO_PARITY, Axis
from parbdg.grid.convolution import Kernel, KernelPart
from parbdg.grid.space import Parity, Space
from parbdg.parallel.team import Team
from parbdg.physics.mean_field import MeanField
from parbdg.physics.model import Model
from parbdg.physics.terms.trap import harmonic
from parbdg.result import Result
from parbdg.verification.check import largest

# These plain transforms add up to so many rounding errors to a mode's residual.
_ROUNDING_ERRORS = 10
# A potential is constant along an axis if it varies by this share, which is rounding.
_CONSTANT = 1e-14


class PlainSpace:
    """Stands in for a Space. Fields carry no weights."""

    def __init__(self, points: tuple[int, ...], widths: tuple[float, ...]) -> None:
        self.shape = points
        self.even = (NO_PARITY,) * len(points)
        self.team = Team()
        self._axes = list(map(Axis, points, widths))
        self._parts: dict[Kernel, list[KernelPart]] = {}
        axes = [(n, 2 * width / n) for n, width in zip(points, widths, strict=True)]
        self.cell = prod(h for _, h in axes)
        self.root_weights = self.weights = np.ones(points)
        lines = [h * (np.arange(n) - n // 2) for n, h in axes]
        self.coordinates = np.meshgrid(*lines, indexing="ij", sparse=True)
        self.odd_coordinates = [np.where(x > x.min(), x, 0.0) for x in self.coordinates]
        waves = [2 * np.pi * np.fft.fftfreq(n, h) for n, h in axes]
        waves[-1] = waves[-1][: points[-1] // 2 + 1]
        self.k = np.meshgrid(*waves, indexing="ij", sparse=True)
        self.kinetic_energies = sum(k**2 for k in self.k) / 2

    def _filtered(self, factor: Any, field: Array) -> Array:
        axes = range(-len(self.shape), 0)
        spectrum = scipy.fft.rfftn(field, axes=axes)
        spectrum *= factor
        return scipy.fft.irfftn(spectrum, self.shape, axes=axes, overwrite_x=True)

    def kinetic(self, field: Array, parity: Parity) -> Array:
        return self._filtered(self.kinetic_energies, field)

    def kinetic_along(self, field: Array, axis: int) -> Array:
        return self._filtered(self.k[axis] ** 2 / 2, field)

    def derivative(self, field: Array, axis: int, parity: Parity = ()) -> Array:
        k = self.k[axis]
        return self._filtered(np.where(np.abs(k) < np.abs(k).max(), 1j * k, 0), field)

    def rotation(self, field: Array, plane: tuple[int, int], parity: Parity) -> Array:
        (a, b), x = plane, self.odd_coordinates
        return x[a] * self.derivative(field, b) - x[b] * self.derivative(field, a)

    stretched = Space.stretched

    def convolve(self, kernel: Kernel, fields: Array, parity: Parity) -> Array:
        count = len(self.shape)
        shape = [
            n if periodic else 2 * n
            for n, periodic in zip(self.shape, kernel.periodic, strict=True)
        ]
        padded = [axis for axis in range(-count, 0) if shape[axis] > self.shape[axis]]
        fields = np.pad(
            fields, [(0, 0)] * 2 + [(0, m - n) for m, n in zip(shape, self.shape, strict=True)]
        )
        for axis in padded:
            # The first point lies at both ends of the box.
            lines = np.moveaxis(fields, axis, 0)
            lines[0] = lines[self.shape[axis]] = lines[0] / 2
        orders = [np.rint(np.fft.fftfreq(n, 1 / n)).astype(int) for n in shape]
        orders[-1] = np.abs(orders[-1][: shape[-1] // 2 + 1])
        if kernel not in self._parts:
            self._parts[kernel] = kernel.parts(self._axes, list(map(np.abs, orders)))
        spectrum = scipy.fft.rfftn(fields, axes=range(-count, 0))
        total = np.zeros_like(spectrum)
        for part in self._parts[kernel]:
            # The shortest wave has no direction.
            signs = [
                np.where(2 * np.abs(orders[a]) < shape[a], np.sign(orders[a]), 0)
                for a in part.twisted
            ]
            twist = prod(
                1j * spread(sign, a, count) for sign, a in zip(signs, part.twisted, strict=True)
            )
            total += np.tensordot(part.couplings, spectrum, 1) * (part.symbol * twist)
        fields = scipy.fft.irfftn(total, shape, axes=range(-count, 0))
        for axis in padded:
            lines = np.moveaxis(fields, axis, 0)
            lines[0] = (lines[0] + lines[self.shape[axis]]) / 2
        return fields[whole_box((*fields.shape[:2], *self.shape))]


class PlainProblem:
    """The equations of a result's case around its state. Fields have the shape (rows, *grid)."""

    def __init__(self, result: Result) -> None:
        case, ground = result.case, result.ground
        self.mu = ground.mu
        self.is_complex = not ground.is_real_minimum
        """Then `phi` has real and imaginary parts as rows, and there is one Hessian."""
        self.phi = as_rows(ground.phi) if self.is_complex else ground.phi
        self.potential = ground.potential
        self.points = self.potential.shape
        own = ground.component_potentials
        self.potentials = self.potential[None] if own is None else self.potential + own
        self.model = Model(case, lambda _: self.potentials)
        plain = PlainSpace(self.points, case.grid.half_width or ())
        self.space = cast(Space, plain)
        self.cell = plain.cell
        self.x = plain.coordinates
        self.harmonic = harmonic(self.space, case.trap.gamma)
        self.field = MeanField(self.model.terms, self.space, self.phi)
        self._hessians = self.field.hessians(self.mu)
        self.scale = max(1.0, largest(self.mu), *case.trap.gamma)
        self.rounding = float(np.finfo(float).eps * (np.max(plain.kinetic_energies) + self.scale))
        self.residual_limit = case.solver.tolerance + _ROUNDING_ERRORS * self.rounding
        self.generators = self.model.generators(
            self.mu, min(filter(None, case.trap.gamma), default=0)
        )

    def dot(self, left: Array, right: Array) -> Any:
        return np.vdot(left, right) * self.cell

    def length(self, *fields: Array) -> Any:
        return np.sqrt(sum(self.dot(field, field) for field in fields))

    def derivative(self, axis: int) -> Array:
        return self.space.derivative(self.phi, axis, ())

    def apply(self, side: int, field: Array) -> Array:
        """H+ for side 0, H- for side 1."""
        return self._hessians[side].apply(field[None], self.space.even)[0]

    def without(self, basis: list[Array], field: Array) -> Array:
        """The field's part outside an orthonormal basis."""
        for vector in basis:
            field = field - self.dot(vector, field) * vector
        return field

    def free_axes(self, case: Case) -> list[int]:
        """The axes along which the potential is purely harmonic."""
        added = self.potentials - self.harmonic
        return [
            axis
            for axis, gamma in enumerate(case.trap.gamma)
            if gamma > 0
            and np.all(np.ptp(added, 1 + axis) <= _CONSTANT * np.abs(self.potentials).max(1 + axis))
        ]
