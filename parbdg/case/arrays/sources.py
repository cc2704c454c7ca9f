"""Arrays that a case refers to, in memory or in files."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from parbdg.arrays import Array, Box
from parbdg.case.arrays.samples import START, Samples, Wanted, check_numbers, real, real_if_possible
from parbdg.case.formulas.formula import NAMES, Formula
from parbdg.case.values import shown
from parbdg.errors import InputError

_SUFFIX = r"\.(?:np[yz]|h5|hdf5?|he5|mat|nc4?|jld2?|[ct]sv|txt|dat)"
# As C:\, ~/ or ../, but not LaTeX's \sin( or \frac{.
_PATH_START = re.compile(r"(?i)([a-z]:|~|\.{0,2})[\\/](?![a-z]+[({])")


class HeldArray:
    """A private copy of a user's array, which compares by value."""

    def __init__(self, key: str, values: object) -> None:
        try:
            copy = np.array(values)
        except ValueError:
            raise InputError(f"{key} must be an array with rows of equal length") from None
        check_numbers(key, copy)
        self._values = real_if_possible(copy) if key == START else real(key, copy)
        self._values.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HeldArray) and np.array_equal(self._values, other._values)

    def __hash__(self) -> int:
        return hash(self._values.shape)

    def __repr__(self) -> str:
        return f"an array of shape {self._values.shape}"

    def open(self, wanted: Wanted) -> AbstractContextManager[Samples]:
        from parbdg.case.arrays.reading import array_samples

        return array_samples(wanted, self._values, repr(self))


class HeldState:
    """The state of a solved result. After a run on several ranks, each holds only its `box`."""

    def __init__(
        self, phi: Array, box: Box, points: tuple[int, ...], half_width: tuple[float, ...] | None
    ) -> None:
        self._phi, self._box, self._half_width = phi, box, half_width
        self.shape, self.dtype = (len(phi), *points), phi.dtype

    def __repr__(self) -> str:
        return f"a result on {' x '.join(map(str, self.shape[1:]))} points"

    def __getitem__(self, index: Box) -> Array:
        pairs = list(zip(index[1:], self._box, strict=True))
        if any(part.start < own.start or part.stop > own.stop for part, own in pairs):
            raise InputError(
                f"{START} is a result that other ranks solved: save it on those, and pass the file"
            )
        parts = (slice(p.start - own.start, p.stop - own.start, p.step) for p, own in pairs)
        return self._phi[(index[0], *parts)]

    @contextmanager
    def open(self, wanted: Wanted) -> Iterator[Samples]:
        axes = tuple(range(1, len(self.shape)))
        yield Samples(wanted.key, self, axes, 0, half_width=self._half_width)


def names_a_file(text: str, folder: Path = Path()) -> bool:
    """Whether a text is no formula, and is a file's name or looks more like one."""
    text = text.strip()
    with suppress(InputError):
        Formula("", text).check_names(())
        return False
    has_known_suffix = re.search(rf"(?i){_SUFFIX}(:|$)", text)
    if has_known_suffix or ":/" in text or _PATH_START.match(text) or os.path.isfile(folder / text):
        return True
    if re.search(r"[*^<>]", text):
        return False
    words = re.findall(r"[^\W\d]+", text.lower())
    has_suffix = re.search(r"(?i)(?<!\bnp)(?<!\bnumpy)(?<!\bmath)\.[a-z]\w*(:.+)?$", text)
    has_no_word_of_a_formula = words and "(" not in text and NAMES.isdisjoint(words)
    return bool(has_suffix or has_no_word_of_a_formula)


@dataclass(frozen=True)
class ArrayFile:
    """An absolute path, and perhaps the name of a dataset, a variable or a column."""

    path: Path
    dataset: str | None = None
    written: str = field(default="", repr=False, compare=False)
    """As the user gave it, for a case in which it turns out to be a formula of parameters."""

    @classmethod
    def named(cls, key: str, name: str | os.PathLike[str], folder: Path = Path()) -> "ArrayFile":
        """From "file" or "file:name"; a relative path starts at `folder`."""
        text, dataset = os.fspath(name).strip(), None
        if not text or "\0" in text:
            raise InputError(f"{key} must name a file, not {shown(text)}")
        is_whole = re.search(rf"(?i){_SUFFIX}$", text) or os.path.isfile(folder / text)
        if not is_whole and (
            parts := re.fullmatch(r"(..+):(/.*)", text) or re.fullmatch(r"(.+\.\w+):(.+)", text)
        ):
            text, dataset = parts.groups()
        return cls((folder / os.path.expanduser(text)).absolute(), dataset, os.fspath(name))

    def __str__(self) -> str:
        return f"{self.path}:{self.dataset}" if self.dataset else str(self.path)

    def open(self, wanted: Wanted) -> AbstractContextManager[Samples]:
        from parbdg.case.arrays.reading import file_samples

        return file_samples(wanted, self.path, self.dataset, str(self))


Source = HeldArray | HeldState | ArrayFile


@runtime_checkable
class Solved(Protocol):
    """A Result, whose class lies above this folder."""

    def _as_start(self) -> Source: ...


def as_source(key: str, value: object, expected: str) -> Source:
    if isinstance(value, Source):
        return value
    if key == START and isinstance(value, Solved):
        return value._as_start()
    if isinstance(value, str | os.PathLike):
        return ArrayFile.named(key, value)
    if hasattr(value, "__array__"):
        return HeldArray(key, value)
    raise InputError(f"{key} must be {expected}, not {shown(value)}")
