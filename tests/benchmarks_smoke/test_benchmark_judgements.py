"""The arithmetic by which the benchmarks reach their verdicts."""

from math import nan

import numpy as np
import pytest

from benchmarks.paper.accuracy import shortfalls
from benchmarks.peers.__main__ import compare
from benchmarks.scaling.__main__ import ratios, weak_points
from benchmarks.scaling.comparisons import compare as compare_runs
from benchmarks.scaling.comparisons import gemm_share
from benchmarks.scaling.jobs import dipole_errors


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
    base = {"ranks": 2, "unknowns": 100, "seconds": 4.0}
    run = base | {"ranks": 8, "unknowns": 400, "seconds": 8.0}
    assert ratios(run, base) == {"speed_up": 2.0, "efficiency": 0.5}
    assert [weak_points(64, growth, 3) for growth in (1, 2, 8, 64)] == [64, 80, 128, 256]
