"""The path without symmetry: complete and right, in few steps, on any number of threads."""

import numpy as np
import pytest
from cases import make_case, solve_quietly
from oracle import assert_matches_dense, assert_solves_bdg

import parbdg
from parbdg import Mixture, Scalar, Spin1
from parbdg.parallel import threads


def random_case(seed, points=(22, 20)):
    random = np.random.default_rng(seed)
    beta, place = 10 ** random.uniform(0, 2.7), random.uniform(-2, 2, 2)
    model = [
        Scalar(beta),
        Scalar(-random.uniform(0, 3)),
        Spin1(
            beta, beta * random.uniform(-0.1, 0.1), random.uniform(0, 1), random.uniform(-0.1, 0)
        ),
        Mixture(
            [[beta, beta / 2], [beta / 2, beta]], [0.2, 0.8], masses=[1, random.uniform(0.5, 3)]
        ),
    ][seed % 4]
    spot = f"exp(-((x-{place[0]})**2+(y-{place[1]})**2)/{random.uniform(0.05, 2)})"
    potential = [f"{random.uniform(-15, 15)}*{spot}", "0.4*x*y", "r**4/20+x/3", "4*sin(x+2*y)**2"]
    return make_case(
        model, points, 5.0, (1, 1.2), potential[seed // 4 % 4], modes=int(random.integers(1, 30))
    )


@pytest.mark.parametrize("seed", range(16))
def test_random_traps_against_dense(seed):
    assert_matches_dense(solve_quietly(random_case(seed)))


@pytest.mark.parametrize(("depth", "width"), [(205, 0.1), (60, 0.2), (22, 0.5)])
def test_narrow_well_outside_the_cloud_that_coarse_grids_miss(depth, width):
    well = f"-{depth}*exp(-((x-4.375)**2+(y-0.125)**2)/{width}**2)"
    fast, searched = (
        solve_quietly(make_case(Scalar(60), (128, 96), (8.0, 6.0), potential=well, **settings))
        for settings in ({"modes": 30}, {"coarse_levels": False, "modes": 36})
    )
    np.testing.assert_allclose(fast.omega, searched.omega[:30], atol=1e-9)
    assert max(np.sum(mode.u[0, 92:] ** 2) / np.sum(mode.u**2) for mode in fast.modes) > 0.5


def test_bump_needs_few_steps():
    result = solve_quietly(parbdg.read_case("bump", ["grid.points=40"]))
    assert result.profile.counts["iterations"] < 30
    assert result.profile.counts["applications"] < 2000
    assert_solves_bdg(result)


def test_threads_change_nothing(monkeypatch):
    case, results = parbdg.read_case("bump", ["grid.points=36", "solver.modes=8"]), []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda process, count=count: count)
        results.append(solve_quietly(case))
    np.testing.assert_allclose(*(result.mode(8).u for result in results), atol=1e-8)


@pytest.mark.parametrize(
    ("variables", "count"), [({}, 8), ({"OMP_NUM_THREADS": "2"}, 2), ({"PMI_SIZE": "1"}, 1)]
)
def test_only_a_lone_process_takes_all_cores(monkeypatch, variables, count):
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr(threads, "usable_cores", lambda: 8)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert threads.thread_count.__wrapped__(0) == count
