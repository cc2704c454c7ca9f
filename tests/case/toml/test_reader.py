import codecs
import pickle
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parbdg.case import (
    Case,
    Grid,
    Mixture,
    Parallel,
    Scalar,
    Solver,
    Spin1,
    Trap,
    example_names,
    example_summary,
    example_text,
    first_difference,
    parse_case,
    read_case,
    to_toml,
    with_overrides,
)
from parbdg.case.keys import KEYS
from parbdg.errors import InputError

CLEAN = """# Température: 50 nK, 3 µm
[model]
kind = "spin1"
beta_n = 240.8
beta_s = -7.5
magnetization = 0.5

[grid]
points = [64, 32]
half_width = 8.0

[solver]
symmetry = false
"""
EXPECTED = Case(Spin1(240.8, -7.5, 0.5), grid=Grid([64, 32], 8), solver=Solver(symmetry=False))
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "utf-16-be with mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "shift-jis comment": edited("Température: 50 nK, 3 µm", "温度表").encode("shift-jis"),
    "crlf": edited("\n", "\r\n").encode(),
    "cr": edited("\n", "\r").encode(),
    "dos end mark": CLEAN.encode() + b"\x1a",
    "upper case": CLEAN.upper().encode(),
    "hyphen": edited("half_width", "Half-Width").encode(),
    "british": edited("magnetization", "magnetisation").encode(),
    "spin-1": edited("spin1", "Spin-1").encode(),
    "whole float": edited("64", "64.0").encode(),
    "quoted number": edited("240.8", '"240.8"').encode(),
    "quoted in list": edited("64", "'64'").encode(),
    "quoted flag": edited("false", '"False"').encode(),
    "bare points": edited("0.5", ".5").replace("8.0", "8.").encode(),
    "typeset": edited('"spin1"', "\u201cspin1\u201d").replace("-", "\u2212").encode(),
    "no-break space": edited(" ", "\u00a0").encode(),
    "fenced": f"```toml\n{CLEAN}```\n".encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_read_like_the_clean_file(tmp_path, form):
    path = tmp_path / "mon café.toml"
    path.write_bytes(SAVED[form])
    assert read_case(path) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("240.8", "240,8", "line 4: .*decimal point"),
        ("240.8", '"240,8"', "line 4: model.beta_n.*decimal point"),
        ("8.0", "[8,5, 8,5]", "line 10: grid.half_width must have 1, 2 or 3"),
        ("8.0", "8 um", "line 10: .*no unit"),
        ('"spin1"', "spin1", "line 3: .*quotes"),
        ("spin1", "spin3", "line 3: model.kind.*did you mean spin"),
        ("spin1", "scalar", "line 4: model.beta_n belongs to the kind spin1"),
        ("beta_n", "betan", "line 4: model.betan.*did you mean model.beta_n"),
        ("symmetry", "gamma", "line 13: solver.gamma.*did you mean trap.gamma"),
        ("[solver]", "[solvr]", "did you mean solver.symmetry"),
        ("[model]", "", "line 3: kind.*did you mean model.kind"),
        ("[model]", "[[model]]", "model must be a table"),
        ("beta_s", "BETA_N", "line 5: model.beta_n is given twice"),
        ("beta_s", "beta_n", "line 5: .*given twice"),
        ("beta_s = -7.5", "", "model.beta_s is missing"),
        ("240.8", "NaN", "line 4: model.beta_n must be a finite"),
        ("240.8", "1e300", "model.beta_n must lie between"),
        ("240.8", "0x" + "f" * 5000, "model.beta_n must lie between"),
        ("240.8", "9" * 5000, "too long"),
        ("240.8", "true", "model.beta_n must be a number"),
        ("0.5", "1.5", "line 6: model.magnetization must lie between -1 and 1"),
        ("64", "63", "line 9: grid.points must be even"),
        ("64", "6", "grid.points must be at least 8"),
        ("64", "64.5", "whole number"),
        ("[64, 32]", "64", "no other key gives the dimension"),
        ("8.0", "[8.0]", "is 1D, but grid.points"),
        ("8.0", "0", "grid.half_width must lie between"),
        ("symmetry = false", "symmetry = 0", "true or false"),
        ("symmetry = false", "modes = 6142", "at most 6141 modes"),
        ("symmetry = false", "tolerance = 0", "solver.tolerance"),
        ("half_width = 8.0", "[trap]\ngamma = [1, 0]", "grid.half_width is missing"),
        ("8.0", "[" * 10_000, "line 10: .*nested"),
        ("half_width", "a." * 50_000 + "a", "line 10: .*nested"),
        ("nK", "n" * 300_000, "at most 256 KiB"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_case(edited(old, new))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\x89HDF\r\n", "HDF5 file"),
        (b"#" * 300_000, "256 KiB"),
        ('[solver]\nstart = "é.npy"'.encode("cp1252"), "line 2: .*save the file as UTF-8"),
    ],
    ids=["empty", "hdf5", "large", "code page in a value"],
)
def test_unreadable_files_are_named(tmp_path, content, message):
    (tmp_path / "case.toml").write_bytes(content)
    with pytest.raises(InputError, match=rf"case\.toml.*{message}"):
        read_case(tmp_path / "case.toml")


def test_a_file_wins_over_an_example_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ferro-1d").write_text(CLEAN, encoding="utf-8")
    Path("ferro-2d").mkdir()
    assert read_case("ferro-1d") == EXPECTED
    assert read_case("ferro-2d").grid.points == (256, 256)
    with pytest.raises(InputError, match="did you mean ferro-3d"):
        read_case("fero-3d")
    with pytest.raises(InputError, match="directory"):
        read_case(tmp_path)


@pytest.mark.parametrize("name", example_names())
def test_examples_are_strict_toml_and_read_back(name):
    case = read_case(name)
    assert tomllib.loads(example_text(name))["model"]["kind"] == case.model.kind
    assert example_text(name).startswith(f"# {example_summary(name)}\n")
    assert parse_case(to_toml(case)) == case == pickle.loads(pickle.dumps(case))


def test_the_reference_page_lists_every_key_and_its_cases_read():
    page = (Path(__file__).parents[3] / "docs" / "case-file.md").read_text(encoding="utf-8")
    assert [key for key in KEYS if f"`{key}`" not in page] == []
    assert [parse_case(text).dimension for text in re.findall(r"(?s)```toml(.*?)```", page)]


def test_overrides():
    changes = ["Model.q=0.25", "trap.potential=.5*x^2", "trap.gamma[2]=2", "grid.points=auto"]
    case = read_case("ferro-3d", changes)
    assert (case.model.q, case.trap, case.grid) == (
        0.25,
        Trap([1, 1, 2], ".5*x^2"),
        Grid(None, [8, 8, 8]),
    )
    assert with_overrides(read_case("ferro-3d"), changes) == case
    single = with_overrides(case, ["trap.gamma=2", "grid.points=16", "grid.half_width=4"])
    assert single.grid.points == (16, 16, 16)
    mixture = read_case("mixture-immiscible-1d", ["model.beta[0][1]=3"])
    assert mixture.model.beta == ((100, 3), (3, 100))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.q", "KEY=VALUE"),
        ("model.q=", "KEY=VALUE"),
        ("q=1", "did you mean model.q"),
        ("model.beta_n=0,5", "^model.beta_n.*decimal point"),
        ("model.q=1\nother=2", "must be a number"),
        ("grid.points[2]=8", "no entry 2"),
    ],
)
def test_bad_overrides(override, message):
    with pytest.raises(InputError, match=message):
        parse_case(CLEAN, [override])


def test_objects_normalise_what_python_users_pass():
    case = Case(Mixture(np.eye(2), np.array([1, 0])), Trap(np.float32(2)), Grid(np.array([32, 8])))
    assert case.model == Mixture([[1, 0], [0, 1]], [1, 0])
    assert case.trap.gamma == (2.0, 2.0)
    assert [type(n) for n in case.grid.points] == [int, int]
    assert hash(case) == hash(replace(case))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Mixture([[1, 2], [3, 1]], [0.5, 0.5]), "symmetric.*row 1, column 2"),
        (lambda: Mixture([[1, 2], [2]], [0.5, 0.5]), "square"),
        (lambda: Mixture(np.eye(2), [0.5, 0.6]), "adds up to 1.1"),
        (lambda: Mixture(np.eye(2), [1.5, -0.5]), "populations must lie"),
        (lambda: Mixture(np.eye(3), [0.5, 0.5]), "3 x 3"),
        (lambda: Scalar(1j), "must be a number"),
        (lambda: Scalar(np.True_), "must be a number"),
        (lambda: Trap(-1), "trap.gamma"),
        (lambda: Parallel(groups=0), "parallel.groups"),
        (lambda: Parallel(process_grid=[2, 2, 2]), "one or two"),
        (lambda: Case(Scalar(1), Grid([64])), "trap must be a Trap"),
    ],
)
def test_objects_refuse_like_files(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_first_difference():
    same = ["parallel.groups=2", "solver.start=a.npy", "solver.max_iterations=5"]
    assert first_difference(EXPECTED, with_overrides(EXPECTED, same)) is None
    assert parse_case(to_toml(with_overrides(EXPECTED, same[:2]))) == EXPECTED
    other = with_overrides(EXPECTED, ["model.q=0.5", "solver.modes=3"])
    assert first_difference(EXPECTED, other) == "model.q (0.0 against 0.5)"
    function = replace(EXPECTED, trap=Trap(potential=np.hypot))
    stored = parse_case(to_toml(function, '/gone/"é".checkpoint:/input/potential'))
    assert first_difference(function, stored) is None
    assert first_difference(function, EXPECTED).startswith("trap.potential")


reals = st.floats(-1e6, 1e6)


@st.composite
def cases(draw):
    def axes(values):
        return draw(values | st.lists(values, min_size=dimension, max_size=dimension))

    dimension = draw(st.integers(1, 3))
    weights = np.array(draw(st.lists(st.floats(0.01, 1), min_size=1, max_size=4)))
    model = draw(
        st.builds(Spin1, reals, reals, st.floats(-1, 1), reals)
        | st.builds(Scalar, reals)
        | st.just(Mixture(np.outer(weights, weights), weights / weights.sum() * (1 + 1e-11)))
    )
    points = [2 * draw(st.integers(4, 99)) for _ in range(dimension)]
    trap = Trap(axes(st.floats(1e-3, 1e3)), draw(st.sampled_from([None, "x^2 +\n1"])))
    return Case(model, trap, Grid(points, axes(st.floats(0.1, 99))), Solver(modes=7))


@SEEDED
@given(cases(), st.sampled_from(["\n", "\r\n"]))
def test_any_case_reads_back_exactly(case, newline):
    assert parse_case("\ufeff" + to_toml(case).replace("\n", newline)) == case


def assert_refused_or_stable(text, overrides=()):
    try:
        case = parse_case(text, overrides)
    except InputError as error:
        assert 0 < len(str(error)) < 500
    else:
        assert first_difference(parse_case(to_toml(case)), case) is None


@SEEDED
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 6), st.text("\"'[]{}=#,.\\\n\0 -e19xé", max_size=5)
)
def test_a_damaged_file_is_refused_or_stable(position, removed, inserted):
    assert_refused_or_stable(CLEAN[:position] + inserted + CLEAN[position + removed :])


def test_any_value_for_any_key_is_refused_or_stable():
    values = ["0", "-1", "1e-320", "true", '""', "x", "[]", "[[1]]", "[0]", "{a=1}", "1979-05-27"]
    values += ["[0, 1]", "[[0, 0, 1]]", '["x", []]', "free"]
    dipolar = ["model.kind=scalar", "model.magnetization=none", "lab.field_gauss=none"]
    dipolar += ["lab.species=Cr", "lab.scattering_length=9", "lab.lhy=true"]
    for name, changes in (("sodium-1d", []), ("sodium-1d", dipolar), ("mixture-immiscible-1d", [])):
        text = to_toml(read_case(name, changes))
        for key in KEYS:
            for value in values:
                assert_refused_or_stable(text, [f"{key}={value}"])
