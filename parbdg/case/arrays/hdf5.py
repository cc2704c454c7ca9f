"""What all HDF5 files have in common: opening, walking, numbers and dimension scales."""

from collections.abc import Callable, Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from parbdg.case.arrays.contents import FEWEST_VALUES, Dimension, Members, Unreadable, Variable
from parbdg.case.arrays.labels import complex_pairs
from parbdg.case.arrays.views import complex_from_fields, from_sparse, reversed_axes, whole

# Without a lock, another process may hold the file. But if this process holds it, HDF5 insists
# on the flags of that first opening, and does not say which they are.
_FLAGS: list[dict[str, Any]] = [
    {"locking": locking, "swmr": swmr}
    for swmr in (False, True)
    for locking in (False, None, True, "best-effort")
]
# What h5py raises for an object that it cannot open, or a type that NumPy lacks.
_H5PY_ERRORS = (KeyError, TypeError, OSError)

MemberReader = Callable[[str, Any], Members]
"""From the name of a dataset or a group and the object itself, to the variables that it is."""


def open_to_read(path: Path) -> Any:
    """An h5py.File, even if the user has it open too."""
    import h5py

    for flags in _FLAGS[:-1]:
        try:
            return h5py.File(path, "r", **flags)
        except OSError as error:
            if not any(text in str(error) for text in ("flag values don't", "flag not the same")):
                raise
    return h5py.File(path, "r", **_FLAGS[-1])


def is_group(item: Any) -> bool:
    import h5py

    return isinstance(item, h5py.Group)


def is_dataset(item: Any) -> bool:
    import h5py

    return isinstance(item, h5py.Dataset) and item.shape is not None


def text_of(attribute: Any) -> str:
    """Empty for a missing attribute, or one that is no text."""
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.item()
    if isinstance(attribute, bytes):
        attribute = attribute.decode(errors="replace")
    return attribute.strip(" \0") if isinstance(attribute, str) else ""


def _holds_itself(group: Any, item: Any) -> bool:
    """Whether a member is a link back to the group, or to one above it."""
    while item != group and group.name != "/":
        group = group.parent
    return bool(item == group)


def walk(group: Any, read: MemberReader, prefix: str = "") -> Members:
    """Not h5py's own walk, which passes over links and stops at what it cannot open."""
    for name in group:
        try:
            item = group[name]
            if not _holds_itself(group, item):
                yield from read(prefix + name, item)
        except _H5PY_ERRORS:
            yield prefix + name, Unreadable("a broken link or of an unknown type")


def _referred_to(value: Any, file: Any) -> Iterator[Any]:
    """The objects that the references anywhere in a dataset's value point at."""
    import h5py

    if isinstance(value, h5py.Reference):
        if value:
            yield file[value]
    elif isinstance(value, np.ndarray | np.void) and value.dtype.hasobject:
        names = value.dtype.names
        for part in [value[name] for name in names] if names else value.flat:
            yield from _referred_to(part, file)


def holds_arrays(item: Any, seen: tuple[Any, ...] = ()) -> bool:
    """Whether there is an array of numbers anywhere in a group or behind a reference."""
    if item in seen or text_of(item.attrs.get("MATLAB_class")) in ("char", "string"):
        return False
    if is_group(item):
        return any(holds_arrays(member, (*seen, item)) for member in item.values())
    if not is_dataset(item):
        return False
    if item.dtype.hasobject:
        members = _referred_to(item[()], item.file)
        return any(holds_arrays(member, (*seen, item)) for member in members)
    size = prod(item.shape) * prod(item.dtype.shape)
    return item.dtype.kind != "S" and size >= FEWEST_VALUES


def numbers_of(dataset: Any) -> Any:
    """The dataset, with records of two parts as complex numbers. Text stays as it is."""
    import h5py

    fields = dataset.dtype.names or ()
    if len(fields) == 2 and (pairs := complex_pairs(fields)):
        return complex_from_fields(dataset, fields[pairs[0].real], fields[pairs[0].imaginary])
    if fields:
        return Unreadable(f"made of records with the fields {list(fields)}", holds_arrays(dataset))
    if dataset.dtype.kind in "OV" and not h5py.check_string_dtype(dataset.dtype):
        return Unreadable("made of references or of nested arrays", holds_arrays(dataset))
    return dataset


def column_major(dataset: Any) -> Variable | Unreadable:
    """A dataset of MATLAB, Octave or Julia, with its axes in that program's order."""
    data = numbers_of(dataset)
    return data if isinstance(data, Unreadable) else Variable(reversed_axes(data))


def compressed_columns(shape: tuple[int, int], entries: Any, rows: Any, starts: Any) -> Variable:
    """A sparse matrix from three datasets: its entries, their rows, and where columns start."""
    from scipy.sparse import csc_array

    entries = numbers_of(entries)

    def load() -> Any:
        indices = [whole(dataset).ravel().astype(int) for dataset in (rows, starts)]
        return csc_array((whole(entries).ravel(), *indices), shape)

    return Variable(from_sparse(shape, entries.dtype.kind == "c", load))


def dimensions_of(dataset: Any) -> tuple[Dimension, ...]:
    """From its dimension scales and labels; none if it has neither."""
    if "DIMENSION_LIST" not in dataset.attrs and "DIMENSION_LABELS" not in dataset.attrs:
        return ()
    dimensions = []
    for axis in dataset.dims:
        scale = axis[0].name.lstrip("/") if len(axis) else None
        dimensions.append(Dimension(axis.label or (scale or "").rpartition("/")[2], scale))
    return tuple(dimensions)
