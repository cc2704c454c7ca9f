"""Predictions against real runs, and the refusal of what cannot fit."""

import re
import tracemalloc
from importlib import import_module

import numpy as np
import pytest
from cases import make_case
from runs import Stopper

from parbdg import Mixture, Scalar, Spin1
from parbdg.case import read_case
from parbdg.errors import InputError
from parbdg.parallel.resources import Limit
from parbdg.parallel.team import Team
from parbdg.planning import check_fits, check_results_fit, limits, make_plan
from parbdg.run.whole import Run

HUGE = "grid.points=[4096,4096,4096]"
ROUGHLY = ["solver.symmetry=false", "solver.modes=28", "solver.tolerance=1e-4"]
WALL = "1e5*(1+tanh(4*(sqrt((x-0.3)**2+y**2+z**2)-4)))"


def size_after(label, text):
    number, prefix = re.search(rf"{label}\s+([\d.]+) ([KMGT])iB", text).groups()
    return float(number) * 1024 ** (1 + "KMGT".index(prefix))


def shape_of(sectors):
    return sorted((s.channel.width, s.channel.equal, s.parity, len(s.copies)) for s in sectors)


@pytest.mark.parametrize(
    ("model", "points", "settings"),
    [
        (Spin1(30, -1, 0.4), (16, 16), {}),
        (Spin1(30, 2, 0.4), (16, 20), {}),
        (Spin1(30, 2, 0.0, q=0.5), [32], {}),
        (Spin1(30, -2, 0.0, q=0.3), [32], {}),
        (Spin1(30, -2, 0.0, q=2.0), [32], {}),
        (Spin1(30, -1, 0.4), [32], {"symmetry": False}),
        (Mixture([[40, 60], [60, 40]], [0.5, 0.5]), [48], {}),
        (Mixture([[40, 10], [10, 30]], [0.5, 0.5]), [32], {}),
        (Scalar(20), (54, 14), {"potential": "2*exp(-(x-0.4)**2)"}),
        (Scalar(20), [514], {"potential": np.cos(np.arange(-257, 257) / 40)}),
    ],
)
def test_sectors_and_output_size_are_the_runs(tmp_path, model, points, settings):
    case = make_case(model, points, 5.0, modes=4, **settings)
    run = Run(case, Team(), Stopper(), tmp_path / "a.h5")
    run.to_file(force=False, resume=False)
    plan = make_plan(case, 1)
    assert shape_of(plan.layout.sectors) == shape_of(run.ladder.rung.spectrum.sectors)
    assert plan.output == pytest.approx((tmp_path / "a.h5").stat().st_size, rel=0.15)


def traced_run(case, output):
    run = Run(case, Team(), Stopper(), output)
    tracemalloc.start()
    try:
        run.to_file(force=False, resume=False)
        return run, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("example", "settings", "corrected"),
    [
        ("antiferro-2d", ["grid.points=320", "solver.modes=24", "solver.tolerance=1e-6"], True),
        ("bump", ["grid.points=32", *ROUGHLY], True),
        ("antiferro-3d", ["grid.points=20", *ROUGHLY], True),
        ("antiferro-2d", ["grid.points=96", *ROUGHLY], True),
        ("scalar-2d", ["grid.points=[304,64]", *ROUGHLY], False),
        ("scalar-2d", ["model.beta=12000", "grid.points=96", *ROUGHLY], False),
        ("bump", ["grid.points=20", f"trap.potential={WALL}", *ROUGHLY], False),
    ],
    ids=["sectors", "bump", "large coarse space", "2D", "long axis", "flat cloud", "wall"],
)
def test_arrays_are_those_that_a_run_allocates(tmp_path, example, settings, corrected):
    case = read_case(example, settings)
    run, peak = traced_run(case, tmp_path / "a.h5")
    assert {bool(s.corrector) for s in run.ladder.rung.spectrum.solvers.values()} == {corrected}
    assert 0.8 < make_plan(case, 1).arrays / peak < 1.3


@pytest.mark.parametrize(
    ("example", "settings"),
    [
        ("bump", ["grid.points=32", "dipoles.beta=150", "dipoles.direction=[1,1,1]"]),
        ("ferro-3d", ["grid.points=32", "dipoles.beta=5"]),
        ("vortex-line-3d", ["grid.points=40", "solver.modes=6"]),
        ("double-vortex-2d", ["grid.points=128"]),
        ("bump", ["grid.points=28", "solver.probe=cos(2*x)", "solver.modes=12"]),
    ],
    ids=["tilted dipoles", "spinor dipoles", "vortex line", "unstable", "probe"],
)
def test_arrays_of_dipoles_complex_states_and_probes(tmp_path, monkeypatch, example, settings):
    # The plan is for a probe's search whose basis fills up, which a small one is sure to do.
    monkeypatch.setattr("parbdg.eigen.definite.response._MOST_SPARE", 16)
    # The plan cannot tell whether a state will be reversible, and allows for the whole problem.
    monkeypatch.setattr("parbdg.bdg.reversible_sector._FEWEST_UNKNOWNS", np.inf)
    # A run would import these on the way, and they are no arrays.
    for name in ("scipy.signal", "scipy.cluster.hierarchy"):
        import_module(name)
    case = read_case(example, ["solver.modes=2", "solver.tolerance=1e-4", *settings])
    _, peak = traced_run(case, tmp_path / "a.h5")
    assert 0.8 < make_plan(case, 1).arrays / peak < 1.5


@pytest.mark.parametrize(
    "case",
    [
        ["ferro-3d", "--set=grid.points=20", "--set=solver.modes=6"],
        ["bump", "--set=grid.points=40", "--set=solver.modes=14", "--set=solver.tolerance=1e-4"],
    ],
    ids=["groups", "row_teams"],
)
def test_command_agrees_with_a_run_on_four_ranks(tmp_path, cli, case):
    plan, run = cli("plan", *case, "--ranks", 4).stdout, cli("run", *case, ranks=4).stderr
    groups = re.search(r"(\d+) group\(s\) of ranks, process grid (.*)", run).groups()
    assert re.search(r"groups +(\d+)\nprocess grid +([\d x]*\d)", plan).groups() == groups
    assert 0.8 < size_after("per rank", plan) / size_after("peak memory:", run) < 1.3
    assert re.search("fits here +yes", plan)


def test_huge_case_is_planned_and_refused_without_allocating(tmp_path, cli):
    case = ["ferro-3d", "--set", HUGE, "--set", "trap.potential=exp(-(x-1)**2)"]
    plan = cli("plan", *case, "--ranks", 4096)
    assert plan.returncode == 0 and re.search("fits here +no", plan.stdout)
    assert "folded along y, z" in plan.stdout
    assert size_after("output size", plan.stdout) > 2 * 40 * 3 * 8 * 4096**3
    run = cli("run", *case, ranks=2)
    assert run.returncode == 2 and run.stderr.count("does not fit") == 1
    assert "grid.points" in run.stderr and not list(tmp_path.iterdir())


def test_left_out_grid_is_marked_and_bad_ranks_are_refused(cli):
    assert "may enlarge" in cli("plan", "sodium-1d").stdout
    done = cli("plan", "ferro-1d", "--ranks", 0)
    assert done.returncode == 2 and "--ranks must be at least 1" in done.stderr


@pytest.mark.parametrize(
    ("name", "limit", "need", "message"),
    [
        ("available_memory", lambda size: Limit(size, "the job"), "arrays", "the job allows"),
        ("address_space_limit", int, "memory_per_rank", "ulimit -v"),
        ("free_disk", int, "output", "the disk has room"),
    ],
)
def test_each_limit_refuses_just_what_exceeds_it(tmp_path, monkeypatch, name, limit, need, message):
    case = read_case("ferro-3d")
    size = getattr(make_plan(case, 1), need)
    monkeypatch.setattr(limits, name, lambda *_: limit(int(1.01 * size)))
    check_fits(case, Team(), tmp_path / "a.h5")
    monkeypatch.setattr(limits, name, lambda *_: limit(int(0.99 * size)))
    with pytest.raises(InputError, match=f"{message}.*\n.*grid.points"):
        check_fits(case, Team(), tmp_path / "a.h5")


def test_the_memory_check_can_be_overridden_but_not_the_disks(tmp_path, monkeypatch):
    case = read_case("ferro-3d", [HUGE])
    monkeypatch.setenv("PARBDG_IGNORE_MEMORY", "1")
    check_fits(case, Team(), None)
    with pytest.raises(InputError, match="disk"):
        check_fits(case, Team(), tmp_path / "a.h5")


def test_results_of_a_sweep_must_fit_together(tmp_path, monkeypatch):
    case = read_case("ferro-3d")
    monkeypatch.setattr(limits, "free_disk", lambda _: 2.5 * make_plan(case, 1).output)
    check_results_fit([case] * 2, tmp_path)
    with pytest.raises(InputError, match="3 results need"):
        check_results_fit([case] * 3, tmp_path)
