"""A case after some of its keys have changed at t = 0, perhaps to formulas of the time.

At each time it is an ordinary case, in which t is one more parameter.
"""

import re
from collections.abc import Callable, Mapping
from copy import copy
from functools import cache, partial
from math import ceil, isclose, isfinite
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from parbdg.arrays import Array
from parbdg.case.arrays.samples import COMPONENT_POTENTIALS, POTENTIAL
from parbdg.case.case import Case
from parbdg.case.entries import Entries, below, tables_of
from parbdg.case.formulas.formula import Formula
from parbdg.case.formulas.landmarks import landmarks
from parbdg.case.lab.table import Lab
from parbdg.case.overrides import Overrides, apply_overrides
from parbdg.case.tables.models import FREE
from parbdg.case.tables.own_terms import Named, checked_parameters
from parbdg.case.tables.settings import is_formula
from parbdg.case.tables.state import IMPRINT
from parbdg.case.units import Units
from parbdg.case.values import as_list, assign, shown
from parbdg.errors import InputError

_TIME, _MILLISECOND = "t", "ms"
_USES_TIME = re.compile(rf"\b{_TIME}\b", re.IGNORECASE)
# That of V-t.npy, but neither np.pi nor 1.e3.
_FILE_SUFFIX = re.compile(r"(?i)(?<!\bnp)(?<!\bnumpy)(?<!\bmath)\.(?!e\d)[a-z]\w*(:.+)?$")
# Keys that start so say how the state was found, and have no part in the equation of motion.
_OF_THE_SEARCH = ("solver.", "output.", "state.", "grid.relax_cell", "lab.up_to_hz")
_OF_THE_ATOMS = (
    *("model.kind", "model.populations", "model.magnetization"),
    *("lab.species", "lab.mass"),
)
# These change at t = 0 or never: the grid and the kinetic term stay as they are then.
_SET_ONCE = ("grid.", "parallel.", "lab.half_width_um", "model.masses")
# Formulas are searched for pulses at so many times, which takes milliseconds.
_SAMPLED_TIMES = 1 << 17
_BOX_KEYS = {"grid.half_width", "lab.half_width_um"}
_FORMULAS_OF_POSITION = (POTENTIAL, COMPONENT_POTENTIALS, IMPRINT, "terms.")


@cache
def _lab_in(fixed: Units) -> type[Lab]:
    """A kind of [lab] table whose units do not follow its trap. Its copies keep them, too."""

    class LabInUnits(Lab):
        @property
        def units(self) -> Units:
            return fixed

    return LabInUnits


def _with_leaves(value: Any, change: Callable[[Any], Any]) -> Any:
    """A value, or lists of values, with each one changed."""
    if not isinstance(value, list | tuple):
        return change(value)
    return [_with_leaves(item, change) for item in value]


def _uses_time(value: object) -> bool:
    if isinstance(value, str):
        return bool(_USES_TIME.search(value)) and not _FILE_SUFFIX.search(value)
    return isinstance(value, list | tuple) and any(map(_uses_time, value))


def _parsed(key: str, leaf: object) -> object:
    return Formula(key, str(leaf), own_names=()) if _uses_time(leaf) else leaf


def _check_may_change(key: str, value: object) -> None:
    if key.startswith(_OF_THE_ATOMS):
        raise InputError(f"{key} cannot change at t = 0: the atoms are those of the result")
    if key.startswith(_OF_THE_SEARCH) and key != IMPRINT:
        raise InputError(f"{key} has no effect on an evolution; set it when the case is solved")
    if key.startswith(_SET_ONCE) and _uses_time(value):
        raise InputError(f"{key} may change at t = 0, but cannot depend on t")


def _equation_entries(case: Case) -> Entries:
    """Without what only a stationary state needs, such as held populations."""
    entries = {k: v for k, v in case.entries().items() if not k.startswith(_OF_THE_SEARCH)}
    for key in entries.keys() & {"model.populations", "model.magnetization"}:
        entries[key] = FREE
    return entries | {"solver.modes": 0}


def with_own_terms(case: Case, *names: str) -> Case:
    """A copy with only these of its `terms`. It is not checked again."""
    other = copy(case)
    assign(other, terms=Named({name: case.terms[name] for name in names}))
    return other


class Quench:
    """`before` is the case of a result. All numbers stay in its units."""

    def __init__(self, before: Case, overrides: Overrides) -> None:
        self._units = before.units
        self._entries = entries = _equation_entries(before)
        unchanged = dict(entries)
        changed = apply_overrides(
            entries, overrides, lambda _, key: Case.list_as_built(unchanged, key)
        )
        self._changes = {key: entries.get(key) for key in sorted(changed)}
        for key, value in self._changes.items():
            _check_may_change(key, value)
        if len(changed & _BOX_KEYS) == 1:
            (other_name,) = _BOX_KEYS - changed
            entries.pop(other_name, None)
        # A case refuses a bare harmonic trap that cannot hold its cloud, but a cloud may be let go.
        entries[POTENTIAL] = "0" if entries.get(POTENTIAL) is None else entries[POTENTIAL]
        timed = [key for key, value in self._changes.items() if _uses_time(value)]
        self.is_driven = bool(timed)
        """Whether anything depends on the time."""
        self._add_names_of_time(timed)
        self._driven = {
            key: _with_leaves(entries.pop(key), partial(_parsed, key))
            for key in timed
            if not key.startswith(_FORMULAS_OF_POSITION)
        }
        self.drives_built_in_terms = any(not key.startswith("parameters.") for key in self._driven)
        self._constants = self._steady_constants(before)
        self.start = self._built(entries | self._driven_at(0.0))
        """The case at t = 0."""
        self._check_fits(before)
        self._keep_spacing(before)
        added = {f"parameters.{name}" for name in (_TIME, _MILLISECOND)}
        self.start.refuse_stray_parameters({*unchanged, *added, *self._parameters_of_keys()})

    def _add_names_of_time(self, timed: list[str]) -> None:
        names = {name.lower() for name in below("parameters", self._entries)}
        if timed and _TIME in names:
            raise InputError(
                f"{timed[0]} uses t, which is the time and a parameter too (names ignore the "
                "letter case); rename the parameter"
            )
        if timed:
            self._entries[f"parameters.{_TIME}"] = 0.0
        if self._units and _MILLISECOND not in names:
            self._entries[f"parameters.{_MILLISECOND}"] = 1 / self._units.milliseconds

    def _formulas(self) -> list[Formula]:
        """Those that stand for numbers."""
        leaves: list[object] = []
        _with_leaves(list(self._driven.values()), leaves.append)
        return [leaf for leaf in leaves if isinstance(leaf, Formula)]

    def _parameters_of_keys(self) -> list[str]:
        used = {name for formula in self._formulas() for name in formula.variables}
        return [key for key in self._entries if key.removeprefix("parameters.").lower() in used]

    def _steady_constants(self, before: Case) -> dict[str, float]:
        """The units, and the parameters that do not depend on the time."""
        steady = copy(before)
        assign(steady, parameters=checked_parameters(below("parameters", self._entries)))
        for formula in self._formulas():
            formula.check_names([name.lower() for name in steady.parameters])
            if not formula.variables <= steady.constants.keys():
                raise InputError(f"{formula.key} uses units such as Hz, which need a [lab] table")
        return steady.constants

    def _driven_at(self, time: float) -> Entries:
        def value(leaf: object) -> object:
            if not isinstance(leaf, Formula):
                return leaf
            number = float(leaf(self._constants | {_TIME: time}))
            if not isfinite(number):
                raise InputError(f"{leaf.key} is not finite")
            return number

        return {key: _with_leaves(leaves, value) for key, leaves in self._driven.items()}

    def _built(self, entries: Entries) -> Case:
        tables = tables_of(entries)
        if self._units:
            tables["lab"] = _lab_in(self._units)(**vars(tables["lab"]))
        return Case(**tables)

    def _check_fits(self, before: Case) -> None:
        after = self.start
        if after.grid.points is None or after.grid.half_width is None:
            raise InputError("an evolution chooses no grid; keep the grid, or give its numbers")
        for what, old, new in (
            ("axes", before.dimension, after.dimension),
            ("components", before.model.components, after.model.components),
        ):
            if old != new:
                raise InputError(f"the overrides give {new} {what}, but the result has {old}")

    def _keep_spacing(self, before: Case) -> None:
        """Another box gets as many points as it needs for that, unless they are given."""
        if "grid.points" in self._changes:
            return
        old, new = before.grid, self.start.grid
        axes = zip(old.points or (), old.half_width or (), new.half_width or (), strict=True)
        points = tuple(
            n if isclose(width, wider) else 2 * next_fast_len(ceil(n * wider / width / 2))
            for n, width, wider in axes
        )
        if points != old.points:
            self._entries["grid.points"] = points
            self.start = self._built(self._entries | self._driven_at(0.0))

    @property
    def drives_added_potential(self) -> bool:
        changing = {_TIME, *(name.lower() for name in below("parameters", self._driven))}
        texts = filter(is_formula, self.start.trap.potentials.values())
        return self.is_driven and any(Formula(POTENTIAL, t).variables & changing for t in texts)

    def at(self, time: float) -> Case:
        """What has no new values is not checked again, since every step asks several times."""
        if not self.is_driven:
            return self.start
        driven = self._driven_at(time)
        if self.drives_built_in_terms:
            plain = {k: v for k, v in self._entries.items() if not k.startswith("terms.")}
            case = self._built(plain | driven)
        else:
            case = copy(self.start)
        parameters = {**self.start.parameters, **below("parameters", driven), _TIME: time}
        assign(case, parameters=Named(parameters), terms=self.start.terms)
        return case

    def landmarks(self, duration: float) -> Array:
        """The times at which a part of a formula turns round or jumps. Each pulse has one."""
        if not self.is_driven:
            return np.empty(0)
        times = (np.arange(_SAMPLED_TIMES) + 0.5) * (duration / _SAMPLED_TIMES)
        variables: dict[str, Any] = self._constants | {_TIME: times}
        parameters = below("parameters", self._driven)
        variables |= {name.lower(): formula(variables) for name, formula in parameters.items()}
        formulas = [*self._formulas(), *self.start.formulas()]
        return times[landmarks((formula.expression for formula in formulas), variables)]

    def texts(self) -> Mapping[str, str]:
        """The new value of each key that has changed."""

        def text(value: object) -> str:
            if (items := as_list(value)) is not None:
                return f"[{', '.join(map(text, items))}]"
            return str(value) if isinstance(value, str | float | int | None) else shown(value)

        return {key: text(value) for key, value in self._changes.items()}
