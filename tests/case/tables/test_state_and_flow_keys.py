"""Rotation, spin-orbit coupling, imprints and complex starts."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from case_checks import assert_survives
from scipy.io import savemat

from parbdg import (
    Case,
    Dipoles,
    Grid,
    InputError,
    Lab,
    Mixture,
    Scalar,
    Solver,
    Spin1,
    Spin2,
    State,
    Trap,
    read_case,
)
from parbdg.case import (
    array_warnings,
    check_state,
    first_difference,
    open_start,
    parse_case,
    sample_imprint,
    to_toml,
    with_overrides,
)
from parbdg.sweeps.scan import Scan

PLANE = Case(Spin1(9, 1), grid=Grid([32, 32], 8))
WHOLE, MIXTURE = (slice(None),) * 2, "mixture-immiscible-1d"
X, Y = np.meshgrid(*[np.linspace(-8, 8, 32, endpoint=False)] * 2, indexing="ij")


def vortex(x, y):
    return (x + 1j * y) * np.exp(-(x**2 + y**2) / 8)


@pytest.mark.parametrize(
    "tables",
    [
        {"trap": Trap(rotation=-0.9), "state": State("x + 1j*y", "Lowest")},
        {"trap": Trap(0, "r**4", rotation=3), "state": State([0, 1j, "x"])},
        {"model": Spin2(9, 1, 1, spin_orbit=np.eye(3)[:2]), "state": State(find="nearest")},
        {"model": Mixture(np.eye(2), [0.5, 0.5], spin_orbit=[[0, 0, 1], [0, 0, 0]])},
        {"dipoles": Dipoles(1, tight_length=0.2, secular=False)},
    ],
)
def test_cases_survive(tables):
    case = replace(PLANE, **tables)
    assert_survives(case)
    assert first_difference(PLANE, case)


def test_defaults_are_not_written():
    changes = ["trap.rotation=0", "state.find=lowest", "model.spin_orbit=[[0,0,0],[0,0,0]]"]
    assert to_toml(with_overrides(PLANE, changes)) == to_toml(PLANE)
    assert not any(word in to_toml(PLANE) for word in ("rotation", "state", "spin_orbit"))


def test_only_terms_that_mix_free_the_magnetization():
    along_z, along_y = (with_overrides(PLANE, [f"model.spin_orbit[0][{n}]=2"]) for n in (2, 1))
    assert (along_z.model.magnetization, along_y.model.magnetization) == (0, "free")
    assert along_y.model.spin_orbit == ((0, 2, 0), (0, 0, 0))
    assert Mixture(np.eye(2), spin_orbit=[[1, 0, 0]]).populations == "free"
    full = replace(PLANE, dipoles=Dipoles(1, tight_length=0.2, secular=False))
    assert full.model.magnetization == "free"
    scan = Scan.parse("model.spin_orbit[0][0]=0:1:2")
    cases = scan.cases("ferro-1d", ["model.magnetization=none"])
    assert [case.model.magnetization for case in cases] == ["free"] * 2


def test_rotation_in_hertz():
    case = Case(Scalar(), lab=Lab("Rb", 100, [20, 30, 10], rotation_hz=15))
    assert case.trap.rotation == 1.5
    assert_survives(case)
    assert replace(case, lab=replace(case.lab, rotation_hz=None)).trap.rotation == 0
    with pytest.raises(InputError, match=r"^lab\.rotation_hz is -20, but.*, 20;"):
        with_overrides(case, ["lab.rotation_hz=-20"])
    with pytest.raises(InputError, match=r"is 0\.6, but.*, 0\.5;"):
        Case(Mixture(np.eye(2), "free", masses=[1, 4]), Trap([1, 1], rotation=0.6))


def test_find_follows_the_imprint_unless_it_is_given():
    assert (State().find, replace(State(), imprint="x").find) == ("lowest", "nearest")
    assert replace(State("x"), imprint=None).find == State("x", "lowest").find == "lowest"
    tight, loose = (with_overrides(PLANE, [f"state.imprint={text}"]) for text in ("x+y", "x + y"))
    assert tight.state.find == "nearest" and first_difference(tight, loose) is None
    started = replace(PLANE, solver=Solver(start=X), state=State(find="nearest"))
    check_state(started)
    stored = parse_case(to_toml(started))
    with pytest.raises(InputError, match=r"^state\.find"):
        check_state(stored)


@pytest.mark.parametrize(
    ("imprint", "expected"),
    [
        ("(X + 1J*Y)^2", [(X + 1j * Y) ** 2] * 3),
        (["conj(x + 1j*y)", 0, "exp(1j*angle(x + 1j*y))"], [X - 1j * Y, 0 * X, None]),
        (["real(2j*1j*x)", "imag(1j*y)*(x > 0)", "abs(3j)"], [-2 * X, Y * (X > 0), 3 + 0 * X]),
    ],
)
def test_imprints_are_sampled_on_a_box(imprint, expected):
    expected = np.array([np.exp(1j * np.arctan2(Y, X)) if v is None else v for v in expected])
    values = sample_imprint(replace(PLANE, state=State(imprint)), (slice(3, 20), slice(None)))
    assert values.dtype == complex
    np.testing.assert_allclose(values, expected[:, 3:20], atol=1e-13)


def test_an_imprint_must_be_finite():
    case = replace(PLANE, state=State(["1", "(x + 1j*y)/r", "1"]))
    with pytest.raises(InputError, match=r"^state\.imprint\[1\] is not finite at x = 0, y = 0"):
        sample_imprint(case, WHOLE)


@pytest.mark.parametrize(
    ("source", "overrides", "message"),
    [
        ("ferro-1d", "trap.rotation=0.1", "trap.rotation .* 1D"),
        ("scalar-2d", "trap.gamma=[2,1] trap.rotation=-1", "trap.rotation is -1"),
        ("ferro-1d", "model.spin_orbit=[[1,0,0]]", "model.magnetization cannot be held"),
        (MIXTURE, "model.spin_orbit=[[0,1,0]]", "model.populations cannot be held"),
        (MIXTURE, "model.beta=[[1]] model.populations=[1] model.spin_orbit=[[0,0,1]]", ".*two"),
        ("ferro-1d", "model.spin_orbit=[0,0,1]", "model.spin_orbit must have a row"),
        ("ferro-2d", "model.spin_orbit=[[0,0,1]]", "model.spin_orbit has 1 row"),
        ("scalar-2d", "model.spin_orbit=[[0,0,1]]", "model.spin_orbit belongs to"),
        ("scalar-2d", "state.imprint=x+i*y", "state.imprint: .*written 1j"),
        ("scalar-2d", "state.imprint=x+1i*y", "state.imprint: .*written 1j"),
        ("scalar-2d", "state.imprint=1j*x>0", "state.imprint: .*needs real values"),
        ("scalar-2d", "state.imprint=floor(1j*x)", "state.imprint: .*needs real values"),
        ("scalar-2d", "state.imprint=z", "state.imprint uses z"),
        ("scalar-2d", "state.imprint=true", "state.imprint must be a formula"),
        ("ferro-1d", "state.imprint=[0,0,0]", "state.imprint is zero everywhere"),
        ("ferro-1d", "state.imprint=[1,1]", "state.imprint must have 3 entries"),
        ("ferro-1d", "state.find=near", "state.find must be"),
        ("ferro-1d", "state.find=nearest", "state.find .*needs"),
        ("ferro-1d", "trap.potential=real(x)", "trap.potential: unknown function"),
    ],
)
def test_faults_are_named(source, overrides, message):
    with pytest.raises(InputError, match=rf"^(line \d+: )?{message}"):
        read_case(source, overrides.split())


def saved(path, values):
    if path.suffix == ".npy":
        np.save(path, values)
    elif path.suffix == ".npz":
        np.savez(path, psi=values)
    elif path.suffix == ".mat":
        savemat(path, {"psi": values})
    else:
        with h5py.File(path, "w") as file:
            file["ground/phi"] = values
            if path.stem == "result":
                file.attrs["parbdg_version"] = "0.1.0"
                file["grid/x"] = file["grid/y"] = X[:, 0]
    return path


@pytest.mark.parametrize("name", [None, "a.npy", "a.npz", "a.mat", "a.h5", "result.h5"])
@pytest.mark.parametrize("is_complex", [True, False])
def test_complex_starts(tmp_path, name, is_complex):
    field = 1e-13 * vortex(X, Y) if is_complex else vortex(X, Y).real + 1e-17j
    values = np.array([field, 0 * field, field.conj()])
    case = replace(PLANE, solver=Solver(start=saved(tmp_path / name, values) if name else values))
    start = open_start(case)
    part, nothing = start.read((slice(4, 9), slice(None))), start.read((slice(0, 0),) * 2)
    assert start.is_complex == np.iscomplexobj(part) == np.iscomplexobj(nothing) == is_complex
    np.testing.assert_array_equal(part, (values if is_complex else values.real)[:, 4:9])
    assert array_warnings(case) == []


def test_a_complex_start_is_interpolated_from_its_coordinates(tmp_path):
    x = np.linspace(-9, 9, 100)
    np.savez(tmp_path / "a.npz", x=x, y=x, psi=vortex(x[:, None], x))
    start = open_start(replace(PLANE, solver=Solver(start=tmp_path / "a.npz")))
    np.testing.assert_allclose(start.read(WHOLE)[0], vortex(X, Y), atol=1e-7)


def test_a_large_start_is_complex_by_its_type(tmp_path):
    path = saved(tmp_path / "a.npy", np.ones((1026, 1026), np.complex64))
    assert open_start(replace(PLANE, solver=Solver(start=path))).is_complex
