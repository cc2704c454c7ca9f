"""What a rung has to show: its frequencies, and how far each has moved since the rung below."""

from collections.abc import Sequence

import numpy as np

from parbdg.arrays import Array, batches
from parbdg.run.rung import Rung

_MOST_SHOWN, _IN_A_LINE = 40, 4
# Three translations and three rotations.
_MOST_PINNED = 6
_INDENT = " " * 12


def rung_report(rung: Rung, omega: Array, before: Sequence[float]) -> str:
    """`omega` and `before` are moduli, ascending."""
    state, units = rung.states[0], rung.case.units
    factor, unit = (units.hertz, " in Hz") if units else (1.0, "")
    name = "|omega|" if state.is_complex else "omega"
    title = f"on {rung.name} points: energy {state.energy:.10g}, {name}{unit}"
    if before:
        title += " (change)"
    shown = omega[:_MOST_SHOWN]
    cells = [
        f"{factor * now:13.8g}" + (" " * 9 if np.isnan(change) else f" ({factor * change:+.0e})")
        for now, change in zip(shown, _changes(shown, before), strict=True)
    ]
    lines = ["".join(cells[row]).rstrip() for row in batches(len(cells), _IN_A_LINE)]
    if len(omega) > len(shown):
        lines.append(f"  and {len(omega) - len(shown)} more")
    return f"\n{_INDENT}".join([title, *lines])


def _changes(omega: Array, before: Sequence[float]) -> Array:
    """Since the rung below, or NaN for a mode that it did not list.

    A coarse grid may pin a zero mode into its list, which shifts all modes above by a place. So
    the lists are laid beside each other with the shift that fits best.
    """

    def shifted(by: int) -> Array:
        return omega - np.append(before[by:], np.full(len(omega), np.nan))[: len(omega)]

    shifts = range(max(1, min(_MOST_PINNED + 1, len(before) // 2)))
    return min(map(shifted, shifts), key=lambda changes: np.nanmax(np.abs(changes), initial=0))
