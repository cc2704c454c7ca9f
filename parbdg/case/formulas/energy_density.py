"""A local energy as a function of the densities, with its first and second derivatives."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.case.formulas.algebra import combined, split_off, substituted, with_cheap_powers
from parbdg.case.formulas.derivative import derivative
from parbdg.case.formulas.expression import ZERO, Evaluator, Expression
from parbdg.case.formulas.formula import POSITION_NAMES
from parbdg.case.formulas.places import place_of, vector_variables
from parbdg.errors import InputError

# Added to every density. Then n**2 * log(n) has its limit at n = 0, and so has the product of n
# and the second derivative of n**1.5. Its root is far below the rounding of a state.
_FLOOR = 1e-40
# A density goes to zero through these values, while the others have the last one.
_VANISHING, _DILUTE = (1e-18, 1e-27, 1e-36), 1e-6
# A logarithm changes by equal steps there. What has a limit takes shorter ones, or rounding errors.
_LONG_STEP, _ROUNDING = 0.99, 1e-9


def density_names(components: int) -> tuple[str, ...]:
    return tuple(f"n{index + 1}" for index in range(components))


class EnergyDensity:
    """Of the total density alone, or else of every component's.

    Its methods take these densities, of shape (densities, *points), and what `at` gives there.
    """

    def __init__(self, key: str, expression: Expression, components: int) -> None:
        self.key, self.names = key, density_names(components)
        if expression.variables.isdisjoint(self.names):
            self.names = ("n",)
        else:
            total = reduce(lambda a, b: combined("+", a, b), map(Expression, self.names))
            expression = substituted(expression, {"n": total})
        self.expression = expression
        self.position_names = expression.variables.intersection(POSITION_NAMES)
        first = [derivative(expression, name) for name in self.names]
        second = [derivative(slope, name) for slope, name in product(first, self.names)]
        self.is_linear = all(entry == ZERO for entry in second)
        roots = [with_cheap_powers(root) for root in (expression, *first, *second)]
        roots, fixed = split_off(roots, self.names)
        self._fixed_names, self._fixed = list(fixed), Evaluator(list(fixed.values()))
        count = len(self.names)
        self._value = Evaluator(roots[:1])
        self._slopes = Evaluator(roots[1 : 1 + count])
        self._curvatures = Evaluator(roots[1 + count :])

    def at(self, coordinates: Sequence[Array]) -> dict[str, Any]:
        """The parts of the formula that depend on the position alone."""
        position = vector_variables(POSITION_NAMES, coordinates, self.position_names)
        return dict(zip(self._fixed_names, self._fixed(position), strict=True))

    def value(self, n: Array, fixed: Mapping[str, Any]) -> Array:
        return self._rows(self._value, n, fixed)[0]

    def slopes(self, n: Array, fixed: Mapping[str, Any]) -> Array:
        """Of the shape (densities, *points)."""
        return self._rows(self._slopes, n, fixed)

    def curvatures(self, n: Array, fixed: Mapping[str, Any]) -> Array:
        """Of the shape (densities, densities, *points)."""
        rows = self._rows(self._curvatures, n, fixed)
        # In a flat piece, such as that of max(n - 1, 0)**1.5, the chain rule gives inf * 0.
        rows[np.isnan(rows)] = 0
        return rows.reshape(len(n), *n.shape)

    def _rows(self, evaluator: Evaluator, n: Array, fixed: Mapping[str, Any]) -> Array:
        values = evaluator({**fixed, **dict(zip(self.names, n + _FLOOR, strict=True))})
        rows = np.empty((len(values), *n.shape[1:]))
        for row, value in enumerate(values):
            rows[row] = value
        return rows

    def _value_and_slopes(self, densities: Array, coordinates: Sequence[Array]) -> Array:
        """Where each density has one value everywhere."""
        n = np.multiply.outer(densities, np.ones(np.broadcast_shapes(*map(np.shape, coordinates))))
        fixed = self.at(coordinates)
        return np.concatenate([self.value(n, fixed)[None], self.slopes(n, fixed)])

    def check_finite(self, coordinates: Sequence[Array]) -> None:
        """Refuse a formula that has no value at some point, even for a dilute gas."""
        values = self._value_and_slopes(np.full(len(self.names), _DILUTE), coordinates)
        if not np.isfinite(values).all():
            place = place_of(~np.isfinite(values), coordinates)
            raise InputError(f"{self.key} is not finite at {place}")

    def check_vacuum(self, points: Array) -> None:
        """Refuse a formula that has no limit as a density vanishes, or whose potential has none."""
        count = len(self.names)
        dilute = self._value_and_slopes(np.full(count, _DILUTE), list(points))
        usable = np.isfinite(dilute).all(axis=0)
        # A fault of some places only is left to the check on the grid.
        if usable.any():
            points = points[:, usable]
        choices = {"n": np.ones(count, bool)} | dict(
            zip(self.names, np.eye(count, dtype=bool), strict=True)
        )
        for name, vanishes in choices.items():
            a, b, c = (
                self._value_and_slopes(np.where(vanishes, n, _DILUTE), list(points))
                for n in _VANISHING
            )
            with np.errstate(all="ignore"):
                settles = abs(c - b) <= np.maximum(_LONG_STEP * abs(b - a), _ROUNDING * abs(c))
            settles &= np.isfinite(c)
            if not settles.all():
                what = "has a derivative that is" if settles[0].all() else "is"
                raise InputError(
                    f"{self.key} {what} not finite at {name} = 0, which every cloud reaches in "
                    "its tails; add a small density inside the root, logarithm or quotient"
                )


@lru_cache(maxsize=32)
def energy_density(key: str, expression: Expression, components: int) -> EnergyDensity:
    """Differentiated once, though a run builds its case anew for every grid."""
    return EnergyDensity(key, expression, components)
