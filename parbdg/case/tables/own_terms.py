"""The [parameters] table, and the [terms.NAME] tables of users' own terms."""

import keyword
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Complex
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from parbdg.arrays import AXIS_NAMES
from parbdg.case.formulas.energy_density import density_names
from parbdg.case.formulas.expression import ZERO
from parbdg.case.formulas.formula import FIXED_NAMES, POSITION_NAMES, Formula
from parbdg.case.values import as_list, assign, fold, number, shown
from parbdg.errors import InputError

T = TypeVar("T")
Entry = str | complex

WAVENUMBER_NAMES = (*(f"k{name}" for name in AXIS_NAMES), "k")
# The solver reads these two out of `energy_terms`.
_TAKEN_TERM_NAMES = ("kinetic", "potential")


class Named(Mapping[str, T]):
    """A table whose keys are the user's. It cannot be changed, so that a case has a hash."""

    def __init__(self, values: Mapping[str, T]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> T:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return repr(self._values)


def _text(key: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Complex) or not str(value).strip():
        raise InputError(f"{key} must be a formula, not {shown(value)}")
    return str(value).strip()


def _matrix(key: str, value: object) -> tuple[tuple[str, ...], ...]:
    rows = [as_list(row) or [] for row in as_list(value) or []]
    if not rows or any(len(row) != len(rows) for row in rows):
        raise InputError(
            f'{key} must be a square matrix of formulas, such as [[0, "x"], ["x", 0]], '
            f"not {shown(value)}"
        )
    return tuple(tuple(_text(key, entry) for entry in row) for row in rows)


@dataclass(frozen=True)
class Term:
    """A user's own term of the energy. Exactly one of the four is given.

    `energy` is a local energy density, a formula of n, n1, n2, ... and position. `kernel` and
    `pair` give an interaction U, by its Fourier transform or at a distance. `coupling` is a
    Hermitian matrix of formulas of position, with a row for each component.
    """

    energy: str | None = None
    kernel: str | None = None
    pair: str | None = None
    coupling: Sequence[Sequence[Entry]] | NDArray[Any] | None = None

    def __post_init__(self) -> None:
        assign(self, **checked_term("Term", vars(self)))

    @property
    def kind(self) -> str:
        """The one key that is given."""
        return next(kind for kind in TERM_KINDS if getattr(self, kind) is not None)

    def formulas(self, name: str, components: int) -> list[Formula]:
        """Its one formula, or a coupling's entries row by row."""
        key = f"terms.{name}.{self.kind}"
        if self.coupling is None:
            own_names = {
                "energy": ("n", *density_names(components), *POSITION_NAMES),
                "kernel": WAVENUMBER_NAMES,
                "pair": POSITION_NAMES,
            }
            return [Formula(key, getattr(self, self.kind), own_names=own_names[self.kind])]
        if len(self.coupling) != components:
            raise InputError(
                f"{key} has {len(self.coupling)} row(s), but the gas has {components} component(s)"
            )
        return [
            Formula(f"{key}[{i}][{j}]", str(entry), may_be_complex=True)
            for i, row in enumerate(self.coupling)
            for j, entry in enumerate(row)
        ]


TERM_KINDS = tuple(field.name for field in fields(Term))


def checked_term(table: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The one key of a term, with its formulas as text."""
    given = [kind for kind in TERM_KINDS if values.get(kind) is not None]
    if len(given) != 1:
        raise InputError(
            f"{table} takes exactly one of {', '.join(TERM_KINDS)}, but has "
            f"{' and '.join(given) or 'none'}; give each term a table of its own"
        )
    (kind,) = given
    check = _matrix if kind == "coupling" else _text
    return {kind: check(f"{table}.{kind}", values[kind])}


def _named(table: str, values: object, check: Callable[[str, Any], T]) -> Named[T]:
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise InputError(f"{table} must be a table of names and values, not {shown(values)}")
    spellings: dict[str, str] = {}
    for name in values:
        if spellings.setdefault(fold(name), name) != name:
            raise InputError(
                f"{table}.{name} is given twice, also as {spellings[fold(name)]}; names ignore "
                "the letter case"
            )
    return Named({name: check(name, value) for name, value in values.items()})


def _parameter(name: str, value: object) -> float:
    is_keyword = keyword.iskeyword(name.lower()) and name.lower() != "lambda"
    if is_keyword or not re.fullmatch(r"[A-Za-z_]\w{0,79}", name, re.ASCII):
        raise InputError(
            f"parameters: {shown(name)} cannot stand in a formula; a name is made of letters, "
            "digits and _, and starts with a letter"
        )
    if name.lower() in FIXED_NAMES:
        raise InputError(
            f"parameters.{name} already has a meaning in formulas, which ignore the letter case; "
            "choose another name"
        )
    return number(f"parameters.{name}", value)


def _term(name: str, value: object) -> Term:
    if not re.fullmatch(r"[\w-]{1,80}", name, re.ASCII):
        raise InputError(f"terms: a name is made of letters, digits, _ and -, not {shown(name)}")
    if fold(name) in _TAKEN_TERM_NAMES:
        raise InputError(f"terms.{name} has the name of a built-in energy; choose another")
    if not isinstance(value, Term):
        raise InputError(f"terms.{name} must be a Term, not {shown(value)}")
    return value


def linked_components(terms: Mapping[str, Term], components: int) -> list[tuple[int, ...]]:
    """The groups of components that exchange atoms through couplings. Each keeps its own atoms.

    A parameter that is 0 still links, so that a sweep holds the same quantities at every point.
    """
    links = np.eye(components, dtype=bool)
    for name, term in terms.items():
        if term.kind == "coupling":
            used = [formula.bound({}) != ZERO for formula in term.formulas(name, components)]
            links |= np.reshape(used, links.shape)
    reached = np.linalg.matrix_power(links | links.T, components)
    return sorted({tuple(np.flatnonzero(row).tolist()) for row in reached})


def checked_parameters(values: object) -> Named[float]:
    return _named("parameters", values, _parameter)


def checked_terms(values: object) -> Named[Term]:
    return _named("terms", values, _term)
