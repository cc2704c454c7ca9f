"""H+ and H- with plain FFTs, which share no code with the solver's."""

from math import prod
from typing import Any

import numpy as np
import scipy.fft

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.models import build_model
from parbdg.result import Result
from parbdg.verification.check import largest


class PlainProblem:
    """H+ and H- of the stored state, on whole fields."""

    def __init__(self, result: Result) -> None:
        case = result.case
        self.model, self.mu = build_model(case.model), result.ground.mu
        self.phi, self.potential = result.ground.phi, result.ground.potential
        self.points = self.potential.shape
        self.spacings = [
            2 * width / n for width, n in zip(case.grid.half_width or (), self.points, strict=True)
        ]
        self.cell = prod(self.spacings)
        lines = [
            h * (np.arange(n) - n // 2) for h, n in zip(self.spacings, self.points, strict=True)
        ]
        self.x = np.meshgrid(*lines, indexing="ij", sparse=True)
        waves = [
            2 * np.pi * np.fft.fftfreq(n, h)
            for h, n in zip(self.spacings, self.points, strict=True)
        ]
        waves[-1] = waves[-1][: self.points[-1] // 2 + 1]
        self.k = np.meshgrid(*waves, indexing="ij", sparse=True)
        self.kinetic = sum(k**2 for k in self.k) / 2
        self.harmonic = sum((g * x) ** 2 for g, x in zip(case.trap.gamma, self.x, strict=True)) / 2
        self._matrices = self.model.hessians(self.phi)
        for matrix in self._matrices:
            for component, mu in enumerate(self.mu):
                matrix[component, component] += self.potential - mu
        self.scale = max(1.0, largest(self.mu), *case.trap.gamma)
        self.rounding = float(np.finfo(float).eps * (np.max(self.kinetic) + self.scale))

    def dot(self, left: Array, right: Array) -> Any:
        return np.vdot(left, right) * self.cell

    def length(self, *fields: Array) -> Any:
        return np.sqrt(sum(self.dot(field, field) for field in fields))

    def filtered(self, factor: Any, field: Array) -> Array:
        axes = range(1, field.ndim)
        spectrum = scipy.fft.rfftn(field, axes=axes)
        spectrum *= factor
        return scipy.fft.irfftn(spectrum, self.points, axes=axes, overwrite_x=True)

    def derivative(self, axis: int) -> Array:
        k = self.k[axis]
        return self.filtered(1j * k * (np.abs(k) < np.abs(k).max()), self.phi)

    def apply(self, side: int, field: Array) -> Array:
        """H+ for side 0, H- for side 1."""
        image = self.filtered(self.kinetic, field)
        image += np.einsum("ij...,j...->i...", self._matrices[side], field)
        return image

    def without(self, basis: list[Array], field: Array) -> Array:
        for vector in basis:
            field = field - self.dot(vector, field) * vector
        return field

    def free_axes(self, case: Case) -> list[int]:
        """The axes along which the potential is purely harmonic."""
        added = self.potential - self.harmonic
        return [
            axis
            for axis, gamma in enumerate(case.trap.gamma)
            if gamma > 0 and np.all(np.ptp(added, axis) <= 1e-14 * np.abs(self.potential).max(axis))
        ]
