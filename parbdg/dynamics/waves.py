"""Complex fields as sums of plane waves, and the free motion of those."""

from collections.abc import Sequence
from functools import partial, reduce
from math import prod

import numpy as np
import scipy.fft

from parbdg.arrays import BATCH_ENTRIES, Array, spread
from parbdg.grid.space import Space
from parbdg.parallel.threads import threads
from parbdg.physics.terms.base import LinearTerm, Term

# Added to each energy, so that the wave at rest needs no rule of its own in a quotient.
_LEAST_ENERGY = 1e-100


def is_free(term: Term) -> bool:
    """Whether a term is a part of the free motion, which is solved exactly."""
    return isinstance(term, LinearTerm) and term.dispersion(np.zeros(1)) is not None


def _transform(inverse: bool, workers: int, field: Array, axis: int) -> Array:
    """Without any factor, which would cost a pass for each axis."""
    transform, norm = (scipy.fft.ifft, "forward") if inverse else (scipy.fft.fft, "backward")
    return transform(field, axis=axis, norm=norm, overwrite_x=True, workers=workers)


class Waves:
    """Fields have the shape (C, *box). Transforms keep the norm but for their `factors`, and use up
    their argument.
    """

    def __init__(self, space: Space, terms: Sequence[Term]) -> None:
        self._space = space
        self._scale = prod(space.points) ** -0.5
        workers = threads() if prod(space.shape) > BATCH_ENTRIES else 1
        self._forward = [partial(_transform, False, workers)] * space.dimension
        self._backward = [partial(_transform, True, workers)] * space.dimension
        linear = [term for term in terms if isinstance(term, LinearTerm)]
        self._lines: list[Array] = []
        self.highest_energy = 0.0
        for index, (axis, part) in enumerate(zip(space.axes, space.pencils.boxes[0], strict=True)):
            k = 2 * np.pi * scipy.fft.fftfreq(axis.points, axis.spacing)
            free = [own for term in linear if (own := term.dispersion(k)) is not None]
            energies = np.sum(free, axis=0) + _LEAST_ENERGY
            if np.all(energies == energies[0]):
                energies = energies[:1]
            self._lines.append(spread(energies[:, part], index, space.dimension))
            self.highest_energy += float(energies.max())

    def spectrum(self, vector: Array, factors: Array | float = 1.0) -> Array:
        vector *= self._scale * factors
        return self._space.forward(self._forward, vector)

    def vector(self, spectrum: Array, factors: Array | float = 1.0) -> Array:
        spectrum *= self._scale * factors
        return self._space.backward(self._backward, spectrum)

    def energies(self) -> Array:
        """K of each wave: one row for all components, or one for each."""
        return reduce(np.add, self._lines)

    def propagators(self, time: float) -> tuple[Array, Array]:
        """exp(-i K time), and its integral over that time."""
        half = reduce(np.multiply, [np.exp(-0.5j * time * line) for line in self._lines])
        integral = half * (half.imag / self.energies())
        integral *= -2
        half *= half
        return half, integral
