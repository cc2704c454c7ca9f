"""Transforms and operators against dense matrices."""

from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from cases import make_case
from oracle import Equations

from parbdg import Mixture, Scalar, Spin1, Spin2
from parbdg.bdg.symmetry.channels import find_channels
from parbdg.grid.axis import EVEN, NO_PARITY, ODD, Axis
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states.candidates import Candidates
from parbdg.states.lowest import LowestSearch
from parbdg.states.search import RungPosition

MODELS = [
    Spin1(30, -2, 0.3, 0.4),
    Spin1(30, 3, -0.6),
    Spin2(30, 2, -5, "free", 0.3, rabi=0.6, detuning=0.2),
    Scalar(12, lhy=7),
    Mixture([[9, 4], [4, 7]], rabi=0.5, masses=[1, 2.5]),
    Mixture([[9, 4, -1], [4, 7, 2], [-1, 2, 8]], [0.2, 0.3, 0.5]),
]


def around_random_state(model):
    """Our H+ and H-, and the oracle's equations, around a state that solves nothing."""
    case = make_case(model, (10, 8), (3.0, 2.5), (1.0, 1.3), "x*y/3", modes=1)
    problem = Discretisation(case, Team(), ExitStack())
    space, random = problem.space(problem.finest), np.random.default_rng(0)
    phi, mu = (
        random.normal(size=(model.components, 10, 8)) / 4,
        random.normal(size=model.components),
    )
    potential = problem.potential(space)
    hessians = problem.mean_field(space, phi * space.root_weights).hessians(mu)
    operators = [hessian.operator(space.even) for hessian in hessians]
    ground = SimpleNamespace(phi=phi, mu=mu, potential=potential[0], component_potentials=None)
    axes = [axis.coordinates for axis in space.axes]
    return operators, Equations(SimpleNamespace(case=case, ground=ground, axes=axes))


@pytest.mark.parametrize("model", MODELS)
def test_operators_are_the_papers_matrices(model):
    operators, equations = around_random_state(model)
    for operator, matrix in zip(operators, equations.dense(), strict=True):
        np.testing.assert_allclose(operator(np.eye(len(matrix))), matrix, atol=1e-11)


def wave(axis, parity, order=0):
    """A band-limited function of this parity, or one of its derivatives, as stored."""
    k, x = 3 * np.pi / axis.half_width, axis.coordinates
    phase = {EVEN: 0, ODD: -np.pi / 2, NO_PARITY: 0.7}[parity] + order * np.pi / 2
    return k**order * np.cos(k * x + phase) * axis.root_weights


@pytest.mark.parametrize("points", [12, 62, 256, 300])
@pytest.mark.parametrize("parity", [EVEN, ODD, NO_PARITY])
def test_line_maps_are_exact_on_waves(points, parity):
    axis = Axis(points, 2.5, folded=parity != NO_PARITY)
    values = wave(axis, parity)
    assert values @ values == pytest.approx(2.5)
    np.testing.assert_allclose(
        axis.derivative(parity)(values, -1), wave(axis, parity, 1), atol=1e-11
    )
    np.testing.assert_allclose(
        axis.kinetic(parity)(values, -1), -wave(axis, parity, 2) / 2, atol=1e-10
    )
    for target in (Axis(10, 2.5, axis.folded), Axis(2 * points + 2, 2.5, False)):
        moved = axis.interpolation(target, parity)(values, -1)
        np.testing.assert_allclose(moved, wave(target, parity), atol=1e-13)


def test_channels_never_overlap_whatever_rounding_does():
    case = make_case(Spin1(500, -1, 0.5), (48, 48), 12.0, (1.0, 1.7))
    problem = Discretisation(case, Team(), ExitStack())
    search = LowestSearch(problem, Monitor(), RungPosition(), None)
    states, _ = search.advance(Candidates())
    state = search.finish(states[0]).state
    hessians = problem.mean_field(state.space, state.vector).hessians(state.mu)
    for negligible in np.geomspace(1e-16, 1e-11, 200):
        channels = find_channels(hessians, state, negligible)
        basis = np.hstack([channel.basis for channel in channels])
        np.testing.assert_allclose(basis.T @ basis, np.eye(3), atol=1e-14)
    assert sorted(channel.equal for channel in channels) == [False, True, True]
