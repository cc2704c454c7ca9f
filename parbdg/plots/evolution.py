"""Pictures and films of an evolution."""

from collections.abc import Sequence
from functools import reduce
from itertools import cycle
from math import ceil
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.errors import InputError
from parbdg.plots.canvas import Canvas, legend_beside
from parbdg.plots.labels import Scales, Unit
from parbdg.plots.panels import DASHES, Row, draw_rows
from parbdg.plots.view import GridView, Plane, by_size
from parbdg.storage.evolution import EvolutionData

# A longer evolution is filmed at every second or third frame: a GIF is made in memory.
_MOST_FRAMES = 250
# An amplitude below this share of the peak is the integrator's error.
_EMPTY = 1e-7
# A panel spans this share of its values or of 1, so that it does not magnify rounding errors.
_LEAST_SPAN = 1e-6


def _curves(panel: Any, times: Array, values: Array, names: Sequence[str], label: str) -> None:
    for curve, name, dash in zip(values.T, names, cycle(DASHES), strict=False):
        panel.plot(times, curve, ls=dash, label=name)
    low, high = panel.get_ylim()
    margin = max(_LEAST_SPAN * max(np.abs(values).max(), 1) - (high - low), 0) / 2
    panel.set(ylabel=label.replace(" (", "\n("), ylim=(low - margin, high + margin))
    panel.margins(x=0)
    panel.ticklabel_format(useOffset=False)
    panel.grid(alpha=0.25)
    if len(names) > 1:
        legend_beside(panel)


def observables(canvas: Canvas, evolution: EvolutionData) -> None:
    scales = Scales(evolution.case)
    length, axes = scales.length, [f"${name}$" for name in AXIS_NAMES[: len(evolution.axes)]]
    quantities: list[tuple[str, Array, Sequence[str]]] = [
        (length.label("centre"), evolution.centre * length.size, axes),
        (length.label("rms size"), evolution.rms_size * length.size, axes),
        (scales.energy.label("energy", "E"), evolution.energy[:, None] * scales.energy.size, [""]),
    ]
    if len(evolution.component_names) > 1:
        quantities.append(("population", evolution.populations, evolution.component_names))
    panels = canvas.panels(len(quantities), 1, (7.0, 1.0 + 1.6 * len(quantities)), sharex=True)
    for panel, (label, values, names) in zip(panels, quantities, strict=True):
        _curves(panel, evolution.times * scales.time.size, values, names, label)
    panels[-1].set_xlabel(scales.time.label("time", "t"))
    canvas.titles = [f"Evolution: {evolution.drift_text}"]


def _frames(canvas: Canvas, evolution: EvolutionData, time: float | None) -> Sequence[int]:
    """A still has the frame nearest to `time`, or the last. A film goes on from that time."""
    times = evolution.times * Scales(evolution.case).time.size
    if time is None:
        time = 0.0 if canvas.animated else times[-1]
    spacing = times[-1] / max(len(times) - 1, 1)
    first = int(np.argmin(np.abs(times - time)))
    if abs(times[first] - time) > spacing:
        raise InputError(f"time is {time:g}, but the frames run from 0 to {times[-1]:g}")
    if not canvas.animated:
        return [first]
    return range(first, len(times), ceil((len(times) - first) / _MOST_FRAMES))


def _view(
    evolution: EvolutionData, frames: Sequence[int], plane: Plane | None, along: int | None
) -> GridView:
    """Of all the places that the cloud visits."""
    envelope = reduce(np.maximum, (np.abs(evolution.psi(frame)) for frame in frames))
    order = by_size(evolution.rms_size[0])
    return GridView(evolution.case, evolution.axes, order, envelope, plane=plane, along=along)


def _density(evolution: EvolutionData, view: GridView, frame: int) -> Array:
    psi = evolution.psi(frame)
    return np.abs(view.sample(psi, _EMPTY * np.abs(psi).max())) ** 2


def _row(evolution: EvolutionData, unit: Unit, quantity: str, densities: Sequence[Array]) -> Row:
    names = evolution.component_names if len(evolution.component_names) > 1 else [""]
    return Row(unit.label(quantity), np.array(densities) * unit.size, names, "empty", signed=False)


def _titles(evolution: EvolutionData, frames: Sequence[int], remark: str) -> list[str]:
    unit = Scales(evolution.case).time
    return [unit.equation("t", evolution.times[frame], 4) + remark for frame in frames]


def density(
    canvas: Canvas,
    evolution: EvolutionData,
    time: float | None = None,
    plane: Plane | None = None,
    component: str | None = None,
) -> None:
    frames = _frames(canvas, evolution, time)
    view = _view(evolution, frames, plane, along=None)
    unit = view.scales.density(len(evolution.axes))
    row = _row(evolution, unit, "density", [_density(evolution, view, n) for n in frames])
    canvas.titles = _titles(evolution, frames, view.cut_text)
    draw_rows(canvas, view, [row], component)


def column_density(
    canvas: Canvas,
    evolution: EvolutionData,
    time: float | None = None,
    axis: int | None = None,
    component: str | None = None,
) -> None:
    if len(evolution.axes) == 1:
        raise InputError("a 1D evolution has no axis to integrate along; the kind density shows it")
    axis = by_size(evolution.rms_size[0])[0] if axis is None else axis
    frames = _frames(canvas, evolution, time)
    view = _view(evolution, frames, None, along=axis)
    spacing = np.ptp(evolution.axes[axis][:2])
    columns = [_density(evolution, view, n).sum(axis=1 + axis) * spacing for n in frames]
    row = _row(evolution, view.scales.density(len(view.names)), "column density", columns)
    canvas.titles = _titles(evolution, frames, f", integrated along ${AXIS_NAMES[axis]}$")
    draw_rows(canvas, view, [row], component)
