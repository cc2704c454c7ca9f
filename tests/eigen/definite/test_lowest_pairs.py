"""The public eigensolver on dense matrices with known answers."""

import pickle

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from parbdg import InputError
from parbdg.eigen import LinearResponse, NotConvergedError, NotPositiveError, Reason, lowest_pairs

pytestmark = pytest.mark.usefixtures("either_route")


def matrices(omega, seed, zero_plus=(), zero_minus=()):
    """H+ and H- with these frequencies, except where a column is made a null vector."""
    random = np.random.default_rng(seed)
    size = len(omega)
    f = np.linalg.qr(random.standard_normal((size, size)))[0]
    f = f @ (np.eye(size) + 0.3 * random.standard_normal((size, size)) / size**0.5)
    g = np.linalg.inv(f).T
    plus, minus = np.array(omega, dtype=float), np.array(omega, dtype=float)
    plus[list(zero_plus)], minus[list(zero_minus)] = 0, 0
    return g * plus @ g.T, f * minus @ f.T, f[:, list(zero_plus)].T, g[:, list(zero_minus)].T


def problem_of(plus, minus, null_plus=None, null_minus=None, precondition=True):
    def inverse(matrix):
        shifted = np.linalg.inv(matrix + 2 * np.eye(len(matrix)))
        return (lambda block: block @ shifted) if precondition else None

    return LinearResponse(
        lambda block: block @ plus,
        lambda block: block @ minus,
        len(plus),
        inverse(plus),
        inverse(minus),
        null_plus,
        null_minus,
    )


def assert_solves(pairs, plus, minus, omega):
    np.testing.assert_allclose(pairs.omega, omega, rtol=1e-10)
    errors = np.hstack(
        [
            pairs.f @ plus - pairs.omega[:, None] * pairs.g,
            pairs.g @ minus - pairs.omega[:, None] * pairs.f,
        ]
    )
    lengths = np.linalg.norm(np.hstack([pairs.f, pairs.g]), axis=1)
    assert np.all(np.linalg.norm(errors, axis=1) <= 1e-9 * (1 + pairs.omega) * lengths)
    np.testing.assert_allclose(pairs.f @ pairs.g.T, np.eye(len(omega)), atol=1e-9)


@settings(
    max_examples=60,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    size=st.integers(6, 90),
    share=st.floats(0.01, 1),
    zero_plus=st.sets(st.integers(0, 3)),
    zero_minus=st.sets(st.integers(0, 3)),
    seed=st.integers(0, 1000),
)
def test_any_nullspace_any_multiplicity_any_count(size, share, zero_plus, zero_minus, seed):
    omega = 0.25 * np.random.default_rng(seed).integers(1, size, size)
    plus, minus, *nulls = matrices(omega, seed, zero_plus, zero_minus)
    expected = np.sort(np.delete(omega, list(zero_plus | zero_minus)))
    count = max(1, round(share * len(expected)))
    assert_solves(
        lowest_pairs(problem_of(plus, minus, *nulls), count), plus, minus, expected[:count]
    )


def test_multiplet_wider_than_the_window():
    omega = np.concatenate([[0.5], np.full(20, 1.0), 1.05 + np.arange(150) / 4])
    plus, minus, *_ = matrices(omega, 1)
    assert_solves(lowest_pairs(problem_of(plus, minus), 24, window=6), plus, minus, omega[:24])


def test_without_a_preconditioner():
    omega = 1 + np.arange(120) / 2
    plus, minus, *_ = matrices(omega, 2)
    pairs = lowest_pairs(problem_of(plus, minus, precondition=False), 8)
    assert_solves(pairs, plus, minus, omega[:8])


def test_one_operator_for_both_sides_is_a_symmetric_eigenproblem():
    matrix = np.diag(np.arange(80.0))

    def apply(block):
        return block @ matrix

    pairs = lowest_pairs(LinearResponse(apply, apply, 80, null_minus=np.eye(80)[0]), 5)
    assert_solves(pairs, matrix, matrix, [1, 2, 3, 4, 5])
    np.testing.assert_array_equal(pairs.f, pairs.g)


def test_exact_guesses_that_skip_a_pair_do_not_hide_it():
    omega = 1 + np.arange(100) / 2
    plus, minus, *_ = matrices(omega, 3)
    problem = problem_of(plus, minus)
    known = lowest_pairs(problem, 25, tolerance=1e-12)
    kept = np.delete(np.arange(25), [0, 7])
    pairs = lowest_pairs(problem, 23, start=(known.f[kept], known.g[kept]))
    assert_solves(pairs, plus, minus, omega[:23])


def test_negative_direction_is_reported():
    plus, minus, *_ = matrices(1 + np.arange(60.0), 4)
    values, vectors = np.linalg.eigh(plus)
    values[0] = -1e-3
    plus = vectors * values @ vectors.T
    with pytest.raises(NotPositiveError, match=r"H\+") as caught:
        lowest_pairs(problem_of(plus, minus), 3)
    assert caught.value.direction @ plus @ caught.value.direction < 0


def test_too_few_iterations_are_reported(no_dense_solve):
    plus, minus, *_ = matrices(1 + np.arange(200.0), 5)
    with pytest.raises(NotConvergedError, match="after 3 iterations") as caught:
        lowest_pairs(problem_of(plus, minus), 4, max_iterations=3)
    assert len(caught.value.converged.omega) == 0
    assert pickle.loads(pickle.dumps(caught.value)).reason is Reason.ITERATIONS


def test_operator_that_is_not_finite_is_reported():
    with pytest.raises(NotConvergedError) as caught:
        lowest_pairs(LinearResponse(np.copy, lambda block: block * np.nan, 20, noise=1e-12), 2)
    assert caught.value.reason is Reason.NOT_FINITE


def test_more_pairs_than_exist_are_refused():
    plus, minus, *nulls = matrices(1 + np.arange(8.0), 6, zero_minus=[0])
    with pytest.raises(InputError, match="has 7 frequencies"):
        lowest_pairs(problem_of(plus, minus, *nulls), 8)


@pytest.mark.parametrize("side", ["plus", "minus"])
def test_undeclared_null_vector_is_named(side):
    plus, minus, *_ = matrices(1 + np.arange(60.0), 7, **{f"zero_{side}": [0]})
    with pytest.raises(NotPositiveError, match=f"null vector that null_{side} does not declare"):
        lowest_pairs(problem_of(plus, minus), 3)


def test_entries_that_the_preconditioners_hold_at_zero_are_no_unknowns():
    levels = np.arange(60.0)
    free = levels % 7 > 0

    def precondition(block):
        return block * free / (1 + levels)

    problem = LinearResponse(
        lambda b: b * (levels + 3),
        lambda b: b * levels,
        60,
        precondition,
        precondition,
        dimension=free.sum(),
    )
    expected = np.sqrt(levels * (levels + 3))[free][:20]
    np.testing.assert_allclose(lowest_pairs(problem, 20).omega, expected, rtol=1e-12)
