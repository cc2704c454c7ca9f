"""Modes joined into branches by their overlaps."""

from functools import cache

import numpy as np
import pytest
from cases import solve_quietly

import parbdg
from parbdg import Case, Grid, Mixture, Output, Scalar, Solver, State, Trap
from parbdg.plots import plot_sweep
from parbdg.storage.branches import Branches

pytestmark = pytest.mark.filterwarnings("ignore::parbdg.GridWarning")


def assert_straight(branches, accuracy):
    bends = np.diff(branches, 2, axis=0)
    assert np.nanmax(np.abs(bends)) < accuracy


def test_modes_of_a_rotating_vortex_stay_straight_without_their_fields():
    solver = Solver(modes=6, tolerance=1e-5)
    case = Case(Scalar(100), Trap([1, 1]), solver=solver, state=State("x + 1j*y"))
    series = parbdg.sweep(case, "trap.rotation", [0, 0.2, 0.4], overrides={"output.fields": False})
    assert series[0].is_axial and not series[0].stored
    assert_straight(series.branches, 1e-4)
    # The vortex's own mode has negative energy until the trap turns fast enough.
    assert series.branches[0, 0] == -series[0].omega[0] and series.branches[2, 0] > 0
    for row, result in zip(series.branches, series, strict=True):
        assert sorted(np.abs(row[~np.isnan(row)])) == result.omega.tolist()
    axes = series.plot().axes[0]
    assert axes.get_ylim()[0] < series.branches[0, 0]
    assert_straight(
        np.transpose([line.vertices[:, 1] for line in axes.collections[0].get_paths()]), 1e-4
    )


@cache
def two_gases(gamma, fields=True):
    """They do not feel each other, so their modes cross, even those of one symmetry."""
    trap = Trap([1], component_potentials=[None, f"({gamma}**2 - 1)*x**2/2"])
    model = Mixture([[0, 0], [0, 0]], [0.5, 0.5])
    return Case(model, trap, Grid(48, 7), Solver(modes=4), output=Output(fields))


def test_results_that_were_solved_apart_are_joined_by_their_fields():
    # At 1 the modes are degenerate, and may be any mixtures.
    results = [solve_quietly(two_gases(gamma)) for gamma in (0.8, 1.0, 1.2)]
    expected = [[0.8, 1, 1.6, 2], [1, 1, 2, 2], [1.2, 1, 2.4, 2]]
    np.testing.assert_allclose(Branches(results).omega, expected, atol=1e-6)


def test_without_outlines_or_fields_the_modes_of_a_symmetry_keep_their_order():
    results = [solve_quietly(two_gases(gamma, fields=False)) for gamma in (0.8, 0.9)]
    np.testing.assert_array_equal(Branches(results).omega, [result.omega for result in results])
    assert (
        len(plot_sweep("trap.gamma", [0.8, 0.9], results).axes[0].collections[0].get_paths()) == 4
    )


def test_long_steps_in_any_order_do_not_cross_the_modes_of_a_line():
    case = Case(Scalar(1), Trap([1]), solver=Solver(modes=12, tolerance=1e-6))
    series = parbdg.sweep(case, "model.beta", [100, 1, 1000, 10])
    np.testing.assert_array_equal(series.branches, [result.omega for result in series])


def test_branches_go_on_through_their_collision():
    ring = Grid(24, np.pi, periodic=True)
    case = Case(Scalar(2 * np.pi), Trap([0], "0.02*cos(3*x)"), ring, Solver(4), state=State("1"))
    series = parbdg.sweep(case, "trap.velocity", [1.29, 1.315, 1.34])
    (negative,) = series.branches.T[series.branches[0] < 0]
    assert series[1].largest_growth_rate > 0
    assert np.isnan(negative[1]) and negative[2] == pytest.approx(negative[0] - 0.05, abs=5e-3)
