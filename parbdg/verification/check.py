"""One comparison of a deviation with its limit."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

# Modes that meet the default tolerance are this orthogonal.
BIORTHONORMAL = 1e-8
# A symmetry's change of the state lies this close to the span of the null vectors.
IN_NULLSPACE = 1e-6


@dataclass(frozen=True)
class Check:
    """A deviation and the largest that is allowed. With an infinite limit it is only reported."""

    name: str
    deviation: float
    limit: float
    note: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.deviation <= self.limit and self.deviation < inf)


def worst(name: str, deviations: Any, limit: float, item: str = "mode") -> Check:
    """The check of the largest deviation, with a note that gives that item's number."""
    if not len(deviations):
        return Check(name, 0.0, limit)
    place = int(np.argmax(deviations))
    note = f"{item} {place + 1}" if deviations[place] else ""
    return Check(name, float(deviations[place]), limit, note)


def largest(values: Any) -> float:
    """In size; 0 if there are none."""
    return float(np.max(np.abs(values), initial=0))
