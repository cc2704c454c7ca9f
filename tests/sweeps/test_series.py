"""Lists, ratios and planes of values; their pictures; saving, loading and Ctrl-C."""

import csv
import pickle
from functools import cache

import numpy as np
import pytest
from processes import CHECKOUT
from samples import command, texts

import parbdg
from parbdg import Case, Grid, InputError, Scalar, Solver, Trap
from parbdg.sweeps.scan import Scan
from parbdg.sweeps.solver import PointSolver

SMALL = Case(Scalar(5), Trap([1]), Grid(32, 6), Solver(modes=2))
SPINOR = {"grid.points": [32], "grid.half_width": 6, "solver.modes": 2, "model.beta_n": 20}
FLAGS = [f"--set={key}={value}" for key, value in SPINOR.items()]


@cache
def with_a_failure():
    with pytest.warns(parbdg.GridWarning, match="no result"):
        return parbdg.sweep(SMALL, "solver.max_iterations", [1, 10, 100])


@pytest.mark.parametrize(
    ("span", "values"),
    [
        ("3,-1,0.5", (3, -1, 0.5)),
        ("2", (2,)),
        ("1:1000:4:log", (1, 10, 100, 1000)),
        ("-8:-1:4:log", (-8, -4, -2, -1)),
    ],
)
def test_listed_values_and_even_ratios(span, values):
    scan = Scan.parse(f"model.q={span}")
    assert scan.values == values and Scan.parse(str(scan)) == scan


@pytest.mark.parametrize(
    ("overs", "message"),
    [
        (["model.q=1,,2"], "each value in --over must be a number"),
        (["model.q=0:1:3:log"], "same sign"),
        (["model.q=1:2:3:lin"], "KEY=FROM:TO:COUNT:log"),
        (["model.q=1,2", "Model.Q=3"], "swept twice"),
        (["a=1", "b=1", "c=1"], "one key or two"),
        (["a=0:1:200", "b=0:1:200"], "at most 10000 points"),
    ],
)
def test_bad_values_are_refused(overs, message):
    with pytest.raises(InputError, match=message):
        Scan.parse(*overs)


def test_two_keys_give_a_phase_diagram(tmp_path):
    over = ["--over=model.beta_s=-2,2", "--over=model.q=0.3,1.5", "-o", tmp_path, "--quiet"]
    assert command("sweep", "polar-transition-1d", *FLAGS, *over) == 0
    plane = parbdg.load_sweep(tmp_path)
    assert plane.key == ("model.beta_s", "model.q")
    assert plane.values.tolist() == [[-2, 0.3], [-2, 1.5], [2, 0.3], [2, 1.5]]
    assert plane.table()["phase"].tolist() == ["broken-axisymmetry", "polar", "polar", "polar"]
    (axes,) = plane.plot().axes
    assert axes.collections[0].get_array().tolist() == [[0, 1], [1, 1]]
    assert [text.get_text() for text in axes.get_legend().texts] == ["broken-axisymmetry", "polar"]
    assert command("plot", tmp_path, "mu_2", "--dpi", 20) == 0
    assert command("plot", tmp_path, "mu") == 2


def test_two_keys_give_a_map_of_the_growth_rate():
    polar = SPINOR | {"state.imprint": ["0", "1", "0"]}
    keys, values = ("model.beta_s", "model.q"), ([-2, -3], [2.5, 0.3])
    plane = parbdg.sweep("polar-transition-1d", keys, values, overrides=polar)
    rates = plane.table()["largest_growth_rate"]
    assert rates[0] == 0 < rates[1] < rates[3] and len(plane.changes) == 2
    for axes in (plane.plot().axes[1], plane.plot("growth-rate").axes[0]):
        np.testing.assert_array_equal(axes.collections[0].get_array(), rates[[[3, 1], [2, 0]]])


def test_any_column_is_plotted_with_the_failed_points():
    series = with_a_failure()
    axes = series.plot("mu_1").axes[0]
    curve, failed = axes.lines
    np.testing.assert_array_equal(curve.get_ydata(), series.table()["mu_1"])
    assert failed.get_xdata() == [1] and axes.get_xscale() == "log"
    assert "failed" in texts(series.plot())
    assert series.plot("phase").axes[0].lines[0].get_ydata().tolist() == ["scalar"] * 2
    with pytest.raises(InputError, match=r"choose from omega.* largest-growth-rate"):
        series.plot("nothing")


def test_saved_sweep_is_loaded_as_it_was(tmp_path):
    series = with_a_failure()
    series.save(tmp_path)
    with (tmp_path / "sweep.csv").open() as stream:
        assert [row["status"] for row in csv.DictReader(stream)] == ["failed", "done", "done"]
    loaded = parbdg.load_sweep(tmp_path)
    with pytest.raises(InputError, match="force=True"):
        series.save(tmp_path)
    # Its own files are all that it has.
    loaded.save(tmp_path, force=True)
    for copy in (loaded, pickle.loads(pickle.dumps(series))):
        assert (copy.key, copy.failures) == (series.key, series.failures)
        np.testing.assert_equal(copy.table(), series.table())
        np.testing.assert_array_equal(copy.branches, series.branches)
        np.testing.assert_array_equal(copy[1].mode(2).u, series[1].mode(2).u)
    with pytest.raises(InputError, match="holds no sweep"):
        parbdg.load_sweep(tmp_path / "nothing")


def test_first_directories_are_loaded():
    series = parbdg.load_sweep(CHECKOUT / "tests/data/format-2/sweep")
    np.testing.assert_array_equal(series.branches, [result.omega for result in series])


@pytest.fixture
def ctrl_c_in_the_third_point(monkeypatch):
    finish, begun = PointSolver.finish, []

    def interrupted(solver, run):
        begun.append(run)
        if len(begun) == 3:
            raise KeyboardInterrupt
        return finish(solver, run)

    monkeypatch.setattr(PointSolver, "finish", interrupted)


@pytest.mark.usefixtures("ctrl_c_in_the_third_point")
@pytest.mark.parametrize(
    ("name", "arguments", "over"),
    [("sweep", [[1, 2, 3]], "1:3:3"), ("follow", [1, 2], "1:2")],
)
def test_ctrl_c_keeps_the_finished_points_for_the_command(tmp_path, name, arguments, over):
    line = ["trap.gamma=[1]", "grid.points=[32]", "grid.half_width=[6]", "solver.modes=1"]
    with pytest.warns(parbdg.GridWarning) as caught:
        call = getattr(parbdg, name)
        series = call("scalar-2d", "model.beta", *arguments, overrides=line)
    assert "interrupted" in str(caught[0].message)
    assert len(series) == 2 and "unfinished" in repr(series)
    series.save(tmp_path)
    kept = (tmp_path / "point-001.h5").stat().st_mtime_ns
    words = [f"--over=model.beta={over}", "-o", tmp_path, "--resume", "--quiet"]
    assert command(name, "scalar-2d", *(f"--set={setting}" for setting in line), *words) == 0
    assert parbdg.load_sweep(tmp_path).is_finished
    assert (tmp_path / "point-001.h5").stat().st_mtime_ns == kept
