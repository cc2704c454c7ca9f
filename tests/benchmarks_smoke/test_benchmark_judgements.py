"""The arithmetic by which the benchmarks reach their verdicts."""

from math import nan

import numpy as np
import pytest

from benchmarks.paper.accuracy import shortfalls
from benchmarks.peers.__main__ import compare
from benchmarks.scaling.__main__ import ratios, weak_points
from benchmarks.scaling.comparisons import compare as compare_runs
from benchmarks.scaling.comparisons import gemm_share
from benchmarks.scaling.cost_model import check, predict
from benchmarks.scaling.jobs import dipole_errors
from benchmarks.scaling.replay import Machine, Replay, Step
from benchmarks.scaling.trace import Event
from benchmarks.scaling.traffic import COUNTS


def test_an_error_passes_below_the_printed_one_or_at_rounding():
    printed = {"beaten": 1e-9, "rounding": 1e-14, "worse": 1e-11, "broken": 1e-9}
    ours = {"beaten": 1e-10, "rounding": 9e-13, "worse": 2e-11, "broken": nan}
    assert shortfalls(ours, printed) == ["worse", "broken"]


@pytest.mark.parametrize(
    ("omega", "missed", "error"),
    [([1, 2, 2 + 1e-9], 0, 1e-9), ([1, 2, 3], 1, 0), ([1, 1, 2], 1, 0), ([1, 2, 2.1], 1, 0.1)],
)
def test_modes_are_matched_with_their_multiplicity(omega, missed, error):
    found = compare(omega, reference=[1.0, 2.0, 2.0, 3.0])
    assert found == {"missed": missed, "error": pytest.approx(error)}


@pytest.mark.parametrize(
    ("omega", "sound"), [([1, 2 + 1e-9], True), ([1, 2.1], False), ([1], False), ([1, nan], False)]
)
def test_runs_are_compared_in_time_and_frequencies(omega, sound):
    found = compare_runs({"seconds": 2, "omega": omega}, {"seconds": 8, "omega": [1, 2]}, True)
    assert (found["speed_up"], found["sound"]) == (4, sound)


def test_growth_rates_count_as_frequencies_do():
    stable = {"seconds": 1, "omega": [1, 2], "growth_rate": [0, 0]}
    assert not compare_runs(stable | {"growth_rate": [0, 1e-3]}, stable, True)["sound"]


def test_a_dipole_mode_is_the_one_that_responds_and_not_the_nearest():
    strengths = np.array([[0, 0.4, 0], [0, 0, 0.25], [1e-9, 0, 0]])
    errors = dipole_errors(np.array([1.0, 1.1, 1.9]), strengths, trap=(1, 2, 3))
    assert errors == pytest.approx({"x": 0.1, "y": 0.05})


def test_each_precision_counts_at_its_own_rate():
    counted = {"flops": {"float32": 100, "float64": 50}, "rates": {"float32": 100, "float64": 25}}
    assert gemm_share(counted, seconds=6) == 0.5


def test_scaling_counts_unknowns_per_second_and_skips_crowded_runs():
    base = {"ranks": 2, "unknowns": 100, "seconds": 4.0, "oversubscribed": False}
    run = base | {"ranks": 8, "unknowns": 400, "seconds": 8.0}
    assert ratios(run, base) == {"speed_up": 2.0, "efficiency": 0.5}
    assert ratios(run | {"oversubscribed": True}, base) == {"speed_up": None, "efficiency": None}
    assert [weak_points(64, growth, 3) for growth in (1, 2, 8, 64)] == [64, 80, 128, 256]


@pytest.mark.parametrize(("rows", "efficiency"), [(8, 1), (6, 6 / 8), (9, 9 / 16)])
def test_all_wait_for_the_row_team_with_the_most_rows(rows, efficiency):
    stages = {"modes": [Step([{Event("work", 64, True): 1.0}] * rows, True, {64: 256})]}
    predicted = predict(stages, Replay(256, 8 * 16, Machine(1e-6, 1e9, 1e9)))
    assert predicted["whole run"]["efficiency"] == pytest.approx(efficiency)


@pytest.mark.parametrize(("per_call", "alone"), [(0.1, 0.8 * 16**3 + 0.2), (0.5, 1.0), (3.0, 6.0)])
def test_pythons_time_is_not_scaled_and_never_makes_the_rest_negative(per_call, alone):
    row = {Event("work", 16): 1.0, Event("call", 16): 2}
    stages = {"modes": [Step([row], False, {16: 256})]}
    one, many = (
        predict(stages, Replay(256, ranks, Machine(1e-6, 1e9, 1e9, per_call)))["modes"]
        for ranks in (1, 256)
    )
    assert one["seconds"] == pytest.approx(alone)
    assert 0 < many["efficiency"] < 1


@pytest.mark.parametrize(("messages", "confirmed"), [(30, True), (34, False), (27, False)])
def test_the_check_allows_a_tenth(messages, confirmed):
    trace = [{"stage": "modes", "dealt": False, "rows": [[[Event("transpose", 32, 0, 8, 1), 10]]]}]
    counts = {"transpose_messages": messages, "transpose_bytes": 10 * 8 * 32**3 / 4 * 3 / 4}
    row = dict.fromkeys(COUNTS, 0) | counts | {"points": 32, "ranks": 4}
    assert check(trace, [row], Machine(1e-6, 1e9, 1e9)) == confirmed
