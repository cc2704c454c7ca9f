"""The operations that a formula's tree may hold, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Operation:
    function: Callable[..., Any]
    fewest: int = 1
    most: int = 1
    """The fewest and the most operands."""


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


def _switched_product(left: Any, right: Any) -> Any:
    """A product in which 0 switches off an infinite wall."""
    off = (np.isinf(left) & (right == 0)) | (np.isinf(right) & (left == 0))
    return np.where(off, 0.0, np.multiply(left, right))


def _of_many(function: Callable[[Any, Any], Any], most: int) -> Operation:
    return Operation(lambda *values: reduce(function, values), 2, most)


def _condition(function: Callable[..., Any], operands: int = 2) -> Operation:
    """One that is worth 0 or 1."""
    return Operation(lambda *values: np.asarray(function(*values), float), operands, operands)


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_PLAIN = ("exp", "log", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil", "sinc", "round")
REAL_FUNCTIONS = {
    **{name: Operation(getattr(np, name)) for name in (*_TRIGONOMETRIC, *_PLAIN)},
    **{f"arc{name}": Operation(getattr(np, f"arc{name}")) for name in _TRIGONOMETRIC},
    "arctan2": Operation(np.arctan2, 2, 2),
    "power": Operation(np.power, 2, 2),
    "minimum": _of_many(np.minimum, 16),
    "maximum": _of_many(np.maximum, 16),
    "sech": Operation(lambda x: 1 / np.cosh(x)),
    "erf": Operation(_erf),
    "mod": Operation(np.mod, 2, 2),
    "hypot": _of_many(np.hypot, 3),
    "heaviside": Operation(lambda x, at_zero=0.5: np.heaviside(x, at_zero), 1, 2),
    "clip": Operation(np.clip, 3, 3),
    "where": Operation(np.where, 3, 3),
}
COMPLEX_FUNCTIONS = {
    name: Operation(getattr(np, name)) for name in ("conjugate", "real", "imag", "angle")
}
OTHER_SPELLINGS = {
    **{f"a{name}": f"arc{name}" for name in (*_TRIGONOMETRIC, "tan2")},
    "pow": "power",
    "min": "minimum",
    "max": "maximum",
    "ln": "log",
    "conj": "conjugate",
}
COMPARISONS = {
    "<": _condition(np.less),
    "<=": _condition(np.less_equal),
    ">": _condition(np.greater),
    ">=": _condition(np.greater_equal),
    "==": _condition(np.equal),
    "!=": _condition(np.not_equal),
}
LOGIC = {
    "and": _condition(np.logical_and),
    "or": _condition(np.logical_or),
    "not": _condition(np.logical_not, 1),
}
OPERATIONS = {
    "+": Operation(np.add, 2, 2),
    "-": Operation(np.subtract, 2, 2),
    "*": Operation(np.multiply, 2, 2),
    "/": Operation(np.divide, 2, 2),
    "switched *": Operation(_switched_product, 2, 2),
    "negative": Operation(np.negative),
    **COMPARISONS,
    **LOGIC,
    **REAL_FUNCTIONS,
    **COMPLEX_FUNCTIONS,
}
# NumPy would put complex numbers in the order of their real parts, or refuse them.
NEED_REAL_OPERANDS = frozenset(COMPARISONS).union(
    ("minimum", "maximum", "clip", "floor", "ceil", "mod", "hypot", "arctan2", "heaviside")
)
GIVE_REAL_VALUES = frozenset((*LOGIC, "abs", "real", "imag", "angle"))
