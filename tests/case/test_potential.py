import h5py
import numpy as np
import pytest

from parbdg.case import (
    Case,
    Grid,
    Scalar,
    Solver,
    Spin1,
    Trap,
    open_start,
    parse_case,
    read_case,
    sample_potential,
    to_toml,
    with_overrides,
)
from parbdg.errors import InputError

X, Y = np.meshgrid(-4 + np.arange(16) / 2, -2 + np.arange(8) / 2, indexing="ij")
VALUES = X**2 + Y
WHOLE = (slice(None), slice(None))


def case_with(potential, gamma=None):
    return Case(Scalar(1), Trap(gamma, potential), Grid([16, 8], [4, 2]))


def start_from(start):
    return open_start(Case(Spin1(1, 1), grid=Grid([32, 32], 4), solver=Solver(start=start)))


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("v é.npy", np.asfortranarray(VALUES.astype(">f4")))
    np.save("objects.npy", np.array([{}]))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "v é.npy").read_bytes()[:200])
    (tmp_path / "text.h5").write_text("1 2 3")
    with h5py.File("one.h5", "w") as file:
        file["deep/v"] = VALUES
    with h5py.File("two.h5", "w") as file:
        file["a"], file["b"], file["words"] = -VALUES, VALUES, "text"
    with h5py.File("result.h5", "w") as file:
        file.attrs["parbdg_version"] = "0"
        file["grid/x"], file["grid/y"] = X[:, 0], Y[0]
        file["ground/potential"], file["ground/phi"] = VALUES, [VALUES, X, Y]
    (tmp_path / "cut.h5").write_bytes((tmp_path / "result.h5").read_bytes()[:2000])
    return tmp_path


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("6*exp(-(x-0.8)**2)", 6 * np.exp(-((X - 0.8) ** 2))),
        ("-x^2/2 + 2^3^2", -(X**2) / 2 + 512),
        ("np.Sin(PI*X/3) + e", np.sin(np.pi * X / 3) + np.e),
        ("where(x == 0, 1, sin(x)/x)", np.sinc(X / np.pi)),
        ("(x > 0) + (y > 0) - (-1 < x <= 1)", 1.0 * (X > 0) + (Y > 0) - ((X > -1) & (X <= 1))),
        ("5 if (x > 0) & (y > 0) or not x else 0", 5 * ((X > 0) & (Y > 0) | (X == 0))),
        (
            "max(x, y, 1) * heaviside(r - 2)",
            np.maximum(X, Y).clip(1) * (np.sign(X**2 + Y**2 - 4) + 1) / 2,
        ),
        (3, 3 + 0 * X),
        (None, 0 * X),
    ],
)
def test_formulas(formula, expected):
    np.testing.assert_allclose(sample_potential(case_with(formula), WHOLE), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("potential", "height"),
    [
        ("inf*(abs(x)>3)", np.inf),
        ("(abs(x)>3)*2*np.inf", np.inf),
        ("inf*heaviside(abs(x) - 3, 0)", np.inf),
        ("(x/3.1)**100000", np.inf),
        ("1e305*(abs(x)>3)", 1e305),
        (np.where(abs(X) > 3, np.inf, 0), np.inf),
        (lambda x, y: np.where(abs(x) > 3, np.inf, 0j), np.inf),
    ],
)
def test_walls_keep_their_height(potential, height):
    values = sample_potential(case_with(potential), WHOLE)
    assert np.array_equal(values, np.where(abs(X) > 3, height, 0))


@pytest.mark.parametrize(
    "name",
    ["v.csv", "2d trap.xlsx", "x.out", "data/v", "v(1).npz:V", r"C:\my data\v", "C:/v.mat", "../v"],
)
def test_a_missing_file_is_no_bad_formula(files, name):
    with pytest.raises(InputError, match=r"cannot read.*No such file"):
        sample_potential(case_with(name), WHOLE)


def test_a_formula_over_several_lines_may_hold_many_numbers():
    text = to_toml(case_with("x")).replace('"x"', '"""\n' + "0.5*x + " * 20 + '\ny"""')
    assert np.array_equal(sample_potential(parse_case(text), WHOLE), 10 * X + Y)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("2*x.real", "attributes"),
        ("[x][0]", "only real numbers"),
        ("1j*x", "only real numbers"),
        ("lambda: x", "only real numbers"),
        ("sine(x)", "did you mean sin"),
        ("sin(x, y)", "takes 1 argument"),
        ("a*x", "unknown name 'a'"),
        ("2x", "write products out"),
        ("0,5*x", "decimal point"),
        ("x > 0 & y > 0", "in brackets"),
        ("z", "uses z, but the case is 2D"),
        ("x/um", r"need a \[lab\]"),
        ("x+" * 3000 + "x", "longer than"),
        ("-" * 3000 + "x", "nested"),
        ("9" * 400, "too large"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_formulas_are_refused_when_the_case_is_built(formula, message):
    with pytest.raises(InputError, match=message):
        case_with(formula)


@pytest.mark.parametrize(
    "potential",
    ["x^2 + y", "v é.npy", "one.h5", "two.h5:/b", "result.h5", VALUES, lambda x, y: x**2 + y],
)
def test_every_form_gives_the_same_boxes(files, potential):
    case = with_overrides(case_with(potential, gamma=0), ["model.beta=2"])
    for box in (WHOLE, (slice(3, 9), slice(5, 8)), (slice(16, 16), slice(0, 8))):
        values = sample_potential(case, box)
        assert values.dtype == np.float64 and np.array_equal(values, VALUES[box])


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        ("-1/(x - 1)", r"not finite \(-inf\) at x = 1, y = -2"),
        ("sin(x)*(1/x)", r"not finite \(nan\) at x = 0"),
        ("-1e200", "too far below zero"),
        (lambda x, y: np.inf * (x > 0), r"np\.inf \* 0 is NaN.*np\.where"),
        (np.where(Y == 1, np.nan, X), "at x = -4, y = 1"),
        (VALUES.T, r"shape \(8, 16\), but grid.points is \[16, 8\].*indexing=.ij"),
        (VALUES + 1e-6j, "complex"),
        (lambda x: x, "raised TypeError"),
        (lambda x, y: None, "must hold numbers"),
        (lambda x, y: y.ravel(), "returned the shape"),
        ("gone.npy", "No such file"),
        ("cut.npy", "cannot read"),
        ("cut.h5", "cannot read"),
        ("objects.npy", "cannot read"),
        ("text.h5", "neither"),
        ("two.h5", "holds 3 datasets"),
        ("two.h5:/c", "no such dataset"),
        ("two.h5:/words", "must hold numbers"),
        ("result.h5", "holds the whole V"),
    ],
)
def test_bad_values_are_named(files, potential, message):
    with pytest.raises(InputError, match=message):
        sample_potential(case_with(potential), WHOLE)


def test_files_are_found_from_the_case_file_and_not_needed_to_parse_it_again(files):
    (files / "sub dir").mkdir()
    path = files / "sub dir" / "case.toml"
    path.write_text('model = {kind = "scalar", beta = 1}\ntrap.potential = "../one.h5"')
    with pytest.raises(InputError, match=r"grid\.half_width is missing"):
        read_case(path)
    case = read_case(path, ["grid.half_width=4", "solver.start=one.h5"])
    assert case.grid.points == (16, 8)
    with pytest.raises(InputError, match=r"line 2: trap\.potential has the shape"):
        read_case(path, ["grid.half_width=4", "grid.points=[8,8]"])
    (files / "one.h5").unlink()
    assert parse_case(to_toml(case)).trap == case.trap


def test_starts(files):
    box = (slice(2, 5), slice(0, 8))
    result, profile = start_from("result.h5"), start_from(VALUES)
    assert (result.shape, result.half_width) == ((3, 16, 8), (4, 2))
    assert np.array_equal(result.read(box), [VALUES[box], X[box], Y[box]])
    assert (profile.shape, profile.half_width) == ((1, 16, 8), None)
    assert np.array_equal(profile.read(box), [VALUES[box]])
    assert result.read((slice(0, 0), slice(0, 8))).shape == (3, 0, 8)
    assert start_from(None) is None


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (np.ones((2, 8, 8)), "2 components, but the model has 3"),
        (np.ones((3, 64)), "a 2D case"),
        (np.ones((3, 8, 8, 8)), "a 2D case"),
        (np.zeros((8, 8)), "zero everywhere"),
        (np.where(Y == 1, np.inf, X), r"not finite .* \[0, 0, 6\]"),
        ("gone.h5", "No such file"),
        ("two.h5", "no parbdg result"),
    ],
)
def test_bad_starts_are_named(files, start, message):
    with pytest.raises(InputError, match=message):
        start_from(start)
