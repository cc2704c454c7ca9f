"""What a MATLAB workspace holds besides plain arrays."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from array_cases import LINE, V, potential, with_header, x, y
from scipy.sparse import csc_array

from parbdg.errors import InputError


def cell(*elements):
    array = np.empty(len(elements), object)
    for n, element in enumerate(elements):
        array[n] = element
    return array


def version_5(**variables):
    scipy.io.savemat("v.mat", variables)
    return "v.mat"


def store(file, name, value):
    matlab_class = "double"
    if isinstance(value, csc_array):
        item = file.create_group(name)
        item.update(data=value.data, ir=value.indices, jc=value.indptr)
        item.attrs["MATLAB_sparse"] = value.shape[0]
    elif isinstance(value, str):
        item, matlab_class = file.create_dataset(name, data=[list(value.encode())]), "char"
    elif value.dtype == object:
        references = [store(file, f"#refs#/{name}{n}", each).ref for n, each in enumerate(value)]
        item = file.create_dataset(name, data=[references], dtype=h5py.ref_dtype)
        matlab_class = "cell"
    else:
        item = file.create_dataset(name, data=np.atleast_2d(value).T)
    item.attrs["MATLAB_class"] = np.bytes_(matlab_class)
    return item


def version_7_3(**variables):
    with h5py.File("v.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    return with_header("v.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


in_both_versions = pytest.mark.parametrize("save", [version_5, version_7_3])


@in_both_versions
def test_sparse_values_are_read(save):
    assert np.array_equal(potential(save(x=x, V=csc_array(LINE[None]))), LINE)
    assert np.array_equal(potential(save(x=x, y=y, V=csc_array(V))), V)


@in_both_versions
def test_nothing_takes_the_place_of_a_cell_array(save):
    with pytest.raises(InputError, match="V is a cell array"):
        potential(save(x=x, V=cell(LINE, LINE), k=x**2))
    with pytest.raises(InputError, match=r"\[.*'traps'.*\] may be the values"):
        potential(save(x=x, traps=cell(LINE, LINE), k=x**2))
    assert np.array_equal(potential(save(x=x, trap=LINE, names=cell("first", "second"))), LINE)


def test_the_workspace_of_function_handles_is_no_variable():
    path = Path(version_5(x=x, trap=LINE, w=np.arange(16, dtype=np.uint8)))
    # MATLAB stores it as a variable with an empty name.
    path.write_bytes(path.read_bytes().replace(b"\1\0\1\0w\0\0\0", b"\1" + bytes(7)))
    assert "__function_workspace__" in scipy.io.loadmat(path)
    assert np.array_equal(potential(path), LINE)


def element(kind, data):
    """A data element of version 5, padded to 8 bytes."""
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def with_objects(name, **classes):
    """Appends objects as MATLAB stores them: three names, and a matrix of identifiers."""
    int8, int32, uint32, matrix = 1, 5, 6, 14
    opaque_class, uint32_class = (element(uint32, struct.pack("<II", n, 0)) for n in (17, 13))
    shape = element(int32, struct.pack("<ii", 6, 1))
    identifiers = uint32_class + shape + element(int8, b"") + element(uint32, bytes(24))
    with open(name, "ab") as stream:
        for variable, matlab_class in classes.items():
            names = b"".join(element(int8, s.encode()) for s in (variable, "MCOS", matlab_class))
            stream.write(element(matrix, opaque_class + names + element(matrix, identifiers)))
    return name


def test_objects_of_version_5_are_known_by_name():
    name = with_objects(version_5(x=x, trap=LINE), title="string", day="datetime")
    assert np.array_equal(potential(name), LINE)
    with pytest.raises(InputError, match="V is a MATLAB table"):
        potential(with_objects(name, V="table", note="string"))


def test_an_object_is_not_read_as_its_identifiers():
    name = version_7_3(x=x, V=np.arange(6, dtype=np.uint32))
    with h5py.File(name, "r+") as file:
        file["V"].attrs["MATLAB_class"] = np.bytes_("table")
    with pytest.raises(InputError, match="V is a MATLAB table"):
        potential(name)
