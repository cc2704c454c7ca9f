"""Spectra against dense diagonalisation of the paper's equations on the same grid."""

import numpy as np
import pytest
from cases import ANTIFERRO, FERRO, make_case, solve_quietly
from oracle import Equations, assert_matches_dense, assert_solves_bdg

from parbdg import Mixture, Scalar, Spin1


def small_case(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    def number(low, high):
        """Often an end of the range or 0, where the symmetries change."""
        return pick(*np.round(random.uniform(low, high, 6), 2).tolist(), low, high, max(low, 0.0))

    points = pick((16,), (34,), (64,), (8, 12), (12, 12), (14, 10))
    strength = number(1, 60)
    cross = number(-0.5, 0.9) * strength
    spin1 = Spin1(strength, number(-0.3, 0.3) * strength, number(-1, 1), pick(0.0, number(-1, 1)))
    mixture = Mixture([[strength, cross], [cross, 1.2 * strength]], [0.3, 0.7])
    model = pick(spin1, spin1, spin1, spin1, Scalar(strength), mixture)
    most_modes = min(30, model.components * (np.prod(points) - 1))
    return make_case(
        model,
        points,
        [pick(3.5, 4.0) for _ in points],
        [pick(1.0, 1.4) for _ in points],
        pick(None, None, "2*exp(-(x-0.4)**2)"),
        modes=int(random.integers(1, most_modes + 1)),
        symmetry=pick(True, False),
    )


@pytest.mark.parametrize("seed", range(20))
def test_random_small_problems_by_iteration(seed, no_dense_solve):
    assert_matches_dense(solve_quietly(small_case(seed)))


@pytest.mark.parametrize("seed", range(20, 40))
def test_random_small_problems_by_dense_solve(seed, dense_at_once):
    assert_matches_dense(solve_quietly(small_case(seed)))


def test_three_dimensions_with_a_different_axis_each():
    folded, whole = (
        solve_quietly(
            make_case(
                Spin1(30, 2, 0.4), (8, 10, 8), (3.5, 4.0, 3.0), (1.0, 0.9, 1.3), symmetry=symmetry
            )
        )
        for symmetry in (True, False)
    )
    assert_matches_dense(folded)
    assert_solves_bdg(whole)
    np.testing.assert_allclose(whole.omega, folded.omega, atol=1e-10)


@pytest.mark.parametrize("modes", [3, 9, 10, 22])
def test_cut_through_a_multiplet(modes):
    whole, cut = (solve_quietly(make_case(FERRO, (16, 16, 16), 6.0, modes=n)) for n in (40, modes))
    assert whole.omega[modes] - whole.omega[modes - 1] < 1e-9 or modes == 10
    np.testing.assert_allclose(cut.omega, whole.omega[:modes], atol=1e-10)
    assert_solves_bdg(cut)


@pytest.mark.parametrize("symmetry", [True, False])
def test_two_hundred_modes(symmetry, either_route):
    assert_matches_dense(
        solve_quietly(make_case(ANTIFERRO, [256], 16.0, modes=200, symmetry=symmetry))
    )


@pytest.mark.parametrize("model", [Spin1(20, -1, 0.5), Spin1(20, 1, 0.5)])
def test_every_mode_of_a_tiny_grid(model, either_route):
    assert_matches_dense(solve_quietly(make_case(model, [8], 3.0, modes=21)))


def test_narrow_well_that_coarse_grids_miss():
    well = "-134*exp(-((x-9.0625)/0.05)**2)"
    result = solve_quietly(make_case(Scalar(100), [512], 16.0, potential=well, modes=30))
    assert_matches_dense(result)


@pytest.mark.parametrize(
    ("model", "counts"),
    [
        (Spin1(50, -2, 0.5), (1, 2)),
        (Spin1(50, 2, 0.5), (0, 2)),
        (Spin1(50, 2, 0.0), (0, 3)),
        (Spin1(50, 0, 0.5), (2, 3)),
        (Spin1(50, 2, 0.0, q=0.2), (0, 1)),
        (Mixture([[50, 50], [50, 50]], [0.4, 0.6]), (1, 2)),
        (Mixture([[50, 30], [30, 50]], [1.0, 0.0]), (1, 2)),
    ],
)
@pytest.mark.parametrize("symmetry", [True, False])
def test_generalized_nullspace(model, counts, symmetry, either_route):
    result = solve_quietly(make_case(model, [64], 9.0, modes=8, symmetry=symmetry))
    assert_matches_dense(result)
    operators = dict(zip(("H+", "H-"), Equations(result).dense(), strict=True))
    zeros = result.nullspace()
    for (name, matrix), other, count in zip(operators.items(), ("H-", "H+"), counts, strict=True):
        own = [zero for zero in zeros if zero.operator == name]
        assert len(own) == count == np.count_nonzero(np.linalg.eigvalsh(matrix) < 1e-9)
        for zero in own:
            vector, partner = zero.vector.ravel(), zero.partner.ravel()
            np.testing.assert_allclose(matrix @ vector, 0, atol=1e-10)
            np.testing.assert_allclose(
                operators[other] @ partner, zero.coupling * vector, atol=1e-8
            )
            assert abs(vector @ partner) > 1e-3


@pytest.mark.parametrize(("gamma", "potential"), [(1.0, None), (0.0, "2*sin(pi*x/6)")])
def test_long_line(gamma, potential):
    result = solve_quietly(make_case(Scalar(400), [640], 12.0, gamma, potential, modes=12))
    assert_matches_dense(result)
    assert result.profile.counts["iterations"] < 200
