"""The Krylov solvers against dense solves."""

import numpy as np
import pytest

from parbdg.eigen import NotConvergedError, Reason, krylov
from parbdg.eigen.krylov import finished
from parbdg.parallel.team import Team

SIZE = 60


def system(levels, seed=0):
    """A symmetric matrix near a diagonal one, its operator, a preconditioner and a right side."""
    random = np.random.default_rng(seed)
    noise = random.standard_normal((SIZE, SIZE))
    matrix = np.diag(levels) + 0.02 * (noise + noise.T)
    return (
        matrix,
        lambda b: b @ matrix,
        lambda b: b / abs(levels),
        random.standard_normal((1, SIZE)),
    )


POSITIVE = np.arange(1.0, SIZE + 1)
INDEFINITE = np.where(POSITIVE % 9 == 2, -POSITIVE, POSITIVE)


@pytest.mark.parametrize(
    ("solve", "levels", "most"),
    [(krylov.solve_projected, POSITIVE, 20), (krylov.solve_indefinite, INDEFINITE, 50)],
)
def test_solve_inside_a_subspace(solve, levels, most):
    matrix, operator, precondition, right_side = system(levels)
    projector = np.eye(SIZE) - 1 / SIZE
    calls = []

    def counted(block):
        calls.append(block)
        return operator(block)

    found = finished(
        solve(Team(), counted, precondition, lambda b: b @ projector, right_side, 1e-11)
    )
    expected = right_side @ np.linalg.pinv(projector @ matrix @ projector, 1e-10)
    np.testing.assert_allclose(found, expected, atol=1e-10)
    assert len(calls) < most


def test_conjugate_gradients_stop_at_negative_curvature():
    matrix, operator, precondition, right_side = system(INDEFINITE)
    found = finished(krylov.solve_projected(Team(), operator, precondition, np.copy, right_side, 0))
    assert found @ matrix @ found.T / 2 - found @ right_side.T < 0


def test_gmres_solves_a_complex_system_and_knows_when_it_has():
    matrix, _, _, right_side = system(INDEFINITE)
    matrix = matrix + np.triu(matrix, 1) - (3.5 + 0.2j) * np.eye(SIZE)
    right_side = right_side[0] * np.exp(1j * POSITIVE)
    solver = krylov.Gmres(
        Team(), lambda x: matrix @ x, lambda x: x / np.diag(matrix), right_side, 40
    )
    steps = len(list(solver.steps(1e-8)))
    left = np.linalg.norm(matrix @ solver.solution() - right_side) / np.linalg.norm(right_side)
    assert 1e-11 < left <= 1e-8 and steps < 20


def test_conjugate_partner_is_mapped_onto_the_fixed_rows():
    matrix, operator, precondition, fixed = system(POSITIVE)
    found = finished(krylov.conjugate(Team(), operator, precondition, fixed, fixed, 1e-12))
    expected = np.linalg.solve(matrix, fixed[0])
    np.testing.assert_allclose(found[0], expected * np.vdot(fixed, fixed) / (fixed @ expected))


@pytest.mark.parametrize("solve", [krylov.solve_projected, krylov.solve_indefinite])
def test_solve_that_runs_out_of_steps_says_so(solve, monkeypatch):
    monkeypatch.setattr(krylov, "_MOST_STEPS", 3)
    matrix, operator, precondition, right_side = system(POSITIVE)
    arguments = (Team(), operator, precondition, np.copy, right_side, 1e-12)
    with pytest.raises(NotConvergedError, match="after 3 steps") as caught:
        finished(solve(*arguments))
    assert caught.value.reason is Reason.ITERATIONS
    rough = finished(krylov.best_effort(solve(*arguments)))
    assert np.linalg.norm(rough @ matrix - right_side) < 0.05 * np.linalg.norm(right_side)


def test_watcher_stops_a_long_solve():
    _, operator, _, right_side = system(POSITIVE**3)
    steps = krylov.minres(Team(), operator, np.copy, right_side, 1e-12)

    def stop():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        finished(steps, stop)
    assert len(list(steps)) > 0
