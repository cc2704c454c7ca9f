"""parbdg sweep as users run it."""

import csv

import pytest
from processes import end, wait_until

SCALAR = ["scalar-2d", "--set=grid.points=32", "--set=grid.half_width=6", "--set=solver.modes=3"]


def rows_of(directory):
    with (directory / "sweep.csv").open(newline="") as stream:
        return list(csv.DictReader(stream))


def test_killed_sweep_is_finished_on_two_ranks(tmp_path, start_cli, cli):
    command, directory = (
        ["sweep", *SCALAR, "--over", "model.beta=1:6:6"],
        tmp_path / "scalar-2d-sweep",
    )
    process = start_cli(*command)
    wait_until((directory / "point-001.h5").exists)
    end(process)
    kept = (directory / "point-000.h5").stat().st_mtime_ns
    assert rows_of(directory)[0]["status"] == "done"

    done = cli(*command, "--resume", ranks=2)
    assert done.returncode == 0, done.stderr
    assert (directory / "point-000.h5").stat().st_mtime_ns == kept
    # A round trap has two dipole modes at 1, whatever the interaction.
    assert [float(row["omega_2"]) for row in rows_of(directory)] == pytest.approx([1] * 6, abs=1e-6)
    assert [line.split()[:2] for line in done.stdout.splitlines()] == [
        ["model.beta", "status"],
        *([str(beta), "done"] for beta in range(1, 7)),
    ]
    assert (directory / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(directory.iterdir())) == 6 + 3


def test_collapse_gives_status_3_and_no_matplotlib_gives_a_note(tmp_path, cli):
    (tmp_path / "matplotlib.py").write_text("raise ImportError('not installed')")
    done = cli("sweep", *SCALAR, "--over=model.beta=-30:2:2", "-o", "my scan é", "--quiet")
    assert done.returncode == 3, done.stderr
    assert "1 of 2 points failed" in done.stderr and "collapses" in done.stderr
    assert "no plot" in done.stderr and "[plot]" in done.stderr
    assert [row["status"] for row in rows_of(tmp_path / "my scan é")] == ["failed", "done"]


def test_wall_time_gives_status_75_and_the_table(cli):
    done = cli("sweep", *SCALAR, "--over", "model.beta=1:2:2", "--walltime", "0.001s")
    assert done.returncode == 75 and "--resume" in done.stderr
    assert [line.split()[1] for line in done.stdout.splitlines()[1:]] == ["stopped", "pending"]
