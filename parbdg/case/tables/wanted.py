"""The [solver] and [output] tables: which modes are found, and what is kept of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import remainder

from parbdg.arrays import AXIS_NAMES
from parbdg.case.arrays.sources import Solved, as_source
from parbdg.case.formulas.formula import POSITION_NAMES, Formula
from parbdg.case.tables.settings import ArrayInput
from parbdg.case.values import (
    Numbers,
    as_list,
    assign,
    count,
    flag,
    is_word,
    number,
    per_axis,
    shown,
)
from parbdg.errors import InputError

PROBE, QUASI_MOMENTUM = "solver.probe", "solver.quasi_momentum"
NAMED_PROBES = ("dipole", *(f"dipole_{name}" for name in AXIS_NAMES), "breathing", "quadrupole")


def _parity(value: object) -> str:
    if isinstance(value, str) and re.fullmatch("[eon]{1,3}", letters := value.strip().lower()):
        return letters
    raise InputError(
        'solver.parity must have a letter for each axis, such as "eeo": e for even, o for odd, '
        f"n for either. It is {shown(value)}"
    )


def _probe(value: object) -> str:
    if is_word(value, *NAMED_PROBES):
        return str(value).strip().lower()
    try:
        if isinstance(value, str) and Formula(PROBE, value).variables & set(POSITION_NAMES):
            return value.strip()
        reason = f"{shown(value)} does not depend on the place"
    except InputError as error:
        reason = str(error).removeprefix(f"{PROBE}: ")
    raise InputError(f"{PROBE} must be dipole, breathing, quadrupole or a formula: {reason}")


def _in_first_zone(key: str, value: object) -> float:
    """From -1 to 1, and never -0.0."""
    return remainder(number(key, value), 2) or 0.0


@dataclass(frozen=True)
class Solver:
    """Which modes to find, and how accurately.

    Attributes:
        modes: How many, from the lowest up. 0 gives the state alone.
        tolerance: The largest relative residual of a mode.
        symmetry: Whether to split the problem by its symmetries.
        coarse_levels: Whether to prepare first guesses on coarser grids.
        max_iterations: The limit on the eigensolver's iterations.
        start: A first guess at the state: a result, a file or an array.
        up_to: Asks for every mode up to this frequency, in place of `modes`.
        parity: Asks only for modes that are even or odd along each axis, as in "eeo".
        probe: Asks only for the modes that a potential excites, such as "breathing".
        quasi_momentum: Asks for Bloch modes. 1 is the edge of the Brillouin zone, and other values
            are brought into the range from -1 to 1.
    """

    modes: int = 40
    tolerance: float = 1e-9
    symmetry: bool = True
    coarse_levels: bool = True
    max_iterations: int = 300
    start: ArrayInput | Solved | None = None
    up_to: float | None = None
    parity: str | None = None
    probe: str | Sequence[str] | None = None
    quasi_momentum: Numbers | None = None

    def __post_init__(self) -> None:
        assign(
            self,
            modes=count("solver.modes", self.modes, 0),
            tolerance=number("solver.tolerance", self.tolerance, 1e-14, 1e-2),
            symmetry=flag("solver.symmetry", self.symmetry),
            coarse_levels=flag("solver.coarse_levels", self.coarse_levels),
            max_iterations=count("solver.max_iterations", self.max_iterations),
        )
        if self.start is not None:
            assign(
                self,
                start=as_source("solver.start", self.start, "a result, a file name or an array"),
            )
        if self.up_to is not None:
            assign(self, up_to=number("solver.up_to", self.up_to, 1e-12, 1e12))
        if self.parity is not None:
            assign(self, parity=_parity(self.parity))
        if self.probe is not None:
            probes = [self.probe] if (listed := as_list(self.probe)) is None else listed
            assign(self, probe=tuple(dict.fromkeys(map(_probe, probes))) or None)
        if self.quasi_momentum is not None:
            in_zone = per_axis(QUASI_MOMENTUM, self.quasi_momentum, _in_first_zone)
            assign(self, quasi_momentum=in_zone)

    @property
    def state_alone(self) -> bool:
        return self.modes == 0 and self.up_to is None

    @property
    def dilution(self) -> int:
        """About one mode in so many has the wanted parity."""
        return 1 << len((self.parity or "").replace("n", ""))

    @property
    def selection(self) -> str:
        """In words, why the modes are not all the lowest ones. Empty if they are."""
        limits = []
        if self.parity:
            limits.append(f"have the parity {self.parity}")
        if self.probe:
            limits.append(f"respond most to {' or '.join(self.probe)}")
        if not limits or self.state_alone:
            return ""
        return f"not the whole spectrum: only the modes that {' and '.join(limits)}"

    def formulas(self) -> list[Formula]:
        return [Formula(PROBE, text) for text in self.probe or () if text not in NAMED_PROBES]


@dataclass(frozen=True)
class Output:
    """`fields` says whose u and v are kept: every mode's, none, or those with these numbers."""

    fields: bool | Sequence[int] = True

    def __post_init__(self) -> None:
        key, given = "output.fields", self.fields
        if is_word(given, "true", "false") or str(given) in ("True", "False"):
            assign(self, fields=flag(key, given))
            return
        try:
            listed = as_list(given)
            numbers = {count(key, item) for item in ([given] if listed is None else listed)}
        except InputError:
            raise InputError(
                f"{key} must be true, false or a list of mode numbers, which start at 1, "
                f"not {shown(given)}"
            ) from None
        assign(self, fields=tuple(sorted(numbers)) or False)

    def stored(self, modes: int) -> Sequence[int]:
        """The numbers of those that are kept, among so many."""
        if isinstance(self.fields, bool):
            return range(1, 1 + modes * self.fields)
        return [number for number in self.fields if number <= modes]
