"""The arrays in a file, whose format is told by its content. They are read lazily if it allows."""

import hashlib
import struct
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from parbdg.arrays import Array, Box
from parbdg.case.arrays.delimited import Matrix, Table, read_table
from parbdg.case.arrays.hdf5 import open_to_read

# A smaller file can be read and written again within one tick of the file system's clock.
_LARGEST_HASHED = 1 << 20


@dataclass(frozen=True)
class Variables:
    """Sliceable arrays by name. `is_result` marks an HDF5 file that parbdg wrote."""

    arrays: Mapping[str, Any]
    is_matlab: bool = False
    is_result: bool = False


class _MatlabDataset:
    """Version 7.3 stores the axes in reverse, and a complex number as a record."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape = dataset, dataset.shape[::-1]
        self.dtype = np.dtype(complex) if dataset.dtype.names else dataset.dtype

    def __getitem__(self, box: Box) -> Array:
        values = self._dataset[box[::-1]].T
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _hdf5_variables(file: Any, is_matlab: bool) -> Variables:
    import h5py

    arrays: dict[str, Any] = {}

    def visit(group: Any, above: tuple[Any, ...]) -> None:
        # Not h5py's own walk, which passes over links.
        for name in group:
            item = None if name.startswith("#") else group.get(name)
            if isinstance(item, h5py.Group) and item not in above:
                visit(item, (*above, item))
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                path = f"{group.name}/{name}".lstrip("/")
                if item.attrs.get("MATLAB_class") not in (b"char", "char"):
                    arrays[path] = _MatlabDataset(item) if is_matlab else item

    visit(file, (file,))
    return Variables(arrays, is_matlab, "parbdg_version" in file.attrs)


def _npz_member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array | None:
    """Mapped into memory, unless it is compressed. None for pickled objects."""
    with archive.open(member) as stream:
        is_first_version = np.lib.format.read_magic(stream) == (1, 0)
        header = getattr(np.lib.format, f"read_array_header_{1 if is_first_version else 2}_0")
        shape, fortran, dtype = header(stream)
        if dtype.hasobject:
            return None
        if member.compress_type != zipfile.ZIP_STORED or member.file_size < _LARGEST_HASHED:
            stream.seek(0)
            return np.lib.format.read_array(stream)
        offset = member.header_offset + 30 + stream.tell()
    with path.open("rb") as raw:
        # A zip member's 30-byte header ends with the lengths of the two fields that follow it.
        raw.seek(member.header_offset + 26)
        offset += sum(struct.unpack("<HH", raw.read(4)))
    return np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")


def _npz_variables(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise ValueError("it is a zip archive without arrays; save a spreadsheet as .csv")
        arrays = {m.filename[:-4]: _npz_member(path, archive, m) for m in members}
    return Variables({name: array for name, array in arrays.items() if array is not None})


def _matlab_arrays(content: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _matlab_arrays(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray):
            yield prefix + name, value


@lru_cache(maxsize=2)  # A potential and a start.
def _parsed(path: Path, kind: str, version: object) -> Variables | Table | Matrix:
    if kind == "npz":
        return _npz_variables(path)
    if kind == "text":
        return read_table(path.read_bytes())
    from scipy.io.matlab import MatReadError, loadmat

    try:
        return Variables(dict(_matlab_arrays(loadmat(path, simplify_cells=True))), is_matlab=True)
    except MatReadError as error:
        raise ValueError(error) from None


def _version(path: Path) -> object:
    status = path.stat()
    if status.st_size < _LARGEST_HASHED:
        return hashlib.sha256(path.read_bytes()).digest()
    return status.st_ino, status.st_size, status.st_mtime_ns


@contextmanager
def open_file(path: Path) -> Iterator[Array | Variables | Table | Matrix]:
    import h5py

    if path.exists() and not path.is_file():
        raise ValueError("it is not a regular file")
    with path.open("rb") as stream:
        head = stream.read(128)
    is_matlab = head.startswith(b"MATLAB") and head[-2:] in (b"IM", b"MI")
    if head.startswith(b"\x93NUMPY"):
        yield np.load(path, mmap_mode="r", allow_pickle=False)
    elif head.startswith(b"PK\x03\x04"):
        yield _parsed(path, "npz", _version(path))
    elif h5py.is_hdf5(path):
        with open_to_read(path) as file:
            yield _hdf5_variables(file, head.startswith(b"MATLAB"))
    elif is_matlab or (path.suffix.lower() == ".mat" and b"\0" in head):
        yield _parsed(path, "mat", _version(path))
    elif path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".he5"):
        raise ValueError("it is neither a NumPy nor an HDF5 file")
    else:
        yield _parsed(path, "text", _version(path))
