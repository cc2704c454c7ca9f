"""A resolved case as TOML, and the difference between two cases."""

import json
from collections.abc import Callable, Mapping
from itertools import groupby
from typing import Any

from parbdg.case.arrays.samples import COMPONENT_POTENTIALS, POTENTIAL, potential_key
from parbdg.case.arrays.sources import ArrayFile
from parbdg.case.case import Case
from parbdg.case.entries import Entries
from parbdg.case.keys import KEYS
from parbdg.case.tables.settings import Potential, is_formula
from parbdg.case.tables.state import IMPRINT
from parbdg.case.values import EveryAxis
from parbdg.errors import InputError


def _literal(value: object) -> str:
    if isinstance(value, EveryAxis):
        return _literal(value[0])
    if isinstance(value, tuple):
        return f"[{', '.join(map(_literal, value))}]"
    # JSON's numbers, booleans and strings are TOML's too, but for an unescaped DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _problem(case: Case, text_of: Callable[[int | None, Potential], str]) -> Entries:
    """The entries that do not depend on where and from what the case is run, potentials as text."""
    entries = {
        key: value
        for key, value in case.entries().items()
        if key != "solver.start" and not key.startswith("parallel.")
    }
    texts = {n: text_of(n, potential) for n, potential in case.trap.potentials.items()}
    if POTENTIAL in entries:
        entries[POTENTIAL] = texts[None]
    if own := entries.get(COMPONENT_POTENTIALS):
        entries[COMPONENT_POTENTIALS] = tuple(texts.get(n, "none") for n in range(len(own)))
    return entries


def to_toml(case: Case, stored_potential: str | Mapping[int | None, str] | None = None) -> str:
    """Text that reads back as the same case, without [parallel] and solver.start.

    A potential that is no formula is written as `stored_potential`, a file that holds its values.
    A mapping gives such a file for each of `Trap.potentials`.
    """
    files: Any = {None: stored_potential} if isinstance(stored_potential, str) else stored_potential

    def text_of(component: int | None, potential: Potential) -> str:
        if files and component in files and not is_formula(potential):
            return str(files[component])
        if not isinstance(potential, str | ArrayFile):
            key = potential_key(component)
            raise InputError(f"{key} is an array or a function, which TOML cannot hold")
        return str(potential)

    entries = _problem(case, text_of)
    return "\n".join(
        f"[{table}]\n" + "".join(f"{k.rpartition('.')[2]} = {_literal(entries[k])}\n" for k in keys)
        for table, keys in groupby(entries, lambda key: key.rpartition(".")[0])
    )


def _compared(case: Case) -> dict[str, str]:
    entries = _problem(
        case, lambda _, v: "".join(v.split()) if is_formula(v) else "an array or a function"
    )
    del entries["solver.max_iterations"]
    texts = {key: _literal(value) for key, value in entries.items()}
    formulas = [key for key in texts if key == IMPRINT or key.startswith("terms.")]
    return texts | {key: texts[key].replace(" ", "") for key in formulas}


def first_difference(a: Case, b: Case) -> str | None:
    """The first key that makes two cases different problems, with its value in `a` and in `b`.

    Ignores [parallel], solver.start, solver.max_iterations and the values of array and function
    potentials.
    """
    first, second = _compared(a), _compared(b)
    for key in (*KEYS, *first, *second):
        if first.get(key) != second.get(key):
            return f"{key} ({first.get(key, 'not given')} against {second.get(key, 'not given')})"
    return None
