"""Asking for the state alone, a range, a parity or a probe, and for few fields."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from cases import assert_verified, make_case, solve_quietly
from oracle import Equations, assert_solves_bdg
from runs import SMALL_CASES

import parbdg
from parbdg import InputError, Output, Scalar, Spin1, State
from parbdg.case import with_overrides

ROUND = make_case(Spin1(60, -3, 0.3, 0.1), (24, 24), 5.5, modes=90)


@pytest.fixture(scope="module")
def whole():
    return solve_quietly(ROUND)


def asking(case, **solver):
    return solve_quietly(replace(case, solver=replace(case.solver, **solver)))


@pytest.mark.parametrize("name", ["round", "saddle"])
@pytest.mark.parametrize("wish", [{"modes": 0}, {"probe": "breathing"}, {"parity": "no"}], ids=str)
def test_state_is_that_of_a_whole_run(name, wish, tmp_path):
    result = asking(SMALL_CASES[name], **wish)
    assert result.ground.energy == pytest.approx(asking(SMALL_CASES[name]).ground.energy, abs=1e-11)
    assert (len(result.omega) == 0) == ("modes" in wish) == (not result.selection)
    assert_verified(result, tmp_path)


@pytest.mark.parametrize("limit", [0.01, 0.9, 2.3])
@pytest.mark.parametrize("symmetry", [True, False])
def test_every_mode_up_to_a_frequency(limit, symmetry, whole, tmp_path):
    result = asking(ROUND, up_to=limit, modes=3, symmetry=symmetry)
    np.testing.assert_allclose(result.omega, whole.omega[whole.omega <= limit], atol=1e-9)
    assert_verified(result, tmp_path)


@pytest.mark.parametrize(("letters", "signs"), [("oe", {(-1, 1)}), ("en", {(1, 1), (1, -1)})])
def test_one_parity(letters, signs, whole):
    result = asking(ROUND, parity=letters, modes=12)
    expected = [mode.omega for mode in whole.modes if mode.parity in signs]
    np.testing.assert_allclose(result.omega, expected[:12], atol=1e-9)
    assert {mode.parity for mode in result.modes} == signs


def dense_shares(result, probe):
    plus, minus = Equations(result).dense()
    values, vectors = np.linalg.eigh(minus)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    squares, vectors = np.linalg.eigh(root @ plus @ root)
    kick = root @ (probe(*np.meshgrid(*result.axes, indexing="ij")) * result.ground.phi).ravel()
    return np.sqrt(abs(squares)), (kick @ vectors) ** 2 / (kick @ kick)


@pytest.mark.parametrize("seed", range(6))
def test_probe_finds_the_strong_modes(seed):
    random = np.random.default_rng(seed)
    model = Spin1(random.uniform(20, 200), random.uniform(-4, 4), random.uniform(0, 0.6), 0.2)
    grid = ([96], 10.0, 1.0) if seed % 2 else ((18, 16), (5.5, 5), (1, 1.3))
    rough = [None, "3*cos(3*x)", "4*(abs(x-0.5)<1)"][seed % 3]
    k = round(random.uniform(0.3, 1.5), 2)
    result = solve_quietly(make_case(model, *grid, rough, probe=f"cos({k}*x+1)"))
    omega, shares = dense_shares(result, lambda x, *_: np.cos(k * x + 1))
    rows = abs(omega - result.omega[:, None]).argmin(axis=1)
    np.testing.assert_allclose(result.omega, omega[rows], atol=1e-8)
    found = [mode.omega * mode.strengths["probe"] for mode in result.modes]
    np.testing.assert_allclose(found / np.sum(found), shares[rows] / shares[rows].sum(), atol=1e-6)
    assert 0.99 <= result.f_sum_shares["probe"] == pytest.approx(shares[rows].sum(), abs=1e-6)
    assert_solves_bdg(result)


def test_breathing_mode_far_above_the_spin_modes():
    case = make_case(Spin1(3000, -14, 0.2), (64, 64), 11.0, probe=["breathing", "dipole"])
    result = solve_quietly(case)
    np.testing.assert_allclose(result.omega, [1, 1, 2], atol=1e-3)
    assert "not the whole spectrum" in result.selection


@pytest.mark.parametrize("wall", ["1000*(abs(x)>5)", "(x/5)**40"])
def test_probe_in_a_box_that_nearly_fills_the_grid(wall):
    result = solve_quietly(make_case(Scalar(100), [96], 6.0, 0.0, wall, probe="dipole"))
    omega, shares = dense_shares(result, lambda x: x)
    np.testing.assert_allclose(result.omega[:3], np.sort(omega[shares > 0.02])[:3], atol=1e-8)
    assert shares[abs(omega - result.omega[:, None]).argmin(axis=1)].sum() >= 0.99


def test_lattice_with_a_barrier_at_the_edge_is_still_periodic():
    case = make_case(Scalar(10), [96], 4.0, 0.0, "60*cos(pi*x)", probe="dipole")
    with pytest.raises(InputError, match="periodic"):
        solve_quietly(case)


def test_probe_that_excites_more_modes_than_are_allowed_warns():
    case = make_case(Scalar(100), [128], 10.0, probe="cos(3*x)", modes=2)
    with pytest.warns(parbdg.GridWarning, match="f-sum rule of probe"):
        assert len(parbdg.solve(case).omega) == 2


def test_selection_keeps_the_verdict_of_all_sectors(tmp_path):
    case = replace(make_case(Scalar(20), (24, 24), 5.0, modes=3), state=State("x"))
    everything, even = asking(case), asking(case, parity="ne")
    assert everything.ground.stability == even.ground.stability == "dynamically unstable"
    assert everything.ground.negative_directions == even.ground.negative_directions
    assert_verified(even, tmp_path)


def test_quadrupole_of_a_vortex_splits():
    case = make_case(Scalar(50), (40, 40), 6.0, probe="quadrupole", modes=14)
    result = solve_quietly(replace(case, state=State("x + 1j*y")))
    *_, first, second = sorted(result.modes, key=lambda mode: mode.strengths["quadrupole"])
    assert first.angular_momentum == second.angular_momentum == 2
    assert abs(first.omega - second.omega) > 0.2


@pytest.mark.parametrize(("fields", "stored"), [(False, ()), ([1], (1,)), ([7, 2, 99], (2, 7))])
def test_few_fields(fields, stored, tmp_path):
    case = SMALL_CASES["ladder"]
    expected = solve_quietly(case)
    assert_verified(solve_quietly(replace(case, output=Output(fields))), tmp_path)
    result = parbdg.load(tmp_path / "verified.h5")
    assert result.stored == stored
    np.testing.assert_allclose(result.omega, expected.omega, atol=1e-10)
    for number in stored:
        np.testing.assert_allclose(result.mode(number).v, expected.mode(number).v, atol=1e-8)
    with pytest.raises(InputError, match=r"lacks u and v of mode 3.*output.fields"):
        _ = result.mode(3).u
    with h5py.File(tmp_path / "verified.h5") as file:
        assert len(file.get("modes/u", ())) == len(stored)
        assert file.attrs["format_version"] == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["solver.parity=eeo"], "2 letter"),
        (["solver.parity=even"], "a letter for each axis"),
        (["solver.parity=oe"], "not even along x"),
        (["solver.parity=ne", "solver.symmetry=false"], "solver.symmetry"),
        (["solver.up_to=-1"], "solver.up_to"),
        (["solver.probe=dipole_z"], "the case is 2D"),
        (["solver.probe=breath"], "dipole, breathing, quadrupole or a formula"),
        (["solver.probe=1/x"], "not finite"),
        (["solver.probe=1+0*x"], "excites nothing"),
        (["solver.probe=dipole", "trap.gamma=0"], "periodic"),
        (["output.fields=[0]"], "start at 1"),
    ],
    ids=str,
)
def test_bad_wishes(settings, message):
    with pytest.raises(InputError, match=message):
        solve_quietly(with_overrides(SMALL_CASES["lopsided"], settings))
