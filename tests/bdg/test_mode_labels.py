"""Branch weights and angular momenta mean one thing."""

from dataclasses import replace

import numpy as np
import pytest
from cases import imprinted, make_case, solve_quietly

from parbdg import Mixture, Scalar, Spin1, Spin2, Trap
from parbdg.bdg import labels


def weights(result):
    return np.array([list(mode.branch_weights.values()) for mode in result.modes])


@pytest.mark.parametrize(
    "model",
    [Mixture([[40, 15], [15, 25]], [0.3, 0.7]), Spin1(30, 4, 0.5)],
    ids=["mixture", "spin1"],
)
def test_a_slow_rotation_leaves_the_weights_alone(model):
    case = make_case(model, (20, 18), 4.5, [1, 1.3], modes=6)
    at_rest, turning = (
        solve_quietly(replace(case, trap=Trap([1, 1.3], rotation=rate))) for rate in (0, 1e-4)
    )
    assert at_rest.ground.is_real_minimum and not turning.ground.is_real_minimum
    np.testing.assert_allclose(weights(turning), weights(at_rest), atol=1e-4)


@pytest.mark.parametrize(
    "model", [Spin2(50, 2, -3), Spin2(50, -2, 3, 1.0)], ids=["nematic", "ferro"]
)
def test_spin_2_modes_belong_wholly_to_one_branch(model):
    result = solve_quietly(make_case(model, [48], 7.0, modes=9))
    assert "spin" in {mode.branch for mode in result.modes}
    np.testing.assert_allclose(np.sort(weights(result)), [[0, 0, 1]] * 9, atol=1e-6)


def test_one_component_has_only_density_modes_also_in_a_node():
    result = solve_quietly(imprinted("x", Scalar(20), [48], 6.0, modes=3))
    assert result.krein[0] == -1
    np.testing.assert_allclose(weights(result), [[1, 0, 0]] * 3, atol=1e-12)


def test_waves_that_fill_the_box_have_no_angular_momentum():
    result = solve_quietly(make_case(Scalar(-1800, 36742.346), (32,) * 3, 12.0, 0.0, modes=50))
    labelled = [mode for mode in result.modes if mode.angular_momentum is not None]
    assert [mode.angular_momentum for mode in result.modes[:12]] == [2] * 5 + [3] * 7
    assert all(np.prod(mode.parity) == (-1) ** mode.angular_momentum for mode in labelled)
    (pinning,) = (text for text in result.warnings if "breaks a symmetry" in text)
    assert "trap" not in pinning


@pytest.mark.parametrize("rotation", [0.0, 0.3], ids=["real", "complex"])
def test_labels_from_a_coarser_grid_are_the_same(rotation, monkeypatch):
    case = make_case(Scalar(3), (64, 64), 6.0, modes=6)
    case = replace(case, trap=Trap([1, 1], rotation=rotation))
    on_own_grid = solve_quietly(case)
    label_grid, points = labels.label_grid, []

    def watched(problem, state):
        coarser = label_grid(problem, state)
        points.append(coarser.space.points)
        return coarser

    monkeypatch.setattr(labels, "_SMALL_GRID", 0)
    monkeypatch.setattr(labels, "label_grid", watched)
    on_coarser_grid = solve_quietly(case)
    assert (64, 64) not in points
    for mode, other in zip(on_own_grid.modes, on_coarser_grid.modes, strict=True):
        assert (other.parity, other.angular_momentum) == (mode.parity, mode.angular_momentum)
        assert other.depletion == pytest.approx(mode.depletion, abs=1e-8)
        assert other.strengths == pytest.approx(mode.strengths, abs=1e-8)
        np.testing.assert_allclose(np.abs(other.u), np.abs(mode.u), atol=1e-6)
