"""What the commands print of unstable states, selections and results that lack something."""

import csv
import json
import re

import pytest

POLAR = [
    "--set=model.magnetization=0",
    "--set=model.beta_s=-2",
    '--set=state.imprint=["0","1","0"]',
]


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def test_sweep_and_show_report_an_instability(command, small, tmp_path):
    done = command("sweep", small, *POLAR, "--over=model.q=1:0.5:2", "-o", "scan")
    assert done.returncode == 0, done.stderr
    assert "model.q: turns from minimum to dynamically unstable between 1 and 0.5" in done.stdout
    stable, growing = rows_of((tmp_path / "scan/sweep.csv").read_text())
    assert not stable["event"] and growing["event"] in done.stdout

    usual, text = (command("show", f"scan/point-00{n}.h5").stdout for n in (0, 1))
    assert "krein" in text and "krein" not in usual and "stability" not in usual
    assert re.search(r"dynamically unstable: (\d) negative.* account for \1", text)
    before, after = (
        rows_of(command("show", f"scan/point-00{n}.h5", "--csv").stdout) for n in (0, 1)
    )
    assert list(after[0]) == [*before[0], "growth_rate", "krein"]
    assert (
        max(float(row["growth_rate"]) for row in after) == float(growing["largest_growth_rate"]) > 0
    )
    ground = json.loads(command("show", "scan/point-001.h5", "--json").stdout)["ground"]
    assert ground["negative_directions"] == int(growing["accounted_directions"])


def test_probe_is_named_with_each_modes_share(command, small):
    assert "not the whole spectrum" in command("run", small, "--set=solver.probe=x**3").stdout
    document = json.loads(command("show", "small.h5", "--json").stdout)
    shares = [mode["probe_share"] for mode in document["modes"]]
    assert len(shares) > 1 and sum(shares) == pytest.approx(1, abs=0.02)
    assert document["selection"] in command("show", "small.h5", "--csv").stderr


@pytest.mark.parametrize(
    ("setting", "lack"),
    [("solver.modes=0", "not asked for"), ("output.fields=false", "not stored")],
)
def test_commands_work_without_modes_or_fields(command, small, setting, lack):
    assert command("sweep", small, "--set", setting, "--over=model.q=0:0:1").returncode == 0
    file = "small-sweep/point-000.h5"
    assert lack in command("show", file).stdout
    assert command("show", file, "--csv").stdout.startswith("mode,omega,residual")
    assert json.loads(command("show", file, "--json").stdout)["stored"] == []
    assert command("export", file).returncode == command("verify", file).returncode == 0
