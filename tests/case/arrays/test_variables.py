"""Which variable is taken for the values, and in which order of its axes."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from array_cases import (
    LINE,
    SQUARE,
    WAVE,
    X,
    Y,
    case_of,
    mixture_from,
    potential,
    sampled,
    start_of,
    x,
    y,
)

from parbdg.case import State, array_warnings
from parbdg.errors import InputError

CUBE = SQUARE[:, :, None] + x


def hdf5(**datasets):
    with h5py.File("v.h5", "w") as file:
        file.update(datasets)
    return "v.h5"


def npz(**arrays):
    np.savez("v.npz", **arrays)
    return "v.npz"


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda: npz(x=x, depth=3), r"the coordinates \['x'\], but no values"),
        (lambda: npz(x=x, y=x), "but no values"),
        (lambda: npz(X=X, Y=Y), "but no values"),
        (lambda: npz(x=x, k=x**2, V=LINE.astype(object)), "V is made of pickled"),
        (lambda: hdf5(x=x, k=x**2, V=h5py.SoftLink("/gone")), "V is a broken link"),
        (lambda: hdf5(x=x, V=WAVE.view([("a", "f8"), ("b", "f8")])), r"fields \['a', 'b'\]"),
        (lambda: hdf5(x=x, V=WAVE.view([("re", "f8"), ("im", "f8")])), "must be real"),
        (lambda: npz(x=y, y=y, z=x, V=CUBE.T), "may be z, x, y or z, y, x"),
    ],
)
def test_nothing_else_is_taken_for_the_values(save, message):
    with pytest.raises(InputError, match=message):
        potential(save(), 4)


def test_margins_are_no_values_in_a_variable_either():
    matrix = np.block([[8, y], [y[:, None], SQUARE.T]])
    assert np.array_equal(potential(hdf5(M=matrix)), SQUARE)
    assert np.array_equal(potential(matrix), SQUARE)


def test_y_after_x_is_the_values():
    assert np.array_equal(potential(npz(x=x, y=LINE, options={"depth": 3})), LINE)


@pytest.mark.parametrize(
    "parts",
    [
        {"psi": WAVE.view([("re", "f8"), ("im", "f8")])},
        {"psi": (1j * WAVE.conj()).view([("Imag", "f8"), ("Real", "f8")])},
        {"psi_re": WAVE.real, "psi_im": WAVE.imag, "density": abs(WAVE) ** 2},
        {"psi/real": WAVE.real, "psi/imag": WAVE.imag},
    ],
)
def test_two_parts_are_one_complex_start(parts):
    assert np.array_equal(start_of(mixture_from(hdf5(x=x, **parts))), [WAVE])


@pytest.mark.parametrize(("stored", "order"), [(CUBE, "x, y, z"), (CUBE.T, "z, y, x")])
def test_lengths_tell_row_major_from_column_major(stored, order):
    case = case_of(hdf5(x=y, y=y, z=x, V=stored))
    assert np.array_equal(sampled(case), CUBE)
    # Only a meshgrid could have exchanged x and y, which have one length.
    assert f"axes are {order}, as they are read" in array_warnings(case)[0]


@pytest.mark.parametrize("save", [hdf5, npz])
def test_a_square_array_needs_its_order_declared_if_that_matters(save):
    (warning,) = array_warnings(case_of(save(x=y, y=y, V=SQUARE)))
    assert "x, y, as they are read, or y, x" in warning
    assert np.array_equal(potential(save(x=y, y=y, V=SQUARE + SQUARE.T)), SQUARE + SQUARE.T)
    assert np.array_equal(potential(save(x=y[None], y=y[:, None], V=SQUARE.T)), SQUARE)


def test_a_wall_hides_no_asymmetry():
    walled = np.where(np.add.outer(y**2, y**2) > 4, 1e30, SQUARE)
    assert "may be transposed" in array_warnings(case_of(hdf5(V=walled), half_width=2))[0]


def test_the_order_of_a_bare_start_matters_to_the_nearest_state():
    case = mixture_from(hdf5(psi=SQUARE), [8, 8], 2)
    assert array_warnings(case) == []
    assert "may be transposed" in array_warnings(replace(case, state=State(find="nearest")))[0]
