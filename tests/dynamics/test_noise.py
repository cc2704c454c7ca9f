"""Wigner noise in the stored modes."""

from dataclasses import replace

import numpy as np
import pytest
from cases import solve_quietly
from evolutions import CASES, solved
from numpy.testing import assert_allclose
from scipy.constants import Boltzmann, h

from parbdg import GridWarning, InputError, Output, Solver, Trap

pytestmark = pytest.mark.filterwarnings("error")


def amplitudes(result, fields, atoms):
    """A row for each field, and a column for each mode."""
    changes = np.array(fields) - result.ground.phi
    u, v = (np.array([getattr(mode, name) for mode in result.modes]) for name in "uv")
    overlaps = np.einsum("kcx,ncx->nk", u.conj(), changes)
    overlaps -= np.einsum("kcx,ncx->nk", v.conj(), changes.conj())
    return overlaps * np.ptp(result.axes[0][:2]) * np.sqrt(atoms)


@pytest.mark.parametrize(("name", "temperature"), [("line", 3.0), ("stripes", 0.0)])
def test_noise_has_the_stated_occupations(name, temperature):
    result, count = solved(name), 800
    fields = [result.sample(temperature, 1e4, seed) for seed in range(count)]
    b = amplitudes(result, fields, 1e4)
    bose = 1 / np.expm1(result.omega / temperature) if temperature else 0 * result.omega
    b /= np.sqrt(bose + 0.5)
    four_sigma = 4 / np.sqrt(count)
    assert_allclose(b.conj().T @ b / count, np.eye(len(bose)), atol=four_sigma)
    assert_allclose(b.T @ b / count, 0, atol=np.sqrt(2) * four_sigma)


def test_an_evolution_starts_from_the_sample_of_its_seed():
    result = solved("line")
    first = result.evolve(0.01, 1, temperature=2, atoms=1e4, seed=5).psi(0)
    assert_allclose(first, result.sample(2, 1e4, 5), atol=1e-14)
    assert np.abs(first - result.sample(2, 1e4, 6)).max() > 1e-3


def test_laboratory_units_give_the_atoms_and_take_nanokelvin():
    result = solved("lab")
    temperature = Boltzmann * 2e-9 / (h * 20)
    assert_allclose(result.sample(temperature_nk=2), result.sample(temperature, 300), atol=1e-12)


def test_modes_without_a_thermal_state_get_the_vacuum_and_a_warning():
    result = solved("double vortex")
    assert result.krein.tolist() == [1, -1, 0]
    with pytest.warns(GridWarning, match="mode 2, 3 .* no thermal occupation"):
        heat = result.sample(5, 1e5) - result.sample(0, 1e5)
    u, v = result.mode(1).u, result.mode(1).v
    epsilon = (np.vdot(u, heat) - np.vdot(v, heat.conj())) * np.ptp(result.axes[0][:2]) ** 2
    assert abs(epsilon) > 1e-4
    assert_allclose(heat, epsilon * u + np.conj(epsilon * v), atol=1e-8)
    with pytest.warns(GridWarning, match="the noise adds"):
        solved("line").sample(100, 100)


def test_only_stored_modes_can_be_excited():
    some = solve_quietly(replace(CASES["line"], output=Output([2])))
    whole = solved("line")
    b = amplitudes(whole, [some.sample(1, 1e4), whole.sample(1, 1e4)], 1e4)
    assert_allclose(b[0], b[1] * [0, 1, 0, 0], atol=1e-6)
    with pytest.raises(InputError, match="lacks u and v of mode 1"):
        some.evolve(1, excite={1: 0.1})
    none = solve_quietly(replace(CASES["line"], output=Output(False)))
    assert none.evolve(0.1, 1).norm_drift < 1e-10
    with pytest.raises(InputError, match=r"output\.fields kept none"):
        none.sample(0, 1e4)
    bloch = replace(CASES["ring"], trap=Trap([0]), solver=Solver(1, quasi_momentum=[0.5]))
    with pytest.raises(InputError, match="quasi-momentum"):
        solve_quietly(bloch).evolve(1, excite={1: 0.1})
