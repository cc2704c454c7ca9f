"""The Rayleigh-Ritz step and the deflation of the indefinite problem, against known modes."""

import numpy as np
import scipy.linalg

from parbdg.eigen.indefinite import pencil
from parbdg.eigen.indefinite.modes import modes_of
from parbdg.eigen.indefinite.symplectic import SymplecticDeflation, times_i
from parbdg.parallel.team import Team

# Oscillators at 1 and 4, one that grows at 2, and one of negative energy at 3.
ENERGIES = np.array([1.0, 2, -3, 4, 1, -2, -3, 4])


def disguised_products(seed):
    """z . z, K z . z and J z . z of random rows, after a symplectic change of K."""
    generator, rows = np.random.default_rng(seed).standard_normal((2, 8, 8))
    change = scipy.linalg.expm(times_i(0.1 * (generator + generator.T)))
    hessian = change * ENERGIES @ change.T
    return rows @ rows.T, rows @ hessian @ rows.T, times_i(rows) @ rows.T


def test_modes_of_an_invariant_subspace():
    modes = modes_of(*disguised_products(0), same=1e-10)
    np.testing.assert_allclose(modes.omega, [1, 2j, 3, 4])
    assert modes.krein.tolist() == [1, 0, -1, 1] and modes.directions == 3


def test_ritz_step_gives_the_lowest_modes_and_keeps_every_negative_direction():
    gram, energy, skew = disguised_products(1)
    found = pencil.project(gram, energy, skew, old=0, count=2, moving=np.empty(0, dtype=int))
    np.testing.assert_allclose(found.moduli, [1, 2])
    rows = found.coefficients
    np.testing.assert_allclose(rows[:4] @ energy, found.coupling @ rows[:4] @ skew, atol=1e-9)
    assert np.count_nonzero(np.linalg.eigvalsh(rows @ energy @ rows.T) < 0) == 3


def test_rows_locked_in_turn_are_deflated_as_if_all_at_once():
    fixed, *locked = np.random.default_rng(2).standard_normal((5, 2, 20))
    deflation = SymplecticDeflation(Team(), fixed[:0], fixed)
    deflation.lock(*locked[:2])
    deflation.lock(*locked[2:])
    projector, rows = np.eye(20), np.vstack([fixed, *locked])
    deflation.project(projector)
    turned = times_i(rows)
    expected = np.eye(20) - turned.T @ np.linalg.solve(rows @ turned.T, rows)
    np.testing.assert_allclose(projector, expected, atol=1e-10)
    np.testing.assert_allclose(projector @ deflation.normal, 0, atol=1e-10)
