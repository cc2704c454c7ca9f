"""Formulas for potentials and imprints: parsed against the allowed operations, never run."""

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from parbdg.case.quantities import plain_letters
from parbdg.case.values import DECIMAL_COMMA, shown, suggestion
from parbdg.errors import InputError

MOST_CHARACTERS = 4000
MOST_DEPTH = 100
UNIT_NAMES = ("um", "nm", "hz", "khz", "nk", "uk")

Term = Callable[[Mapping[str, Any]], Any]


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


_CONSTANTS = {"pi": np.pi, "\N{GREEK SMALL LETTER PI}": np.pi, "e": np.e, "inf": np.inf}
_VARIABLES = ("x", "y", "z", "r", *UNIT_NAMES)
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_PLAIN = (*_INVERSES, "exp", "log", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil", "sinc")
# Name: the function, its fewest and its most arguments.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int, int]] = {
    **{name: (getattr(np, name), 1, 1) for name in (*_PLAIN, "round")},
    **{a + name: (getattr(np, f"arc{name}"), 1, 1) for name in _INVERSES for a in ("a", "arc")},
    **dict.fromkeys(("atan2", "arctan2"), (np.arctan2, 2, 2)),
    **dict.fromkeys(("pow", "power"), (np.power, 2, 2)),
    **dict.fromkeys(("min", "minimum"), (lambda *values: reduce(np.minimum, values), 2, 16)),
    **dict.fromkeys(("max", "maximum"), (lambda *values: reduce(np.maximum, values), 2, 16)),
    "ln": (np.log, 1, 1),
    "sech": (lambda x: 1 / np.cosh(x), 1, 1),
    "erf": (_erf, 1, 1),
    "mod": (np.mod, 2, 2),
    "hypot": (lambda *values: reduce(np.hypot, values), 2, 3),
    "heaviside": (lambda x, at_zero=0.5: np.heaviside(x, at_zero), 1, 2),
    "clip": (np.clip, 3, 3),
    "where": (np.where, 3, 3),
}
NAMES = frozenset((*_CONSTANTS, *_VARIABLES, *_FUNCTIONS))
_Functions = Mapping[str, tuple[Callable[..., Any], int, int]]
_COMPLEX_FUNCTIONS: _Functions = _FUNCTIONS | {
    name: (getattr(np, name), 1, 1) for name in ("conj", "conjugate", "real", "imag", "angle")
}
# NumPy would put complex numbers in the order of their real parts.
_ORDERING = ("min", "minimum", "max", "maximum", "clip")
_IMAGINARY_UNIT = "the imaginary unit is written 1j, as in x + 1j*y"
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}
_LOGIC: dict[type, Callable[..., Any]] = {
    **dict.fromkeys((ast.And, ast.BitAnd), np.logical_and),
    **dict.fromkeys((ast.Or, ast.BitOr), np.logical_or),
    **dict.fromkeys((ast.Not, ast.Invert), np.logical_not),
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


def _parse(text: str, may_be_complex: bool) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the formula is longer than {MOST_CHARACTERS} characters; use an array")
    # Replaced in the text, because Python's ^ binds more loosely than + does.
    source = " ".join(plain_letters(text).replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
    try:
        if "#" in source:
            raise SyntaxError("# has no meaning in a formula")
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        fault = "no formula" if may_be_complex else "neither a file nor a formula"
        raise InputError(
            f"{shown(text)} is {fault} ({getattr(error, 'msg', error)}); write products out, as "
            f"in 2*x{f'; {_IMAGINARY_UNIT}' * may_be_complex}"
        ) from None
    except (RecursionError, MemoryError):
        raise InputError(f"the formula is nested more than {MOST_DEPTH} deep") from None


def _name_of(node: ast.expr) -> str | None:
    match node:
        case ast.Name(name) | ast.Attribute(ast.Name("np" | "numpy" | "math"), name):
            return name
    return None


def _is_condition(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare) or type(getattr(node, "op", None)) in _LOGIC


def _has_wall_or_switch(node: ast.expr) -> bool:
    return any(
        _is_condition(part) or _name_of(part) in ("inf", "heaviside")
        for part in ast.walk(node)
        if isinstance(part, ast.expr)
    )


def _switched_product(left: Any, right: Any) -> Any:
    """A product in which 0 switches off an infinite wall."""
    off = (np.isinf(left) & (right == 0)) | (np.isinf(right) & (left == 0))
    return np.where(off, 0.0, np.multiply(left, right))


def _operation(node: ast.expr, functions: _Functions) -> tuple[Callable[..., Any], list[ast.expr]]:
    """The allowed function that a node stands for, and its operands."""
    match node:
        # Not every product: sin(x) * (1 / x) is no 0 at the origin.
        case ast.BinOp(left, ast.Mult(), right) if _has_wall_or_switch(node):
            return _switched_product, [left, right]
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
            return _ARITHMETIC[type(op)], [left, right]
        case ast.BinOp(left, op, right) if type(op) in _LOGIC:
            if not (_is_condition(left) and _is_condition(right)):
                raise InputError("& and | join comparisons in brackets, as in (x > 0) & (y > 0)")
            return _LOGIC[type(op)], [left, right]
        case ast.UnaryOp(sign, operand):
            return (_ARITHMETIC | _LOGIC)[type(sign)], [operand]
        case ast.BoolOp(joint, operands):
            return lambda *values: reduce(_LOGIC[type(joint)], values), operands
        case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):

            def chain(*values: Any) -> Any:
                links = zip(ops, pairwise(values), strict=True)
                return reduce(np.logical_and, (_COMPARISONS[type(op)](*ab) for op, ab in links))

            return chain, [left, *others]
        case ast.IfExp(test, body, otherwise):
            return np.where, [test, body, otherwise]
        case ast.Call(callee, arguments, []) if name := _name_of(callee):
            if name not in functions:
                raise InputError(f"unknown function {shown(name)}; {suggestion(name, functions)}")
            function, fewest, most = functions[name]
            if not fewest <= len(arguments) <= most:
                wanted = fewest if fewest == most else f"{fewest} to {most}"
                raise InputError(f"{name} takes {wanted} argument(s), not {len(arguments)}")
            return function, arguments
        case ast.Tuple():
            raise InputError(DECIMAL_COMMA)
        case ast.Attribute():
            raise InputError("attributes are not allowed")
    raise InputError(
        "only real numbers, x, y, z, arithmetic, comparisons and functions are allowed"
    )


class Formula:
    """A checked formula. `variables` holds the coordinates and units that it uses."""

    def __init__(self, key: str, text: str, may_be_complex: bool = False) -> None:
        self.key, self._may_be_complex = key, may_be_complex
        self._functions = _COMPLEX_FUNCTIONS if may_be_complex else _FUNCTIONS
        self.variables: set[str] = set()
        try:
            self._term = self._compile(_parse(text, may_be_complex), 0)
            if may_be_complex:
                # Whether an operand is complex does not depend on the point.
                self(dict.fromkeys(self.variables, 1.0))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._term(variables)

    def _compile(self, node: ast.expr, depth: int) -> Term:
        if depth > MOST_DEPTH:
            raise InputError(f"the formula is nested more than {MOST_DEPTH} deep")
        if name := _name_of(node):
            return self._look_up(name)
        if isinstance(node, ast.Constant) and type(value := node.value) in (int, float):
            assert isinstance(value, int | float)
            if isinstance(value, int) and value > 1e308:
                raise InputError("a number in the formula is too large; write inf for a hard wall")
            return lambda _: float(value)
        if isinstance(node, ast.Constant) and self._may_be_complex and type(value) is complex:
            return lambda _: value
        function, operands = _operation(node, self._functions)
        terms = [self._compile(operand, depth + 1) for operand in operands]
        orders = isinstance(node, ast.Compare) or _name_of(getattr(node, "func", node)) in _ORDERING

        def apply(variables: Mapping[str, Any]) -> Any:
            values = [term(variables) for term in terms]
            try:
                if orders and any(map(np.iscomplexobj, values)):
                    raise TypeError
                result = function(*values)
            except TypeError:
                raise InputError(
                    f"{shown(ast.unparse(node))} needs real values; take abs, real or imag first"
                ) from None
            # No integers, whose powers can grow without bound; and conditions count as 0 or 1.
            return np.asarray(result, dtype=complex if np.iscomplexobj(result) else float)

        return apply

    def _look_up(self, name: str) -> Term:
        if name in _CONSTANTS:
            return lambda _: _CONSTANTS[name]
        if name in self._functions:
            raise InputError(f"{name} is a function; write {name}(...)")
        if self._may_be_complex and re.fullmatch("[ij][xyz]?|im", name):
            raise InputError(f"unknown name {shown(name)}; {_IMAGINARY_UNIT}")
        if name not in _VARIABLES:
            raise InputError(
                f"unknown name {shown(name)}; a formula may use x, y, z, r, pi, e and inf"
            )
        self.variables.add(name)
        return lambda variables: variables[name]
