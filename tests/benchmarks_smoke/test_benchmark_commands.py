"""Each benchmark runs as users type it, on a tiny problem. No test looks at a speed."""

import csv
import json
import os
import shutil
import sys
from contextlib import contextmanager

import pytest
from processes import CHECKOUT, run

from benchmarks.scaling.comparisons import compare
from benchmarks.scaling.jobs import Job, run_beside, run_job
from benchmarks.scaling.prediction import PARTS, total


@pytest.fixture
def output(tmp_path):
    return tmp_path / "résumé of $(runs)"


@pytest.fixture
def benchmark(output):
    def benchmark(name, *words, status=0):
        command = [sys.executable, "-m", f"benchmarks.{name}", *words, "--output", output]
        done = run(command, CHECKOUT, timeout=600)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    return benchmark


@contextmanager
def on_one_core():
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("this system cannot confine a process to one core")
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cpus)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cpus)


def records(output, name):
    return json.loads((output / f"{name}.json").read_text())["records"]


def test_the_quick_accuracy_table_reproduces_the_paper(benchmark, output):
    benchmark("accuracy", "--quick")
    coarse = [row for row in records(output, "accuracy") if row["h"] == 0.5]
    assert [row["phase"] for row in coarse] == ["ferro", "antiferro"]
    for row in coarse:
        assert row["errors"] == pytest.approx(row["printed"], rel=2e-3)


def test_every_solver_finds_the_same_modes(benchmark, output):
    benchmark("peers", "--points", "8", "--modes", "1")
    rows = records(output, "peers-8")
    assert len(rows) == 5
    for row in rows:
        assert row["missed"] == 0
        assert row["error"] < 1e-8
        assert row["residual"] < 1e-6


def test_comparisons_are_read_from_the_real_command(benchmark, output):
    benchmark("goals", "bump-ranks", "bump-threads", "gemm", "--shrink", "8")
    ranks, threads, gemm = records(output, "goals")
    assert {"ground state", "modes", "output"} <= set(ranks["phases"])
    assert "transpose" in ranks["kernels"] and "transpose" not in ranks["base"]["kernels"]
    assert 0.02 < ranks["peak_gib"] < 2
    assert max(ranks["difference"], threads["difference"]) < 1e-9
    assert ranks["base"]["seconds"] == threads["base"]["seconds"] == gemm["seconds"]
    assert set(gemm["flops"]) == {"float32", "float64"} and 0 < gemm["share"] < 1
    assert {path.name for path in output.iterdir()} == {"goals.json", "goals.csv"}


def test_arpack_agrees_on_dipoles_and_on_a_growing_mode(benchmark, output):
    benchmark("comparisons", "dipoles-arpack", "--shrink", "6")
    (dipoles,) = records(output, "comparisons")
    job = Job("double-vortex-2d", 24, modes=14, changes=("grid.half_width=5",))
    vortex = run_beside(job, "complex-shift-invert", time_limit=60)
    for ours, theirs in ((dipoles, dipoles["base"]), vortex):
        assert compare(ours, theirs, same_case=True)["difference"] < 1e-8
        assert max(ours["residual"], theirs["residual"]) < 1e-8
    assert max(vortex[1]["growth_rate"]) > 0.1


def test_a_run_reports_its_vortices_and_its_dipole_modes(tmp_path):
    def findings(example, *changes):
        job = Job(example, 32, modes=3, changes=("model.beta=50", "grid.half_width=6", *changes))
        return run_job(job, CHECKOUT, [], tmp_path, time_limit=60)

    quick = "solver.tolerance=1e-6"
    assert findings("vortex-lattice-2d", quick, "trap.rotation=0.55")["vortices"] == 1
    dipolar = findings("scalar-2d", quick, "dipoles.beta=10", "dipoles.tight_length=0.3")
    assert dipolar["sound"] and 0 < dipolar["dipole_errors"]["x"] < 1e-4


def test_the_release_is_the_one_named_and_its_frequencies_count(benchmark, output, tmp_path):
    package = shutil.copytree(CHECKOUT / "parbdg", tmp_path / "other gas" / "parbdg")
    main = package / "__main__.py"
    main.write_text("import sys\nsys.argv.append('--set=model.beta_n=200')\n" + main.read_text())
    benchmark("comparisons", "spin-64", "--shrink", "8", "--release", package.parent, status=1)
    (row,) = records(output, "comparisons")
    assert row["difference"] > 1e-3


def test_the_efficiency_study_counts_unknowns_as_the_paper_does(benchmark, output):
    benchmark("efficiency", "--dimensions", "2", "--phases", "antiferro", "--grids", "1")
    with (output / "efficiency.csv").open() as file:
        assert [row["unknowns"] for row in csv.DictReader(file)] == ["6144"]
    assert (output / "efficiency.png").read_bytes().startswith(b"\x89PNG")


def test_weak_scaling_refines_the_grid_and_leaves_no_result_file(benchmark, output):
    small = ("--case", "antiferro-2d", "--set", "solver.modes=1", "--points", "16")
    # On one core, the second rank can only be predicted.
    with on_one_core():
        done = benchmark("scaling", "weak", "--ranks", "2", "1", *small)
    one, two = records(output, "weak-scaling")
    assert [(row["ranks"], row["points"]) for row in (one, two)] == [(1, 16), (2, 24)]
    assert one["parts"]["output"] > 0 and not one["is_prediction"]
    assert two["parts"]["messages"] > 0 and two["is_prediction"]
    assert "| predicted |" in done.stdout
    assert sorted(path.suffix for path in output.iterdir()) == [".csv", ".json", ".png"]


def test_a_prediction_accounts_for_each_stage(benchmark, output):
    small = ("--set", "grid.points=16", "--set", "solver.modes=2")
    done = benchmark("predict", "bump", *small, "--ranks", "1", "3", "--latency", "1")
    assert "predictions" in done.stdout
    one, three = records(output, "predict")
    assert {"imports", "modes on 16 x 16 x 16", "labels"} < set(three["stages"])
    assert three["difference"] < 1e-9
    for row in (one, three):
        assert sum(total(row, part) for part in PARTS) == pytest.approx(row["seconds"])
    # With a second for each message, the network is all that counts.
    modes = three["stages"]["modes on 16 x 16 x 16"]
    assert modes["messages"] > modes["collectives"] / 2 > 0 == total(one, "messages")


def test_an_experiment_is_held_against_its_known_values(benchmark, output):
    benchmark("experiments", "bright-soliton", "--alone")
    (row,) = records(output, "experiments")
    assert row["error"] < 1e-7
    assert row["warnings"] == []


def test_a_random_case_is_held_against_a_finer_grid_and_random_starts(benchmark, output):
    benchmark("random_cases", "--kinds", "periodic", "--seeds", "1", "--starts", "2")
    (row,) = records(output, "random-cases")
    assert max(row["energy_error"], row["omega_error"], row["above_random_starts"]) < 1e-7


def test_the_depletion_hardly_depends_on_the_cut(benchmark, output):
    benchmark("depletion", "--modes", "8")
    local, *_, summed = records(output, "depletion")
    assert local["summed"] == 0 < summed["summed"]
    assert summed["total"] == pytest.approx(local["total"], rel=0.02)


def test_a_measurement_ends_at_its_time_limit(benchmark):
    words = ("--dimensions", "3", "--phases", "ferro", "--time-limit", "0.01")
    assert "stopped at the time limit" in benchmark("efficiency", *words, status=1).stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["scaling", "strong", "--launcher", "srun -n 4"], "{ranks}"),
        (["scaling", "strong", "--launcher", "no-such-launcher {ranks}"], "cannot start"),
        (["peers", "--points", "9"], "must be even"),
        (["goals", "fastest"], "no comparison 'fastest'"),
        (["experiments", "moon"], "no set-up 'moon'"),
        (["comparisons", "--release", "docs"], "no checkout of parbdg"),
        (["predict", "bump", "--set", "grid.points=9"], "must be even"),
    ],
)
def test_bad_input_is_refused_with_its_cause(benchmark, words, cause):
    assert cause in benchmark(*words, status=2).stderr
