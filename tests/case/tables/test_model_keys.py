"""Spin 2, Rabi coupling, the LHY term, masses and component potentials."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from case_checks import assert_survives

import parbdg
from parbdg import Case, Grid, InputError, Mixture, Scalar, Solver, Spin1, Spin2, Trap, read_case
from parbdg.case import (
    array_warnings,
    can_resample,
    first_difference,
    sample_potential,
    stored_inputs,
    to_toml,
    with_overrides,
)
from parbdg.parallel.team import Team
from parbdg.run.whole import _other_potential
from parbdg.storage.result_file import Stored
from parbdg.sweeps.scan import Scan

MIXTURE = "mixture-immiscible-1d"
BETA, WHOLE = [[2, 1], [1, 2]], (slice(None),)
X = np.linspace(-8, 8, 32, endpoint=False)


def pair(*own, common=None):
    return Case(Mixture(BETA, [0.5, 0.5]), Trap(1, common, own or None), Grid([32], 8), Solver(2))


@pytest.mark.parametrize(
    "model",
    [
        Spin2(9, 1, -2, 1.5, 0.1, detuning=0.3, lhy=2),
        Spin1(9, 1, rabi=0.5),
        Spin1(9, 1, " Free"),
        Scalar(-3, lhy=4),
        Mixture(BETA, rabi=-1, detuning=2, masses=[1, 2]),
        Mixture(np.eye(3), "FREE"),
    ],
)
def test_cases_survive(model):
    own = ["x", 0, "None", 2, None][: model.components]
    assert_survives(Case(model, Trap([1], "x**4", own)))
    assert len(model.masses) == model.components


def test_defaults_are_not_written():
    changes = ["model.detuning=0", "model.rabi=0", "model.lhy=0", "model.masses=[1,1]"]
    text = to_toml(read_case(MIXTURE, [*changes, "trap.component_potentials=[0,0]"]))
    assert text.startswith(
        '[model]\nkind = "mixture"\nbeta = [[100.0, 150.0], [150.0, 100.0]]\n'
        "populations = [0.5, 0.5]\n\n[trap]\ngamma = [1.0]\n\n[grid]"
    )


def test_a_rabi_key_frees_only_what_is_left_out():
    case = Case(Spin1(9, 1), Trap([1]))
    assert case.model.magnetization == replace(case.model, q=1).magnetization == 0
    assert replace(case.model, rabi=1).magnetization == "free"
    assert with_overrides(case, ["model.rabi=1"]).model.magnetization == "free"
    assert Spin1(9, 1, 0.5, rabi=0).magnetization == 0.5
    for source, key in (("ferro-1d", "magnetization"), (MIXTURE, "populations")):
        cases = Scan.parse("model.rabi=0:1:3").cases(source, [f"model.{key}=none"])
        assert [getattr(c.model, key) for c in cases] == ["free"] * 3


def test_entries_of_a_list_that_is_left_out_can_be_swept():
    cases = Scan.parse("model.masses[1]=1:2:2").cases(MIXTURE, [])
    assert [case.model.masses for case in cases] == [(1, 1), (1, 2)]
    assert first_difference(*cases) == "model.masses (not given against [1.0, 2.0])"
    cases = Scan.parse("trap.component_potentials[1]=0:2:2").cases(MIXTURE, [])
    assert [case.trap.component_potentials for case in cases] == [None, (None, "2.0")]
    assert [case.trap.harmonic for case in cases] == [True, False]


def test_only_a_droplet_needs_no_box():
    assert Case(Scalar(-5, lhy=1), Trap([0, 0])).grid.half_width is None
    with pytest.raises(InputError, match="half_width is missing"):
        Case(Scalar(-5), Trap([0, 0]))


@pytest.mark.parametrize(
    ("source", "overrides", "message"),
    [
        ("ferro-1d", "model.rabi=1 model.magnetization=0", "^model.magnetization cannot.*Rabi"),
        ("ferro-1d", "model.magnetization=fre", 'a number or "free"'),
        ("ferro-1d", "model.kind=spin2", "model.beta_p is missing"),
        ("ferro-1d", "model.kind=spin2 model.beta_p=1 model.magnetization=2.1", "-2 and 2"),
        ("ferro-1d", "model.lhy=-1", "^model.lhy must lie between 0"),
        ("ferro-1d", "model.masses=[1,1,1]", "belongs to the kind mixture"),
        ("scalar-2d", "model.rabi=1", "belongs to the kind spin1 or spin2 or mixture"),
        (MIXTURE, "model.rabi=1", "model.populations cannot be held"),
        (MIXTURE, "model.populations=none", "model.populations is missing"),
        (MIXTURE, "model.beta=[[1]] model.populations=free model.detuning=1", "two components"),
        (MIXTURE, "model.masses=[1]", "^model.masses must have 2 entries"),
        (MIXTURE, "model.masses=2", "^model.masses must be a list"),
        (MIXTURE, "model.masses[0]=0", "^model.masses must lie"),
        (MIXTURE, "trap.component_potentials=x", "must be a list"),
        (MIXTURE, "trap.component_potentials=[0,0,0]", "must have 2 entries"),
        (MIXTURE, "trap.component_potentials[1]=y", r"^trap.component_potentials\[1\] uses y"),
        (MIXTURE, "trap.component_potentials[0]=2x", r"^trap.component_potentials\[0\]: "),
        (MIXTURE, "trap.component_potentials[1]=no.npy", r"potentials\[1\]: cannot read"),
    ],
)
def test_faults_are_named(source, overrides, message):
    with pytest.raises(InputError, match=message):
        read_case(source, overrides.split())


def test_each_potential_is_sampled_alone():
    case = pair(np.cos(X), None, common="x")
    for component, expected in ((None, X), (0, np.cos(X)), (1, 0 * X)):
        np.testing.assert_array_equal(sample_potential(case, WHOLE, component), expected)
    assert stored_inputs(case) == {"input/component_potential_0": 0}
    assert not can_resample(case) and can_resample(pair(np.cos, "x"))
    with pytest.raises(InputError, match=r"^trap.component_potentials\[1\] is not finite"):
        sample_potential(pair(0, "-1/x"), WHOLE, 1)
    (warning,) = array_warnings(pair(0, np.linspace(-8, 8, 32) ** 2))
    assert "trap.component_potentials[1] seems" in warning
    other = pair(np.sin(X), None, common="x")
    assert _other_potential(case, other, Team()) == "trap.component_potentials[0] has other values"
    assert _other_potential(case, case, Team()) is None


def test_a_file_beside_the_case_gives_the_grid(tmp_path):
    np.savez(tmp_path / "v.npz", x=X, V=X**2)
    text = '[model]\nkind = "mixture"\nbeta = [[2, 1], [1, 2]]\npopulations = "free"\n[trap]\n'
    (tmp_path / "a.toml").write_text(text + 'component_potentials = ["none", "v.npz"]')
    case = read_case(tmp_path / "a.toml")
    assert case.grid == Grid([32], [8])
    np.testing.assert_allclose(sample_potential(case, WHOLE, 1), X**2)
    assert_survives(case)
    (tmp_path / "a.toml").write_text(text + 'component_potentials = ["none", "w.npz"]')
    with pytest.raises(InputError, match=r"line 6: trap.component_potentials\[1\]: cannot read"):
        read_case(tmp_path / "a.toml")


@pytest.mark.filterwarnings("ignore::parbdg.GridWarning")
def test_a_result_file_keeps_component_potentials(tmp_path):
    computed = parbdg.solve(pair(common=np.cos))._source
    fields = dict(computed.fields)
    fields["input/component_potential_1"] = fields.pop("input/potential")
    fields["ground/component_potentials"] = fields["ground/phi"]
    computed = replace(computed, case=pair("x", lambda x: np.cos(x)), fields=fields)
    computed.save(tmp_path / "a.h5", force=False)
    stored = Stored((tmp_path / "a.h5").rename(tmp_path / "moved.h5"), "result")
    for case in (stored.case, pickle.loads(pickle.dumps(computed)).case):
        assert first_difference(case, computed.case) is None
        np.testing.assert_allclose(sample_potential(case, WHOLE, 1), np.cos(X))
    assert "ground/component_potentials" not in stored.table
    assert stored.read("ground/component_potentials").shape == (2, 32)
