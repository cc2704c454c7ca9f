"""What a run does on its way up the ladder, and what it shows of that."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from cases import imprinted, make_case
from runs import Stopper

from parbdg import Mixture, Scalar
from parbdg.bdg.rounds import Saddle, UnstableError
from parbdg.grid.sizes import MOST_POINTS
from parbdg.parallel.team import Team
from parbdg.run.automatic_points import AutomaticPoints
from parbdg.run.report import rung_report
from parbdg.run.rung import Rung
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


def test_rung_that_proves_to_be_the_finest_is_not_solved_again(monkeypatch):
    case = make_case(Scalar(300), None, None, [1.0], modes=4)
    accepted, _ = logged(case)
    (points,) = accepted.case.grid.points
    monkeypatch.setitem(MOST_POINTS, 1, points)
    monkeypatch.setattr(AutomaticPoints, "_confirmed", lambda *_: np.zeros(1, bool))
    result, log = logged(case)
    assert log.lines.count(f"modes on {points}") == 1
    np.testing.assert_allclose(result.omega, accepted.omega, rtol=0, atol=1e-9)


def test_change_skips_a_zero_mode_that_the_rung_below_had_pinned():
    rung = SimpleNamespace(
        name="64",
        states=[SimpleNamespace(energy=1.0, is_complex=False)],
        case=SimpleNamespace(units=None),
    )
    report = rung_report(rung, np.array([1.0, 2.0, 3.0, 4.0]), [0.1, 1.001, 2.002, 3.003])
    assert re.findall(r"\((\S+\d)\)", report) == ["-1e-03", "-2e-03", "-3e-03"]


@pytest.mark.parametrize(("curvature", "is_followed"), [(-1e-12, False), (-10.0, True)])
def test_lower_rung_follows_only_a_saddle_beyond_its_own_error(monkeypatch, curvature, is_followed):
    solve, followed = Rung._solve, []

    def first_rung_finds_a_saddle(rung, keys):
        if rung.problem.finest != (32,) or followed:
            return solve(rung, keys)
        raise UnstableError(Saddle(0, "H+", curvature, rung.states[0].piece))

    monkeypatch.setattr(Rung, "_solve", first_rung_finds_a_saddle)
    monkeypatch.setattr(Rung, "_descend", lambda *_: followed.append(True) or True)
    result, _ = logged(make_case(Scalar(20), [64], 8.0, modes=1))
    assert bool(followed) == is_followed
    assert result.omega[0] == pytest.approx(1, abs=1e-7)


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
