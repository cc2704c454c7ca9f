"""Cases from files, packaged examples and text."""

import os
import re
from pathlib import Path

from parbdg.case.arrays.samples import COMPONENT_POTENTIALS, POTENTIAL, START, potential_key
from parbdg.case.arrays.sources import ArrayFile, names_a_file
from parbdg.case.case import Case
from parbdg.case.document import MOST_BYTES, Document
from parbdg.case.encoding import decode
from parbdg.case.entries import Entries, flatten
from parbdg.case.overrides import Overrides, apply_overrides
from parbdg.case.packaged import example_names, example_text
from parbdg.case.potential import check_potential_array
from parbdg.case.start import check_state, open_start
from parbdg.case.values import fold, is_word, shown, suggestion
from parbdg.errors import InputError


def _anchor_files(entries: Entries, folder: Path) -> None:
    def anchored(key: str, name: object) -> object:
        if isinstance(name, str) and (key == START or names_a_file(name, folder)):
            return ArrayFile.named(key, name, folder)
        return name

    entries |= {key: anchored(key, entries[key]) for key in (POTENTIAL, START) if key in entries}
    if isinstance(names := entries.get(COMPONENT_POTENTIALS), list):
        entries[COMPONENT_POTENTIALS] = [
            None if is_word(name, "none") else anchored(potential_key(n), name)
            for n, name in enumerate(names)
        ]


def _parse(text: str, overrides: Overrides, path: Path | None, open_files: bool) -> Case:
    place = [str(path)] if path else []
    try:
        document = Document(text)
    except InputError as error:
        raise InputError(": ".join([*place, str(error)])) from None
    overridden: set[str] = set()
    try:
        if not document.tables and not overrides:
            raise InputError(": ".join([*place, "the case is empty"]))
        entries = flatten(document.tables)
        _anchor_files(entries, path.parent if path else Path())
        written = set(entries)
        overridden = apply_overrides(entries, overrides, Case.list_as_built)
        case = Case.from_entries(entries)
        case.refuse_stray_parameters(written)
        if open_files:
            check_potential_array(case)
            open_start(case)
            check_state(case)
        return case
    except InputError as error:
        key = re.split(r"(?<=.)[ :[]", str(error), maxsplit=1)[0]
        if not key or key in overridden or not (line := document.line_of(fold(key))):
            raise
        raise InputError(": ".join([*place, f"line {line}", str(error)])) from None


def parse_case(text: str, overrides: Overrides = ()) -> Case:
    """A case from TOML text. A text with grid.points is read without opening any array file."""
    return _parse(text, overrides, None, open_files=False)


def _file_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            data = stream.read(MOST_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"there is no case file or example named {str(path)!r}; "
            f"{suggestion(path.stem, example_names())}"
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the case file {str(path)!r}: {reason}") from None
    if data.startswith(b"\x89HDF"):
        raise InputError(
            f"{path} is an HDF5 file, not a case; a result keeps its case in the attribute config"
        )
    if len(data) > MOST_BYTES:
        raise InputError(f"{path}: a case may be at most {MOST_BYTES // 1024} KiB long")
    return decode(data)


def read_case(source: str | os.PathLike[str], overrides: Overrides = ()) -> Case:
    """The case in a TOML file, or the example of that name, with some keys overridden."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a case is a file name or an example's name, not {shown(source)}")
    name = os.fsdecode(source)
    if name.lower() in example_names() and not os.path.isfile(name):
        return _parse(example_text(name), overrides, None, open_files=True)
    path = Path(os.path.expanduser(name))
    return _parse(_file_text(path), overrides, path, open_files=True)


def as_case(source: Case | str | os.PathLike[str], overrides: Overrides) -> Case:
    if isinstance(source, Case):
        return source.with_overrides(overrides) if overrides else source
    return read_case(source, overrides)
