"""A case as a flat mapping from dotted keys to values: from TOML tables, and to frozen ones."""

from collections.abc import Mapping
from typing import Any

from parbdg.case.keys import KEYS, PERIODIC_KEYS, SETTINGS, TABLES, key_names, unknown_key
from parbdg.case.tables.dipoles import ALONG_Z, not_a_spinor
from parbdg.case.tables.models import KINDS, Model, Spinor
from parbdg.case.tables.own_terms import TERM_KINDS, Term, checked_term
from parbdg.case.values import fold, shown, suggestion
from parbdg.errors import InputError

Entries = dict[str, Any]

# Keys that a case lists only where they differ from this value, in some entry if it is a list.
_QUIET_DEFAULTS = {
    **dict.fromkeys(("model.rabi", "model.detuning", "model.lhy"), 0),
    **dict.fromkeys(("trap.rotation", "trap.velocity"), 0),
    **dict.fromkeys(("model.masses", "dipoles.moments"), 1),
    **dict.fromkeys(("lab.lhy", *PERIODIC_KEYS), False),
    "dipoles.direction": ALONG_Z,
    **dict.fromkeys(("dipoles.secular", "output.fields"), True),
}


def by_table(entries: Entries) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    for key, value in entries.items():
        table, name = key.rsplit(".", 1)
        tables.setdefault(table, {})[name] = value
    return tables


def term_entries(name: str, table: object) -> Entries:
    """From one [terms.NAME] table, or a Term."""
    values = vars(table) if isinstance(table, Term) else table
    if "." in name or not isinstance(values, Mapping):
        raise InputError(
            f"terms.{name} must be a table with a name of its own, headed like [terms.three_body]"
        )
    kinds = {term_kind(name, kind): value for kind, value in values.items()}
    checked = checked_term(f"terms.{name}", kinds)
    return {f"terms.{name}.{kind}": value for kind, value in checked.items()}


def term_kind(name: str, kind: str) -> str:
    if fold(kind) not in TERM_KINDS:
        raise InputError(f"terms.{name}.{kind} is an unknown key; {suggestion(kind, TERM_KINDS)}")
    return fold(kind)


def flatten(tables: Mapping[str, Any]) -> Entries:
    """The entries of TOML tables, whatever the letter case of their keys."""
    entries: Entries = {}
    for heading, content in tables.items():
        table = fold(heading)
        if table in TABLES and not isinstance(content, dict):
            raise InputError(f"{table} must be a table, headed [{table}], not {shown(content)}")
        if not isinstance(content, dict) or (table not in TABLES and not content):
            raise unknown_key(table)
        for name, value in content.items():
            for key, entry in _entries_of_key(table, name, value).items():
                if key in entries:
                    raise InputError(f"{key} is given twice, in different spellings")
                entries[key] = entry
    return entries


def _entries_of_key(table: str, name: str, value: object) -> Entries:
    """The names of parameters and terms stay as they are written."""
    if table == "terms":
        return term_entries(name, value)
    if table == "parameters":
        return {f"parameters.{name}": value}
    key = f"{table}.{fold(name)}"
    if key not in KEYS:
        raise unknown_key(key)
    return {key: value}


def _build_model(values: Entries) -> Model:
    given = values.pop("kind", "spin1")
    kind = fold(given).replace("_", "") if isinstance(given, str) else ""
    if kind not in KINDS:
        raise InputError(f"model.kind {shown(given)} is unknown; {suggestion(kind, KINDS)}")
    names = key_names(KINDS[kind])
    for name in values:
        if name not in names:
            owners = " or ".join(other for other in KINDS if name in key_names(KINDS[other]))
            raise InputError(
                f"model.{name} belongs to the kind {owners}, but model.kind is {kind}, "
                f"which takes {', '.join(names)}"
            )
    return KINDS[kind](**values)


def below(table: str, entries: Entries) -> Entries:
    """The entries of a table, without its name."""
    prefix = f"{table}."
    return {key.removeprefix(prefix): v for key, v in entries.items() if key.startswith(prefix)}


def tables_of(entries: Entries) -> dict[str, Any]:
    """The arguments of a Case."""
    tables = by_table({key: value for key, value in entries.items() if key in KEYS})
    parameters, terms = below("parameters", entries), by_table(below("terms", entries))
    model = _build_model(tables.pop("model", {}))
    if "dipoles.secular" in entries and not isinstance(model, Spinor):
        raise not_a_spinor(model)
    return {
        "model": model,
        **{table: SETTINGS[table](**values) for table, values in tables.items()},
        "parameters": parameters,
        "terms": {n: Term(**checked_term(f"terms.{n}", kinds)) for n, kinds in terms.items()},
    }


def is_quiet_default(key: str, value: object) -> bool:
    default = _QUIET_DEFAULTS.get(key)
    # True equals 1, which would pass for the list of mode 1 alone.
    if isinstance(value, tuple) and key != "output.fields" and value != default:
        return all(item == default for item in value)
    return value in (None, default)
