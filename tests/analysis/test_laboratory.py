"""A case in laboratory units is answered in them, and told where it may not be what was meant."""

import re

import numpy as np
import pytest
from cases import case_of, solve_quietly

import parbdg
from parbdg import InputError, Lab
from parbdg.case import parse_case, to_toml
from parbdg.case.lab.species import SPECIES
from parbdg.case.lab.unit_slips import unit_warnings
from parbdg.storage.result_text import result_text

TUBE = {"species": "Rb-87", "atom_number": 200, "trap_hz": [20.0], "tight_hz": 1000.0}


def tube(kind="scalar", overrides=(), **lab):
    config = {"lab": TUBE | lab, "grid": {"points": [48]}, "solver": {"modes": 2}}
    return case_of(config | ({"model": {"kind": kind}} if kind else {})).with_overrides(overrides)


@pytest.mark.parametrize("parity", [None, "o"])
def test_up_to_in_hertz(parity):
    case = tube(up_to_hz=70, overrides={"solver.parity": parity})
    result = solve_quietly(case)
    expected = solve_quietly(tube(overrides={"solver.up_to": 3.5, "solver.parity": parity}))
    np.testing.assert_allclose(result.omega, expected.omega, atol=1e-9)
    assert 40 < result.frequency_hz[-1] <= 70
    assert parse_case(to_toml(case)) == case


def test_up_to_in_hertz_follows_the_trap_and_stands_alone():
    case = tube(up_to_hz=70)
    assert case.with_overrides({"lab.trap_hz": [10.0]}).solver.up_to == 7
    assert case.with_overrides({"lab.up_to_hz": None}).solver.up_to is None
    with pytest.raises(InputError, match=r"solver\.up_to .* lab\.up_to_hz"):
        case.with_overrides({"solver.up_to": 2})


def test_a_limit_in_the_wrong_unit_is_explained():
    lab = {"species": "Rb-87", "atom_number": 1e5, "trap_hz": [45.0, 110.0, 160.0]}
    with pytest.raises(InputError, match=r"6750 Hz; lab\.up_to_hz"):
        parbdg.solve(case_of({"lab": lab, "solver": {"up_to": 150}}))


def test_errors_and_warnings_are_in_hertz():
    result = solve_quietly(tube(half_width_um=8.0))
    errors = result.table()["error_hz"]
    np.testing.assert_allclose(errors, 20 * result.table()["error"])
    text = result_text(result)
    assert "grid error/Hz" in text and f"{result.mode(2).error_hz:.0e}" in text.splitlines()[-1]
    shifts = re.findall(r"by up to (\S+) Hz. Raise lab.half_width_um", "".join(result.warnings))
    assert float(*shifts) == pytest.approx(errors.max(), rel=0.5)


@pytest.mark.parametrize(
    ("key", "value", "unit"),
    [
        ("scattering_length", 5.3e-9, "metres"),
        ("scattering_length", [[5.3e-3, 0], [0, 5e-3]], "micrometres"),
        ("scattering_length", 5.3, "nanometres"),
        ("a2", -5.3e-9, "metres"),
        ("a_dd", 6.9e-9, "metres"),
        ("half_width_um", 5e-5, "metres"),
        ("field_gauss", 2e-5, "tesla"),
        ("q_hz", 6.6e-33, "joules"),
        ("trap_hz", [0.02], "kHz"),
        ("trap_hz", [62.83, 0, 628.3], "radians per second"),
    ],
)
def test_values_that_look_like_other_units(key, value, unit):
    (warning,) = unit_warnings(Lab(**TUBE | {key: value}))
    assert warning.startswith(f"lab.{key}") and f"looks like {unit}" in warning


@pytest.mark.parametrize(
    "values",
    [
        {"scattering_length": 0, "a_dd": 0, "trap_hz": [0.0], "field_gauss": 0},
        {"scattering_length": -0.1, "trap_hz": [0.2, 44.0, 19.5], "field_gauss": 0.005},
        {"scattering_length": [[100, 1e-3], [1e-3, 95]], "half_width_um": 500, "q_hz": 1e-4},
    ],
)
def test_unusual_values_that_experiments_have(values):
    assert not list(unit_warnings(Lab(**TUBE | values)))


def test_a_length_in_metres_is_a_warning_of_the_run():
    with pytest.warns(parbdg.GridWarning, match="Bohr radii"):
        parbdg.solve(tube(scattering_length=5.3e-9))


def test_the_default_gas_is_named():
    default, scalar = (result_text(solve_quietly(tube(kind))) for kind in (None, "scalar"))
    assert re.search(r'spin-1.*model.kind = "scalar"', default)
    assert "spin-1" not in scalar
    with pytest.raises(InputError, match=r'model\.kind = "scalar"'):
        tube(None, scattering_length=100)


@pytest.mark.parametrize(
    ("overrides", "hangs"),
    [
        ({}, True),
        ({"lab.field_gauss": 0.5}, False),
        ({"model.magnetization": 2}, False),
        ({"lab.a0": 87.0}, False),
        ({"lab.species": "Na-23"}, False),
    ],
)
def test_a_phase_that_hangs_on_the_lengths_of_rubidium(overrides, hangs):
    result = solve_quietly(tube("spin2", overrides | {"solver.modes": 0}))
    assert any("Klausen" in text for text in result.warnings) == hangs


@pytest.mark.parametrize(
    ("kind", "gauss", "warns"), [("spin2", 20, True), ("spin2", 1, False), ("spin1", 20, False)]
)
def test_a_field_that_needs_more_than_q(kind, gauss, warns):
    polarised = {"solver.modes": 0, "model.magnetization": int(kind[-1])}
    result = solve_quietly(tube(kind, polarised, field_gauss=gauss))
    assert any("more than the quadratic" in text for text in result.warnings) == warns


def test_what_q_misses_is_the_cubic_term():
    hyperfine = SPECIES["Rb-87"].hyperfine
    x = 2.8039e6 * 10 / hyperfine.splitting_hz
    cubic = hyperfine.splitting_hz * x**3 / 32
    assert hyperfine.beyond_quadratic_hz(-10) == pytest.approx(6 * cubic, rel=0.01)
