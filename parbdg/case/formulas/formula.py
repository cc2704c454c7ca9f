"""From a formula's text to its tree: parsed against the allowed operations, and never run."""

import ast
import re
import sys
import warnings
from collections.abc import Collection, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES
from parbdg.case.formulas.algebra import substituted
from parbdg.case.formulas.expression import Evaluator, Expression, constant
from parbdg.case.formulas.operations import (
    COMPLEX_FUNCTIONS,
    NEED_REAL_OPERANDS,
    OPERATIONS,
    OTHER_SPELLINGS,
    REAL_FUNCTIONS,
)
from parbdg.case.units import plain_letters
from parbdg.case.values import DECIMAL_COMMA, shown, suggestion
from parbdg.errors import InputError

MOST_CHARACTERS = 4000
MOST_DEPTH = 100
POSITION_NAMES = (*AXIS_NAMES, "r")
UNIT_NAMES = ("um", "nm", "hz", "khz", "nk", "uk")

_CONSTANTS = {"pi": np.pi, "\N{GREEK SMALL LETTER PI}": np.pi, "e": np.e, "inf": np.inf}
# These mean the same in every case.
FIXED_NAMES = frozenset((*_CONSTANTS, *POSITION_NAMES, *UNIT_NAMES))
NAMES = frozenset((*FIXED_NAMES, *REAL_FUNCTIONS, *OTHER_SPELLINGS))
_IMAGINARY_UNIT = "the imaginary unit is written 1j, as in x + 1j*y"
# A keyword of Python's, and a likely name for a parameter.
_LAMBDA, _LAMBDA_IN_SOURCE = "lambda", "\N{GREEK SMALL LETTER LAMDA}"
_ARITHMETIC: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "power",
    ast.Mod: "mod",
    ast.USub: "negative",
}
_LOGIC: dict[type, str] = {
    **dict.fromkeys((ast.And, ast.BitAnd), "and"),
    **dict.fromkeys((ast.Or, ast.BitOr), "or"),
    **dict.fromkeys((ast.Not, ast.Invert), "not"),
}
_COMPARISONS: dict[type, str] = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


def _parse(key: str, text: str, may_be_complex: bool) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the formula is longer than {MOST_CHARACTERS} characters; use an array")
    # Replaced in the text, because Python's ^ binds more loosely than + does.
    source = " ".join(plain_letters(text).replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
    if ":" not in source:
        source = re.sub(rf"\b{_LAMBDA}\b", _LAMBDA_IN_SOURCE, source)
    try:
        if "#" in source:
            raise SyntaxError("# has no meaning in a formula")
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        fault = "neither a file nor a formula" if key.startswith("trap.") else "no formula"
        raise InputError(
            f"{shown(text)} is {fault} ({getattr(error, 'msg', error)}); write products out, as "
            f"in 2*x{f'; {_IMAGINARY_UNIT}' * may_be_complex}"
        ) from None
    except (RecursionError, MemoryError):
        raise InputError(f"the formula is nested more than {MOST_DEPTH} deep") from None


def _name_of(node: ast.expr) -> str | None:
    match node:
        case ast.Name(name) | ast.Attribute(ast.Name("np" | "numpy" | "math"), name):
            return _LAMBDA if name == _LAMBDA_IN_SOURCE else name
    return None


def _is_condition(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare) or type(getattr(node, "op", None)) in _LOGIC


def _has_wall_or_switch(node: ast.expr) -> bool:
    return any(
        _is_condition(part) or _name_of(part) in ("inf", "heaviside")
        for part in ast.walk(node)
        if isinstance(part, ast.expr)
    )


def _joined(operation: str, operands: list[Expression]) -> Expression:
    return reduce(lambda left, right: Expression(operation, (left, right)), operands)


class Formula:
    """A formula of allowed operations. The case checks its names, since it knows the parameters.

    `own_names` are the variables that it may use beside those and the units.
    """

    def __init__(
        self,
        key: str,
        text: str,
        may_be_complex: bool = False,
        own_names: tuple[str, ...] = POSITION_NAMES,
    ) -> None:
        self.key, self.own_names, self._may_be_complex = key, own_names, may_be_complex
        known = REAL_FUNCTIONS | COMPLEX_FUNCTIONS if may_be_complex else REAL_FUNCTIONS
        self._functions = {name: name for name in known}
        self._functions |= {other: name for other, name in OTHER_SPELLINGS.items() if name in known}
        try:
            self.expression = self._tree(_parse(key, text, may_be_complex), 0)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        self.variables = self.expression.variables
        """Every name that it uses, but for functions and constants such as pi."""

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        return Evaluator([self.expression])(variables)[0]

    def bound(self, constants: Mapping[str, float]) -> Expression:
        """Its tree, with these values put in."""
        values = {name: constant(value) for name, value in constants.items()}
        return substituted(self.expression, values)

    def check_names(self, parameters: Collection[str]) -> None:
        """Refuse a name that has no meaning, or two. The parameters' names are in lower case."""
        for name in sorted(self.variables):
            if name in self.own_names and name in parameters:
                raise InputError(
                    f"{self.key} uses {name}, which is one of its variables and a parameter too "
                    "(names ignore the letter case); rename the parameter"
                )
            if name not in (*self.own_names, *UNIT_NAMES, *parameters):
                raise InputError(f"{self.key}: {self._unknown(name, parameters)}")

    def _unknown(self, name: str, parameters: Collection[str]) -> str:
        if name in self._functions:
            return f"{name} is a function; write {name}(...)"
        if self._may_be_complex and re.fullmatch("[ij][xyz]?|im", name):
            return f"unknown name {shown(name)}; {_IMAGINARY_UNIT}"
        if name == "t":
            return "unknown name 't'; only the overrides of an evolution may use the time"
        known = ", ".join((*self.own_names, "pi", "e", "inf"))
        listed = f" ({', '.join(parameters)})" if parameters else ""
        return (
            f"unknown name {shown(name)}; this formula may use {known} and the names in "
            f"[parameters]{listed}"
        )

    def _tree(self, node: ast.expr, depth: int) -> Expression:
        if depth > MOST_DEPTH:
            raise InputError(f"the formula is nested more than {MOST_DEPTH} deep")
        if name := _name_of(node):
            return constant(_CONSTANTS[name]) if name in _CONSTANTS else Expression(name)

        def applied(operation: str, *operands: ast.expr) -> Expression:
            trees = tuple(self._tree(operand, depth + 1) for operand in operands)
            if operation in NEED_REAL_OPERANDS and any(tree.is_complex for tree in trees):
                raise InputError(
                    f"{shown(ast.unparse(node))} needs real values; take abs, real or imag first"
                )
            return Expression(operation, trees)

        match node:
            case ast.Constant(int(value) | float(value)) if not isinstance(value, bool):
                if isinstance(value, int) and value > sys.float_info.max:
                    raise InputError(
                        "a number in the formula is too large; write inf for a hard wall"
                    )
                return constant(value)
            case ast.Constant(complex() as imaginary) if self._may_be_complex:
                return Expression(imaginary)
            # Not every product: sin(x) * (1 / x) is no 0 at the origin.
            case ast.BinOp(left, ast.Mult(), right) if _has_wall_or_switch(node):
                return applied("switched *", left, right)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return applied(_ARITHMETIC[type(op)], left, right)
            case ast.BinOp(left, op, right) if type(op) in _LOGIC:
                if not (_is_condition(left) and _is_condition(right)):
                    raise InputError(
                        "& and | join comparisons in brackets, as in (x > 0) & (y > 0)"
                    )
                return applied(_LOGIC[type(op)], left, right)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._tree(operand, depth + 1)
            case ast.UnaryOp(sign, operand):
                return applied((_ARITHMETIC | _LOGIC)[type(sign)], operand)
            case ast.BoolOp(joint, operands):
                return _joined(_LOGIC[type(joint)], [self._tree(o, depth + 1) for o in operands])
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                links = zip(ops, pairwise([left, *others]), strict=True)
                return _joined("and", [applied(_COMPARISONS[type(op)], *ab) for op, ab in links])
            case ast.IfExp(test, body, otherwise):
                return applied("where", test, body, otherwise)
            case ast.Call(callee, arguments, []) if name := _name_of(callee):
                return applied(self._function(name, len(arguments)), *arguments)
            case ast.Tuple():
                raise InputError(DECIMAL_COMMA)
            case ast.Attribute():
                raise InputError("attributes are not allowed")
        raise InputError(
            "only real numbers, names, arithmetic, comparisons and functions are allowed"
        )

    def _function(self, name: str, count: int) -> str:
        """The operation that a call with so many arguments stands for."""
        if name not in self._functions:
            raise InputError(f"unknown function {shown(name)}; {suggestion(name, self._functions)}")
        operation = OPERATIONS[self._functions[name]]
        fewest, most = operation.fewest, operation.most
        if not fewest <= count <= most:
            wanted = fewest if fewest == most else f"{fewest} to {most}"
            raise InputError(f"{name} takes {wanted} argument(s), not {count}")
        return self._functions[name]
