"""Vortices are listed, and nodes and noise are not."""

import numpy as np
import pytest
from cases import imprinted, solve_quietly

from parbdg import Mixture, Scalar
from parbdg.analysis.vortices import find_vortices
from parbdg.grid.axis import Axis

AXES = (Axis(64, 7.0), Axis(72, 7.0))
X, Y = np.meshgrid(*(axis.coordinates for axis in AXES), indexing="ij")
Z, CLOUD = X + 1j * Y, np.exp(-(X**2 + Y**2) / 2)
RING = np.exp(-2 * (abs(Z) - 3.5) ** 2) * np.exp(5j * np.angle(Z))


def found(*components, noise=1e-11):
    real, imaginary = np.random.default_rng(0).normal(size=(2, len(components), *X.shape))
    return find_vortices(np.array(components) + noise * (real + 1j * imaginary), AXES)


@pytest.mark.parametrize(
    "factor",
    [X, X * Y, X + 0.4 * Y - 0.3, abs(Z) ** 2 - 2, (X - 0.1) * np.exp(1j * (3 * X + 2 * Y + 1))],
    ids=["line", "cross", "tilted", "ring", "in a flow"],
)
@pytest.mark.parametrize("noise", [0, 1e-11, 1e-5])
def test_a_node_holds_no_vortex(factor, noise):
    assert found(factor * CLOUD, noise=noise).shape == (0, 4)


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        ((Z - 0.4 + 0.7j) * CLOUD, [[0.4, -0.7, 1]]),
        ((Z + 0.5) * (Z - 0.5).conj() * CLOUD, [[-0.5, 0, 1], [0.5, 0, -1]]),
        (Z.conj() ** 4 * CLOUD, [[0, 0, -4]]),
        ((X + 0.03j * Y) * CLOUD, [[0, 0, 1]]),
        (Z * (abs(Z) ** 2 - 2) * CLOUD, [[0, 0, 1]]),
        (RING, [[0, 0, 5]]),
    ],
    ids=["off centre", "pair", "giant", "solitonic", "inside a node", "in a hole"],
)
def test_places_and_charges(field, expected):
    np.testing.assert_allclose(found(field)[:, :3], expected, atol=0.08)


def test_an_empty_component_has_none():
    np.testing.assert_allclose(found(0 * CLOUD, Z * CLOUD), [[0, 0, 1, 1]], atol=0.02)


def test_vortices_on_the_edge_of_a_periodic_box():
    vortices = found(np.sin(np.pi * X / 7) + 1j * np.sin(np.pi * Y / 7))
    expected = [[-7, -7, 1], [-7, 0, -1], [0, -7, -1], [0, 0, 1]]
    assert sorted(np.round(vortices[:, :3], 1).tolist()) == expected


def test_a_dark_stripe_has_none():
    result = solve_quietly(imprinted("x", Scalar(20), (32, 32), 6.0, modes=2))
    assert result.ground.stability == "dynamically unstable"
    assert not len(result.ground.vortices)


def test_a_stripe_beside_a_component_with_a_vortex():
    model = Mixture([[10, 0], [0, 10]], [0.5, 0.5])
    result = solve_quietly(imprinted(["x", "x + 1j*y"], model, (28, 28), 5.5, modes=0))
    np.testing.assert_allclose(result.ground.vortices, [[0, 0, 1, 1]], atol=0.03)
