"""Which reader a file goes to. Its content tells the format, and its name hardly ever."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.case.arrays import julia, octave
from parbdg.case.arrays.contents import Matrix, Table, Variables
from parbdg.case.arrays.delimited import read_table
from parbdg.case.arrays.hdf5 import open_to_read
from parbdg.case.arrays.matlab import read_mat, read_mat_hdf5
from parbdg.case.arrays.netcdf import read_classic_netcdf, read_hdf5
from parbdg.case.arrays.npz import read_npz
from parbdg.case.encoding import decode

Contents = Variables | Table | Matrix

# A smaller file can be read and written again within one tick of the file system's clock.
_LARGEST_HASHED = 1 << 20
# As long as the header of a .mat file, which ends with its byte order.
_HEAD_BYTES = 128
_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".he5")
# By their first bytes.
_UNSUPPORTED = {
    b"Octave-1-": "it is in Octave's binary format; save it with -v7, -hdf5 or -text",
    b"CDF\x05": "it is a CDF-5 file; convert it with nccopy -k netCDF-4",
    b"\x1f\x8b": "it is compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "it is an Office file; save a spreadsheet as .csv",
}


def _read_text(path: Path) -> Contents:
    text = re.sub(r"\r{1,2}\n|\r", "\n", decode(path.read_bytes()).rstrip("\0"))
    if octave.is_octave_text(text):
        return octave.read_octave_text(text)
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise ValueError("it is neither a NumPy nor an HDF5 file")
    return read_table(text)


def _reader(path: Path, head: bytes) -> Callable[[Path], Contents]:
    """For a file that is neither .npy nor HDF5."""
    for signature, advice in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise ValueError(advice)
    if head.startswith(b"PK\x03\x04"):
        return read_npz
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return read_classic_netcdf
    has_matlab_header = head.startswith(b"MATLAB") and head.endswith((b"IM", b"MI"))
    may_be_version_4 = path.suffix.lower() == ".mat" and b"\0" in head
    return read_mat if has_matlab_header or may_be_version_4 else _read_text


def _hdf5_variables(file: Any, head: bytes) -> Variables:
    if head.startswith(b"MATLAB"):
        return read_mat_hdf5(file)
    if head.startswith(julia.HEADERS):
        return julia.read_jld(file)
    if octave.is_octave_hdf5(file):
        return octave.read_octave_hdf5(file)
    return read_hdf5(file)


def _version(path: Path) -> object:
    """Something that changes when the file does."""
    status = path.stat()
    if status.st_size < _LARGEST_HASHED:
        return hashlib.sha256(path.read_bytes()).digest()
    return status.st_ino, status.st_size, status.st_mtime_ns


@lru_cache(maxsize=2)  # A potential and a start.
def _read_once(read: Callable[[Path], Contents], path: Path, version: object) -> Contents:
    return read(path)


@contextmanager
def open_file(path: Path) -> Iterator[Array | Contents]:
    """The arrays of .npy, uncompressed .npz and HDF5 files are read only as they are sliced."""
    import h5py

    if path.exists() and not path.is_file():
        raise ValueError("it is not a regular file")
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(b"\x93NUMPY"):
        yield np.load(path, mmap_mode="r", allow_pickle=False)
    elif h5py.is_hdf5(path):
        with open_to_read(path) as file:
            yield _hdf5_variables(file, head)
    else:
        yield _read_once(_reader(path, head), path, _version(path))
