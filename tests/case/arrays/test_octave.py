"""Files that Octave wrote: see files/write.m."""

import shutil

import numpy as np
import pytest
from array_cases import FILES, LINE, V, X, Y, mixture_from, potential, start_of, written

from parbdg.errors import InputError

in_both_formats = pytest.mark.parametrize("suffix", ["txt", "h5"])


@in_both_formats
def test_values_and_their_range_are_found_among_clutter(suffix):
    # Octave's default format is text, whatever the file is called.
    assert np.array_equal(potential(shutil.copy(FILES / f"octave-1d.{suffix}", "v.mat")), LINE)


@in_both_formats
def test_matrices_of_each_kind(suffix):
    path = FILES / f"octave-2d.{suffix}"
    assert np.array_equal(potential(path), V)
    assert np.array_equal(potential(f"{path}:thin"), V)
    assert np.array_equal(start_of(mixture_from(path, [16, 8], [4, 2])), [V + 1j * X])
    with pytest.raises(InputError, match="cells is an Octave cell array"):
        potential(f"{path}:cells")


def matrix(name, values):
    rows, columns = values.shape
    head = [f"# name: {name}", "# type: matrix", f"# rows: {rows}", f"# columns: {columns}"]
    return head + [" ".join(map(str, row)) for row in values]


def test_columns_are_not_glued():
    name = written(matrix("x", X[:, :1]) + matrix("V", LINE[:, None]))
    assert np.array_equal(potential(name), LINE)


def test_one_matrix_may_be_a_table():
    name = written(matrix("data", np.c_[X.ravel(), Y.ravel(), V.ravel()]))
    assert np.array_equal(potential(name), V)


def test_three_axes_are_stored_column_major():
    values = np.arange(8 * 10 * 12.0).reshape(8, 10, 12) ** 2
    head = ["# name: V", "# type: matrix", "# ndims: 3", " 8 10 12"]
    assert np.array_equal(potential(written(head + list(map(str, values.T.ravel()))), 4), values)


def test_a_cut_file_is_refused():
    with pytest.raises(InputError, match="variable V is cut short"):
        potential(written(matrix("V", V)[:-1]), 4)
