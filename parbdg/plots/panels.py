"""Rows of fields on a canvas: curves in 1D, colour maps in 2D, isosurfaces in 3D."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.errors import InputError
from parbdg.plots.canvas import Canvas, legend_beside, panel_title, say, user_style
from parbdg.plots.surfaces import draw_outlines, frame_box
from parbdg.plots.view import GridView

LEVEL_SHARE = 0.3
# By the number of axes: beyond this ratio of its sides, a panel has no room for its ticks.
_LONGEST = {2: 8.0, 3: 3.0}
# A panel's mean side, in inches. Wider ones than this ratio are stacked.
_SIDE, _WIDE = 2.4, 2.5
# Components often coincide, so each has a dash of its own.
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
# A stretch that would not be seen is not worth its note.
_VISIBLE_STRETCH = 1.15
# Values that exceed a colour bar by less than this factor get no arrow on it.
_VISIBLE_EXCESS = 1.001
# Of a curve's range, above and below it. A curve that starts at 0 gets none below.
_MARGIN = 0.05


@dataclass(frozen=True)
class Row:
    """One quantity on one scale, with `values` of the shape (frames, components, *view)."""

    label: str
    values: Array
    names: Sequence[str]
    """Of the components. The last word before any bracket is what `component` picks."""
    blank: str
    """What stands for a component that is zero."""
    signed: bool = True
    limits: tuple[float, float] | None = None
    cmap: str | None = None
    opacity: Array | None = None
    """Of shape (components, *view): where the values mean something."""

    @property
    def span(self) -> tuple[float, float]:
        peak = float(np.abs(self.values).max())
        return self.limits or (-peak if self.signed else 0.0, peak)

    def is_blank(self, index: int) -> bool:
        return not (self.values[:, index] if self.opacity is None else self.opacity[index]).any()

    def only(self, component: str) -> "Row":
        words = [name.partition(" (")[0].rpartition(" ")[2].strip("+$") for name in self.names]
        if component not in words:
            choices = f"one of {', '.join(words)}" if len(words) > 1 else "left out: there is one"
            raise InputError(f"component must be {choices}; it is {component}")
        part = slice(index := words.index(component), index + 1)
        opacity = None if self.opacity is None else self.opacity[part]
        return replace(self, values=self.values[:, part], names=self.names[part], opacity=opacity)


def draw_rows(
    canvas: Canvas,
    view: GridView,
    rows: Sequence[Row],
    component: str | None = None,
    outline: bool = False,
    level: float | None = None,
) -> dict[str, Any]:
    """With `outline`, fields are drawn at +-`level`: by default a share of each row's peak.

    Returns the last row's panels by the names of their components.
    """
    rows = [row.only(component) for row in rows] if component else rows
    grid = _lines(canvas, view, rows) if len(view.names) == 1 else _grid(canvas, view, rows)
    for panels, row in zip(grid, rows, strict=True):
        height = level or LEVEL_SHARE * row.span[1] if outline else 0.0
        if len(view.names) == 1:
            _curves(canvas, panels[0], view.coordinates[0], row, height)
            continue
        image = None
        for index, (axes, name) in enumerate(zip(panels, row.names, strict=True)):
            if row.is_blank(index):
                say(axes, f"{row.blank}\nin this plane" if view.cut_text else row.blank)
            elif outline:
                draw_outlines(axes, view.coordinates, row.values[0, index], height)
            else:
                image = _colour_map(canvas, axes, view, row, index)
            stated = _level_text(row, height) if outline and not row.is_blank(index) else ""
            panel_title(axes, f"{name}\n{stated}".strip())
        if image:
            if row.opacity is not None:
                for axes in panels:
                    axes.set_facecolor("black" if axes.images else "none")
            extend = "max" if row.values.max() > _VISIBLE_EXCESS * row.span[1] else "neither"
            canvas.colour_bar(image, panels, row.label.replace(" (", "\n("), extend=extend)
    return dict(zip(row.names, panels, strict=False))


def _level_text(row: Row, level: float) -> str:
    symbol, _, unit = row.label.partition(" (")
    return f"{symbol} = ±{level:.2g} ({unit}"


def _lines(canvas: Canvas, view: GridView, rows: Sequence[Row]) -> list[list[Any]]:
    panels = canvas.panels(len(rows), 1, (7.0, 1.4 + 2.0 * len(rows)), sharex=True)
    panels[-1].set_xlabel(view.labels[0])
    return [[axes] for axes in panels]


def _curves(canvas: Canvas, axes: Any, x: Array, row: Row, level: float) -> None:
    axes.set(ylabel=row.label.replace(" (", "\n("), xlim=(x[0], x[-1]))
    if all(map(row.is_blank, range(len(row.names)))):
        axes.set_yticks([])
        say(axes, row.blank)
        return
    for index, name in enumerate(row.names):
        values = row.values[:, index]
        colour = f"C{index}"
        if row.is_blank(index):
            axes.plot([], [], " ", label=f"{name}: {row.blank}")
            continue
        (line,) = axes.plot(x, values[0], ls=DASHES[index % len(DASHES)], color=colour, label=name)
        canvas.moving.append((line.set_ydata, values))
        if level:
            beyond = np.abs(values[0]) >= level
            axes.fill_between(x, values[0], where=beyond, color=colour, alpha=0.2, lw=0)
    if level:
        panel_title(axes, f"shaded beyond {_level_text(row, level)}")
    low, high = row.span
    margin = _MARGIN * (high - low)
    axes.set_ylim(low - margin if low else 0, high + margin)
    axes.grid(alpha=0.25)
    if any(row.names):
        legend_beside(axes)


def _sides(canvas: Canvas, view: GridView) -> Array:
    """Of a panel: those of the cloud, unless it is too thin for that."""
    extents = np.array([np.ptp(line) for line in view.coordinates])
    sides = np.maximum(extents, extents.max() / _LONGEST[len(extents)])
    sides = np.where(sides < _VISIBLE_STRETCH * extents, extents, sides)
    stretches = zip(view.names, sides / extents, strict=True)
    if texts := [f"{name} is stretched {by:.2g} times" for name, by in stretches if by > 1]:
        canvas.notes.insert(0, f"Not to scale: {', '.join(texts)}")
    return sides


def _grid(canvas: Canvas, view: GridView, rows: Sequence[Row]) -> Array:
    sides = _sides(canvas, view)
    count = len(rows[0].names)
    solid = len(sides) == 3
    shape = 1.0 if len(sides) == 3 else sides[1] / sides[0]
    width, height = _SIDE / shape**0.5, _SIDE * shape**0.5
    if shape < 1 / _WIDE:
        down = len(rows) * count
        across = 1
        bars = 1
    elif count > 1:
        down = len(rows)
        across = count
        bars = 1
    else:
        across = bars = len(rows) if len(rows) % 2 else 2
        down = len(rows) // across
    zoom = 1.35 if down * across == 1 and shape >= 1 / _WIDE else 1.0
    size = (across * max(zoom * width + 0.3, 1.3) + 1.2 * bars + 0.6, down * (zoom * height + 0.4))
    if solid:
        size = (across * (zoom * width + 1.0), down * (zoom * height + 1.1) - 0.5)
    panels = canvas.panels(down, across, (max(size[0], 5.2), size[1] + 1.0), solid)
    for axes in panels:
        _frame(axes, view, sides)
        if not (solid or canvas.ax):
            axes.label_outer()
    return np.reshape(panels, (len(rows), count))


def _frame(axes: Any, view: GridView, sides: Array) -> None:
    for name, line, label, side in zip("xyz", view.coordinates, view.labels, sides, strict=False):
        axes.set(**{f"{name}lim": (line[0], line[-1]), f"{name}label": label})
        axes.locator_params(name, nbins=max(round(7 * side / sides.max()), 3), steps=[1, 2, 5, 10])
    if len(sides) == 2:
        axes.grid(False)
        axes.set_box_aspect(sides[1] / sides[0])
    else:
        frame_box(axes, view.coordinates, sides)


def _colour_map(canvas: Canvas, axes: Any, view: GridView, row: Row, index: int) -> Any:
    x, y = view.coordinates
    values = row.values[:, index].swapaxes(1, 2)
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    unsigned = user_style().chosen("image.cmap", "magma")
    image = axes.imshow(
        values[0],
        cmap=canvas.cmap or row.cmap or ("RdBu_r" if row.signed else unsigned),
        clim=row.span,
        alpha=None if row.opacity is None else row.opacity[index].T,
        origin="lower",
        extent=(x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy),
        aspect="auto",
        interpolation="bilinear",
        # A phase jumps by 2 pi where its colour does not.
        interpolation_stage="data" if row.opacity is None else "rgba",
    )
    canvas.moving.append((image.set_data, values))
    return image
