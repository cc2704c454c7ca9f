"""Files in the layout of JLD2, written with h5py."""

import h5py
import numpy as np
import pytest
from array_cases import LINE, SQUARE, WAVE, V, mixture_from, potential, start_of, with_header, x, y

from parbdg.errors import InputError

TWICE = [("hi", "f8"), ("lo", "f8")]
STEP_RANGE = [("ref", TWICE), ("step", TWICE), ("len", "i8"), ("offset", "i8")]
LIN_RANGE = [("start", "f8"), ("stop", "f8"), ("len", "i8"), ("lendiv", "i8")]


def jld2(**variables):
    with h5py.File("v.jld2", "w", userblock_size=512) as file:
        file["_types/00000001"] = np.dtype(TWICE)
        file.update({name: value.T for name, value in variables.items()})
    return with_header("v.jld2", b"HDF5-based Julia Data Format, version 0.1.1\0")


def test_axes_are_stored_in_reverse():
    assert np.array_equal(potential(jld2(x=y, y=y, V=SQUARE)), SQUARE)
    assert np.array_equal(potential(jld2(V=V), [4, 2]), V)


@pytest.mark.parametrize(
    "record",
    [
        np.array(((0, 0), (0.5, 0), 16, 9), STEP_RANGE),
        np.array((-4, 3.5, 16, 15), LIN_RANGE),
        np.array((-8, 7), [("start", "i8"), ("stop", "i8")]),
        np.array((-16, 2, 14), [("start", "i8"), ("step", "i8"), ("stop", "i8")]),
    ],
)
def test_a_range_is_a_coordinate(record):
    assert np.array_equal(potential(jld2(x=record, V=LINE)), LINE)


def test_a_coordinate_of_an_unknown_type_is_not_dropped():
    record = np.array((1, 2), [("first", "f8"), ("count", "i8")])
    with pytest.raises(InputError, match="x is made of records"):
        potential(jld2(x=record, V=LINE), 4)


def test_complex_numbers():
    name = jld2(x=x, psi=WAVE.view([("re", "f8"), ("im", "f8")]))
    assert np.array_equal(start_of(mixture_from(name)), [WAVE])
