"""What a run does on its way up the ladder, and what it shows of that."""

import re

import numpy as np
import pytest
from cases import imprinted, make_case
from runs import Stopper

from parbdg import Mixture, Scalar
from parbdg.parallel.team import Team
from parbdg.run.whole import Run
from parbdg.states import exploration
from parbdg.states.seeds import starts


class Log(Stopper):
    def __init__(self):
        super().__init__()
        self.team, self.lines, self.details, self.applications = Team(), [], [], {}

    def note(self, text):
        self.lines.append(text)

    def stage(self, title):
        self.lines.append(title)
        self.applications[title] = self.team.profile.counts["applications"]

    def progress(self, done, detail):
        self.details.append(detail)

    def rungs_with_modes(self):
        return [int(n) for line in self.lines for n in re.findall(r"^on (\d+)", line)]


def logged(case):
    log = Log()
    return Run(case, log.team, log).in_memory(), log


def test_each_rung_shows_its_frequencies_and_their_change():
    result, log = logged(make_case(Scalar(200), [256], 12.0, modes=3))
    first, *_, last = (line.split("\n")[1] for line in log.lines if line.startswith("on "))
    assert "(" not in first
    np.testing.assert_allclose(np.array(first.split(), float), result.omega, rtol=0.1)
    values, changes = np.array(re.findall(r"([\d.]+) \((\S+)\)", last), float).T
    np.testing.assert_allclose(values, result.omega, rtol=1e-7)
    assert np.abs(changes).max() < 1e-3


@pytest.mark.parametrize("beta", [0, 30, 1000])
def test_automatic_grid_agrees_with_a_rung_that_is_no_multiple_of_it(beta):
    result, log = logged(make_case(Scalar(beta), None, None, [1.0], modes=4))
    *_, below, last = dict.fromkeys(log.rungs_with_modes())
    assert result.case.grid.points == (last,)
    assert last % below
    assert result.omega[0] == pytest.approx(1, abs=1e-9)


def test_last_rung_starts_from_the_modes_below():
    automatic, log = logged(make_case(Scalar(300), None, None, [1.0, 1.3], modes=12))
    grid = automatic.case.grid
    alone = make_case(Scalar(300), grid.points, grid.half_width, [1.0, 1.3], modes=12)
    at_once, _ = logged(alone.with_overrides({"solver.coarse_levels": False}))
    np.testing.assert_allclose(automatic.omega, at_once.omega, rtol=0, atol=1e-10)
    before_last = log.applications["modes on {} x {}".format(*grid.points)]
    on_last_rung = automatic.profile.counts["applications"] - before_last
    assert on_last_rung < 0.8 * at_once.profile.counts["applications"]


def test_saddle_is_noticed_on_a_lower_rung(monkeypatch):
    monkeypatch.setattr(starts, "simple_arrangements", lambda *_: [])
    monkeypatch.setattr(exploration.Exploration, "_rearranged", lambda *_: [])
    model = Mixture([[100, 130], [130, 100]], [0.5, 0.5])
    result, log = logged(make_case(model, (128, 128), 7.0, modes=2))
    saddle = next(n for n, line in enumerate(log.lines) if "saddle" in line)
    assert saddle < log.lines.index("ground state on 128 x 128")
    assert result.ground.phase == "immiscible"


def test_progress_names_the_search_for_anomalous_modes():
    _, log = logged(imprinted("(x + 1j*y)**2", Scalar(20), (32, 32), 5.0, modes=1))
    assert any("looking for anomalous modes" in detail for detail in log.details)
