"""What a grid is told of the waves beyond it."""

from contextlib import ExitStack

import numpy as np
import pytest
from cases import make_case

from parbdg import Case, Dipoles, Grid, Scalar, Solver, Trap
from parbdg.arrays import as_complex, as_rows
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import Energy
from parbdg.states.resolution import rim_shares, unresolved_shares
from parbdg.states.seeds.neighbours import neighbours
from parbdg.states.soft_waves import soft_wavenumbers


def state_of(case, function):
    problem = Discretisation(case, Team(), ExitStack())
    space = problem.space(problem.finest)
    fields = np.reshape(function(*space.coordinates) * space.root_weights, (-1, *space.shape))
    rows = as_rows(fields) if np.iscomplexobj(fields) else fields
    return problem, Energy(problem, space).evaluate(rows)[0]


def test_comb_with_an_empty_rim_is_not_called_resolved():
    beta = 50.0
    problem, state = state_of(
        make_case(Scalar(beta), [32], np.pi, 0.0, modes=1), lambda x: np.cos(11 * x)
    )
    assert rim_shares(state)[0] < 1e-25
    # beta phi^3 has the wave 33 with the amplitude beta / (4 pi), over the rim's kinetic energy.
    expected = (beta / (4 * np.pi) / (16**2 / 2)) ** 2
    assert unresolved_shares(problem, state)[0] == pytest.approx(expected)


def test_uniform_gas_has_no_soft_waves_beyond_its_phonons():
    problem, state = state_of(
        make_case(Scalar(2 * np.pi * 100), [16], np.pi, 0.0, modes=1), np.ones_like
    )
    # omega^2 = k^2 / 2 (k^2 / 2 + 200).
    for k in (4.0, 12.0):
        omega = np.sqrt(k**2 / 2 * (k**2 / 2 + 200))
        assert soft_wavenumbers(problem, state, omega)[0] == pytest.approx(k, rel=0.03)


def test_roton_is_seen_from_a_grid_that_lacks_it():
    dipoles = Dipoles(4000.0, [0, 0, 1], periodic=True, tight_length=0.2)
    case = Case(Scalar(400.0), Trap([0, 0]), Grid([8, 8], 4.0), Solver(1), dipoles=dipoles)
    problem, state = state_of(case, lambda x, y: 1 + 0 * x * y)
    assert np.all(soft_wavenumbers(problem, state, 0.0) > 2 * problem.largest_wavenumbers)


def test_neighbours_of_stripes_have_one_period_more_or_less():
    model = Scalar(1.0)
    problem, state = state_of(make_case(model, [64], np.pi, 0.0), lambda x: 2 + np.cos(5 * x))
    orders = []
    for space, vector in neighbours(problem, state):
        values = problem.space(problem.finest).receive(space.piece(vector))
        orders.append(1 + np.abs(np.fft.rfft(as_complex(values, 1)[0]))[1:].argmax())
    assert orders == [4, 6]
