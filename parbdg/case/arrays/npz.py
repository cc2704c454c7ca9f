"""NumPy's .npz archives."""

import struct
import zipfile
from pathlib import Path

import numpy as np

from parbdg.case.arrays.contents import Unreadable, Variable, Variables, Writer

_FEWEST_BYTES_MAPPED = 1 << 20
# A zip member's header ends with the lengths of the two fields that lie before its data.
_ZIP_HEADER = struct.Struct("<26xHH")


def _data_offset(path: Path, member: zipfile.ZipInfo) -> int:
    with path.open("rb") as stream:
        stream.seek(member.header_offset)
        field_lengths = _ZIP_HEADER.unpack(stream.read(_ZIP_HEADER.size))
    return member.header_offset + _ZIP_HEADER.size + sum(field_lengths)


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable | Unreadable:
    """A large one is mapped into memory, unless it is compressed."""
    with archive.open(member) as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(stream)
        if dtype.hasobject:
            # One object is nearly always a dict of parameters.
            return Unreadable("made of pickled Python objects", may_hold_arrays=shape != ())
        if member.compress_type != zipfile.ZIP_STORED or member.file_size < _FEWEST_BYTES_MAPPED:
            stream.seek(0)
            return Variable(np.lib.format.read_array(stream))
        offset = _data_offset(path, member) + stream.tell()
    return Variable(np.memmap(path, dtype, "r", offset, shape, "F" if is_fortran else "C"))


def read_npz(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        by_name = {
            member.filename.removesuffix(".npy"): _member(path, archive, member)
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
    if not by_name:
        raise ValueError("it is a zip archive without arrays; save a spreadsheet as .csv")
    return Variables(by_name, Writer.NUMPY)
