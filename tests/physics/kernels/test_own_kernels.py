"""The potential of a Gaussian cloud under users' interactions, against closed forms."""

from contextlib import ExitStack
from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf, exp1
from scipy.stats import ncx2

from parbdg import Case, Dipoles, Grid, InputError, Scalar, Solver, Term, Trap
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation

# A Gaussian of variance 1/2 along each axis has died away on these grids, in x and in k.
POINTS, HALF_WIDTHS = (40, 44, 48), (5.6, 6.0, 6.6)


def potential(term, dimension, periodic=False, folded=False, dipoles=None):
    """Of the Gaussian. Returns the coordinates too."""
    grid = Grid(POINTS[:dimension], HALF_WIDTHS[:dimension], periodic)
    gamma = np.where(np.broadcast_to(periodic, dimension), 0, 1)
    terms = {"own": term} if term else {}
    case = Case(Scalar(0), Trap(gamma), grid, Solver(1), dipoles=dipoles, terms=terms)
    problem = Discretisation(case, Team(), ExitStack())
    space = problem.space(grid.points, (folded,) * dimension)
    (own,) = (term for term in problem.model.terms if term.name in ("own", "dipolar"))
    n = np.exp(-sum(x**2 for x in space.coordinates)) / np.pi ** (dimension / 2)
    # The first point of an open axis stands for both ends.
    inner = (slice(1, None),) * dimension
    places = [x[inner] for x in np.broadcast_arrays(*space.coordinates)]
    return own.potential(space, n[None])[0][inner], places


def radius(x):
    return np.maximum(np.sqrt(sum(line**2 for line in x)), 1e-30)


def ball(x, size=1.3):
    return ncx2.cdf(2 * size**2, len(x), 2 * radius(x) ** 2)


def coulomb(x):
    return erf(radius(x)) / radius(x)


def flat_top(x):
    """Of max(r, 1)**-6, which is a sum of balls."""
    radii, places = np.unique(radius(x), return_inverse=True)

    def at(r):
        def shell(size):
            return 6 * size**-7 * ncx2.cdf(2 * size**2, len(x), 2 * r**2)

        return quad(shell, 1, 20, epsabs=1e-13, points=[2, 4, 8])[0] + 20.0**-6

    return np.reshape([at(r) for r in radii], -1)[places]


@pytest.mark.parametrize(
    ("term", "dimension", "exact"),
    [
        (Term(pair="1/r"), 3, coulomb),
        (Term(kernel="4*pi/k**2"), 3, coulomb),
        (Term(pair="log(r)"), 2, lambda x: np.log(radius(x)) + exp1(radius(x) ** 2) / 2),
        (Term(pair="abs(x)"), 1, lambda x: x[0] * erf(x[0]) + np.exp(-(x[0] ** 2)) / np.pi**0.5),
        *((Term(pair="r < 1.3"), dimension, ball) for dimension in (1, 2, 3)),
        (Term(pair="r < 13"), 2, lambda x: ball(x, 13)),
        (Term(kernel="2*sin(1.3*k)/k"), 1, ball),
        (Term(kernel="4*pi*(sin(1.3*k) - 1.3*k*cos(1.3*k))/k**3"), 3, ball),
        (Term(pair="max(r, 1)**-6"), 1, flat_top),
    ],
    ids=lambda value: getattr(value, "pair", None) or getattr(value, "kernel", ""),
)
def test_an_isolated_cloud_has_no_images(term, dimension, exact):
    values, x = potential(term, dimension, folded=dimension == 3)
    np.testing.assert_allclose(values, exact(x), rtol=0, atol=1e-10)


def with_images(exact, x, periodic, count=2):
    steps = [range(-count, count + 1) if wraps else [0] for wraps in periodic]
    shifts = 2 * np.array(list(product(*steps))) * HALF_WIDTHS[: len(x)]
    return sum(exact([line + step for line, step in zip(x, row, strict=True)]) for row in shifts)


def tilted(x):
    """Of exp(-(x*x + x*y + y*y) / 8), with the covariance 16 / 3 * [[1, -1/2], [-1/2, 1]]."""
    own = np.array([[2, -1], [-1, 2]]) * 8 / 3
    total = own + np.eye(2) / 2
    exponent = np.einsum("a...,ab,b...->...", x, np.linalg.inv(total), x)
    return np.sqrt(np.linalg.det(own) / np.linalg.det(total)) * np.exp(-exponent / 2)


def shifted(x):
    """Of the even part of exp(-(x - 1)**2 - (y - 2)**2)."""
    return sum(np.exp(-((x[0] - s) ** 2 + (x[1] - 2 * s) ** 2) / 2) for s in (1, -1)) / 4


@pytest.mark.parametrize("periodic", [(False, False), (False, True), (True, False), (True, True)])
@pytest.mark.parametrize(
    ("term", "exact"),
    [
        (Term(pair="exp(-(x*x + x*y + y*y)/8)"), tilted),
        (Term(kernel="16*pi/sqrt(3) * exp(-8/3*(kx**2 - kx*ky + ky**2))"), tilted),
        (Term(pair="exp(-(x-1)**2 - (y-2)**2)"), shifted),
        (Term(kernel="pi*exp(-k**2/4)*(cos(kx + 2*ky) + sin(kx))"), shifted),
        (Term(pair="r < 13"), lambda x: ball(x, 13)),
    ],
)
def test_periodic_axes_have_images_and_kernels_a_direction(term, exact, periodic):
    values, x = potential(term, 2, periodic)
    np.testing.assert_allclose(values, with_images(exact, x, periodic), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("pair", "kernel", "dimension"),
    [
        ("1/r", "4*pi/k**2", 3),
        ("-log(r)", "2*pi/k**2", 2),
        ("1/(1 + r**2)", "pi*exp(-k)", 1),
        ("r < 1", "4*pi*(sin(k) - k*cos(k))/k**3", 3),
    ],
)
def test_a_periodic_box_takes_the_limit_at_k_0_or_else_0(pair, kernel, dimension):
    first, second = (
        potential(term, dimension, True, True)[0] for term in (Term(pair=pair), Term(kernel=kernel))
    )
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("term", "periodic"),
    [
        (Term(kernel="3*kz**2/k**2 - 1"), (False, False, True)),
        (Term(pair="3/(4*pi) * (1 - 3*z**2/r**2) / r**3"), False),
    ],
)
def test_dipoles_as_a_formula(term, periodic):
    built_in = potential(None, 3, periodic, True, Dipoles(1))[0]
    np.testing.assert_allclose(potential(term, 3, periodic, True)[0], built_in, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("term", "dimension", "periodic", "message"),
    [
        (Term(pair="1/r"), 1, False, "no integral around r = 0 in 1D"),
        (Term(pair="(r < 1)/r**2"), 2, False, "no integral around r = 0"),
        (Term(kernel="1/k**2"), 2, False, "no integral around k = 0"),
        (Term(pair="x**2 + 2*y**2 < 1"), 2, False, "jump, a kink"),
        (Term(kernel="k < 2.1"), 1, False, "jump, a kink"),
        (Term(pair="1/r"), 2, (False, True), "too slowly for a sum over its images along y"),
        (Term(pair="sqrt(9 - r)"), 1, False, "not finite at x = "),
        (Term(kernel="sqrt(2 - k)"), 1, True, "not finite at kx = "),
    ],
)
def test_what_has_no_accurate_convolution_is_refused(term, dimension, periodic, message):
    with pytest.raises(InputError, match=message):
        potential(term, dimension, periodic)
