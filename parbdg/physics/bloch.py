"""The Hessian of Bloch waves: every derivative gains i q, and every kernel is taken at k + q.

It is the cell's own Hessian with further terms, so preconditioners and correctors serve it as is.
"""

from copy import copy

import numpy as np

from parbdg.arrays import Array
from parbdg.grid.bloch import BlochKernel, on_halves
from parbdg.grid.space import Parity, Space
from parbdg.physics.hessian import Hessian
from parbdg.physics.terms.base import DensityTerm, LinearTerm, NonLocalTerm


class _CrossTerm(LinearTerm):
    """k . q / m, from the kinetic energy (k + q)^2 / (2 m)."""

    name = "quasi_momentum"

    def __init__(self, axes: list[int]) -> None:
        self.slope_axes = axes

    def derivatives(self, space: Space, fields: Array, parity: Parity) -> list[Array]:
        return [space.derivative(fields, axis, parity) for axis in self.slope_axes]


def first_order_forms(hessian: Hessian, wavevector: Array) -> Array:
    """The Hermitian matrix that the terms which are linear in the momentum gain at a wavevector."""
    gains = [
        1j * wavevector[axis] * form
        for term, forms in hessian.linear
        for axis, form in zip(term.slope_axes, forms, strict=False)
    ]
    return sum(gains, np.zeros_like(hessian.mobility, complex))


def bloch_hessian(hessian: Hessian, quasi_momentum: tuple[float, ...]) -> Hessian:
    """On the halves of the periodic parts. No axis with a quasi-momentum may be folded."""
    space, mobility = hessian.space, hessian.mobility
    wavevector = np.pi / 2 * np.divide(quasi_momentum, [axis.half_width for axis in space.axes])
    uniform = wavevector @ wavevector / 2 * mobility + first_order_forms(hessian, wavevector)
    matrix = on_halves(hessian.matrix)
    matrix += np.multiply.outer(on_halves(uniform), np.ones([1] * space.dimension))

    linear = [(term, np.array(list(map(on_halves, forms)))) for term, forms in hessian.linear]
    axes = np.flatnonzero(wavevector).tolist()
    cross_forms = [on_halves(-1j * wavevector[axis] * mobility) for axis in axes]
    linear.append((_CrossTerm(axes), np.array(cross_forms)))

    distant = [
        (_shifted(term, quasi_momentum), n, on_halves(turned))
        for term, n, turned in hessian.distant
    ]
    return Hessian(space, matrix, linear, distant)


def _shifted(term: DensityTerm, quasi_momentum: tuple[float, ...]) -> DensityTerm:
    assert isinstance(term, NonLocalTerm)
    shifted = copy(term)
    shifted.kernel = BlochKernel(term.kernel, quasi_momentum)
    return shifted
