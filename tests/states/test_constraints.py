"""The projections onto the constraints, and onto their tangent space."""

from contextlib import ExitStack

import numpy as np
import pytest
from cases import make_case

from parbdg import Mixture, Scalar, Spin1, Spin2
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import Energy
from parbdg.states.purity import purified

# Each with the weights of the components in its conserved charges, and their values.
MODELS = {
    "scalar": (Scalar(10), [[1]], [1]),
    "mixture": (Mixture([[10, 5], [5, 8]], [0.7, 0.3]), [[1, 0], [0, 1]], [0.7, 0.3]),
    "spin 1": (Spin1(10, -1, 0.4), [[1, 1, 1], [1, 0, -1]], [1, 0.4]),
    "spin 2": (Spin2(10, 1, 2, -0.7), [[1, 1, 1, 1, 1], [2, 1, 0, -1, -2]], [1, -0.7]),
}


@pytest.fixture
def energy_of():
    with ExitStack() as cleanup:

        def build(model):
            problem = Discretisation(make_case(model, [16], 4.0, modes=0), Team(), cleanup)
            return Energy(problem, problem.space(problem.finest))

        yield build


@pytest.fixture(params=MODELS)
def name(request):
    return request.param


@pytest.fixture(params=[1, 2], ids=["real", "complex"])
def setting(request, name, energy_of):
    """The energy, each charge's weight for each row, and two random vectors."""
    model, charges, _ = MODELS[name]
    weights = np.tile(charges, request.param)
    vectors = np.random.default_rng(0).standard_normal((2, weights.shape[1], 16))
    return energy_of(model), weights, *vectors


def normals_of(weights, state):
    return (weights[:, :, None] * state.vector).reshape(len(weights), -1)


def test_rescaling_meets_the_constraints_and_then_changes_nothing(name, setting):
    energy, weights, vector, _ = setting
    scaled = energy.evaluate(vector).state.vector
    np.testing.assert_allclose(weights @ np.sum(scaled**2, axis=1), MODELS[name][2], atol=1e-14)
    np.testing.assert_allclose(energy.evaluate(scaled).state.vector, scaled, atol=1e-14)


def test_tangent_is_the_orthogonal_projection(setting):
    energy, weights, vector, change = setting
    state = energy.evaluate(vector).state
    normals = normals_of(weights, state)
    expected = change.ravel() - np.linalg.pinv(normals) @ normals @ change.ravel()
    np.testing.assert_allclose(energy.tangent(state, change).ravel(), expected, atol=1e-13)


def test_gradient_is_half_the_slope_of_the_rescaled_energy(setting):
    energy, _, vector, change = setting
    state, gradient = energy.evaluate(vector)
    ahead, behind = (energy.evaluate(state.vector + h * change).state for h in (1e-6, -1e-6))
    slope = (ahead.energy - behind.energy) / 2e-6
    assert slope == pytest.approx(2 * np.vdot(gradient, change), abs=1e-6)


def test_normals_and_phases_are_orthonormal_and_across_the_gradient(setting):
    energy, weights, vector, _ = setting
    state, gradient = energy.evaluate(vector)
    rows, normals = energy.normals_and_phases(state), normals_of(weights, state)
    count = 2 * len(weights) if state.is_complex else len(weights)
    np.testing.assert_allclose(rows @ rows.T, np.eye(count), atol=1e-14)
    np.testing.assert_allclose(normals @ rows.T @ rows, normals, atol=1e-14)
    np.testing.assert_allclose(rows @ gradient.ravel(), 0, atol=1e-12)


def test_dying_component_is_removed_unless_a_constraint_needs_it(energy_of):
    def populations(model, amplitudes):
        energy = energy_of(model)
        vector = np.outer(amplitudes, np.exp(-(energy.space.coordinates[0] ** 2) / 2))
        return purified(energy, energy.evaluate(vector)).state.populations

    assert populations(Spin1(10, 1, 0.4), [1, 1e-9, 1])[1] == 0
    impurity = Mixture([[10, 5], [5, 8]], [1.0, 1e-16])
    assert populations(impurity, [1, 1])[1] == pytest.approx(1e-16, rel=1e-9, abs=0)
