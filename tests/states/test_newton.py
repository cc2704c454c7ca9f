"""Newton's method itself: its order, the constraints, its cost at rounding, and its stalls."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from cases import imprinted, make_case

from parbdg import Mixture, Scalar, SolverError, Spin1
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states import newton
from parbdg.states.descent import descend
from parbdg.states.energy import Energy
from parbdg.states.nearest import NearestSearch
from parbdg.states.newton import ANY_STATIONARY, MINIMUM, Newton
from parbdg.states.search import RungPosition

TARGETS = pytest.mark.parametrize("target", [MINIMUM, ANY_STATIONARY], ids=["CG", "MINRES"])


def ignore(state):
    pass


@pytest.fixture
def energy_of():
    with ExitStack() as cleanup:

        def build(case):
            problem = Discretisation(case, Team(), cleanup)
            return Energy(problem, problem.space(problem.finest))

        yield build


def near_rest(energy, amplitudes=(1.0,), nodes=0, residual=1e-2):
    """A descent keeps the parity, so that one node leads towards a dark soliton."""
    (x,) = energy.space.coordinates
    vector = np.outer(amplitudes, x**nodes * np.exp(-(x**2) / 8))
    return descend(energy, vector, residual, 100, ignore)


def converged(energy, target, iterate, goal=0.0):
    """The last state, and the states at which linear systems were solved."""
    solved_at = []

    def step(energy, iterate, *others):
        solved_at.append(iterate.state)
        return target.step(energy, iterate, *others)

    return Newton(energy, replace(target, step=step), ignore).converge(iterate, goal), solved_at


@pytest.mark.parametrize(
    ("target", "nodes"), [(MINIMUM, 0), (ANY_STATIONARY, 0), (ANY_STATIONARY, 1)]
)
def test_convergence_is_quadratic(energy_of, target, nodes):
    energy = energy_of(make_case(Scalar(30), [96], 9.0))
    state, solved_at = converged(energy, target, near_rest(energy, nodes=nodes))
    assert state.residual < 1e-12 and 2 <= len(solved_at) <= 4
    for before, after in pairwise([*solved_at, state]):
        assert after.residual < max(3 * before.residual**2, 1e-12)
    mirrored = energy.space.mirror(state.vector, 0)
    np.testing.assert_allclose(mirrored, (-1) ** nodes * state.vector, atol=1e-10)


def test_excited_state_of_the_ideal_gas_is_exact(energy_of):
    energy = energy_of(make_case(Scalar(0), [64], 8.0))
    (x,) = energy.space.coordinates
    start = energy.evaluate(((x**2 - 0.6) * np.exp(-0.55 * x**2))[None])
    state, _ = converged(energy, ANY_STATIONARY, start)
    assert state.energy == pytest.approx(2.5, abs=1e-12)


@TARGETS
@pytest.mark.parametrize(
    ("model", "amplitudes", "charges", "held"),
    [
        (Spin1(80, -4, 0.3, 0.2), (1, 1, 0.5), [[1, 1, 1], [1, 0, -1]], [1, 0.3]),
        (Mixture([[40, 20], [20, 30]], [0.9, 0.1]), (1, 1), np.eye(2), [0.9, 0.1]),
    ],
)
def test_every_iterate_meets_the_constraints(energy_of, target, model, amplitudes, charges, held):
    energy = energy_of(make_case(model, [64], 9.0))
    state, solved_at = converged(energy, target, near_rest(energy, amplitudes, residual=1e-3))
    assert state.residual < 1e-12 and solved_at
    for each in [*solved_at, state]:
        np.testing.assert_allclose(charges @ np.sum(each.vector**2, axis=1), held, atol=1e-14)


@TARGETS
def test_no_more_is_solved_than_the_goal_needs(energy_of, target):
    energy = energy_of(make_case(Scalar(30), [96], 9.0))
    rough, _ = converged(energy, target, near_rest(energy), goal=1e-6)
    assert 1e-11 < rough.residual <= 1e-6
    state, solved_at = converged(energy, target, energy.evaluate(rough.vector))
    assert len(solved_at) <= 2
    assert converged(energy, target, energy.evaluate(state.vector))[1] == []


@TARGETS
def test_stall_returns_the_best_state_at_once(energy_of, target):
    energy = energy_of(make_case(Scalar(30), [96], 9.0))
    start = near_rest(energy)
    backwards = replace(target, step=lambda *arguments: -target.step(*arguments))
    state, solved_at = converged(energy, backwards, start)
    assert state is start.state and len(solved_at) == 1


def test_state_that_is_not_converged_is_reported_with_its_residual(energy_of, monkeypatch):
    energy = energy_of(imprinted("x", Scalar(30), [96], 9.0))
    state = near_rest(energy, nodes=1).state
    monkeypatch.setattr(newton, "_MOST_STEPS", 0)
    search = NearestSearch(energy.problem, Monitor(), RungPosition(), None)
    with pytest.raises(SolverError, match=f"stalled at a residual of {state.residual:.1e}"):
        search.finish(state)


def test_nearly_free_soliton_is_followed_along_its_valley(energy_of):
    energy = energy_of(make_case(Scalar(100), [256], 7.5, 0.0, "(x/5)**40"))
    (x,) = energy.space.coordinates
    vector = (np.tanh(3 * (x - 1.5)) * np.exp(-((x / 5.2) ** 40)))[None]
    state, _ = converged(energy, ANY_STATIONARY, descend(energy, vector, 1e-3, 10, ignore))
    assert state.residual < 1e-10
    assert state.vector.min() == pytest.approx(-state.vector.max(), rel=1e-3)
