"""A case as a flat mapping from dotted keys to values: building, listing and overriding it."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from parbdg.case.arrays.samples import COMPONENT_POTENTIALS
from parbdg.case.case import AXIS_KEYS, PERIODIC_KEYS, SETTINGS, Case, by_table
from parbdg.case.dipoles import ALONG_Z, not_a_spinor
from parbdg.case.models import KINDS, Model, Spinor
from parbdg.case.own_terms import TERM_KINDS, Term, checked_term
from parbdg.case.text import Document
from parbdg.case.values import Implied, as_list, fold, is_word, shown, suggestion
from parbdg.case.wanted import Solver
from parbdg.errors import InputError

Entries = dict[str, Any]
# "KEY=VALUE", a mapping from keys to values, or a list of such.
Overrides = Mapping[str, Any] | Sequence[Any]


def _names(settings: Any) -> list[str]:
    return [field.name for field in fields(settings)]


_TABLES = ("model", *SETTINGS, "parameters", "terms")
KEYS = (
    "model.kind",
    *dict.fromkeys(f"model.{name}" for model in KINDS.values() for name in _names(model)),
    *(f"{table}.{name}" for table, settings in SETTINGS.items() for name in _names(settings)),
)
# Lists that a case holds in another scale than they were written in.
NORMALISED_KEYS = ("dipoles.direction",)
_SYMMETRIC = ("model.beta", "lab.scattering_length")
# Keys that a case lists only where they differ from this value, in some entry if it is a list.
_QUIET_DEFAULTS = {
    **dict.fromkeys(("model.rabi", "model.detuning", "model.lhy"), 0),
    **dict.fromkeys(("trap.rotation", "trap.velocity"), 0),
    **dict.fromkeys(("model.masses", "dipoles.moments"), 1),
    **dict.fromkeys(("lab.lhy", *PERIODIC_KEYS), False),
    "dipoles.direction": ALONG_Z,
    **dict.fromkeys(("dipoles.secular", "output.fields"), True),
}
# Names from the literature that spelling alone would not lead to their key.
_OTHER_NAMES = {
    "m": "model.magnetization",
    "n": "grid.points",
    "l": "grid.half_width",
    "v": "trap.potential",
    "c0": "model.beta_n",
    "c2": "model.beta_s",
    "omega": "trap.gamma",
    "tol": "solver.tolerance",
    "atoms": "lab.atom_number",
    "frequencies": "lab.trap_hz",
    "trap_frequencies": "lab.trap_hz",
    "mass_amu": "lab.mass",
    "mass_u": "lab.mass",
    "add": "lab.a_dd",
    "polarization": "dipoles.direction",
    "b": "lab.field_gauss",
    "magnetic_field": "lab.field_gauss",
}


def _unknown(key: str) -> InputError:
    table, _, name = key[:80].rpartition(".")
    names = [*_OTHER_NAMES.items(), *((known.partition(".")[2], known) for known in KEYS)]
    everywhere = dict(reversed(names))
    here = {short: known for short, known in names if known.startswith(f"{table}.")}
    advice = suggestion(table or name, _TABLES)
    if here:
        advice = f"[{table}] takes {', '.join(n for n in here if n not in _OTHER_NAMES)}"
    name = "q_hz" if key == "lab.q" else name
    for choices, cutoff in ((everywhere, 1.0), (here, 0.6), (everywhere, 0.6)):
        if nearest := get_close_matches(name, choices, n=1, cutoff=cutoff):
            advice = f"did you mean {choices[nearest[0]]}?"
            break
    label = key if re.fullmatch(r"[\w.]{1,80}", key) else shown(key)
    return InputError(f"{label} is an unknown key; {advice}")


def _term_entries(name: str, table: object) -> Entries:
    """From one [terms.NAME] table, or a Term."""
    values = vars(table) if isinstance(table, Term) else table
    if "." in name or not isinstance(values, Mapping):
        raise InputError(
            f"terms.{name} must be a table with a name of its own, headed like [terms.three_body]"
        )
    kinds = {_term_kind(name, kind): value for kind, value in values.items()}
    checked = checked_term(f"terms.{name}", kinds)
    return {f"terms.{name}.{kind}": value for kind, value in checked.items()}


def _term_kind(name: str, kind: str) -> str:
    if fold(kind) not in TERM_KINDS:
        raise InputError(f"terms.{name}.{kind} is an unknown key; {suggestion(kind, TERM_KINDS)}")
    return fold(kind)


def flatten(tables: Mapping[str, Any]) -> Entries:
    """The entries of TOML tables, whatever the letter case of their keys."""
    entries: Entries = {}
    for heading, content in tables.items():
        table = fold(heading)
        if table in _TABLES and not isinstance(content, dict):
            raise InputError(f"{table} must be a table, headed [{table}], not {shown(content)}")
        if not isinstance(content, dict) or (table not in _TABLES and not content):
            raise _unknown(table)
        for name, value in content.items():
            for key, entry in _entries_of_key(table, name, value).items():
                if key in entries:
                    raise InputError(f"{key} is given twice, in different spellings")
                entries[key] = entry
    return entries


def _entries_of_key(table: str, name: str, value: object) -> Entries:
    """The names of parameters and terms stay as they are written."""
    if table == "terms":
        return _term_entries(name, value)
    if table == "parameters":
        return {f"parameters.{name}": value}
    key = f"{table}.{fold(name)}"
    if key not in KEYS:
        raise _unknown(key)
    return {key: value}


def _build_model(values: Entries) -> Model:
    given = values.pop("kind", "spin1")
    kind = fold(given).replace("_", "") if isinstance(given, str) else ""
    if kind not in KINDS:
        raise InputError(f"model.kind {shown(given)} is unknown; {suggestion(kind, KINDS)}")
    names = _names(KINDS[kind])
    for name in values:
        if name not in names:
            owners = " or ".join(other for other in KINDS if name in _names(KINDS[other]))
            raise InputError(
                f"model.{name} belongs to the kind {owners}, but model.kind is {kind}, "
                f"which takes {', '.join(names)}"
            )
    return KINDS[kind](**values)


def _below(table: str, entries: Entries) -> Entries:
    """The entries of a table, without its name."""
    prefix = f"{table}."
    return {key.removeprefix(prefix): v for key, v in entries.items() if key.startswith(prefix)}


def build(entries: Entries) -> Case:
    tables = by_table({key: value for key, value in entries.items() if key in KEYS})
    parameters, terms = _below("parameters", entries), by_table(_below("terms", entries))
    model = _build_model(tables.pop("model", {}))
    if "dipoles.secular" in entries and not isinstance(model, Spinor):
        raise not_a_spinor(model)
    return Case(
        model,
        **{table: SETTINGS[table](**values) for table, values in tables.items()},
        parameters=parameters,
        terms={name: Term(**checked_term(f"terms.{name}", kinds)) for name, kinds in terms.items()},
    )


def _value(case: Case, key: str) -> Any:
    table, name = key.split(".")
    idle = case.idle_dipoles if table == "dipoles" else None
    return getattr(getattr(case, table) or idle, name, None)


def entries_of(case: Case) -> Entries:
    """What `build` needs to make the case again: nothing that [lab] sets, and no quiet default."""
    entries, defaults = {}, _QUIET_DEFAULTS | {"state.find": case.state.usual_find}
    for key in KEYS:
        value, default = _value(case, key), defaults.get(key)
        # True equals 1, which would pass for the list of mode 1 alone.
        is_uniform = (
            isinstance(value, tuple)
            and key != "output.fields"
            and all(item == default for item in value)
        )
        is_derived = key in case.from_lab or isinstance(value, Implied)
        if not (value in (None, default) or is_uniform or is_derived):
            entries[key] = value
    entries |= {f"parameters.{name}": value for name, value in case.parameters.items()}
    for name, term in case.terms.items():
        entries |= _term_entries(name, term)
    return entries


def described(case: Case) -> str:
    """The keys that differ from their defaults, on one line."""
    usual = {f"solver.{name}": value for name, value in vars(Solver()).items()}
    usual |= {"model.q": 0, "model.magnetization": 0}
    entries = entries_of(case).items()
    return ", ".join(f"{key} = {shown(v)}" for key, v in entries if v != usual.get(key))


def _as_built(entries: Entries, key: str) -> Any:
    """A key's list, also where the entries leave it out or give one value for all axes."""
    if key in KEYS and as_list(entries.get(key)) is None:
        with suppress(InputError):
            case = build(entries)
            blanks = {
                COMPONENT_POTENTIALS: [None] * case.model.components,
                "trap.velocity": [0] * case.dimension,
                "model.spin_orbit": [[0, 0, 0]] * case.dimension,
            }
            return _value(case, key) or blanks.get(key)
    return entries.get(key)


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
            raise _unknown(fold(target))
        return fold(target)
    name, _, kind = rest.partition(".") if table == "terms" else (rest, "", "")
    present = (key.partition(".")[0] for key in _below(table, entries))
    name = next((other for other in present if fold(other) == fold(name)), name)
    return f"{table}.{name}.{_term_kind(name, kind)}" if kind else f"{table}.{name}"


def _replace_term(entries: Entries, name: str, table: object) -> None:
    """None takes the term out."""
    old = [key for key in entries if key.startswith(f"terms.{name}.")]
    if table is None and not old:
        raise InputError(f"terms.{name} cannot be removed, because the case has no such term")
    for key in old:
        del entries[key]
    if table is not None:
        entries |= _term_entries(name, table)


def refuse_stray_parameters(case: Case, added: Iterable[str]) -> None:
    """Among keys that overrides have added, a parameter that no formula uses is a misspelling."""
    for name in (key.removeprefix("parameters.") for key in added if key.startswith("parameters.")):
        if not any(name.lower() in formula.variables for formula in case.formulas()):
            others = [other for other in case.parameters if other != name]
            advice = suggestion(name, others) if others else "the case has no parameters"
            raise InputError(f"parameters.{name} is in no formula of the case; {advice}")


def apply_overrides(entries: Entries, overrides: Overrides) -> set[str]:
    """Change the entries of a KEY or a KEY[INDEX]; returns the keys that were set."""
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
            entries[key] = _as_built(entries, key)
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
