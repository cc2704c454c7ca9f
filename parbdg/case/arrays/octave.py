"""The two formats of Octave's own `save`: text, which is the default, and HDF5."""

import re
from collections import deque
from math import floor, prod
from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.case.arrays import hdf5
from parbdg.case.arrays.contents import (
    Members,
    Unreadable,
    Variable,
    Variables,
    Writer,
)
from parbdg.case.arrays.views import from_sparse

# A variable's type is a few words, of which the last tells how it is stored.
_TYPES = "matrix|scalar|bool|range|string|struct|cell|handle"
_FIRST_VARIABLE = re.compile(rf"(?m)^[#%] name: .+\n[#%] type: .*(?:{_TYPES})\s*$")
_VARIABLE = re.compile(r"(?m)^[#%] name: (.+)\n[#%] type: (?:global )?(.+)$")
_KEYWORD = re.compile(r"(?m)^[#%] (\w+): *(.*)$")
_CONTAINERS = {"cell": "cell array", "struct": "array of structs"}
# A range reaches its limit, even if rounding leaves it this share of a step short.
_ROUNDING = 1e-9


def _range(base: float, limit: float, increment: float) -> Variable:
    if increment == 0:  # The limit is then the count.
        return Variable(np.full(int(limit), base))
    count = floor((limit - base) / increment + _ROUNDING) + 1
    return Variable(base + increment * np.arange(count))


def _unread(kind: str, may_hold_arrays: bool) -> Variable | Unreadable:
    if kind.endswith("string"):
        return Variable(np.array(""))
    if kind.endswith(("handle", "function")):
        may_hold_arrays = False
    return Unreadable(f"an Octave {_CONTAINERS.get(kind, kind)}", may_hold_arrays)


class _Block:
    """The lines of a text file from one "# name:" to the next."""

    def __init__(self, name: str, kind: str, body: str) -> None:
        self.name, self.kind = name.strip(), kind.strip()
        self._keywords = dict(_KEYWORD.findall(body))
        self._lines = [line for line in body.split("\n") if line.strip() and line[0] not in "#%"]

    def _count(self, keyword: str) -> int:
        return int(self._keywords.get(keyword, 0))

    def _shape(self) -> tuple[int, ...]:
        if "ndims" in self._keywords:
            return tuple(map(int, self._lines[0].split()))
        return (self._count("rows"), self._count("columns")) if "rows" in self._keywords else ()

    def _numbers(self, lines: list[str]) -> Array:
        """In the order written, and a complex one as its two parts."""
        text = re.sub(r"[(,)]", " ", " ".join(lines))
        return np.array(re.sub(r"\bNA\b", "NaN", text).split(), dtype=float)

    def _dense(self) -> Variable:
        is_column_major = "ndims" in self._keywords
        values = self._numbers(self._lines[1:] if is_column_major else self._lines)
        if "complex" in self.kind:
            values = values.view(complex)
        return Variable(values.reshape(self._shape(), order="F" if is_column_major else "C"))

    def _sparse(self) -> Variable:
        """A line for each entry: its row and its column, counted from 1, and its value."""
        from scipy.sparse import coo_array

        is_complex = "complex" in self.kind
        table = self._numbers(self._lines).reshape(self._count("nnz"), 4 if is_complex else 3)
        rows, columns = table[:, :2].T.astype(int) - 1
        entries = table[:, 2] + 1j * table[:, 3] if is_complex else table[:, 2]
        matrix = coo_array((entries, (rows, columns)), self._shape())
        return Variable(from_sparse(matrix.shape, is_complex, lambda: matrix))

    def members(self) -> int:
        """How many of the following variables are its elements, fields or captured values."""
        if self.kind == "cell":
            return prod(self._shape())
        return 0 if self.kind.endswith("string") else self._count("length")

    def variable(self) -> Variable | None:
        """None if it is no array of numbers."""
        if self.kind.endswith("range"):
            return _range(*self._numbers(self._lines)[:3])
        if self.kind.startswith("sparse"):
            return self._sparse()
        is_dense = self.kind.endswith(("matrix", "scalar", "bool"))
        if is_dense and not re.search("diagonal|permutation", self.kind):
            return self._dense()
        return None


def _take_variable(blocks: deque[_Block]) -> dict[str, Variable | Unreadable]:
    """The next variable, or the fields of a struct. Their blocks are used up."""
    if not blocks:
        raise ValueError("it ends inside a struct or a cell array")
    block = blocks.popleft()
    members = [pair for _ in range(block.members()) for pair in _take_variable(blocks).items()]
    if block.kind == "scalar struct":
        return {f"{block.name}/{name}": member for name, member in members}
    if block.kind == "cell" and len(members) == 1:  # As SciPy reads it from a .mat file.
        return {block.name: members[0][1]}
    is_container = block.kind in _CONTAINERS
    may_hold_arrays = not is_container or any(member.may_hold_arrays for _, member in members)
    try:
        variable = block.variable()
    except (ValueError, TypeError, IndexError):
        raise ValueError(f"its variable {block.name} is cut short or damaged") from None
    return {block.name: variable or _unread(block.kind, may_hold_arrays)}


def is_octave_text(text: str) -> bool:
    return bool(_FIRST_VARIABLE.search(text))


def read_octave_text(text: str) -> Variables:
    _, *pieces = _VARIABLE.split(text)
    blocks = deque(map(_Block, pieces[0::3], pieces[1::3], pieces[2::3]))
    by_name: dict[str, Variable | Unreadable] = {}
    while blocks:
        by_name |= _take_variable(blocks)
    return Variables(by_name, Writer.MATLAB)


def _stored(name: str, group: Any) -> Members:
    """Each variable is a group of two members, `type` and `value`."""
    if not _is_variable(group):  # As the shape of a cell array.
        return
    kind, value = hdf5.text_of(group["type"][()]), group["value"]
    if kind == "scalar struct":
        yield from hdf5.walk(value, _stored, f"{name}/")
    elif kind == "cell" and hdf5.is_group(value) and set(value) == {"_0", "dims"}:
        yield from _stored(name, value["_0"])
    elif "OCTAVE_EMPTY_MATRIX" in group.attrs:  # It holds its shape in place of values.
        yield name, Variable(np.empty(0))
    elif kind.endswith("range"):
        yield name, _range(*value[()].item()[:3])
    elif kind.startswith("sparse"):
        shape = (int(value["nr"][()]), int(value["nc"][()]))
        yield name, hdf5.compressed_columns(shape, value["data"], value["ridx"], value["cidx"])
    elif hdf5.is_group(value):
        members = hdf5.walk(value, _stored)
        yield name, _unread(kind, any(member.may_hold_arrays for _, member in members))
    elif kind.endswith("string"):
        yield name, _unread(kind, may_hold_arrays=False)
    else:
        yield name, hdf5.column_major(value)


def _is_variable(item: Any) -> bool:
    return hdf5.is_group(item) and "type" in item and "value" in item


def is_octave_hdf5(file: Any) -> bool:
    return len(file) > 0 and all(_is_variable(file.get(name)) for name in file)


def read_octave_hdf5(file: Any) -> Variables:
    return Variables(dict(hdf5.walk(file, _stored)), Writer.MATLAB)
