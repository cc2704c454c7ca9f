"""Opening our HDF5 files, and naming what is wrong with any other."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parbdg.case import Case, parse_case
from parbdg.case.arrays.hdf5 import open_to_read
from parbdg.errors import InputError

# Of results, and of checkpoints.
FORMAT_VERSION, CHECKPOINT_VERSION = 3, 3
RESULT, PARTIAL, CHECKPOINT = "result", "partial result", "checkpoint"
# In bytes. HDF5 cannot tell that a file is cut off if even its header is incomplete.
_HEADER_SIZE = 2048


def text_of(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def stored_case(file: Any) -> Case:
    try:
        return parse_case(text_of(file.attrs["config"]))
    except InputError as error:
        raise InputError(f"{file.filename} has a damaged config: {error}") from None


def _open(path: Path) -> Any:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a directory, not a parbdg file")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file")
        with path.open("rb"):
            pass
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is {'not an HDF5 file' if path.stat().st_size else 'empty'}")
    try:
        return open_to_read(path)
    except OSError as error:
        if "truncated" in str(error) or path.stat().st_size < _HEADER_SIZE:
            raise InputError(f"{path} is cut off: the end of the file is missing") from None
        raise InputError(f"{path} is damaged: {error}") from None


@contextmanager
def open_ours(path: Path, *kinds: str) -> Iterator[Any]:
    """An open file of one of these kinds. Whatever goes wrong in reading it is an InputError."""
    with _open(path) as file:
        try:
            if not {"format_version", "parbdg_version"} <= set(file.attrs):
                raise InputError(f"{path} is an HDF5 file, but parbdg did not write it")
            version = np.asarray(file.attrs["format_version"]).item()
            kind = text_of(file.attrs.get("content", RESULT))
            newest = CHECKPOINT_VERSION if kind == CHECKPOINT else FORMAT_VERSION
            if version > newest:
                raise InputError(
                    f"{path} has the newer format version {version} (written by parbdg "
                    f"{text_of(file.attrs['parbdg_version'])}); this parbdg reads up to "
                    f"{newest}. Upgrade parbdg"
                )
            if kind not in kinds:
                hints = {
                    CHECKPOINT: "; go on from it in a shell, with parbdg run --resume",
                    PARTIAL: ": its run did not converge. Read it with load(path, partial=True)",
                }
                raise InputError(f"{path} is a {kind}, not a {kinds[0]}{hints.get(kind, '')}")
            yield file
        except InputError:
            raise
        except (KeyError, OSError, RuntimeError, TypeError, ValueError, IndexError) as error:
            raise InputError(f"{path} is damaged or incomplete: {error}") from None
