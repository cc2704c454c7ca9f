"""What a rung has to show: its frequencies, and how far each has moved since the rung below."""

from collections.abc import Sequence
from itertools import zip_longest

from parbdg.arrays import Array, batches
from parbdg.run.rung import Rung

_MOST_SHOWN, _IN_A_LINE = 40, 4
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
        f"{factor * now:13.8g}" + (" " * 9 if then is None else f" ({factor * (now - then):+.0e})")
        for now, then in zip_longest(shown, before[: len(shown)])
    ]
    lines = ["".join(cells[row]).rstrip() for row in batches(len(cells), _IN_A_LINE)]
    if len(omega) > len(shown):
        lines.append(f"  and {len(omega) - len(shown)} more")
    return f"\n{_INDENT}".join([title, *lines])
