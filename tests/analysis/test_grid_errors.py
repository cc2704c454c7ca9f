"""The error estimate against the true error."""

from dataclasses import replace

import numpy as np
import pytest
from cases import make_case, solve_quietly

from parbdg import Case, Grid, Mixture, Scalar, Spin1, Trap


def errors(result):
    return np.array([mode.error for mode in result.modes])


def test_a_state_alone_is_not_warned_of_a_mode_that_it_does_not_list():
    droplet = Case(Scalar(-57, lhy=2.5 * 19**1.5), Trap([0, 0, 0]))
    alone = droplet.with_overrides({"solver.modes": 0, "solver.tolerance": 1e-7})
    assert not solve_quietly(alone).warnings
    cramped = solve_quietly(make_case(Scalar(50), [64], 4.5, modes=0))
    assert any("edge of the box" in text for text in cramped.warnings)


def test_hard_box():
    result = solve_quietly(make_case(Scalar(0), [256], 8.0, 0.0, "1e6*(abs(x)>5)", modes=10))
    assert abs(result.omega[9] - 5.92009) < errors(result)[9]


@pytest.mark.parametrize(("beta", "points", "half_width"), [(-30, 256, 4.0), (400, 40, 12.0)])
def test_dipole_mode_on_a_poor_grid(beta, points, half_width):
    result = solve_quietly(make_case(Scalar(beta), [points], half_width, modes=3))
    assert 1e-6 < abs(result.omega[0] - 1) < errors(result)[0]


def random_case(seed):
    random = np.random.default_rng(seed)
    beta = random.uniform(5, 200)
    model = [
        Scalar(beta),
        Scalar(-beta / 20),
        Spin1(beta, -beta / 30, 0.3),
        Mixture([[beta, beta / 2], [beta / 2, 0.8 * beta]], [0.4, 0.6]),
    ][seed % 4]
    height, place = random.uniform(1, 8), random.uniform(-1, 1)
    potential = [None, f"{height}*exp(-2*(x-{place})**2)", f"{height}*sin(2*x+{place})**2"][
        seed % 3
    ]
    radius = (1.5 * beta) ** (1 / 3) if seed % 4 != 1 else 2.5
    width = radius + random.uniform(1, 5)
    points = 2 * round(width / random.uniform(0.12, 0.5))
    return make_case(model, [points], width, potential=potential, modes=6)


@pytest.mark.parametrize("seed", range(24))
def test_estimate_covers_the_error_and_is_not_far_above_it(seed):
    case = random_case(seed)
    result, exact = map(solve_quietly, (case, replace(case, grid=Grid([520], 14.0))))
    true = abs(result.omega - exact.omega)
    assert np.all(true <= errors(result) + 1e-11)
    assert errors(result).max() < 100 * max(true.max(), 1e-11)
