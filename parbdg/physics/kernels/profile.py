"""A user's interaction as a function of a vector: of the distance, or of the wave vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from parbdg.arrays import Array
from parbdg.case.formulas.expression import Evaluator, Expression
from parbdg.case.formulas.places import place_of, scattered_points, vector_variables
from parbdg.errors import InputError
from parbdg.physics.invariance import is_kept, mirror, turn

# By dimension, the steps in log x of the trapezoid rule that weighs Gaussians; and its range.
_LOG_STEPS, _NEAREST, _FARTHEST = {1: 0.01, 2: 0.08, 3: 0.3}, 1e-5, 1e4


@dataclass(frozen=True)
class Profile:
    """Only the part that is even under x -> -x adds to the energy, so only that is given."""

    key: str
    expression: Expression
    names: tuple[str, ...]
    """Those of the vector's components and of its length."""
    dimension: int
    must_be_finite: bool = True
    """If not, it counts as 0 where it has no value."""

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator([self.expression])

    def _as_written(self, vector: Sequence[Array]) -> Array:
        variables = vector_variables(self.names, vector, self.expression.variables)
        shape = np.broadcast_shapes(*map(np.shape, vector))
        return np.broadcast_to(self._evaluator(variables)[0], shape)

    def __call__(self, vector: Sequence[Array]) -> Array:
        with np.errstate(all="ignore"):
            return (self._as_written(vector) + self._as_written([-line for line in vector])) / 2

    def keeps(self, motion: Array) -> bool:
        return is_kept(self, motion, scattered_points(self.dimension))

    @cached_property
    def is_isotropic(self) -> bool:
        planes = combinations(range(self.dimension), 2)
        return all(self.keeps(turn(self.dimension, plane)) for plane in planes)

    @cached_property
    def _uneven_axes(self) -> list[int]:
        """Those along which the formula as written changes in a mirror."""
        points = scattered_points(self.dimension)
        axes = range(self.dimension)
        return [a for a in axes if not is_kept(self._as_written, mirror(self.dimension, a), points)]

    @cached_property
    def odd_axes(self) -> list[tuple[int, ...]]:
        """For each of its parts, the axes along which that is odd. The first has none."""
        uneven = [a for a in self._uneven_axes if not self.keeps(mirror(self.dimension, a))]
        return [(), *combinations(uneven, 2)]

    def parts(self, vector: Sequence[Array]) -> Array:
        """Of the shape (parts, *points)."""
        choices = [(1, -1) if a in self._uneven_axes else (1,) for a in range(self.dimension)]
        images = list(product(*choices))
        parts = np.zeros((len(self.odd_axes), *np.broadcast_shapes(*map(np.shape, vector))))
        for signs in images:
            values = self._as_written([s * line for s, line in zip(signs, vector, strict=True)])
            for part, odd in enumerate(self.odd_axes):
                with np.errstate(invalid="ignore"):
                    parts[part] += values * (np.prod([signs[axis] for axis in odd]) / len(images))
        return parts

    def finite_parts(self, vector: Sequence[Array]) -> Array:
        return self.checked(self.parts(vector), vector)

    def checked(self, values: Array, vector: Sequence[Array]) -> Array:
        is_finite = np.isfinite(values)
        if is_finite.all():
            return values
        if self.must_be_finite:
            place = place_of(~is_finite, vector, self.names)
            raise InputError(f"{self.key} is not finite at {place}")
        return np.where(is_finite, values, 0)

    def along_x(self, lengths: Array) -> Array:
        return self.finite_parts([lengths, *[np.zeros(1)] * (self.dimension - 1)])[0]

    @cached_property
    def _on_log_grid(self) -> tuple[Array, Array]:
        nodes = np.exp(np.arange(np.log(_NEAREST), np.log(_FARTHEST), _LOG_STEPS[self.dimension]))
        values = self.parts(np.ix_(*[nodes] * self.dimension))[0]
        return nodes, np.where(np.isfinite(values), values, 0)

    def gaussian_mean(self, widths: Array) -> float:
        """Roughly, its mean under a Gaussian with these standard deviations."""
        nodes, values = self._on_log_grid
        for width in widths:
            weights = nodes * np.exp(-((nodes / width) ** 2) / 2)
            values = np.tensordot(weights / weights.sum(), values, 1)
        return float(values)
