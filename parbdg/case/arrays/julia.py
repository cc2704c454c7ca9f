"""Julia's JLD2 files and the older JLD ones. Both are HDF5."""

from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.case.arrays import hdf5
from parbdg.case.arrays.contents import Members, Variable, Variables, Writer

HEADERS = (b"HDF5-based Julia Data Format", b"Julia data file (HDF5)")
_BOOKKEEPING = ("_types", "_refs", "_creator", "_require")


def _number(value: Any) -> float:
    """Julia keeps the start and the step of a range as the sum of two floats."""
    return sum(value.item()) if value.dtype.names else value.item()


def _range(dataset: Any) -> Array | None:
    """The values of a range, which is stored as one record of its type's fields."""
    if dataset.shape or not dataset.dtype.names or dataset.dtype.hasobject:
        return None
    record = dataset[()]
    # JLD ends each field's name with an underscore.
    fields = {name.rstrip("_"): record[name] for name in dataset.dtype.names}
    match list(fields):
        case ["ref", "step", "len", "offset"]:  # -4:0.5:4 and range(-4, 4, length=17)
            steps = np.arange(1, fields["len"] + 1) - fields["offset"]
            return _number(fields["ref"]) + _number(fields["step"]) * steps
        case ["start", "stop", "len", "lendiv"]:  # LinRange(-4, 4, 17)
            return np.linspace(fields["start"], fields["stop"], fields["len"])
        case ["start", "step", "stop"] | ["start", "stop"] if fields["start"].dtype.kind == "i":
            step = fields.get("step", 1)  # -8:2:8 and -8:8
            return np.arange(fields["start"], fields["stop"] + step, step)
    return None


def _stored(name: str, item: Any) -> Members:
    if name in _BOOKKEEPING:
        return
    if hdf5.is_group(item):
        yield from hdf5.walk(item, _stored, f"{name}/")
    elif hdf5.is_dataset(item):
        values = _range(item)
        yield name, hdf5.column_major(item) if values is None else Variable(values)


def read_jld(file: Any) -> Variables:
    return Variables(dict(hdf5.walk(file, _stored)), Writer.JULIA)
