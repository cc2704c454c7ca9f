"""Writes the netcdf-* files. They come from xarray with the netCDF4 library."""

import numpy as np
import xarray

x = -2 + np.arange(8) / 2
values = x[:, None] ** 2 + x + np.outer(x, x) / 4
dataset = xarray.Dataset(
    {
        "V": (("time", "y", "x"), values.T[None]),
        "packed": (("x", "y"), values),
        "gaps": (("x", "y"), np.where(values > 4, np.nan, values)),
        "psi": (("y", "x", "ri"), np.dstack([values.T, values])),
    },
    {"x": x, "y": x},
)
encoding = {
    "packed": {"dtype": "int16", "scale_factor": 1 / 16, "add_offset": 3.0, "_FillValue": -9999},
    "gaps": {"_FillValue": -9999.0},
}
dataset.to_netcdf("netcdf-4.nc", format="NETCDF4", encoding=encoding)
dataset.to_netcdf("netcdf-3.nc", format="NETCDF3_CLASSIC", encoding=encoding)
