"""The solver for indefinite problems, on matrices."""

import itertools

import numpy as np
import pytest

from parbdg.eigen import HamiltonianProblem, NotConvergedError, Reason, lowest_modes
from parbdg.eigen.indefinite.dense import DenseModes
from parbdg.eigen.indefinite.modes import modes_of
from parbdg.eigen.indefinite.solver import HamiltonianSolver
from parbdg.parallel.team import Team


def problem_of(diagonal, seed, coupled=True):
    """A diagonal matrix with some noise, and its problem."""
    noise = np.random.default_rng(seed).standard_normal((len(diagonal),) * 2)
    if not coupled:
        noise *= np.kron(np.eye(2), np.ones((len(diagonal) // 2,) * 2))
    hessian = np.diag(diagonal) + 0.05 * (noise + noise.T)
    return hessian, HamiltonianProblem(
        lambda b: b @ hessian, len(diagonal), lambda b: b / abs(diagonal)
    )


def assert_lowest_and_anomalous(found, hessian):
    turn = np.kron([[0, -1], [1, 0]], np.eye(len(hessian) // 2))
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


def locked_in(solver, count):
    for _ in solver.extend(count):
        pass
    return solver


@pytest.mark.parametrize("seed", range(6))
def test_random_indefinite_matrices(seed, either_route):
    diagonal = np.tile(np.arange(1.0, 41), 2)
    flipped = np.random.default_rng(seed).choice([*range(8), *range(40, 48)], 1 + seed, False)
    diagonal[flipped] *= -1
    hessian, problem = problem_of(diagonal, seed, coupled=seed % 3 > 0)
    assert_lowest_and_anomalous(lowest_modes(problem, 3), hessian)


@pytest.mark.parametrize("flipped", [[25], [25, 85], [20, 31, 91]])
def test_high_anomalous_modes_do_not_cost_those_below(flipped, either_route):
    diagonal = np.tile(np.arange(1.0, 61), 2) * np.repeat([1, 1.013], 60)
    diagonal[flipped] *= -1
    hessian, problem = problem_of(diagonal, 0)
    assert_lowest_and_anomalous(lowest_modes(problem, 3), hessian)
    solver = locked_in(HamiltonianSolver(problem, Team(), 1e-9, 100), 3)
    assert solver.unaccounted == 0 and len(solver.omega) <= 7


def test_window_moves_up_to_an_anomalous_mode_that_was_not_found_alone(no_dense_solve, monkeypatch):
    monkeypatch.setattr("parbdg.eigen.indefinite.anomalous._MOST_STEPS", 1)
    diagonal = np.tile(np.arange(1.0, 41), 2)
    diagonal[[12, 52]] *= -1
    hessian, problem = problem_of(diagonal, 1)
    assert_lowest_and_anomalous(lowest_modes(problem, 3), hessian)


def test_a_lock_diagonalises_only_the_new_modes(no_dense_solve, monkeypatch):
    sizes = []

    def recorded(gram, *rest):
        sizes.append(len(gram) // 2)
        return modes_of(gram, *rest)

    monkeypatch.setattr("parbdg.eigen.indefinite.solver.modes_of", recorded)
    _, problem = problem_of(np.tile(np.arange(1.0, 101), 2), 2)
    locked_in(HamiltonianSolver(problem, Team(), 1e-9, 100), 40)
    assert sum(sizes[:-1]) == sizes[-1] == 40


@pytest.mark.parametrize("coupled", [False, True])
def test_dense_modes_beside_a_high_wall_meet_the_tolerance(coupled, dense_at_once):
    diagonal = np.tile(np.append(np.arange(1.0, 31), np.full(20, 1e10)), 2)
    diagonal[[1, 20, 70]] *= -1
    hessian, problem = problem_of(diagonal, 3, coupled)
    found = lowest_modes(problem, 3)
    turned = np.hstack([-found.vectors[:, 50:], found.vectors[:, :50]])
    errors = found.vectors @ hessian + (1j * found.omega - found.growth_rate)[:, None] * turned
    assert np.all(
        np.linalg.norm(errors, axis=1) < 1e-9 * 22 * np.linalg.norm(found.vectors, axis=1)
    )
    assert found.iterations == 1 and found.negative_directions == 3 and len(found.omega) == 4


def test_cost_decides_between_dense_solve_and_iteration():
    _, problem = problem_of(np.tile(np.arange(1.0, 301), 2), 4)
    few, many = (locked_in(HamiltonianSolver(problem, Team(), 1e-9, 100), n) for n in (2, 100))
    assert few.iterations > 10 > many.iterations
    np.testing.assert_allclose(few.omega, many.omega[:2], rtol=1e-3)


def test_hessian_without_a_bottom_ends_the_count():
    calls = itertools.count(1)
    problem = HamiltonianProblem(lambda block: -(10.0 ** next(calls)) * block, 40)
    with pytest.raises(NotConvergedError, match="any depth") as caught:
        lowest_modes(problem, 1)
    assert caught.value.reason is Reason.COUNT


def test_dense_solve_keeps_the_locked_modes_above_a_lower_ceiling(no_dense_solve, monkeypatch):
    _, problem = problem_of(np.tile(np.arange(1.0, 41), 2), 5)
    solver = locked_in(HamiltonianSolver(problem, Team(), 1e-9, 100), 8)
    before, iterations = solver.modes.omega, solver.iterations
    monkeypatch.setattr("parbdg.eigen.solver.dense_pays", lambda *_: True)
    for _ in solver.extend(30, up_to=10.5):
        pass
    np.testing.assert_allclose(solver.modes.omega[:8], before)
    assert solver.iterations == iterations + 1 and len(solver.omega) == 10
    for _ in solver.extend(1, up_to=2.5):
        pass
    assert len(solver.omega) == 10 and solver.lower_bound == pytest.approx(11, abs=0.3)


def test_iteration_takes_over_from_a_dense_solve_that_fails(dense_at_once, monkeypatch):
    rows = DenseModes.rows

    def blurred(*arguments):
        moduli, f, g = rows(*arguments)
        return moduli, f + 1e-5, g

    monkeypatch.setattr(DenseModes, "rows", blurred)
    diagonal = np.tile(np.arange(1.0, 41), 2)
    diagonal[[1, 12, 52]] *= -1
    hessian, problem = problem_of(diagonal, 6)
    assert_lowest_and_anomalous(lowest_modes(problem, 3), hessian)
