"""A case in a cell of another size, at the same mean density.

The norm stays 1, so the number of atoms is in the couplings, which grow with the cell's volume.
"""

import re
from collections.abc import Sequence
from math import prod

import numpy as np

from parbdg.case.case import Case

# The power of the number of atoms that each key holds.
_POWERS = {
    **dict.fromkeys(("model.beta", "model.beta_n", "model.beta_s", "model.beta_p"), 1.0),
    **dict.fromkeys(("dipoles.beta", "lab.atom_number"), 1.0),
    "model.lhy": 1.5,
}
# So many digits of a width survive a change of units, so that a stored case is made again exactly.
_DIGITS = 12
_DENSITY = re.compile(r"\bn\d*\b", re.IGNORECASE)


def in_cell(case: Case, half_width: Sequence[float]) -> Case:
    """With these half widths along the axes of grid.relax_cell, and without that key."""
    entries = case.entries()
    width_key, unit = "grid.half_width", 1.0
    if case.units and "lab.half_width_um" in entries:
        width_key, unit = "lab.half_width_um", case.units.micrometres
    widths = list(entries[width_key])
    for axis in np.flatnonzero(entries.pop("grid.relax_cell")).tolist():
        widths[axis] = float(f"{half_width[axis] * unit:.{_DIGITS}g}")
    growth = prod(widths) / prod(entries[width_key])
    entries[width_key] = widths
    for key in entries.keys() & _POWERS.keys():
        entries[key] = np.multiply(entries[key], growth ** _POWERS[key]).tolist()
    for name in case.term_names("kernel", "pair"):
        key = f"terms.{name}.{case.terms[name].kind}"
        entries[key] = f"{growth}*({entries[key]})"
    for name in case.term_names("energy"):
        key = f"terms.{name}.energy"
        denser = _DENSITY.sub(rf"({growth}*\g<0>)", entries[key])
        entries[key] = f"({denser})/{growth}"
    return Case.from_entries(entries)
