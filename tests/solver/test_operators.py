"""Transforms and operators against dense matrices and against the energy."""

from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from cases import make_case
from oracle import SPIN, Equations

from parbdg import Mixture, Scalar, Spin1
from parbdg.bdg.channels import find_channels
from parbdg.grid import axis as lines
from parbdg.grid.axis import EVEN, NO_PARITY, ODD, Axis
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states.search import GroundSearch

MODELS = [
    Spin1(30, -2, 0.3, 0.4),
    Spin1(30, 3, -0.6),
    Scalar(12),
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
    ground = SimpleNamespace(phi=phi, mu=mu, potential=potential)
    axes = [axis.coordinates for axis in space.axes]
    return operators, Equations(SimpleNamespace(case=case, ground=ground, axes=axes))


def grand_energy(equations, psi):
    """E - sum of mu_m N_m for a complex state, per grid cell."""
    model, ground = equations.result.case.model, equations.result.ground
    densities = abs(psi) ** 2
    energy = np.vdot(psi, equations.spectral(psi, sum(k**2 for k in equations.k) / 2)).real
    energy += np.sum(densities * (ground.potential - ground.mu[:, None, None]))
    if model.kind != "spin1":
        return (
            energy + np.vdot(densities, np.tensordot(np.atleast_2d(model.beta), densities, 1)) / 2
        )
    spin = [np.sum(psi.conj() * np.tensordot(matrix, psi, 1), axis=0).real for matrix in SPIN]
    energy += model.beta_n / 2 * np.sum(densities.sum(axis=0) ** 2)
    return energy + model.beta_s / 2 * np.sum(np.square(spin)) + model.q * densities[::2].sum()


@pytest.mark.parametrize("model", MODELS)
def test_operators_are_the_papers_matrices(model):
    operators, equations = around_random_state(model)
    for operator, matrix in zip(operators, equations.dense(), strict=True):
        np.testing.assert_allclose(operator(np.eye(len(matrix))), matrix, atol=1e-11)


@pytest.mark.parametrize("model", MODELS)
def test_operators_are_second_derivatives_of_the_energy(model):
    operators, equations = around_random_state(model)
    change = np.random.default_rng(1).normal(size=equations.phi.shape)
    steps = np.linspace(-0.2, 0.2, 5)
    for operator, unit in zip(operators, (1, 1j), strict=True):
        energies = [grand_energy(equations, equations.phi + t * unit * change) for t in steps]
        # The energy is a quartic along any line, so five points give its curvature exactly.
        curvature = np.polynomial.polynomial.polyfit(steps, energies, 4)[2]
        assert np.vdot(change, operator(change.reshape(1, -1))) == pytest.approx(
            curvature, rel=1e-10
        )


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
        lines.derivative(axis, parity)(values, -1), wave(axis, parity, 1), atol=1e-11
    )
    np.testing.assert_allclose(
        lines.kinetic(axis, parity)(values, -1), -wave(axis, parity, 2) / 2, atol=1e-10
    )
    for target in (Axis(10, 2.5, axis.folded), Axis(2 * points + 2, 2.5, False)):
        moved = lines.interpolation(axis, target, parity)(values, -1)
        np.testing.assert_allclose(moved, wave(target, parity), atol=1e-13)


def test_channels_never_overlap_whatever_rounding_does():
    case = make_case(Spin1(500, -1, 0.5), (48, 48), 12.0, (1.0, 1.7))
    problem = Discretisation(case, Team(), ExitStack())
    state = GroundSearch(problem, Monitor()).lowest().state
    hessians = problem.mean_field(state.space, state.vector).hessians(state.mu)
    for negligible in np.geomspace(1e-16, 1e-11, 200):
        channels = find_channels(hessians, state, negligible)
        basis = np.hstack([channel.basis for channel in channels])
        np.testing.assert_allclose(basis.T @ basis, np.eye(3), atol=1e-14)
    assert sorted(channel.equal for channel in channels) == [False, True, True]
