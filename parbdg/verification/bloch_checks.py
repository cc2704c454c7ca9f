"""The checks of the modes at a quasi-momentum, with the kinetic term and the slopes at k + q."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.grid.bloch import BlochKernel, halves_of, joined
from parbdg.grid.convolution import Kernel
from parbdg.grid.space import Parity, Space
from parbdg.physics.hessian import Hessian
from parbdg.result import Result
from parbdg.storage.modes import Mode
from parbdg.verification.check import Check
from parbdg.verification.complex_checks import mode_checks
from parbdg.verification.problem import PlainProblem, PlainSpace


class _BlochSpace(PlainSpace):
    """For the complex periodic parts of Bloch waves."""

    def __init__(self, case: Case) -> None:
        super().__init__(case.grid.points or (), case.grid.half_width or ())
        self._quasi_momentum = case.quasi_momentum
        self._wavevector = case.wavevector

    def _filtered(self, factor: Array, field: Array) -> Array:
        return super()._filtered(factor, field.real) + 1j * super()._filtered(factor, field.imag)

    def derivative(self, field: Array, axis: int, parity: Parity = ()) -> Array:
        return super().derivative(field, axis) + 1j * self._wavevector[axis] * field

    def kinetic(self, field: Array, parity: Parity) -> Array:
        image = super().kinetic(field, parity)
        for axis, q in enumerate(self._wavevector):
            image += q**2 / 2 * field - 1j * q * super().derivative(field, axis)
        return image

    def convolve(self, kernel: Kernel, fields: Array, parity: Parity) -> Array:
        shifted = BlochKernel(kernel, self._quasi_momentum)
        return joined(super().convolve(shifted, halves_of(fields), parity))


def _residual(problem: PlainProblem, hessians: list[Hessian], mode: Mode) -> float:
    omega = complex(mode.omega, mode.growth_rate)
    # Twice the changes of the state's real and imaginary parts.
    real, imaginary = mode.u + mode.v, -1j * (mode.u - mode.v)
    parts = np.split(np.concatenate([real, imaginary]), len(hessians))
    images = [
        hessian.apply(part[None], problem.space.even)[0]
        for hessian, part in zip(hessians, parts, strict=True)
    ]
    error = np.concatenate(images) - 1j * omega * np.concatenate([imaginary, -real])
    return float(problem.length(error).real / problem.length(*parts).real / (1 + abs(omega)))


def bloch_checks(result: Result, problem: PlainProblem) -> Iterator[Check]:
    space = cast(Space, _BlochSpace(result.case))
    hessians = [replace(hessian, space=space) for hessian in problem.field.hessians(problem.mu)]
    return mode_checks(result, problem, partial(_residual, problem, hessians))
