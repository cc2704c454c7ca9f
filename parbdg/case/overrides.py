"""Changing a case's entries, as --set does."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from parbdg.case.document import Document
from parbdg.case.entries import Entries, below, term_entries, term_kind
from parbdg.case.keys import AXIS_KEYS, KEYS, PERIODIC_KEYS, unknown_key
from parbdg.case.values import as_list, fold, is_word, shown
from parbdg.errors import InputError

# "KEY=VALUE", a mapping from keys to values, or a list of such.
Overrides = Mapping[str, Any] | Sequence[Any]

_SYMMETRIC = ("model.beta", "lab.scattering_length")


def _override_value(text: str) -> Any:
    try:
        tables = Document(f"value = {text}").tables
    except InputError:
        return text
    # Where TOML would drop a part of the text as a comment, the text is a name.
    has_comment = "#" in text and not isinstance(tables.get("value"), str)
    return tables["value"] if list(tables) == ["value"] and not has_comment else text


def _with_item(key: str, container: object, indices: Sequence[int], value: object) -> Any:
    if not indices:
        return value
    items = as_list(container)
    if items is None or indices[0] >= len(items):
        raise InputError(f"{key} has no entry {indices[0]} (counted from 0) in {shown(container)}")
    items[indices[0]] = _with_item(key, items[indices[0]], indices[1:], value)
    return items


def _settings(overrides: object) -> Iterator[tuple[str, Any]]:
    """Each target with its value. None stands for leaving the key out."""
    if isinstance(overrides, Mapping):
        for key, value in overrides.items():
            if isinstance(value, Mapping):
                yield from _settings({f"{key}.{name}": item for name, item in value.items()})
            else:
                yield str(key).strip(), value
    elif isinstance(overrides, Iterable) and not isinstance(overrides, str):
        for item in overrides:
            yield from _settings(item)
    else:
        target, _, text = (part.strip() for part in str(overrides).partition("="))
        if not (isinstance(overrides, str) and target and text):
            raise InputError(f"a setting is written KEY=VALUE, not {shown(overrides)}")
        yield target, text


def _spelt_as_in(entries: Entries, target: str) -> str:
    """The key of an override. A parameter or a term that is there keeps its spelling."""
    table, _, rest = (part.strip() for part in target.partition("."))
    table = fold(table)
    if table not in ("parameters", "terms") or not rest:
        if fold(target) not in KEYS:
            raise unknown_key(fold(target))
        return fold(target)
    name, _, kind = rest.partition(".") if table == "terms" else (rest, "", "")
    present = (key.partition(".")[0] for key in below(table, entries))
    name = next((other for other in present if fold(other) == fold(name)), name)
    return f"{table}.{name}.{term_kind(name, kind)}" if kind else f"{table}.{name}"


def _replace_term(entries: Entries, name: str, table: object) -> None:
    """None takes the term out."""
    old = [key for key in entries if key.startswith(f"terms.{name}.")]
    if table is None and not old:
        raise InputError(f"terms.{name} cannot be removed, because the case has no such term")
    for key in old:
        del entries[key]
    if table is not None:
        entries |= term_entries(name, table)


def apply_overrides(
    entries: Entries, overrides: Overrides, as_built: Callable[[Entries, str], Any]
) -> set[str]:
    """Change the entries of a KEY or a KEY[INDEX]; returns the keys that were set.

    `as_built` gives a key's list where the entries leave it out, or give one value for all axes.
    """
    lists = [items for key in AXIS_KEYS if (items := as_list(entries.get(key)))]
    changed = set()
    for target, given in _settings(overrides):
        value = _override_value(given) if isinstance(given, str) else given
        indexed = re.fullmatch(r"([^[]+)((?:\[\d{1,6}\]){1,2})", target)
        key = _spelt_as_in(entries, indexed[1] if indexed else target)
        changed.add(key)
        is_removed = given is None or is_word(given, "none", "auto")
        if key.startswith("terms.") and key.count(".") == 1:
            _replace_term(entries, key.removeprefix("terms."), None if is_removed else value)
        elif indexed:
            indices = [int(index) for index in re.findall(r"\d+", indexed[2])]
            if as_list(entries.get(key)) is None:
                entries[key] = as_built(entries, key)
            for path in (indices, indices[::-1]) if key in _SYMMETRIC else (indices,):
                entries[key] = _with_item(key, entries[key], path, value)
        elif is_removed:
            entries.pop(key, None)
        else:
            entries[key] = value
        if key in PERIODIC_KEYS:
            (other_name,) = set(PERIODIC_KEYS) - {key}
            entries.pop(other_name, None)
    if lists and all(as_list(entries.get(key)) is None for key in AXIS_KEYS):
        # Single numbers have replaced every list; the case keeps its dimension.
        in_lab = "lab.trap_hz" in entries
        key = "lab.trap_hz" if in_lab else "trap.gamma"
        entries[key] = [entries.get(key, 1.0)] * len(lists[0])
    return changed
