"""Where the parts of formulas turn round or jump, as one variable runs through its values."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.case.formulas.expression import Evaluator, Expression, branches

# A change by less than this share of a value is rounding.
_ROUNDING = 1e-12


def _turns_and_jumps(values: Array) -> Array:
    """The indices of each extremum, and of the first value after each jump between constants."""
    values = np.nan_to_num(np.real(values).astype(float))
    with np.errstate(over="ignore"):
        changes = np.diff(values)
    moves = np.flatnonzero(np.abs(changes) > _ROUNDING * np.abs(values[1:]))
    signs = np.sign(changes[moves])
    turns = moves[:-1][signs[:-1] != signs[1:]]
    is_still = np.pad(changes == 0, 1, constant_values=True)
    jumps = moves[is_still[moves] & is_still[moves + 2]]
    return np.union1d(turns, jumps) + 1


def landmarks(roots: Iterable[Expression], variables: Mapping[str, Any]) -> Array:
    """Indices into the variables that are arrays. Parts with any other variable are passed over."""
    running = {name for name, value in variables.items() if np.ndim(value)}
    parts = [
        b for b in branches(roots) if b.variables <= variables.keys() and b.variables & running
    ]
    found = (_turns_and_jumps(values) for values in Evaluator(parts)(variables) if np.ndim(values))
    return np.unique(np.concatenate([np.empty(0, int), *found]))
