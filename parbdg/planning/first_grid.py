"""A first choice of the grid keys that a case leaves out."""

from dataclasses import replace
from math import ceil, factorial, pi, prod, sqrt
from math import gamma as gamma_function

import numpy as np
from scipy.fft import next_fast_len

from parbdg.case import Case, Grid
from parbdg.physics.model import Model

# In units of the length over which a mode dies away beyond its turning point.
_MARGIN_IN_SPACE, _MARGIN_IN_K = 7.0, 3.5


def convenient(points: float) -> int:
    """A multiple of 8, which halves twice into even numbers, and has small prime factors."""
    return 8 * next_fast_len(max(2, ceil(points / 8)), real=True)


def first_grid(case: Case) -> Case:
    """The case with a grid that fits its Thomas-Fermi cloud, healing length and modes."""
    points, widths = case.grid.points, case.grid.half_width
    if points is not None and widths is not None:
        return case
    model, dimension = Model(case), case.dimension
    # An axis without a trap counts as the trap whose cloud would fill it.
    gamma = [
        value or (1.0 if widths is None else (pi / widths[axis]) ** 2)
        for axis, value in enumerate(case.trap.gamma)
    ]
    coupling = max(model.coupling(np.array(model.gas.starts()[0].amplitudes)), 0)
    ball = (2 * pi) ** (dimension / 2) / gamma_function(dimension / 2 + 2)
    mu = (coupling * prod(gamma) / ball) ** (2 / (dimension + 2))
    per_component = case.solver.modes / model.components
    # The ideal gas's count of levels, along the axes that are soft enough to be excited.
    soft = sorted(gamma)
    highest = min(
        (factorial(n) * prod(soft[:n]) * per_component) ** (1 / n) for n in range(1, dimension + 1)
    )
    radii = [sqrt(2 * (mu + highest) + value) / value for value in gamma]
    surfaces = [
        (2 * value**2 * radius) ** (-1 / 3) for value, radius in zip(gamma, radii, strict=True)
    ]
    if widths is None:
        widths = tuple(
            float(f"{radius + _MARGIN_IN_SPACE * surface:.2g}")
            for radius, surface in zip(radii, surfaces, strict=True)
        )
    if points is None:
        inverse_healing_length = sqrt(2 * mu)
        wavenumbers = [
            max(sqrt(2 * highest + value) + _MARGIN_IN_K / surface, inverse_healing_length)
            for value, surface in zip(gamma, surfaces, strict=True)
        ]
        points = tuple(convenient(2 * w * k / pi) for w, k in zip(widths, wavenumbers, strict=True))
        while prod(points) * model.components < 4 * case.solver.modes:
            points = tuple(convenient(1.25 * n) for n in points)
    return replace(case, grid=Grid(points, widths))
