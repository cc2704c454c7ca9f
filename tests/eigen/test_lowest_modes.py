"""The solver for indefinite problems, on matrices."""

import numpy as np
import pytest

from parbdg.eigen import HamiltonianProblem, lowest_modes


@pytest.mark.parametrize("seed", range(6))
def test_random_indefinite_matrices(seed):
    random, half = np.random.default_rng(seed), 40
    diagonal = np.tile(np.arange(1.0, half + 1), 2)
    diagonal[random.choice([*range(8), *range(half, half + 8)], 1 + seed, replace=False)] *= -1
    noise = random.standard_normal((2 * half, 2 * half))
    hessian = np.diag(diagonal) + 0.05 * (noise + noise.T)
    turn = np.kron([[0, -1], [1, 0]], np.eye(half))
    problem = HamiltonianProblem(lambda b: b @ hessian, 2 * half, lambda b: b / abs(diagonal))
    found = lowest_modes(problem, 3)

    exact, vectors = np.linalg.eig(1j * np.linalg.solve(turn, hessian))
    exact = exact.round(10)
    anomalous = np.sum(vectors.conj() * (hessian @ vectors), axis=0).real < 1e-8
    order = [n for n in np.argsort(abs(exact)) if exact[n].real >= 0 and exact[n].imag >= 0]
    expected = [exact[n] for place, n in enumerate(order) if place < 3 or anomalous[n]]
    omega = found.omega + 1j * found.growth_rate
    np.testing.assert_allclose(omega, expected, atol=1e-8)
    assert found.negative_directions == np.count_nonzero(np.linalg.eigvalsh(hessian) < 0)
    np.testing.assert_allclose(
        found.vectors @ hessian, -1j * omega[:, None] * (found.vectors @ turn.T), atol=1e-7
    )
