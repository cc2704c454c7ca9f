"""Following a branch: its folds, its changes of stability, and going on after a stop."""

from functools import cache

import numpy as np
import pytest
from cases import solve_quietly
from runs import Stopper
from scipy.optimize import minimize_scalar, root

import parbdg
from parbdg import Case, Grid, InputError, Scalar, Solver, State, Trap
from parbdg.eigen import NotConvergedError, Reason
from parbdg.errors import StoppedError
from parbdg.grid.sizes import MOST_POINTS
from parbdg.parallel.team import Team
from parbdg.run.whole import Run
from parbdg.sweeps.follow import Way
from parbdg.sweeps.runner import StoredBranch

POINTS, HALF_WIDTH = 48, 5.0
X = (np.arange(POINTS) - POINTS / 2) * 2 * HALF_WIDTH / POINTS
IN_THE_UPPER_WELL = np.exp(-((X - 1.5) ** 2))
TILTED = "trap.potential=4*exp(-x**2) + 0.2*x"

pytestmark = pytest.mark.filterwarnings("ignore::parbdg.GridWarning")


def wells(tilt):
    trap = Trap([1], f"4*exp(-x**2) + {tilt}*x")
    return Case(Scalar(0), trap, Grid(POINTS, HALF_WIDTH), Solver(modes=1))


@cache
def dense_fold():
    """Attraction holds the cloud in the upper well up to the largest beta at any centre of mass."""
    k = np.fft.fftfreq(POINTS, (X[1] - X[0]) / (2 * np.pi))
    kinetic = np.fft.ifft(k[:, None] ** 2 / 2 * np.fft.fft(np.eye(POINTS), axis=0), axis=0).real
    linear = kinetic + np.diag(X**2 / 2 + 4 * np.exp(-(X**2)) + 0.2 * X)

    def beta_at(centre):
        def equations(unknowns):
            phi, (mu, beta) = unknowns[:-2], unknowns[-2:]
            atoms = phi**2 * (X[1] - X[0])
            residual = linear @ phi + (beta * phi**2 - mu) * phi
            return [*residual, atoms.sum() - 1, atoms @ X - centre]

        return root(
            equations, [*(0.8 * IN_THE_UPPER_WELL + 0.1), 2, -1.4], method="lm", tol=1e-13
        ).x[-1]

    return -minimize_scalar(lambda centre: -beta_at(centre), bounds=(1.1, 1.35)).fun


def test_fold_is_located_and_rounded_whatever_stops_it(tmp_path):
    np.save(tmp_path / "start.npy", IN_THE_UPPER_WELL)
    settings = [f"grid.points=[{POINTS}]", f"grid.half_width={HALF_WIDTH}", "solver.modes=2"]
    settings += [TILTED, f"solver.start={tmp_path}/start.npy"]
    way, stops = Way.parse("model.beta=-1.43:0"), 0
    while True:
        monitor = Stopper(at=40 + 100 * stops)
        branch = StoredBranch(way, "dark-soliton-1d", settings, tmp_path / "out", Team(), monitor)
        try:
            branch.run(force=False, resume=True)
            break
        except StoppedError:
            stops += 1
    series = parbdg.load_sweep(tmp_path / "out")
    (fold,) = series.events
    assert stops and series.is_finished
    assert (fold.kind, fold.old, fold.new) == ("fold", "minimum", "dynamically unstable")
    assert fold.value == pytest.approx(dense_fold(), abs=1e-7)
    assert series.values[0] == series.values[-1] == -1.43 and series.values.max() < fold.value
    assert series[0].ground.energy < series[-1].ground.energy
    assert len(list((tmp_path / "out").glob("point*"))) == len(series)
    assert "chemical potential" in series.plot().axes[2].get_ylabel()


def test_fold_of_an_attractive_gas_in_r_and_z():
    case = Case(Scalar(0), Trap([1, 1, 1]), solver=Solver(modes=0, tolerance=1e-6))
    series = parbdg.follow(case, "model.beta", -7.22, -10)
    assert [event.kind for event in series.events] == ["fold"]
    # From a radial calculation.
    assert series.events[0].value == pytest.approx(-7.2252359, abs=1e-6)
    assert all(result.is_axial for result in series) and series[-1].largest_growth_rate > 0


def test_narrow_window_is_found_from_the_modes_that_collide():
    # A weak lattice couples the phonon of k = 2 to that of k = -1, once this has negative energy.
    ring = Grid(24, np.pi, periodic=True)
    case = Case(Scalar(2 * np.pi), Trap([0], "0.002*cos(3*x)"), ring, Solver(1), state=State("1"))
    series = parbdg.follow(case, "trap.velocity", 0, 1.4)
    landau, opens, closes = series.events
    first, second = (np.sqrt(k**2 / 2 * (k**2 / 2 + 2)) for k in (1, 2))
    assert landau.new == "energetically unstable" and landau.value == pytest.approx(first, abs=1e-5)
    assert opens.value < (first + second) / 3 < closes.value < opens.value + 2e-3
    for value, inwards in ((opens.value, 1e-6), (closes.value, -1e-6)):
        outside, inside = (
            solve_quietly(case.with_overrides({"trap.velocity": velocity}))
            for velocity in (value - inwards, value + inwards)
        )
        assert outside.largest_growth_rate == 0 < inside.largest_growth_rate


def test_jump_across_a_narrow_gap_is_taken_back():
    # Without the tilt, the symmetric state would turn unstable at -0.167.
    tilted = parbdg.follow(wells(1e-5), "model.beta", 0, -1.5)
    lowest = solve_quietly(wells(1e-5).with_overrides({"model.beta": -1.5}))
    assert not tilted.events
    assert tilted[-1].ground.energy == pytest.approx(lowest.ground.energy, abs=1e-10)


def test_of_degenerate_starts_the_one_that_stays_a_minimum_is_followed():
    # Without a Rabi coupling, either relative sign of the components is a ground state.
    small = {"grid.points": 32, "grid.half_width": 7, "solver.modes": 1}
    series = parbdg.follow("rabi-1d", "model.rabi", 0, 0.2, overrides=small)
    assert not series.events and series[-1].ground.stability == "minimum"


@pytest.mark.parametrize("points", [32, None])
def test_branch_ends_where_the_grid_no_longer_resolves_it(points, monkeypatch):
    monkeypatch.setitem(MOST_POINTS, 1, 128)
    case = Case(Scalar(0), Trap([1]), Grid(points, 6), Solver(modes=1))
    with pytest.warns(parbdg.GridWarning) as caught:
        series = parbdg.follow(case, "model.beta", 0, -40)
    assert "no longer resolves" in str(caught[-1].message) and not series.events
    assert series.end.before == series.values[-1] > -20


def test_modes_that_fail_on_the_last_grid_get_the_whole_ladder(monkeypatch):
    compute = Run.compute

    def failing(run, saved=None):
        if run.beginning:
            raise NotConvergedError("too few guesses", Reason.ITERATIONS)
        return compute(run, saved)

    monkeypatch.setattr(Run, "compute", failing)
    series = parbdg.follow(Case(Scalar(0), Trap([1]), Grid(32, 6), Solver(1)), "model.beta", 1, 2)
    assert series.values[-1] == 2 and series.table()["omega_1"] == pytest.approx(1, abs=1e-6)


def test_point_that_fails_ends_the_branch_and_is_named():
    case = Case(
        Scalar(5), Trap([1], "sqrt(edge + x**2)"), Grid(32, 6), Solver(1), parameters={"edge": 1}
    )
    with pytest.warns(parbdg.GridWarning) as caught:
        series = parbdg.follow(case, "parameters.edge", 0.2, -0.7)
    ((value, reason),) = series.failures.items()
    assert value > 0 and "trap.potential" in reason and reason in str(caught[-1].message)


@pytest.mark.parametrize(
    ("key", "ends", "overrides", "message"),
    [
        ("model.beta", (1, 1), {}, "two different values"),
        ("model.beta", (1, np.inf), {}, "finite"),
        ("grid.points", (32, 64), {}, "setting of the solver"),
        ("model.bta", (1, 2), {}, r"did you mean model\.beta"),
        ("trap.gamma", (1, -1), {}, r"at trap\.gamma = -1"),
        ("model.beta", (1, 2), {"solver.parity": "e"}, r"leave out solver\.parity"),
    ],
)
def test_bad_input_is_refused_before_any_work(key, ends, overrides, message):
    with pytest.raises(InputError, match=message):
        parbdg.follow(wells(0), key, *ends, overrides=overrides)


def test_command_on_two_ranks(cli, tmp_path):
    # The gas is uniform along y, over a length of 1, so it has the fold of a line.
    np.save(tmp_path / "start.npy", np.outer(IN_THE_UPPER_WELL, np.ones(8)))
    settings = [f"grid.points=[{POINTS},8]", f"grid.half_width=[{HALF_WIDTH},0.5]", TILTED]
    settings += ["trap.gamma=[1,0]", "state.find=nearest", f"solver.start={tmp_path}/start.npy"]
    words = [f"--set={setting}" for setting in (*settings, "solver.modes=1")]
    done = cli("follow", "scalar-2d", *words, "--over=model.beta=-1.4162:0", ranks=2)
    assert done.returncode == 0, done.stderr
    (fold,) = parbdg.load_sweep(tmp_path / "scalar-2d-follow").events
    assert f"model.beta: {fold}" in done.stdout
    assert fold.value == pytest.approx(dense_fold(), abs=1e-7)
