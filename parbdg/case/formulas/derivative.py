"""Exact derivatives of a real formula's tree, by the chain rule.

A formula that is made of pieces has the derivative of each piece.
"""

from functools import cache, partial, reduce

from parbdg.case.formulas.algebra import combined, substituted
from parbdg.case.formulas.expression import ONE, ZERO, Expression, rebuilt
from parbdg.case.formulas.formula import Formula
from parbdg.case.formulas.operations import COMPARISONS, LOGIC

# The derivative of each operation by each of its operands, which are a, b and c.
_SLOPES = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("b", "a"),
    "switched *": ("b", "a"),
    "/": ("1 / b", "-a / b**2"),
    "negative": ("-1",),
    "power": ("b * a**(b - 1)", "a**b * log(a)"),
    "sqrt": ("0.5 * a**-0.5",),
    "exp": ("exp(a)",),
    "log": ("1 / a",),
    "log2": ("1 / (a * log(2))",),
    "log10": ("1 / (a * log(10))",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("cos(a)**-2",),
    "sinh": ("cosh(a)",),
    "cosh": ("sinh(a)",),
    "tanh": ("sech(a)**2",),
    "sech": ("-sech(a) * tanh(a)",),
    "arcsin": ("(1 - a**2)**-0.5",),
    "arccos": ("-(1 - a**2)**-0.5",),
    "arctan": ("1 / (1 + a**2)",),
    "arcsinh": ("(a**2 + 1)**-0.5",),
    "arccosh": ("(a**2 - 1)**-0.5",),
    "arctanh": ("1 / (1 - a**2)",),
    "arctan2": ("b / (a**2 + b**2)", "-a / (a**2 + b**2)"),
    "erf": ("2 / sqrt(pi) * exp(-a**2)",),
    # The series stands in where the difference would cancel.
    "sinc": ("where(abs(a) < 1e-3, pi**2*a*((pi*a)**2/30 - 1/3), (cos(pi*a) - sinc(a)) / a)",),
    "abs": ("sign(a)",),
    "mod": ("1", "-floor(a / b)"),
}
_STEPS = frozenset((*COMPARISONS, *LOGIC, "sign", "floor", "ceil", "round", "heaviside"))
# What is rewritten before it is differentiated. Longer lists of operands are taken in pairs.
_SAME_AS = {
    "minimum": "where(a <= b, a, b)",
    "maximum": "where(a >= b, a, b)",
    "hypot": "sqrt(a**2 + b**2)",
    "clip": "where((a > c) | (b > c), c, where(a < b, b, a))",
}


@cache
def _template(text: str) -> Expression:
    return Formula("", text).expression


def _filled(text: str, *operands: Expression) -> Expression:
    return substituted(_template(text), dict(zip("abc", operands, strict=False)))


def _in_basic_operations(branch: Expression, operands: tuple[Expression, ...]) -> Expression:
    if branch.head == "clip":
        return _filled(_SAME_AS["clip"], *operands)
    if operands and branch.head in _SAME_AS:
        return reduce(partial(_filled, _SAME_AS[branch.head]), operands)
    return Expression(branch.head, operands)


def derivative(root: Expression, variable: str) -> Expression:
    def chain_rule(branch: Expression, inner: tuple[Expression, ...]) -> Expression:
        if variable not in branch.variables:
            return ZERO
        if not branch.operands:
            return ONE
        if branch.head in _STEPS:
            return ZERO
        if branch.head == "where":
            # Not a sum of products: the piece that is not chosen need not be finite.
            return combined("where", branch.operands[0], *inner[1:])
        total = ZERO
        for slope, change in zip(_SLOPES[str(branch.head)], inner, strict=True):
            total = combined("+", total, combined("*", _filled(slope, *branch.operands), change))
        return total

    return rebuilt(rebuilt(root, _in_basic_operations), chain_rule)
