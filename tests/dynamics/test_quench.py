"""Keys that change at t = 0, formulas of the time, and bad arguments."""

from dataclasses import replace

import numpy as np
import pytest
from cases import solve_quietly
from evolutions import CASES, solved
from numpy.testing import assert_allclose

from parbdg import Dipoles, InputError, Solver, Trap, read_case
from parbdg.grid.convolution import Convolution

pytestmark = pytest.mark.filterwarnings("error")
RAMP = "5*sin(3*t)"


@pytest.mark.parametrize(
    ("key", "same"),
    [
        ({"model.beta": f"20 + {RAMP}"}, {"terms.a.energy": "g*n**2/2", "parameters.g": RAMP}),
        ({"model.beta": f"20 + {RAMP}"}, {"terms.a.kernel": RAMP}),
        ({"trap.gamma[0]": "sqrt(1 + t)"}, {"trap.potential": "a*x**2/2", "parameters.a": "t"}),
        ({"trap.potential": "exp(-(x - t)**2)"}, {"terms.a.energy": "n*exp(-(x - t)**2)"}),
        ({"trap.potential": "sin(x*t)"}, ['terms.a.coupling=[["sin(x*t)"]]']),
    ],
)
def test_a_drive_is_the_same_however_it_is_written(key, same):
    result = solved("line")
    first, second = (result.evolve(0.3, 1, overrides=each) for each in (key, same))
    assert_allclose(first.psi(1), second.psi(1), atol=1e-7)
    assert_allclose(first.energy, second.energy, atol=1e-7)
    assert np.abs(np.abs(first.psi(1)) - result.ground.phi).max() > 1e-4


def test_a_kernel_is_worked_out_once_unless_its_shape_changes(monkeypatch):
    case = replace(CASES["line"], solver=Solver(0), dipoles=Dipoles(5, tight_length=0.3))
    result, made = solve_quietly(case), []
    monkeypatch.setattr(
        "parbdg.grid.space.Convolution", lambda *given: made.append(1) or Convolution(*given)
    )
    result.evolve(0.1, 1, overrides={"model.beta": "20 + t", "terms.a.kernel": "t/(1 + k**2)"})
    assert len(made) == 2
    ramp = result.evolve(0.1, 1, overrides={"dipoles.beta": "5 + 30*t"})
    assert len(made) > 10 and ramp.energy[1] != pytest.approx(ramp.energy[0], abs=1e-2)


def test_a_coupling_frees_held_populations():
    evolution = solved("polar").evolve(1, 4, overrides={"model.q": 0, "model.rabi": 2})
    assert_allclose(evolution.populations[:, 1], np.cos(2 * evolution.times) ** 2, atol=1e-6)


def test_a_quench_in_laboratory_units_keeps_the_units_of_the_result():
    result = solved("lab")
    force = "-5*Hz*x/um*(t < 4*ms)"
    evolution = result.evolve(
        time_ms=6, frames=3, overrides={"lab.trap_hz": [25], "trap.potential": force}
    )
    assert_allclose(evolution.times_ms, [0, 2, 4, 6])
    units = result.case.units
    shift_um = 5 / 20 * (20 / 25) ** 2 * units.micrometres**2
    angles = 2 * np.pi * 25e-3 * evolution.times_ms
    since_end = np.maximum(angles - angles[2], 0)
    expected = shift_um * (np.cos(since_end) - np.cos(angles))
    assert_allclose(evolution.centre_um[:, 0], expected, atol=1e-5)
    table = evolution.table()
    assert_allclose(table["centre_x_um"], table["centre_x"] * units.micrometres)
    assert_allclose(table["energy_hz"], 20 * evolution.energy)
    released = result.evolve(0.1, 1, overrides={"lab.trap_hz": 0, "lab.half_width_um": 30})
    assert released.axes_um[0][0] == pytest.approx(-30)
    assert released.rms_size[1, 0] > released.rms_size[0, 0] + 1e-3


def test_a_parameter_named_t_stays_one():
    case = replace(CASES["line"], trap=Trap([1], "T*x"), parameters={"T": 0.1}, solver=Solver(0))
    result = solve_quietly(case)
    moved = result.evolve(1, 1, overrides={"parameters.T": 0})
    assert moved.centre[1, 0] == pytest.approx(-0.1 * np.cos(1), abs=1e-6)
    with pytest.raises(InputError, match="rename the parameter"):
        result.evolve(1, overrides={"model.beta": "t"})
    with pytest.raises(InputError, match="only the overrides of an evolution"):
        read_case("bump", {"trap.potential": "x*t"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": None}, "exactly one of time and time_ms"),
        ({"time": -1}, "time must lie between"),
        ({"time": None, "time_ms": 1}, r"time_ms needs a case with a \[lab\]"),
        ({"frames": 0}, "frames must be at least 1"),
        ({"tolerance": 0}, "tolerance must lie between"),
        ({"excite": [1]}, "must map mode numbers"),
        ({"excite": {9: 0.1}}, "there is no mode 9"),
        ({"excite": {1: "much"}}, "must be a number"),
        ({"excite": {1: np.nan}}, "must be a number"),
        ({"temperature": 1}, "atoms is missing"),
        ({"atoms": 100}, "give a temperature"),
        ({"temperature": -1, "atoms": 100}, "temperature must lie between"),
        ({"temperature": 1, "atoms": 100, "seed": -1}, "seed must be at least 0"),
        ({"overrides": {"solver.modes": 3}}, "no effect on an evolution"),
        ({"overrides": {"model.kind": "spin1"}}, "cannot change at t = 0"),
        ({"overrides": {"grid.half_width": "8 + t"}}, "cannot depend on t"),
        ({"overrides": {"grid.half_width": 2}}, "does not fit the new grid along x"),
        ({"overrides": {"grid.points": None}}, "chooses no grid"),
        ({"overrides": {"grid.points": [10**9]}}, "room for|a step on this grid needs"),
        ({"overrides": {"parameters.typo": "t"}}, "in no formula"),
        ({"overrides": {"model.beta": "t*g"}}, "unknown name 'g'"),
        ({"overrides": {"model.beta": "t*Hz"}}, r"need a \[lab\]"),
        ({"overrides": {"model.beta": "1/t"}}, "model.beta is not finite"),
        ({"overrides": {"trap.potential": "sqrt(0.01 - t)"}}, "at t = 0.0.*not finite"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solved("line").evolve(**{"time": 1} | arguments)
