"""Arrays that were made for another grid are noticed, and right ones pass in silence."""

import numpy as np
import pytest
import scipy.io

import parbdg
from parbdg.case import Case, Grid, Scalar, Solver, Trap, array_warnings, with_overrides


def axis(points, width, endpoint=False):
    return np.linspace(-width, width, points, endpoint=endpoint)


def case_of(potential, half_width, points=None, start=None):
    return Case(Scalar(1), Trap(0, potential), Grid(points, half_width), Solver(2, start=start))


def warned(*args, **kwargs):
    return " ".join(array_warnings(case_of(*args, **kwargs)))


TRAPS = {
    "harmonic": lambda x: x**2 / 2,
    "box": lambda x: np.where(abs(x) > 5, np.inf, 0),
    "lattice": lambda x: 10 * np.sin(np.pi * x / 2) ** 2,
    "lattice with a phase": lambda x: np.sin(np.pi * x / 2 + 0.3),
    "barrier off centre": lambda x: x**2 / 2 + 6 * np.exp(-((x - 0.8) ** 2)),
    "tilted double well": lambda x: (x**2 - np.pi) ** 2 + np.e * x,
    "shifted": lambda x: (x - 1.5) ** 2 / 2,
    "shifted by no round number": lambda x: (x - np.pi / 3) ** 2 / 2 + np.exp(-(x**2)),
    "cubic": lambda x: x**2 / np.e + x**3 / 70,
    "trap and wave": lambda x: x**2 / 2 + np.sin(x),
}


@pytest.mark.parametrize("name", TRAPS)
@pytest.mark.parametrize("points", [64, 100, 512])
def test_an_included_end_is_noticed(name, points):
    assert "Make it with endpoint=False" in warned(TRAPS[name](axis(points, 8, True)), 8)
    assert not warned(TRAPS[name](axis(points, 8)), 8)
    assert not warned(TRAPS[name](axis(points + 1, 8, True)), 8)


def test_the_axis_and_the_array_are_named():
    x, y = np.meshgrid(axis(32, 6), axis(32, 6, True), indexing="ij")
    assert warned(x**2 + y**2 + x, 6).startswith("along y, trap.potential")
    assert warned(None, 6, [32, 32], np.exp(-(x**2) - y**2)).startswith("along y, solver.start")
    assert "an odd number of values" in warned(axis(65, 8) ** 2, 8)


def test_a_solve_warns():
    with pytest.warns(parbdg.GridWarning, match="endpoint=False"):
        result = parbdg.solve(case_of(np.linspace(-8, 8, 64) ** 2 / 2, 8))
    assert len(result.warnings) == 1


@pytest.mark.parametrize("points", [(48, 32), (48, 32, 16), (32, 32)])
def test_a_default_meshgrid_is_noticed(points):
    widths = [8, 6, 4][: len(points)]
    for indexing, is_wrong in (("xy", True), ("ij", False)):
        squares = sum(x**2 for x in np.meshgrid(*map(axis, points, widths), indexing=indexing))
        values = squares / 2 + 9 * np.exp(-squares / 4)
        case = with_overrides(case_of(values, widths), ["model.beta=2"])
        assert ('indexing="ij"' in " ".join(array_warnings(case))) == is_wrong
        start = np.exp(-np.sqrt(1 + squares))
        assert ('indexing="ij"' in warned(None, widths, points, start)) == is_wrong


def test_a_transposed_parabola_on_equal_points_is_noticed():
    for indexing, is_wrong in (("xy", True), ("ij", False)):
        x, y = np.meshgrid(axis(32, 8), axis(32, 6), indexing=indexing)
        assert ("transposed" in warned(x**2 / 2 + 2 * y**2, [8, 6], [32, 32])) == is_wrong


def test_given_points_confirm_the_order():
    x, y = np.meshgrid(axis(32, 8), axis(48, 6), indexing="ij")
    assert "transposed" in warned(x**2 + 3 * y**2, [8, 6])
    assert not warned(x**2 + 3 * y**2, [8, 6], [32, 48])


def test_vectors_of_one_length_leave_matlabs_order_open(tmp_path):
    x, y = axis(32, 8), axis(32, 4)
    X, Y = np.meshgrid(x, y)
    scipy.io.savemat(path := tmp_path / "v.mat", {"x": x, "y": y, "V": X**2 + 3 * Y**2})
    assert "ndgrid" in warned(path, None)
    scipy.io.savemat(path, {"X": X, "Y": Y, "V": X**2 + 3 * Y**2})
    assert not warned(path, None)


def right_array(random):
    points = random.choice([16, 32, 48, 64, 100, 128, 250], random.integers(1, 3))
    widths = random.choice([4, 5, 7.5, 8, 12], len(points))
    x, *y = np.meshgrid(*map(axis, points, widths), indexing="ij")
    a, b, c = random.uniform(0.2, 3, 3).round(random.choice([1, 15]))
    r = np.sqrt((x - c + 1.6) ** 2 + sum(a * other**2 for other in y))
    terms = [
        r**2 / 2,
        b * x**4 - x**2 + c * x,
        5 * np.exp(-((r / a) ** 2)),
        b * np.sin(a * x + c) ** 2,
        random.normal(size=x.shape),
        random.integers(0, 2, x.shape),
        np.round(b * r**2),
        np.where(abs(x) > b + 0.5, 1e3, 0),
        1 + 0 * x,
    ]
    return sum(terms[n] for n in random.choice(len(terms), random.integers(1, 4))), widths, points


def test_right_arrays_pass_in_silence():
    random = np.random.default_rng(1)
    assert [n for n in range(150) if warned(*right_array(random))] == []
