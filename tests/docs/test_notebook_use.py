"""Results, starts, overrides and progress as a notebook meets them."""

import io
import json
import pickle
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from cases import make_case, solve_quietly

import parbdg
from parbdg import Case, Grid, InputError, Mixture, Scalar, Solver, State, Trap

pytestmark = pytest.mark.filterwarnings("ignore::parbdg.GridWarning")
SMALL = make_case(Scalar(5), [48], 7.0, modes=3)
# A uniform gas that goes once round a ring.
RING = Case(Scalar(20), Trap(0), Grid([16], np.pi), Solver(4), state=State("exp(1j*x)"))
solved = cache(solve_quietly)


def test_example_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = json.loads((Path(__file__).parents[2] / "docs/example.ipynb").read_text())["cells"]
    names = {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        assert cell["outputs"] == []
        exec("".join(cell["source"]), names)
    (change,) = names["quench"].changes
    assert change.before > change.after and change.old == "minimum"

    sodium = names["sodium"]
    (x,), ground = sodium.axes_um, sodium.ground
    assert np.trapezoid(ground.density_per_um, x) == pytest.approx(2000)
    assert np.trapezoid(ground.density_per_um * x**2, x) / 2000 == pytest.approx(
        ground.rms_size_um[0] ** 2
    )
    assert ground.atoms[0] - ground.atoms[2] == pytest.approx(600)
    for thing in (sodium, ground, sodium.modes, sodium.case, sodium.profile, sodium.nullspace()[0]):
        assert len(repr(thing)) < 400 and " at 0x" not in repr(thing)


def test_structure_factor_of_a_uniform_gas():
    result = solve_quietly(make_case(Scalar(20), (8, 8), (np.pi, 2.0), 0.0, modes=8))
    k = np.array([[1, 0], [0, np.pi / 2], [-1, np.pi / 2]])
    free = np.sum(k**2, axis=1) / 2
    feynman = free / np.sqrt(free * (free + 2 * 20 / (8 * np.pi)))
    np.testing.assert_allclose(result.structure_factor(k).sum(axis=1), feynman, 1e-8)
    np.testing.assert_allclose(result.structure_factor_share(k), 1, 1e-8)
    for same in (1, [1, 0], [1, 2, 3]):
        np.testing.assert_allclose(
            result.structure_factor(same)[0], result.structure_factor(k)[0], atol=1e-14
        )
    for bad in ("1", 1j, [[1, 2, 3]], [[1], [2, 3]], np.nan, 5):
        with pytest.raises(InputError, match=r"^wavevectors"):
            result.structure_factor(bad)


def test_f_sum_rule_with_two_masses_and_with_a_current():
    mixture = Mixture([[9, 2], [2, 7]], [0.3, 0.7], masses=[1, 2])
    shares = solve_quietly(make_case(mixture, [64], 7.0, modes=16)).structure_factor_share([0, 0.2])
    assert np.isnan(shares[0]) and shares[1] == pytest.approx(1, abs=1e-5)
    ring = solved(RING)
    along, against = ring.structure_factor_share([1, -1])
    assert along + against == pytest.approx(2) and along > against
    np.testing.assert_allclose(ring.ground.current, 1 / (2 * np.pi))


@pytest.mark.parametrize("stored", [False, True])
def test_complex_result_starts_another_grid(tmp_path, stored):
    solved(RING).save(tmp_path / "a.h5")
    start = parbdg.load(tmp_path / "a.h5") if stored else solved(RING)
    plain = Case(
        RING.model,
        RING.trap,
        Grid([24], np.pi),
        Solver(4, start=start),
        state=State(find="nearest"),
    )
    result = pickle.loads(pickle.dumps(parbdg.solve(plain)))
    assert result.ground.energy == pytest.approx(0.5 + 10 / (2 * np.pi))
    with pytest.raises(InputError, match=r"solver\.start.* is 1D"):
        parbdg.solve("scalar-2d", start=start)
    with pytest.raises(InputError, match="replace it with force=True"):
        start.save(tmp_path / "a.h5")


def test_overrides_as_a_dict():
    strings = ["grid.points=[32,48]", "trap.gamma[1]=2", "solver.modes=3", "grid.half_width=auto"]
    values = {
        "grid": {"points": np.array([32, 48]), "half_width": None},
        "trap.gamma[1]": 2,
        "Solver.Modes": 3,
    }
    expected = parbdg.read_case("scalar-2d", strings)
    assert parbdg.read_case("scalar-2d", values) == expected
    assert parbdg.read_case("scalar-2d").with_overrides(values) == expected
    with pytest.raises(InputError, match=r"did you mean solver\.modes"):
        parbdg.solve(SMALL, overrides={"modes": 3})
    with pytest.raises(InputError, match="overrides="):
        parbdg.solve(SMALL, {"solver.modes": 3})


def test_what_a_result_lacks_is_named():
    bare = parbdg.solve(SMALL, overrides={"output.fields": [2]})
    with pytest.raises(InputError, match=r"output\.fields kept 1"):
        bare.structure_factor(1)
    with pytest.raises(InputError, match=r"frequency_hz needs a case with a \[lab\]"):
        _ = bare.frequency_hz
    alone = parbdg.solve(SMALL, overrides={"solver.modes": 0})
    assert {name: column.shape for name, column in alone.table().items()} == dict.fromkeys(
        bare.table(), (0,)
    )
    bare.warnings = ("<script>",)
    assert "&lt;script&gt;" in bare._repr_html_() and bare._repr_html_().count("<tr>") == 4


def test_sweep_keeps_its_good_points():
    case = SMALL.with_overrides({"trap.potential": lambda x: 0 * x})
    with pytest.warns(parbdg.GridWarning, match="no result at solver.max_iterations = 1"):
        series = parbdg.sweep(case, "solver.max_iterations", [1, 200])
    assert len(series) == 1 and list(series.values) == [200] and list(series.failures) == [1]
    table = parbdg.sweep(SMALL, "solver.modes", range(2)).table()
    np.testing.assert_allclose(table["omega_1"], [np.nan, 1])
    for values in ([], "123", 3, [1, None]):
        with pytest.raises(InputError, match=r"^model\.beta"):
            parbdg.sweep(SMALL, "model.beta", values)


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, None, True), (True, False, False), (False, None, False), (False, True, True)],
)
def test_progress(monkeypatch, terminal, progress, shown):
    monkeypatch.setattr("parbdg.parallel.watching._SECONDS_BEFORE_A_BAR", 0)
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: terminal
    parbdg.solve(SMALL, progress=progress)
    parbdg.sweep(SMALL, "model.beta", [1, 2], progress=progress)
    assert (
        "0%" in stream.getvalue() and "0/2" in stream.getvalue() if shown else not stream.getvalue()
    )
