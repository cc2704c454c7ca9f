"""What an evolution has to warn of, read off its record."""

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case.units import time_text
from parbdg.storage.evolution_file import Record

# Of the atoms, at the edge of the box or of k-space. The field is then wrong from its fourth digit,
# and a mean such as the centre from its sixth. A state on its automatic grid has far less there.
_REACHING_SHARE = 1e-7
# A drift of the norm or of the energy that would show in a picture's axis.
_LARGE_DRIFT = 1e-4


def _reach(record: Record, shares: Array, edge: str, remedy: str) -> list[str]:
    """`shares` has a row for each frame and a column for each axis."""
    is_reached = shares > _REACHING_SHARE
    if not is_reached.any():
        return []
    names = " and ".join(AXIS_NAMES[axis] for axis in np.flatnonzero(is_reached.any(axis=0)))
    first = record.fixed["times"][is_reached.any(axis=1).argmax()]
    return [
        f"the cloud reaches the edge of {edge} along {names} by "
        f"{time_text(first, record.case.units)}, with up to {shares.max():.1e} of its atoms "
        f"there, so what follows may be wrong. Raise {remedy}, in the case or as an override"
    ]


def warnings_of(record: Record) -> tuple[str, ...]:
    texts = [text.decode() for text in record.fixed["remarks"]]
    if not record.is_finished:
        texts.append(
            f"the evolution is unfinished: it has {record.frames_done} of its "
            f"{len(record.fixed['times'])} frames"
        )
    units = record.case.units
    key, size = ("lab.half_width_um", units.micrometres) if units else ("grid.half_width", 1.0)
    box = f"{key} above [{', '.join(f'{-axis[0] * size:.4g}' for axis in record.axes)}]"
    points = f"grid.points above {[len(axis) for axis in record.axes]}"
    edges = np.where(record.fixed["grid/periodic"], 0, record.done("edge"))
    texts += _reach(record, edges, "the box", box)
    texts += _reach(record, record.done("tail"), "k-space", points)
    for name, drift in (("norm", record.norm_drift), ("energy", record.energy_drift)):
        if drift > _LARGE_DRIFT:
            texts.append(f"the {name} has drifted by {drift:.1e}; lower the tolerance")
    return tuple(texts)
