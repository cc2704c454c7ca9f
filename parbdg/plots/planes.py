"""Pictures of a sweep over two keys: a phase diagram, and maps of the growth rate or any column."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.errors import InputError
from parbdg.plots.canvas import Canvas, require, say, user_style
from parbdg.plots.labels import Scales, key_label
from parbdg.plots.series import Plane, column_label, has_even_ratios
from parbdg.storage.result import ResultData

_PANEL_SIZE = (5.6, 4.8)
# Up to so many categories have a colour of their own.
_PALETTES = {10: "tab10", 20: "tab20"}


def _edges(values: Array) -> Array:
    """Of the tiles around ascending values."""
    if has_even_ratios(values):
        ratio = np.sqrt(values[1] / values[0])
        return np.append(values / ratio, values[-1] * ratio)
    steps = np.diff(values) if len(values) > 1 else [abs(values[0]) or 1.0]
    middles = (values[1:] + values[:-1]) / 2
    return np.array([values[0] - steps[0] / 2, *middles, values[-1] + steps[-1] / 2])


def _tiles(axes: Any, series: Plane, cells: Sequence[float | None], **style: Any) -> Any:
    """One cell for each point. A failed point gets a cross, and one that was not solved a gap."""
    across, up = series.axes
    grid = np.full((len(up), len(across)), np.nan)
    for ((x, y), _), cell in zip(series.points, cells, strict=True):
        grid[np.searchsorted(up, y), np.searchsorted(across, x)] = np.nan if cell is None else cell
    image = axes.pcolormesh(_edges(across), _edges(up), grid, **style)
    if failed := [place for place, result in series.points if result is None]:
        axes.plot(*np.transpose(failed), "kx", label="failed")
    scales = ("log" if has_even_ratios(values) else "linear" for values in series.axes)
    axes.set(**dict(zip(("xscale", "yscale"), scales, strict=True)))
    axes.set(xlabel=key_label(series.keys[0]), ylabel=key_label(series.keys[1]))
    return image


def _legend_above(axes: Any, patches: Sequence[Any] = ()) -> None:
    if handles := [*patches, *axes.get_legend_handles_labels()[0]]:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2}
        size = user_style().chosen("legend.fontsize", "small")
        axes.legend(handles=handles, frameon=False, fontsize=size, **place)


def _categories(axes: Any, series: Plane, cells: Sequence[str | None]) -> None:
    names = list(dict.fromkeys(filter(None, cells)))
    size = next((size for size in _PALETTES if size >= len(names)), max(_PALETTES))
    palette = require("matplotlib").colormaps[_PALETTES[size]]
    codes = [names.index(cell) % size if cell else None for cell in cells]
    _tiles(axes, series, codes, cmap=palette, vmin=-0.5, vmax=size - 0.5)
    patch = require("matplotlib.patches").Patch
    _legend_above(axes, [patch(color=palette(n % size), label=t) for n, t in enumerate(names)])


def _map(
    canvas: Canvas, axes: Any, series: Plane, cells: Sequence[Any], label: str, **style: Any
) -> None:
    style["cmap"] = canvas.cmap or style.get("cmap", "viridis")
    canvas.colour_bar(_tiles(axes, series, cells, **style), [axes], label)
    _legend_above(axes)


def _growth(canvas: Canvas, axes: Any, series: Plane) -> None:
    results = [result for _, result in series.points]
    rates = [r.largest_growth_rate * Scales(r.case).rate.size if r else None for r in results]
    fastest = max(filter(None, rates), default=0)
    label = series.scales.rate.label("largest growth rate", r"\Gamma")
    _map(canvas, axes, series, rates, label, cmap="YlOrRd", vmin=0, vmax=fastest or 1)
    if not fastest:
        say(axes, "no mode grows")


def _region(result: ResultData, with_vortices: bool) -> str:
    """What sets a point's part of the phase diagram apart."""
    ground = result.ground
    words = [] if ground.phase == "scalar" else [ground.phase]
    if with_vortices:
        words.append(
            "1 vortex" if len(ground.vortices) == 1 else f"{len(ground.vortices)} vortices"
        )
    if ground.stability != "minimum" or not words:
        words.append(ground.stability)
    return ", ".join(words)


def phase_diagram(canvas: Canvas, series: Plane) -> None:
    """With the growth rates beside it, if any mode grows and there is a panel for them."""
    grows = any(result.largest_growth_rate for _, result in series.solved)
    count = 2 if grows and len(canvas.ax) != 1 else 1
    panels = canvas.panels(1, count, (count * _PANEL_SIZE[0], _PANEL_SIZE[1]))
    with_vortices = len({len(result.ground.vortices) for _, result in series.solved}) > 1
    regions = [_region(result, with_vortices) if result else None for _, result in series.points]
    _categories(panels[0], series, regions)
    if count == 2:
        _growth(canvas, panels[1], series)
        if not canvas.ax:
            panels[1].set_ylabel("")
            panels[1].tick_params(which="both", labelleft=False)
    canvas.titles = [""]


def growth_rates(canvas: Canvas, series: Plane) -> None:
    _growth(canvas, canvas.panels(1, 1, _PANEL_SIZE)[0], series)
    canvas.titles = [""]


def energies(canvas: Canvas, series: Plane) -> None:
    cells = [r and r.ground.energy * Scales(r.case).energy.size for _, r in series.points]
    label = series.scales.energy.label("energy per atom", "E")
    _map(canvas, canvas.panels(1, 1, _PANEL_SIZE)[0], series, cells, label)
    canvas.titles = [""]


def columns(title: str, names: Sequence[str], canvas: Canvas, series: Plane) -> None:
    """One column of the sweep's table."""
    if len(names) > 1:
        raise InputError(f"kind: a map shows one column; choose from {names[0]} to {names[-1]}")
    (axes,) = canvas.panels(1, 1, _PANEL_SIZE)
    cells = series.columns[names[0]]
    if any(isinstance(cell, str) for cell in cells):
        _categories(axes, series, cells)
    else:
        _map(canvas, axes, series, cells, column_label(title))
    canvas.titles = [""]
