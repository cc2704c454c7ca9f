"""run, show and examples as users type them."""

import csv
import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from math import inf

import numpy as np
import pytest
from processes import CHECKOUT
from runs import contents

import parbdg
from parbdg.cli import console
from parbdg.cli.options import duration


def test_results_go_to_standard_output_and_progress_to_a_plain_log(cli, command, small, tmp_path):
    done = cli("run", small)
    assert done.returncode == 0, done.stderr
    assert all(f"{omega:.12f}" in done.stdout for omega in parbdg.load("small.h5").omega)
    assert done.stdout == command("show", "small.h5").stdout
    assert re.search(r"(?s)ground state.*modes on 64.*time by phase.*wrote small.h5", done.stderr)
    assert "\x1b" not in done.stderr and "warning" not in done.stderr
    assert sorted(os.listdir(tmp_path)) == ["small.h5", "small.toml"]


def test_quiet(command, small):
    done = command("run", small, "--quiet")
    assert (done.returncode, done.stderr) == (0, "")
    assert "omega" in done.stdout


def test_no_command_runs_the_default_case(command):
    assert command("--set", "grid.points=16", "--set", "solver.modes=3").returncode == 0
    case = parbdg.load("ferro-3d.h5").case
    assert (case.model, case.grid.points) == (parbdg.Spin1(885.4, -4.1, 0.5), (16, 16, 16))


def test_bar_on_a_terminal(command, small, monkeypatch):
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_BARS", -inf)
    monkeypatch.setenv("COLUMNS", "40")
    screen, line = pty.openpty()
    # A full terminal then drops text, and cannot block the run.
    os.set_blocking(line, False)
    with open(line, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        assert command("run", small, "--set", "solver.modes=1").returncode == 0
    shown = b""
    with open(screen, "rb", buffering=0) as reader, suppress(OSError):
        while piece := reader.read(4096):
            shown += piece
    bars = re.findall(r"\r(\[[#-]{24}\] +\d+%[^\x1b]*)\x1b\[K", shown.decode())
    assert bars and max(map(len, bars)) < 40
    assert re.search(rb"\r\x1b\[K\[ *[\d.]+ s\] modes on", shown)


def test_long_stage_adds_lines_to_a_log(command, small, monkeypatch):
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", -inf)
    log = command("run", small).stderr
    assert re.search(r"modes on 64: \d+%, sector \d/\d", log) and "\r" not in log


def test_examples_are_listed_printed_and_run_from_a_file(command, tmp_path):
    names = [line.split()[0] for line in command("examples").stdout.splitlines()]
    assert {f"{kind}-{n}d" for kind in ("ferro", "antiferro") for n in (1, 2, 3)} <= set(names)
    for name in names:
        (tmp_path / "copy.toml").write_text(command("examples", name).stdout)
        assert parbdg.read_case("copy.toml") == parbdg.read_case(name)


def test_show_as_json_and_csv(command, small):
    command("run", small)
    result = parbdg.load("small.h5")
    document = json.loads(command("show", "small.h5", "--json").stdout, parse_constant=pytest.fail)
    assert document["omega"] == result.omega.tolist()
    assert document["ground"]["energy"] == result.ground.energy
    rows = list(csv.DictReader(command("show", "small.h5", "--csv").stdout.splitlines()))
    assert [float(row["omega"]) for row in rows] == result.omega.tolist()
    assert [row["branch"] for row in rows] == [mode["branch"] for mode in document["modes"]]


def test_json_of_a_periodic_box_has_no_nan(command, small):
    command("run", small, "--set", "trap.gamma=0")
    document = json.loads(command("show", "small.h5", "--json").stdout, parse_constant=pytest.fail)
    assert document["ground"]["virial"] is None


def test_lab_case_shows_hertz(command):
    quick = ("--set", "solver.modes=3", "--set", "lab.field_gauss=0")
    assert " Hz" in command("run", "sodium-1d", *quick, "-o", "a.h5").stdout
    first = json.loads(command("show", "a.h5", "--json").stdout)["modes"][0]
    assert first["frequency_hz"] == pytest.approx(10 * first["omega"])


@pytest.mark.parametrize(
    ("setting", "warning"),
    [
        ("grid.half_width=3.5", r"edge of the box along x.*Raise grid.half_width"),
        ("grid.points=20", r"edge of k-space along x.*Raise grid.points"),
    ],
)
def test_poor_grid_is_warned_of(command, small, setting, warning):
    for done in (command("run", small, "--quiet", "--set", setting), command("show", "small.h5")):
        assert done.returncode == 0
        assert re.search(f"parbdg: warning: .*{warning}", done.stderr)


@pytest.mark.parametrize("folder", ["résultats d'été [1] 100%", os.fsdecode(b"caf\xe9")])
def test_unusual_paths(command, small, tmp_path, folder):
    (tmp_path / folder).mkdir()
    case = (tmp_path / small).rename(tmp_path / folder / "mon cas é.toml")
    np.save(tmp_path / folder / "v é.npy", np.cos(np.arange(64) * np.pi / 8))
    case.write_text(case.read_text() + "[trap]\npotential = 'v é.npy'\n", encoding="utf-8")
    words = ("run", case, "-o", f"{folder}/-è *.h5")
    assert command(*words, "--walltime", "0.001s").returncode == 75
    assert command(*words, "--resume").returncode == 0
    assert contents(words[-1])[0]["modes/omega"].shape == (6,)
    assert "finished already" in command(*words, "--resume").stderr


def test_force_replaces_a_result(command, small):
    command("run", small)
    assert command("run", small, "--set", "solver.modes=2", "--force").returncode == 0
    assert len(parbdg.load("small.h5").omega) == 2


@pytest.mark.parametrize(
    ("stream", "status", "message"),
    [("stderr", 0, ""), ("stdout", 2, "cannot write the output: No space left")],
)
def test_full_log_or_listing_does_not_cost_the_result(small, tmp_path, stream, status, message):
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "parbdg", "run", tmp_path / small, "-o", tmp_path / "a.h5"],
            cwd=CHECKOUT,
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, stream: full},
            text=True,
            timeout=120,
        )
    assert done.returncode == status and message in (done.stderr or "")
    assert len(parbdg.load(tmp_path / "a.h5").omega) == 6


def test_reader_that_leaves_early_is_no_error(start_cli):
    process = start_cli("examples")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["run", "-h"], ["show", "--help"]])
def test_help(command, capsys, words):
    with pytest.raises(SystemExit, match="0"):
        command(*words)
    assert "parbdg" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("01:30:00", 5400), ("2:05", 125), ("1-00:00:01", 86401), ("90s", 90), ("1.5h", 5400)],
)
def test_durations(text, seconds):
    assert duration(text) == seconds


def test_work_that_goes_on_is_never_shown_as_finished(monkeypatch, capsys):
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", -inf)
    console.Console(speaks=True).progress(1.0, "still searching")
    assert "99%, still searching" in capsys.readouterr().err
