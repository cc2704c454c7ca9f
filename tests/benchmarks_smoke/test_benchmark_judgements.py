"""The arithmetic by which the benchmarks reach their verdicts."""

from math import nan

import pytest

from benchmarks.paper.accuracy import shortfalls
from benchmarks.peers.__main__ import compare
from benchmarks.scaling.__main__ import ratios, weak_points
from benchmarks.scaling.cost_model import Machine, Traffic, predict
from benchmarks.scaling.goals import GOALS, verdicts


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
    ("goal", "seconds", "met"),
    [
        ("ferro-128", 61, [False, True]),
        ("two-ranks", 18, [True]),
        ("two-ranks", 16, [False]),
        ("more-points", 101, [False]),
    ],
)
def test_goals_bound_from_the_right_side(goal, seconds, met):
    base = {"seconds": 10} if GOALS[goal].base else None
    found = verdicts(GOALS[goal], {"seconds": seconds, "peak_gib": 2.0}, base)
    assert [verdict for _, verdict in found] == met


def test_scaling_counts_unknowns_per_second_and_skips_crowded_runs():
    base = {"ranks": 2, "unknowns": 100, "seconds": 4.0, "oversubscribed": False}
    run = base | {"ranks": 8, "unknowns": 400, "seconds": 8.0}
    assert ratios(run, base) == {"speed_up": 2.0, "efficiency": 0.5}
    assert ratios(run | {"oversubscribed": True}, base) == {"speed_up": None, "efficiency": None}
    assert [weak_points(64, growth, 3) for growth in (1, 2, 8, 64)] == [64, 80, 128, 256]


def test_the_predicted_efficiency_is_whole_on_one_rank_and_falls_with_latency():
    traffic = Traffic(30, 2000, 40, 1e5, 5)
    quick, slow = (Machine(1e-3, 1e-7, latency, 1e9) for latency in (1e-6, 1e-4))

    def efficiency(ranks, machine):
        return predict(256, ranks, traffic, machine)["predicted_efficiency"]

    assert efficiency(1, slow) == pytest.approx(1)
    assert 0 < efficiency(1024, slow) < efficiency(1024, quick) < 1
