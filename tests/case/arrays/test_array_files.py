"""Potentials and starts in the formats that people save, with and without coordinates."""

import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
from array_cases import LINE, V, X, Y, case_of, sampled, with_header, x, y
from cases import make_case
from scipy.constants import h, k

import parbdg
from parbdg.case import (
    Case,
    Grid,
    Lab,
    Scalar,
    Solver,
    Spin1,
    Trap,
    array_warnings,
    open_start,
    sample_potential,
    with_overrides,
)
from parbdg.case.arrays import formats
from parbdg.errors import InputError

ROWS = np.random.default_rng(0).permutation(np.column_stack([X.ravel(), Y.ravel(), V.ravel()]))


def text(row, heading="", encoding="utf-8", comma=False):
    lines = "".join(row.format(a, b, n=n) for n, (a, b) in enumerate(zip(x, LINE, strict=True)))
    with open("v.txt", "wb") as stream:
        stream.write((heading + (lines.replace(".", ",") if comma else lines)).encode(encoding))
    return "v.txt"


def saved(name, *table, **arrays):
    if name.endswith(".npz"):
        np.savez(name, *table, **arrays)
    elif name.endswith("-7.3.mat"):
        with h5py.File(name, "w", userblock_size=512) as file:
            file.update({key: np.atleast_2d(value).T for key, value in arrays.items()})
        with_header(name, b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    elif name.endswith(".mat"):
        scipy.io.savemat(name, arrays)
    elif name.endswith(".h5"):
        with h5py.File(name, "w") as file:
            file.update(arrays)
    else:
        np.savetxt(name, *table, **arrays)
    return name


@pytest.mark.parametrize(
    "form",
    [
        ("{},{}\n",),
        ("{}, {}\r\n", "x, V\r\n", "utf-8-sig"),
        ("{}\t{}\r\n", "My trap, 3 May\r\n\r\nposition\tenergy\r\n", "utf-16"),
        ("  {:.8e}  {:.8e} # a remark\n", "% x V\n"),
        ("{};{};\n", "x;V;\n", "cp1252", True),
        ("{} {}\r", "", "utf-8", True),
        ('"{}","{}"\n\n', '"x","V"\n'),
        ("{1}|{0}|7\n", "V|x|other\n"),
        ("{n},{0},{1}\n", ",x,V\n"),
        ("{},{}\n", "0,1\n"),
        ("{}D0 ({}+0j)\n",),
        ("{1}\n", "V\n"),
        ("{1}\n", "", "utf-8", True),
        ("{1:.6f}\n", "", "utf-8", True),
        ("{1}\n", "0\n"),
        ("{1},",),
    ],
    ids=repr,
)
def test_text_in_1d(form):
    case = case_of(text(*form), half_width=4)
    assert np.array_equal(sampled(case), LINE) and not array_warnings(case)


@pytest.mark.parametrize(
    "save",
    [
        lambda: saved("v.dat", ROWS),
        lambda: saved("v.dat", ROWS.T),
        lambda: saved("v.csv", ROWS[:, ::-1], header="V y x", delimiter=","),
        lambda: saved(
            "v.csv", np.c_[x, V], header="," + ",".join(map(str, y)), delimiter=",", comments=""
        ),
        lambda: saved("v.npz", x=x, y=y, V=V, beta=3),
        lambda: saved("v.npz", x=x, y=y[::-1], trap=V.T[::-1] + 0j),
        lambda: saved("v.npz", x, y, V),
        lambda: saved("v.npz", X=X.T, Y=Y.T, Z=V.T),
        lambda: saved("v.npz", x=X, y=Y, a=-V, b=V) + ":b",
        lambda: saved("v.npz", **dict(zip("xyV", ROWS.T, strict=True))),
        lambda: saved("v.mat", x=x, y=y, V=V.T, note="text"),
        lambda: saved("v.mat", trap={"X": X.T, "Y": Y.T, "V": V.T}),
        lambda: saved("v-7.3.mat", x=x, y=y, V=V),
        lambda: saved("v.h5", **{"grid/x": x, "grid/y": y, "v": V}),
    ],
)
def test_coordinates_give_the_grid(save):
    case = case_of(save())
    assert case.grid == Grid([16, 8], [4, 2]) and not array_warnings(case)
    assert np.array_equal(sampled(case), V)


def test_shapes_without_coordinates():
    for potential in (saved("v.tsv", V, delimiter="\t"), saved("v-7.3.mat", V=V), V[:, None] + 0j):
        assert np.array_equal(sampled(case_of(potential, half_width=[4, 2])), V)
    for potential in (LINE[:, None], LINE[None], np.append(LINE, 17), np.c_[x, LINE]):
        assert np.array_equal(sampled(case_of(potential, half_width=4)), LINE)
    np.testing.assert_allclose(
        sampled(case_of(np.linspace(-4, 4, 21) ** 2, [16], 4)), x**2, 0, 1e-13
    )


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda: text("{},{}\n", "x,V\n-5,#N/A\n"), "line 2: '#N/A' is no number"),
        (lambda: text("{},{}\n", "x,V\nn/a,5\n"), "line 2: 'n/a' is no number"),
        (lambda: text("{},({})\n", "-5,1\n"), r"line 2: '\(15.0\)' is no number"),
        (lambda: text("{},\n", "x,V\n"), "a coordinate, but no values"),
        (lambda: text("{},{}\n", "1,2,3\n"), "line 2 has 2 value"),
        (lambda: text("{}\t{}\n", "-5\t1,000\n"), "line 1: the comma .* thousands"),
        (lambda: text("{},{},0\n", "x,a,b\n"), r"columns \['a', 'b'\]; choose one"),
        (lambda: text("{},{}\n", "x_um,V\n"), r"x in um, which needs a \[lab\]"),
        (lambda: saved("v.dat", ROWS[1:]), "127 rows do not give each point"),
        (lambda: saved("v.npz", x=x + 4, V=LINE), "centred on 0"),
        (lambda: saved("v.npz", x=x[1:], V=LINE), "does not fit"),
        (lambda: saved("v.npz", x=X + Y, y=Y, V=V), "rectangular"),
        (lambda: saved("v.npz", x=x / 2, V=LINE), "from x = -2 to 1.75, but the box reaches"),
        (lambda: saved("v.mat", V=LINE + 1j), "must be real"),
    ],
)
def test_bad_files_are_named(save, message):
    with pytest.raises(InputError, match=message):
        sampled(case_of(save(), half_width=4))


def test_text_is_parsed_once_for_each_content(monkeypatch):
    calls, read_table = [], formats.read_table
    monkeypatch.setattr(formats, "read_table", lambda data: calls.append(1) or read_table(data))
    case = case_of(saved("v.dat", ROWS))
    assert [sample_potential(case, (slice(n, n + 1),) * 2).item() for n in range(8)] == [
        *V.diagonal()
    ]
    saved("v.dat", ROWS * [1, 1, 2])
    assert np.array_equal(sampled(case), 2 * V) and len(calls) == 2


@pytest.mark.parametrize(
    "nodes",
    [np.linspace(-6, 6, 150), np.linspace(6, -7, 131), 3 * np.sinh(np.linspace(-1.5, 1.5, 201))],
)
def test_smooth_data_are_interpolated_to_many_digits(nodes):
    def smooth(x):
        return x**4 / 8 + 5 * np.exp(-(x**2)) + np.sin(2 * x)

    values = sampled(case_of(saved("v.npz", x=nodes, V=smooth(nodes)), 96, 6))
    np.testing.assert_allclose(values, sampled(case_of(smooth, [96], 6)), rtol=0, atol=1e-9)


@pytest.mark.parametrize("shift", [0, 0.5, 1])
def test_one_period_fills_its_box(shift):
    nodes = -4 + (np.arange(96) + shift) / 12
    values = sampled(case_of(saved("v.npz", x=nodes, V=np.cos(np.pi * nodes)), 256, 4))
    np.testing.assert_allclose(values, np.cos(np.pi * np.arange(256) / 32), rtol=0, atol=1e-10)
    assert abs(values[1:] - values[:0:-1]).max() < 1e-14


@pytest.mark.parametrize("height", [1, 1e6, 1e300, np.inf])
@pytest.mark.parametrize("power", [0, 1, 2])
def test_walls_do_not_ring(height, power):
    nodes = np.arange(-60, 61) / 10
    with np.errstate(invalid="ignore"):
        wall = np.where(abs(nodes) > 3, height * (abs(nodes) - 3) ** power, 0)
    values = sampled(case_of(saved("v.npz", x=nodes, V=wall), 500))
    inside = abs(np.arange(-250, 250) * 0.024) <= 3
    assert not values[inside].any() and (values[~inside] >= 0).all() and values[0] == wall[0]


def test_symmetries_and_boxes_are_exact_in_2d_and_3d():
    nodes = np.arange(-30, 31) * 0.21
    for dimension in (2, 3):
        squares = sum(np.meshgrid(*[nodes**2] * dimension, sparse=True))
        values = np.where(squares > 25, np.inf, np.cos(squares / 9))
        case = case_of(saved("v.npz", V=values, **dict.fromkeys("xyz"[:dimension], nodes)), 40, 6)
        whole = sampled(case)
        for axis in range(dimension):
            assert np.array_equal(whole, np.take(whole, -np.arange(40), axis))
        assert dimension == 3 or np.array_equal(whole, whole.T)
        assert abs(whole[(22,) * dimension] - np.cos(0.04 * dimension)) < 1e-10
        box = (slice(3, 38, 5), slice(25, 40), slice(0, 2))[:dimension]
        assert np.array_equal(sample_potential(case, box), whole[box])


def test_a_box_of_a_large_npz_is_read_alone():
    nodes = np.linspace(-8, 8, 129)
    values = np.add.outer(np.add.outer(nodes**2, nodes), 2 * nodes)
    name = saved("v.npz", x=nodes, y=nodes, z=nodes, V=np.asfortranarray(values))
    tracemalloc.start()
    part = sample_potential(case_of(name), (slice(None, None, 16), slice(3, 5), slice(None)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(part, values[:-1:16, 3:5, :-1]) and peak < values.nbytes / 8


def test_laboratory_units():
    lab = Lab("Rb-87", 100, [20], tight_hz=2000)
    case = Case(
        Scalar(),
        Trap(potential=text("{},{}\n", "x (\xb5m),V [nK]\n", "cp1252")),
        solver=Solver(2),
        lab=lab,
    )
    for each in (case, with_overrides(case, ["lab.trap_hz=[30]"])):
        assert each.grid.half_width[0] * each.units.micrometres == pytest.approx(4)
        np.testing.assert_allclose(sampled(each) * each.units.hertz, LINE * 1e-9 * k / h)
        assert not array_warnings(each)
    formula = with_overrides(case, ["trap.potential=nK*(x/um)^2 + uK*x/nm/4e6"])
    np.testing.assert_allclose(sampled(formula), sampled(case))
    bare = Case(Scalar(), Trap(potential=text("{},{}\n", "x_um,V\n")), solver=Solver(2), lab=lab)
    assert "no known unit for v" in array_warnings(bare)[0]


def test_starts_with_components():
    def start(source, points):
        case = Case(
            Spin1(1, 1), grid=Grid(points, [4, 2][: len(points)]), solver=Solver(5, start=source)
        )
        return open_start(case).read((slice(None),) * len(points))

    three = np.outer([1, 2, 3], LINE)
    for source in (
        three.T,
        np.c_[three, [5, 5, 5]] + 0j,
        saved("a.csv", three.T),
        saved("b.csv", np.c_[x, three.T][::-1]),
        saved("a.mat", x=x, psi=three.T),
    ):
        assert np.array_equal(start(source, [16]), three)
    for source in (
        np.dstack([V, 2 * V, 3 * V]),
        saved("a.dat", np.c_[ROWS, 2 * ROWS[:, 2], 3 * ROWS[:, 2]]),
        saved("a.npz", X=X.T, Y=Y.T, psi=[V.T, 2 * V.T, 3 * V.T]),
    ):
        assert np.array_equal(start(source, [16, 8]), [V, 2 * V, 3 * V])
    wider = start(saved("c.txt", np.c_[x / 2, LINE]), [16])
    assert np.array_equal(wider[0, :12], [*[LINE[0]] * 4, *LINE[::2]])


def test_a_result_from_a_table_is_right_and_outlives_it(tmp_path):
    nodes = np.linspace(-8, 8, 200)
    table = saved("v.csv", np.c_[nodes, nodes**2 / 2 + 3 * np.exp(-(nodes**2))], delimiter=",")
    start = saved("psi.mat", x=nodes, psi=np.exp(-(nodes**2) / 8))
    result = parbdg.solve(make_case(Scalar(10), [128], None, 0, table, modes=4, start=start))
    exact = parbdg.solve(make_case(Scalar(10), [128], 8, 1, "3*exp(-x^2)", modes=4))
    np.testing.assert_allclose(result.omega, exact.omega, rtol=0, atol=1e-10)
    result.save("result.h5")
    (tmp_path / table).unlink()
    again = parbdg.solve(parbdg.load("result.h5").case)
    np.testing.assert_allclose(again.omega, exact.omega, rtol=0, atol=1e-10)
    assert not result.warnings and not again.warnings
