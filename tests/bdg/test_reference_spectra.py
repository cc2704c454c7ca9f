"""Spectra that were computed elsewhere, or are known exactly."""

import numpy as np
import pytest
from cases import (
    ANTIFERRO,
    FERRO,
    REFERENCE,
    assert_matches_reference,
    make_case,
    reference_case,
    solve_quietly,
)
from oracle import Equations, assert_solves_bdg

import parbdg
from parbdg import Mixture, Scalar, Spin1


@pytest.mark.parametrize("name", REFERENCE)
def test_reference(name):
    result = parbdg.solve(reference_case(name))
    assert_matches_reference(result, name)
    assert result.ground.residual < 1e-11
    if result.case.dimension < 3:
        assert_solves_bdg(result)


@pytest.mark.parametrize("name", ["ferro-1d", "antiferro-1d-unmagnetized"])
@pytest.mark.parametrize("setting", ["symmetry", "coarse_levels"])
def test_reference_without_a_saving(name, setting):
    assert_matches_reference(parbdg.solve(reference_case(name, **{setting: False})), name)


@pytest.mark.parametrize("model", [FERRO, ANTIFERRO])
def test_dipole_modes_are_the_exact_ones(model):
    gamma = (1.0, 1.3)
    result = parbdg.solve(
        make_case(model, (128, 120), (11.0, 9.0), gamma, modes=45, tolerance=1e-11)
    )
    equations = Equations(result)
    for frequency, k, x in zip(gamma, equations.k, equations.x, strict=True):
        mode = min(result.modes, key=lambda mode, exact=frequency: abs(mode.omega - exact))
        slope = equations.spectral(equations.phi, 1j * k).real / (2 * frequency) ** 0.5
        shift = x * equations.phi * (frequency / 2) ** 0.5
        sign = np.sign(np.vdot(mode.u, slope - shift))
        assert abs(mode.omega - frequency) < 1e-11
        np.testing.assert_allclose(sign * mode.u, slope - shift, atol=1e-8)
        np.testing.assert_allclose(sign * mode.v, slope + shift, atol=1e-8)


def test_scalar_gas_has_the_frequencies_published_by_ultracold():
    result = solve_quietly(make_case(Scalar(2490.84), (128, 128), 13.9206, modes=11))
    published = np.repeat([1, 1.41758, 1.74505, 2, 2.03118, 2.29579], [2, 2, 2, 1, 2, 2])
    np.testing.assert_allclose(result.omega, published, atol=6e-6)


def test_two_component_mixture_has_the_antiferromagnetic_energy():
    same, other = 240.8 + 7.5, 240.8 - 7.5
    result = parbdg.solve(
        make_case(Mixture([[same, other], [other, same]], [0.75, 0.25]), [512], 16.0)
    )
    assert abs(result.ground.energy - REFERENCE["antiferro-1d"]["energy"]) < 1e-9
    assert result.ground.phase == "miscible"


def uniform_spectrum(branches, points, half_width, count):
    k = np.meshgrid(*[np.fft.fftfreq(n, 1 / n) * np.pi / half_width for n in points], sparse=True)
    omega = np.sort(np.ravel(branches(sum(part**2 for part in k) / 2)))
    return omega[omega > 0][:count]


@pytest.mark.parametrize("points", [(64,), (32, 24), (16, 16, 16)])
def test_uniform_ferromagnet(points):
    c_n, c_s = np.array([300.0, -20.0]) / 8.0 ** len(points)
    result = parbdg.solve(make_case(Spin1(300, -20, 0.3), points, 4.0, gamma=0.0, modes=60))
    expected = uniform_spectrum(
        lambda e: [np.sqrt(e * (e + 2 * (c_n + c_s))), e, e - 2 * c_s], points, 4.0, 60
    )
    np.testing.assert_allclose(result.omega, expected, atol=1e-10)


@pytest.mark.parametrize(("beta_s", "q"), [(10.0, 0.3), (-10.0, 0.5)])
def test_uniform_polar_gas(beta_s, q):
    c_n, c_s = 200 / 64, beta_s / 64
    result = parbdg.solve(make_case(Spin1(200, beta_s, 0, q), (32, 32), 4.0, gamma=0.0))
    expected = uniform_spectrum(
        lambda e: [np.sqrt(e * (e + 2 * c_n)), *[np.sqrt((e + q) * (e + q + 2 * c_s))] * 2],
        (32, 32),
        4.0,
        40,
    )
    assert result.ground.phase == "polar"
    np.testing.assert_allclose(result.omega, expected, atol=1e-10)


def test_ideal_gas_has_oscillator_levels():
    result = parbdg.solve(make_case(Spin1(0, 0, 0.2), (48, 48), 8.0, modes=42))
    np.testing.assert_allclose(result.omega, np.repeat([1, 2, 3, 4], [6, 9, 12, 15]), atol=1e-10)
    assert [zero.operator for zero in result.nullspace()] == ["H+"] * 3 + ["H-"] * 3


@pytest.mark.parametrize("magnetization", [1e-3, 1e-6, -1e-9])
def test_tiny_larmor_frequency_is_no_zero_mode(magnetization):
    result = parbdg.solve(make_case(Spin1(240.8, 7.5, magnetization), [256], 16.0, modes=12))
    unmagnetized = REFERENCE["antiferro-1d-unmagnetized"]["omega"][:11]
    larmor = abs(result.ground.mu[0] - result.ground.mu[1])
    assert larmor > 0.5 * abs(magnetization)
    assert abs(result.omega[0] - larmor) < 1e-13
    np.testing.assert_allclose(result.omega[1:], unmagnetized, atol=1e-8 + abs(magnetization))
    assert_solves_bdg(result)


@pytest.mark.parametrize(("beta_s", "q"), [(7.5, 0), (-4.1, 0), (-4.1, 0.2), (7.5, -0.1)])
def test_full_magnetization_is_the_limit_from_inside(beta_s, q):
    full, near, mirrored = (
        parbdg.solve(make_case(Spin1(240.8, beta_s, m, q), [192], 14.0, modes=15))
        for m in (1, 1 - 1e-10, -1)
    )
    np.testing.assert_allclose(full.ground.mu, near.ground.mu, atol=1e-7)
    np.testing.assert_allclose(full.omega, near.omega, atol=1e-7)
    np.testing.assert_allclose(full.omega, mirrored.omega, atol=1e-10)
    assert_solves_bdg(full)
    assert_solves_bdg(near)
