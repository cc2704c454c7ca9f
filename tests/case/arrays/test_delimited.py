"""Text as Fortran, gnuplot, pandas and spreadsheets write it."""

import numpy as np
import pytest
from array_cases import LINE, SQUARE, WAVE, V, mixture_from, potential, start_of, written, x, y

from parbdg.case import array_warnings
from parbdg.errors import InputError

REMARKS = ['"edge, left; #1"', "run 3", "", "1.5 sigma", '"two\nlines"', *["fine"] * 11]


def rows(form, *columns):
    return [form.format(*row) for row in zip(*columns, strict=True)]


def fortran(value):
    """As ES24.15 writes it: an exponent of three digits takes the place of the E."""
    text = f"{value:24.15E}"
    return text if text[-4] == "E" else " " + text.replace("E", "")


def with_margins(corner, across, down, values, separator=" "):
    table = [[corner, *across], *np.c_[down, values]]
    return written([separator.join(map(str, row)) for row in table])


def test_fortrans_small_numbers():
    values = np.exp(-20 * x**2)
    cells = list(map(fortran, values))
    assert cells[0].endswith("1-139")
    for lines in (
        cells,
        ["          16", *cells],
        rows("{} {}", x, cells),
        rows("{},{}", x, cells),
    ):
        np.testing.assert_allclose(potential(written(lines), 4), values, rtol=1e-15)


@pytest.mark.parametrize("form", ["{} ({},{})", "{}, ( {} , {} )", "{}\t{} + {}im"])
def test_complex_numbers(form):
    name = written(rows(form, x, WAVE.real, abs(WAVE.imag)))
    assert np.array_equal(start_of(mixture_from(name)), [WAVE.real + 1j * abs(WAVE.imag)])


@pytest.mark.parametrize(
    "header",
    ["x Re Im", "# x Re(psi) Im(psi)", "x psi_r psi_i", "x Re psi Im psi", "# 1:x 2:real 3:imag"],
)
def test_columns_of_parts_are_one_profile(header):
    case = mixture_from(written([header, *rows("{} {} {}", x, WAVE.real, WAVE.imag)]))
    assert np.array_equal(start_of(case), [WAVE]) and array_warnings(case) == []


def test_each_component_may_have_its_parts():
    lines = rows("{0},{1.imag},{1.real},{2.real},{2.imag},7", x, WAVE, 2j * WAVE)
    case = mixture_from(written(["x,im_psi1,re_psi1,re_psi2,im_psi2,density", *lines]))
    assert np.array_equal(start_of(case), [WAVE, 2j * WAVE])


def test_unnamed_columns_that_may_be_parts_get_a_warning():
    lines = rows("{} {} {}", x, WAVE.real, WAVE.imag)
    assert "Re and Im" in array_warnings(mixture_from(written(lines)))[0]
    named = mixture_from(written(["x psi1 psi2", *lines]))
    assert np.array_equal(start_of(named), [WAVE.real, WAVE.imag]) and not array_warnings(named)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["x abs phase", *rows("{} {} {}", x, abs(WAVE), x)], "column of phases"),
        (rows("{} {}", np.tanh(x), abs(WAVE)), "an uneven x and one profile, or two components"),
        (["x,psi1,psi2", *rows("{},{},", x, abs(WAVE))], "column psi2 is empty"),
    ],
)
def test_starts_with_two_readings_are_refused(lines, message):
    with pytest.raises(InputError, match=message):
        start_of(mixture_from(written(lines)))


@pytest.mark.parametrize(
    "lines",
    [
        ["x,V,what", *rows("{},{},{}", x, LINE, REMARKS)],
        rows("{},{},{}", x, LINE, REMARKS),
        ["what\tx\tV", *rows("{}\t{}\t{}", REMARKS, x, LINE)],
        rows("{},{},{}", ["left", "near it", *[""] * 14], x, LINE),
        rows("{} {} {}", x, LINE, ["at the edge", "run 3", *[""] * 14]),
        ["V;x;what", *(f"{s.replace('.', ',')};3. Mai" for s in rows("{};{}", LINE, x))],
        [",V,x,what", *rows("{},{},{},", range(40, 24, -1), LINE, x)],
        ["# x y type", *rows("{} {}  i", x, LINE)],
        [",0", *rows("{},{}", x, LINE)],
        [",".join(map(str, ["V", *LINE])), ",".join(map(str, ["x", *x]))],
        ["16 points", "01.02.2024", "*" * 40, *map(str, LINE)],
    ],
    ids=lambda lines: lines[0][:20],
)
def test_remarks_titles_and_indices_are_left_out(lines):
    assert np.array_equal(potential(written(lines), 4), LINE)


def test_margins():
    for corner in (16, 17):  # gnuplot's nonuniform matrix, with x across.
        assert np.array_equal(potential(with_margins(corner, x, y, V.T)), V)
    assert np.array_equal(potential(with_margins(9, y, y, SQUARE.T)), SQUARE)
    assert np.array_equal(potential(with_margins("y", y, y, SQUARE.T, ",")), SQUARE)
    assert np.array_equal(potential(with_margins("x\\y", y, y, SQUARE)), SQUARE)
    symmetric = SQUARE + SQUARE.T
    assert np.array_equal(potential(with_margins(0, y, y, symmetric)), symmetric)


def test_values_that_rise_like_margins_stay_values():
    values = np.outer(x, x)  # Its corner is 16, as gnuplot's would be.
    np.savetxt("v.txt", values)
    assert np.array_equal(potential("v.txt", 4), values)


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda: with_margins(0, x, y, V.T), "the corner 0 does not say which is x"),
        (lambda: with_margins("nan", x, y, V.T), "the corner nan does not say"),
        (lambda: with_margins("y", ["", *x[1:]], y, V.T, ","), "line 1: '' is no number"),
        (lambda: with_margins("x", list("abcdefgh"), x, V), "columns .* choose one"),
        (lambda: with_margins("#", [], x, V), "first column may be values or a coordinate"),
        (lambda: written(map(str, [*x, *LINE])), "16 coordinates and then their values"),
        (lambda: written(["*******", *rows("{:7.2f}", LINE[1:])]), r"line 1: '\*+' is no"),
        (lambda: written(["-4.00-15.00", *rows("{} {}", x, LINE)]), "line 1: '-4.00-15.00'"),
        (lambda: written(["V", "#N/A", *map(str, LINE)]), "line 2: '#N/A' is no number"),
        (lambda: written([*map(str, LINE), '""']), "line 17: the value is missing"),
        (lambda: written(["x,V,b", *rows("{},high,{}", x, LINE)]), "line 2: 'high' is no number"),
        (lambda: written(rows("{},{} Hz,7", x, LINE)), "line 1: '15.0 Hz' is no number"),
        (lambda: written(rows("{} {} {}", x, LINE, "iu" * 8)), "line 2: gnuplot marks"),
    ],
)
def test_doubtful_tables_are_refused(save, message):
    with pytest.raises(InputError, match=message):
        potential(save(), 4)
