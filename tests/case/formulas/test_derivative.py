"""Derivatives of formulas against differences of their values."""

import numpy as np
import pytest

from parbdg.case.formulas.algebra import split_off, with_cheap_powers
from parbdg.case.formulas.derivative import derivative
from parbdg.case.formulas.expression import Evaluator
from parbdg.case.formulas.formula import Formula
from parbdg.case.formulas.operations import REAL_FUNCTIONS

X, Y, STEP = np.array([0.31, 0.58, 0.83]), 0.6, 1e-3
OPERANDS = ("0.9*x*x + y/9", "y - x/3", "0.45 + x/9")
CALLS = [
    f"{name}({', '.join(OPERANDS[:count])})".replace("arccosh(", "arccosh(1 + ")
    for name, operation in REAL_FUNCTIONS.items()
    for count in {operation.fewest, min(operation.most, len(OPERANDS))}
]
OTHERS = [
    "x**x / (1 + x) - -x**-2.5 + 2**x",
    "(x > 0.5) * x**3 + (sqrt(x - 0.5) if x > 0.5 and not y > 1 else x**-1)",
    "sinc(x / 1000) * 1e6 - 1e6",
    "3 * (2 * x) * (y * 0.5 * x) / 4",
]


def values(expression, x):
    return Evaluator([expression])({"x": x, "y": Y})[0] + 0 * x


@pytest.mark.parametrize("text", CALLS + OTHERS)
def test_first_and_second_derivatives(text):
    expression = Formula("", text).expression
    for _ in range(2):
        slope = with_cheap_powers(derivative(expression, "x"))
        a, b, c, d = (values(expression, X + STEP * n) for n in (-2, -1, 1, 2))
        difference = (a - 8 * b + 8 * c - d) / (12 * STEP)
        np.testing.assert_allclose(values(slope, X), difference, rtol=1e-7, atol=1e-6)
        expression = slope


def test_a_formula_of_the_greatest_depth_has_a_second_derivative():
    expression = Formula("", "sin(" * 99 + "x" + ")" * 99).expression
    curvature = derivative(derivative(expression, "x"), "x")
    a, b, c = (values(expression, X + STEP * n) for n in (-1, 0, 1))
    np.testing.assert_allclose(values(curvature, X), (a - 2 * b + c) / STEP**2, rtol=1e-4)


def test_what_does_not_change_is_split_off_whole():
    (root,), fixed = split_off([Formula("", "exp(-y**2) * x + 2").expression], ["x"])
    assert list(fixed.values()) == [Formula("", "exp(-y**2)").expression]
    assert Evaluator([root])({"x": 3.0, **dict.fromkeys(fixed, 5.0)}) == [17.0]
