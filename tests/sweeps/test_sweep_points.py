"""What a sweep finds at its points, in one process."""

import csv

import numpy as np
import pytest
from cases import solve_quietly
from runs import Stopper

import parbdg
from parbdg.errors import InputError, StoppedError
from parbdg.parallel.team import Team
from parbdg.sweeps.runner import StoredSweep
from parbdg.sweeps.scan import Scan

GRID = ["grid.points=[32]", "grid.half_width=6", "solver.modes=4"]
FERRO = [*GRID, "model.beta_n=20", "model.beta_s=-2"]
ANTIFERRO = [*FERRO, "model.beta_s=2"]
SCALAR = [*GRID, "trap.gamma=[1]", "model.beta=5"]
MIXTURE = [*GRID, "model.beta=[[20,20],[20,20]]", "model.populations=[0.5,0.5]"]


def sweep_of(folder, example, settings, over, monitor=None):
    return StoredSweep(
        Scan.parse(over), example, settings, folder / "out", Team(), monitor or Stopper()
    )


def finished(folder, example, settings, over, force=False, resume=False):
    sweep = sweep_of(folder, example, settings, over)
    sweep.run(force, resume)
    return sweep


def table(sweep):
    with sweep.directory.table.open(newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize(
    ("example", "settings", "key", "ends", "phases"),
    [
        ("polar-transition-1d", FERRO, "model.q", (0.3, 1.5), ["broken-axisymmetry", "polar"]),
        ("polar-transition-1d", ANTIFERRO, "model.q", (-0.2, 0.2), ["easy-plane", "polar"]),
        ("mixture-immiscible-1d", MIXTURE, "model.beta[0][1]", (9, 50), ["miscible", "immiscible"]),
    ],
)
def test_both_directions_end_in_the_ground_state(tmp_path, example, settings, key, ends, phases):
    up = finished(tmp_path, example, settings, f"{key}={ends[0]}:{ends[1]}:2")
    down = finished(tmp_path, example, settings, f"{key}={ends[1]}:{ends[0]}:2", force=True)
    fresh = [solve_quietly(case) for case in up.cases]
    for points in (up.points, down.points[::-1]):
        assert [point.result.ground.phase for point in points] == phases
        for point, expected in zip(points, fresh, strict=True):
            assert point.result.ground.energy == pytest.approx(expected.ground.energy, abs=1e-10)
            np.testing.assert_allclose(point.result.omega, expected.omega, rtol=0, atol=1e-8)


def test_a_point_starts_from_the_last(tmp_path):
    def ground_steps(over):
        sweep = finished(tmp_path, "scalar-2d", SCALAR, over, force=True)
        return sweep.team.profile.counts["ground_steps"]

    # The state does not depend on this key, so the second point begins at the answer.
    alone = ground_steps("solver.modes=3:3:1")
    assert alone < ground_steps("solver.modes=3:4:2") < 1.6 * alone


def test_table_holds_the_files_numbers_and_pads_shorter_rows(tmp_path):
    rows = table(finished(tmp_path, "scalar-2d", SCALAR, "Solver.Modes=2:3:2"))
    assert [float(row["solver.modes"]) for row in rows] == [2, 3]
    assert rows[0]["omega_3"] == ""
    result = parbdg.load(tmp_path / "out" / rows[1]["file"])
    assert [float(rows[1][f"omega_{n}"]) for n in (1, 2, 3)] == result.omega.tolist()
    assert float(rows[1]["energy"]) == result.ground.energy
    assert float(rows[1]["mu_1"]) == result.ground.mu[0]


def test_lab_key_gives_hertz(tmp_path):
    case = tmp_path / "lab.toml"
    case.write_text(
        '[model]\nkind = "scalar"\n[solver]\nmodes = 2\n[lab]\nspecies = "Na-23"\n'
        "atom_number = 200\ntrap_hz = [10.0]\ntight_hz = [500.0, 500.0]\n"
    )
    rows = table(finished(tmp_path, str(case), [], "lab.trap_hz[0]=10:30:2"))
    # The dipole mode swings at the trap's frequency.
    assert [float(row["frequency_hz_1"]) for row in rows] == pytest.approx([10, 30], abs=1e-6)


def test_failed_point_spares_the_others_and_is_tried_again(tmp_path):
    over = "solver.max_iterations=1:201:3"
    first = finished(tmp_path, "scalar-2d", SCALAR, over)
    rows = table(first)
    assert [row["status"] for row in rows] == ["failed", "done", "done"]
    assert "did not converge" in rows[0]["note"] and not rows[0]["omega_1"]

    again = finished(tmp_path, "scalar-2d", SCALAR, over, resume=True)
    assert [note for note in again.monitor.notes if note.startswith("point")] == [
        "point 1/3: solver.max_iterations = 1"
    ]
    assert table(again)[1:] == rows[1:]


def test_stop_inside_a_point_is_resumed(tmp_path):
    arguments = tmp_path, "scalar-2d", SCALAR, "model.beta=1:9:3"
    whole = finished(*arguments)
    stopped = sweep_of(*arguments, Stopper(at=whole.monitor.polls // 2))
    with pytest.raises(StoppedError, match=r"model\.beta = 5.*--resume"):
        stopped.run(force=True, resume=False)
    assert [row["status"] for row in table(stopped)] == ["done", "stopped", "pending"]
    assert not stopped.directory.point(2).exists()
    for point, expected in zip(finished(*arguments, resume=True).points, whole.points, strict=True):
        np.testing.assert_allclose(point.result.omega, expected.result.omega, rtol=0, atol=1e-9)


def test_another_sweeps_directory_is_refused(tmp_path):
    np.save(array := tmp_path / "v.npy", np.zeros(32))
    settings, over = [*SCALAR, f"trap.potential={array}"], "model.beta=1:1:1"
    point = finished(tmp_path, "scalar-2d", settings, over).directory.point(0)
    before = point.read_bytes()

    def refused(message, more=(), over=over, **flags):
        with pytest.raises(InputError, match=message):
            finished(tmp_path, "scalar-2d", [*settings, *more], over, **flags)
        assert point.read_bytes() == before

    refused("this sweep already")
    refused("another sweep: --over", over="model.beta=1:2:2", resume=True)
    refused(r"another sweep: solver\.modes", ["solver.modes=3"], resume=True)
    refused("would delete", [f"solver.start={point}"], force=True)
    np.save(array, np.ones(32))
    refused("other values", resume=True)
    (tmp_path / "out" / "sweep.json").write_text("[]")
    refused("damaged", resume=True)

    (notes := tmp_path / "out" / "notes.txt").write_text("mine")
    finished(tmp_path, "scalar-2d", settings, over, force=True)
    assert notes.read_text() == "mine" and point.read_bytes() != before


def test_branch_is_followed_to_its_fold(tmp_path):
    # Attraction holds the cloud in the upper of two wells, until it grows too weak.
    np.save(tmp_path / "start.npy", np.exp(-((np.arange(-32, 32) * 6 / 32 - 1.5) ** 2)))
    tilted = ["grid.points=[64]", "grid.half_width=6", "solver.modes=2"]
    tilted += ["trap.potential=4*exp(-x**2) + 0.2*x", f"solver.start={tmp_path / 'start.npy'}"]
    arguments = tmp_path, "dark-soliton-1d", tilted, "model.beta=-2:-0.8:4"
    rows = table(sweep := finished(*arguments))
    assert [row["status"] for row in rows] == ["done", "done", "beyond", "beyond"]
    end = sweep.points[1].end
    assert rows[1]["event"] == str(end) and end.after - end.before == pytest.approx(0.4 / 32)

    # At a fold the lowest frequency vanishes as the fourth root of the distance.
    values = [-2, -1.6, end.before - 0.02, end.before, -1]
    with pytest.warns(parbdg.GridWarning) as caught:
        series = parbdg.sweep("dark-soliton-1d", "model.beta", values, overrides=tilted)
    assert "the branch ends" in str(caught[-1].message)
    assert list(series.values) == values[:4] and series.end.before == end.before
    zero = np.roots(np.polyfit(values[1:4], series.table()["omega_1"][1:] ** 4, 2))
    assert any(end.before < root < end.after for root in zero)


def test_long_step_is_halved():
    settings = {"solver.modes": 2, "grid.points": 128, "grid.half_width": 8}
    series = parbdg.sweep(
        "dark-soliton-1d", "trap.gamma", [0.6, 3], overrides=settings | {"model.beta": 1}
    )
    assert abs(np.vdot(*(result.ground.phi for result in series))) / 8 < 0.8
    assert series.end is None and series[1].omega[1] == pytest.approx(3)


def test_values_are_the_decimals_that_were_meant():
    assert Scan.parse("model.q=0:1:21").values == tuple(n / 20 for n in range(21))


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ("model.q", "KEY=FROM:TO:COUNT"),
        ("model.q=0:1", "KEY=FROM:TO:COUNT"),
        ("model.q=0:nan:3", "TO in --over must be a finite"),
        ("model.q=0,5:1:3", "comma"),
        ("model.q=0:1:0.1", "COUNT in --over must be a whole"),
        ("model.q=0:1:1", "both ends"),
        ("model.q=0:1:1e9", "at most"),
        ("model.qq=0:1:3", r"did you mean model\.q"),
        ("model.magnetization=0:1.5:4", r"at model\.magnetization = 1\.5"),
        ("grid.points=16:18:3", "must be even"),
        ("solver.modes=1:2:3", "whole number"),
        ("solver.symmetry=0:1:2", "true or false"),
        ("parallel.groups=1:2:2", "only 1 rank"),
        ("grid.points=64:1e9:2", "does not fit"),
    ],
)
def test_bad_points_are_refused_before_any_work(tmp_path, over, message):
    with pytest.raises(InputError, match=message):
        finished(tmp_path, "ferro-2d", [], over)
    assert not list(tmp_path.iterdir())
