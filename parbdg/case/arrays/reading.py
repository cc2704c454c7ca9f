"""From a file or an array to its samples. Most runs read none, and never import these readers."""

import csv
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError

from parbdg.arrays import Array
from parbdg.case.arrays.columns import from_array, from_table
from parbdg.case.arrays.contents import Matrix, Table, Variables
from parbdg.case.arrays.formats import open_file
from parbdg.case.arrays.margins import from_matrix
from parbdg.case.arrays.samples import Samples, Wanted
from parbdg.case.arrays.variables import from_variables
from parbdg.errors import InputError

# What the libraries raise for a damaged file.
_READ_ERRORS = (
    *(OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError, TokenError),
    *(zipfile.BadZipFile, zlib.error, struct.error, csv.Error),
)


@contextmanager
def _reading(key: str, name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _READ_ERRORS as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{key}: cannot read {name}: {reason}") from None


@contextmanager
def array_samples(wanted: Wanted, values: Array, name: str) -> Iterator[Samples]:
    with _reading(wanted.key, name):
        yield from_array(wanted, values)


@contextmanager
def file_samples(wanted: Wanted, path: Path, dataset: str | None, name: str) -> Iterator[Samples]:
    with _reading(wanted.key, name), open_file(path) as content:
        if isinstance(content, Variables):
            yield from_variables(wanted, content, dataset)
        elif isinstance(content, Table):
            yield from_table(wanted, content, dataset)
        elif dataset:
            raise ValueError("it holds one array, and no datasets")
        elif isinstance(content, Matrix):
            yield from_matrix(wanted, content)
        else:
            yield from_array(wanted, content)
