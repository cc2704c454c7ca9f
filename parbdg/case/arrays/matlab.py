"""MATLAB's .mat files: versions 4 to 7 through SciPy, and 7.3, which is HDF5."""

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.case.arrays import hdf5
from parbdg.case.arrays.contents import (
    FEWEST_VALUES,
    Members,
    Unreadable,
    Variable,
    Variables,
    Writer,
)
from parbdg.case.arrays.views import from_sparse

_NUMERIC_CLASS = re.compile(r"|double|single|logical|u?int\d+")
_CLASSES_WITHOUT_ARRAYS = ("function_handle", "datetime", "duration", "categorical")
_TEXT = Variable(np.array(""))


def _object(matlab_class: str) -> Variable | Unreadable:
    if matlab_class in ("char", "string"):
        return _TEXT
    may_hold_arrays = matlab_class not in _CLASSES_WITHOUT_ARRAYS
    return Unreadable(f"a MATLAB {matlab_class.replace('_', ' ')}", may_hold_arrays)


def _opaque_field(record: Array, *spellings: str) -> str:
    """SciPy leaves objects undecoded, and its versions differ in the names of their fields."""
    present = [name for name in spellings if name in (record.dtype.names or ())]
    return hdf5.text_of(record[present[0]].item()) if present else ""


def _holds_arrays(value: Any) -> bool:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if isinstance(value, MatlabFunction | MatlabOpaque):
        return False
    if isinstance(value, dict):
        return any(map(_holds_arrays, value.values()))
    if isinstance(value, list):
        return any(map(_holds_arrays, value))
    if not hasattr(value, "dtype"):
        return False
    if value.dtype.kind == "O":
        return any(map(_holds_arrays, value.flat))
    return bool(value.dtype.kind != "U" and np.prod(value.shape) >= FEWEST_VALUES)


def _loaded(value: Any) -> Variable | Unreadable:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque
    from scipy.sparse import issparse

    if isinstance(value, MatlabFunction):
        return _object("function_handle")
    if isinstance(value, MatlabOpaque):
        return _object(_opaque_field(value, "s2", "_Class") or "object")
    if issparse(value):
        return Variable(from_sparse(value.shape, value.dtype.kind == "c", lambda: value))
    if isinstance(value, list) or np.asarray(value).dtype.hasobject:
        return Unreadable("a cell array or an array of structs", _holds_arrays(value))
    return Variable(np.asarray(value))


def _fields(struct: Mapping[str, Any], prefix: str = "") -> Members:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}/")
        elif not name.startswith("__"):  # As __header__ and __function_workspace__.
            yield prefix + name, _loaded(value)


def _objects(path: Path) -> Iterator[tuple[str, Any]]:
    """SciPy calls every object "None", so each must be loaded alone to learn its name."""
    from scipy.io.matlab import loadmat

    try:
        from scipy.io.matlab import varmats_from_mat
    except ImportError:  # It is not yet public in SciPy 1.13.
        from scipy.io.matlab._mio5 import varmats_from_mat

    with path.open("rb") as stream:
        for name, alone in varmats_from_mat(stream):
            if name == "None":
                record = loadmat(alone)[name]
                yield _opaque_field(record, "s0") or name, record


def read_mat(path: Path) -> Variables:
    from scipy.io.matlab import MatlabOpaque, MatReadError, loadmat

    try:
        with warnings.catch_warnings(action="ignore"):  # About several objects called "None".
            content = loadmat(path, simplify_cells=True)
    except MatReadError as error:
        raise ValueError(error) from None
    if isinstance(content.get("None"), MatlabOpaque):
        del content["None"]
        content.update(_objects(path))
    return Variables(dict(_fields(content)), Writer.MATLAB)


def _sparse(group: Any) -> Variable:
    shape = (int(np.ravel(group.attrs["MATLAB_sparse"])[0]), group["jc"].size - 1)
    if "data" not in group:  # A matrix of zeros.
        return Variable(np.broadcast_to(0.0, shape))
    return hdf5.compressed_columns(shape, group["data"], group["ir"], group["jc"])


def _stored(name: str, item: Any) -> Members:
    if name.startswith("#"):  # The contents of cells and objects.
        return
    matlab_class = hdf5.text_of(item.attrs.get("MATLAB_class"))
    if item.attrs.get("MATLAB_empty"):  # It holds its shape in place of values.
        yield name, Variable(np.empty(0))
    elif "MATLAB_sparse" in item.attrs:
        yield name, _sparse(item)
    elif hdf5.is_group(item) and matlab_class in ("struct", ""):
        yield from hdf5.walk(item, _stored, f"{name}/")
    elif matlab_class == "cell":
        yield name, Unreadable("a cell array", hdf5.holds_arrays(item))
    elif not _NUMERIC_CLASS.fullmatch(matlab_class):
        yield name, _object(matlab_class)
    elif hdf5.is_dataset(item):
        yield name, hdf5.column_major(item)


def read_mat_hdf5(file: Any) -> Variables:
    return Variables(dict(hdf5.walk(file, _stored)), Writer.MATLAB)
