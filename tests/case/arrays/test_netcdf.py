"""Files that the netCDF library wrote (see files/write.py), and HDF5's dimension scales."""

import h5py
import numpy as np
import pytest
from array_cases import FILES, LINE, SQUARE, mixture_from, potential, start_of, x, y

from parbdg.errors import InputError


@pytest.mark.parametrize("name", ["netcdf-3.nc", "netcdf-4.nc"])
def test_dimensions_and_attributes_are_heeded(name):
    path = FILES / name
    assert np.array_equal(potential(path), SQUARE)
    assert np.array_equal(potential(f"{path}:packed"), SQUARE)
    assert np.array_equal(start_of(mixture_from(path, [8, 8], 2)), [SQUARE + 1j * SQUARE.T])
    with pytest.raises(InputError, match=r"not finite \(nan\)"):
        potential(f"{path}:gaps")


def with_scales(values, **scales):
    with h5py.File("v.h5", "w") as file:
        file["trap"] = values
        for dimension, (name, coordinates) in zip(file["trap"].dims, scales.items(), strict=True):
            file[name] = coordinates
            file[name].make_scale()
            dimension.attach_scale(file[name])
    return "v.h5"


def test_scales_are_the_coordinates():
    assert np.array_equal(potential(with_scales(SQUARE.T, y=y, x=y)), SQUARE)
    assert np.array_equal(potential(with_scales(LINE[::-1], position=x[::-1])), LINE)


def test_labels_give_the_order_without_coordinates():
    with h5py.File("v.h5", "w") as file:
        file["V"] = SQUARE.T
        file["V"].dims[0].label, file["V"].dims[1].label = "ny", "nx"
    assert np.array_equal(potential("v.h5", 2), SQUARE)


@pytest.mark.parametrize(
    ("scales", "message"),
    [({"a": y, "b": y}, "do not say which is x"), ({"time": y, "x": y}, "at several times")],
)
def test_other_dimensions_are_refused(scales, message):
    with pytest.raises(InputError, match=message):
        potential(with_scales(SQUARE, **scales))


def test_a_named_coordinate_wins_over_an_index():
    with h5py.File(with_scales(LINE, index=np.arange(-8, 8)), "r+") as file:
        file["x"] = x[::-1]
    assert np.array_equal(potential("v.h5"), LINE[::-1])
