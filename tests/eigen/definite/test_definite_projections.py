"""The Rayleigh-Ritz step and the deflation of the definite problem, against dense algebra."""

import numpy as np

from parbdg.eigen import LinearResponse
from parbdg.eigen.definite import ritz
from parbdg.eigen.definite.deflation import Deflation
from parbdg.eigen.pairs import F, G
from parbdg.parallel.team import Team

NONE_MOVING = np.empty(0, dtype=int)


def test_ritz_pairs_of_a_complete_basis_with_repeats_are_exact():
    random = np.random.default_rng(0)
    plus, minus = (a @ a.T + np.eye(8) for a in random.standard_normal((2, 8, 8)))
    f, g = random.standard_normal((2, 11, 8))
    found = ritz.project([f @ plus @ f.T, g @ minus @ g.T], f @ g.T, 4, NONE_MOVING)
    exact = np.sqrt(np.sort(np.linalg.eigvals(minus @ plus).real))
    np.testing.assert_allclose(found.omega, exact[:4])
    f, g = found.coefficients[F] @ f, found.coefficients[G] @ g
    np.testing.assert_allclose(f @ plus, found.omega[:, None] * g, atol=1e-9)
    assert not found.suspects


def test_negative_direction_of_the_basis_is_named():
    energy = np.diag([1.0, -2.0, 3.0]) + 0.1
    direction = ritz.project([energy], np.eye(3), 1, NONE_MOVING).suspects[F]
    assert direction @ energy @ direction < 0


def test_deflation_leaves_the_bi_orthogonal_complement():
    random = np.random.default_rng(1)
    null_plus, null_minus = random.standard_normal((1, 12)), random.standard_normal((2, 12))
    problem = LinearResponse(np.copy, np.negative, 12, null_plus=null_plus, null_minus=null_minus)
    deflation = Deflation(problem, Team())
    f, g = np.eye(12), np.eye(12)
    deflation.project(f, F)
    deflation.project(g, G)
    np.testing.assert_allclose(f @ null_minus.T, 0, atol=1e-12)
    np.testing.assert_allclose(g @ null_plus.T, 0, atol=1e-12)
    np.testing.assert_allclose(f @ f, f, atol=1e-12)
    np.testing.assert_allclose(g, f.T, atol=1e-12)
    assert deflation.count == 2 == 12 - np.linalg.matrix_rank(f, 1e-9)
