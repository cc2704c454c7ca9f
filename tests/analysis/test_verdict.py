"""What is said of a state's stability and of its rank among the states."""

from dataclasses import replace

import numpy as np
import pytest
from cases import assert_verified, imprinted, make_case, solve_quietly

from parbdg import Scalar, Trap
from parbdg.eigen.indefinite import pencil
from parbdg.storage.result_text import result_text


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_soliton_far_from_the_walls_is_not_dynamically_unstable(tmp_path):
    walls = "8.6*(1 + tanh(abs(x) - 25))"
    result = solve_quietly(imprinted("x", Scalar(91), [480], 32.0, 0.0, walls, modes=1))
    soft = result.mode(1)
    assert np.hypot(soft.omega, soft.growth_rate) < soft.error < 1e-3
    assert result.ground.stability == "energetically unstable"
    assert any("undecided" in text for text in result.warnings)
    assert_verified(result, tmp_path)


def test_fast_growth_on_a_coarse_grid_counts_with_a_warning():
    result = solve_quietly(imprinted("x", Scalar(15), (20, 20), 4.5, modes=0))
    assert all(mode.growth_rate < mode.error for mode in result.modes)
    assert result.ground.stability == "dynamically unstable"
    assert any("no growth rate exceeds" in text for text in result.warnings)


def test_a_flat_direction_does_not_drown_its_partner():
    energy, skew = np.diag([1e-16, -1.0]), np.array([[0.0, 1], [-1, 0]])
    rows = pencil.project(np.eye(2), energy, skew, 2, 1, np.empty(0, int)).coefficients
    assert np.sort(np.linalg.norm(rows, axis=1)) == pytest.approx([1, 1e8])


def test_only_the_lowest_state_is_called_the_ground_state():
    case = imprinted("x + 1j*y", Scalar(100), (32, 32), 5.5, modes=0)
    result = solve_quietly(replace(case, trap=Trap(rotation=0.6)))
    assert result.ground.stability == "minimum"
    assert "ground state" not in (text := result_text(result))
    assert "local minimum" in text
    lowest = solve_quietly(make_case(Scalar(10), [32], 6.0, modes=0))
    assert result_text(lowest).startswith("ground state")
