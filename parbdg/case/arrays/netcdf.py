"""netCDF files, and any other HDF5 file: its attributes are read by netCDF's conventions too."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parbdg.case.arrays import hdf5
from parbdg.case.arrays.contents import Dimension, Members, Unreadable, Variable, Variables, Writer
from parbdg.case.arrays.labels import Label
from parbdg.case.arrays.views import complex_from_axis, unpacked

# netCDF-4 stores a dimension that has no coordinates as a dataset of zeros with this NAME.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
# What netCDF leaves in floats that were never written, unless _FillValue says otherwise.
_DEFAULT_FILL = 9.969209968386869e36
# netCDF has no complex type, so the parts often lie along a dimension of such a name.
_PARTS = re.compile(r"(?i).*complex|cmplx|ri|re_?im|real_?imag")
_ATTRIBUTES_OF_CLASSIC_FILES = ("units", "unit", "axis", "scale_factor", "add_offset")
_MISSING = ("_FillValue", "missing_value")


def _unpacked(data: Any, attributes: Mapping[str, Any], is_netcdf: bool) -> Any:
    if data.dtype.kind not in "iuf":
        return data
    scale = np.ravel(attributes.get("scale_factor", 1))[0]
    offset = np.ravel(attributes.get("add_offset", 0))[0]
    missing = [value for name in _MISSING for value in np.ravel(attributes.get(name, ()))]
    if is_netcdf and not missing:
        missing = [_DEFAULT_FILL]
    if scale == 1 and offset == 0 and not missing:
        return data
    return unpacked(data, float(scale), float(offset), missing)


def _variable(
    data: Any, attributes: Mapping[str, Any], dimensions: tuple[Dimension, ...], is_netcdf: bool
) -> Variable:
    data = _unpacked(data, attributes, is_netcdf)
    for axis, dimension in enumerate(dimensions):
        if data.shape[axis] == 2 and _PARTS.fullmatch(dimension.name):
            data = complex_from_axis(data, axis)
            dimensions = dimensions[:axis] + dimensions[axis + 1 :]
            break
    unit = hdf5.text_of(attributes.get("units", attributes.get("unit")))
    axis_name = hdf5.text_of(attributes.get("axis", attributes.get("NAME")))
    return Variable(data, unit or None, dimensions, Label.parse(axis_name).axis)


def read_hdf5(file: Any) -> Variables:
    """A netCDF-4 file, a result, or a file of a writer that does not name itself."""

    def read(name: str, item: Any) -> Members:
        if hdf5.is_group(item):
            yield from hdf5.walk(item, read, f"{name}/")
        elif hdf5.is_dataset(item):
            if hdf5.text_of(item.attrs.get("NAME")).startswith(_BARE_DIMENSION):
                return
            data = hdf5.numbers_of(item)
            if isinstance(data, Unreadable):
                yield name, data
            else:
                yield name, _variable(data, item.attrs, hdf5.dimensions_of(item), is_netcdf)

    is_netcdf = "_NCProperties" in file.attrs
    writer = Writer.PARBDG if "parbdg_version" in file.attrs else Writer.HDF5
    return Variables(dict(hdf5.walk(file, read)), writer)


def read_classic_netcdf(path: Path) -> Variables:
    from scipy.io import netcdf_file

    try:
        file = netcdf_file(path, mmap=False)
    except (ValueError, LookupError):
        raise ValueError("it is a netCDF file that is cut short or damaged") from None
    by_name = {}
    with file:
        for name, stored in file.variables.items():
            attributes = {
                attribute: getattr(stored, attribute)
                for attribute in (*_ATTRIBUTES_OF_CLASSIC_FILES, *_MISSING)
                if hasattr(stored, attribute)
            }
            dimensions = tuple(Dimension(each, scale=each) for each in stored.dimensions)
            by_name[name] = _variable(stored.data, attributes, dimensions, is_netcdf=True)
    return Variables(by_name, Writer.HDF5)
