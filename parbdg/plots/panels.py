"""Rows of fields on a figure: curves in 1D, colour maps in 2D, isosurfaces in 3D."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.plots.canvas import new_figure
from parbdg.plots.surfaces import NEGATIVE, POSITIVE, draw_surfaces
from parbdg.plots.view import View

LEVEL_SHARE = 0.3
# A cloud more elongated than this is stretched to fill its panel.
_LONGEST = 4.0
_GREY = "0.45"


@dataclass(frozen=True)
class Row:
    """One quantity, of shape (frames, C, *view). `blank` stands for a component that is zero."""

    symbol: str
    values: Array
    blank: str
    signed: bool = True
    unit: str = ""


def _say(axes: Any, text: str) -> None:
    write = getattr(axes, "text2D", axes.text)
    write(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=_GREY)


class Panels:
    """With `outline`, fields are drawn at +-`level`: by default a share of each one's peak."""

    def __init__(
        self,
        view: View,
        rows: Sequence[Row],
        titles: Sequence[str],
        outline: bool = False,
        level: float | None = None,
    ) -> None:
        self._view, self._titles, self._outline, self._level = view, titles, outline, level
        self._setters: list[tuple[Callable[[Array], object], Array]] = []
        self._extents = np.array([np.ptp(line) for line in view.coordinates])
        self._to_scale = self._extents.max() <= _LONGEST * self._extents.min()
        if len(self._extents) == 1:
            self.figure = new_figure(7.5, 1.2 + 2.4 * len(rows))
            column = self.figure.subplots(len(rows), 1, sharex=True, squeeze=False)[:, 0]
            for axes, row in zip(column, rows, strict=True):
                self._curves(axes, row)
            column[-1].set_xlabel(view.labels[0])
        else:
            self._grid(rows)
        self._title = self.figure.suptitle(titles[0], wrap=True)

    @property
    def frames(self) -> int:
        return len(self._titles)

    def show_frame(self, frame: int) -> None:
        self._title.set_text(self._titles[frame])
        for setter, values in self._setters:
            setter(values[frame])

    def _level_for(self, values: Array) -> float:
        return self._level or LEVEL_SHARE * float(np.abs(values).max())

    def _curves(self, axes: Any, row: Row) -> None:
        (x,) = self._view.coordinates
        axes.set(ylabel=row.symbol + row.unit, xlim=(x[0], x[-1]))
        if not row.values.any():
            axes.set_yticks([])
            _say(axes, row.blank)
            return
        # Components often coincide, so each has a dash of its own.
        dashes = ("-", "--", "-.", ":")
        for index, name in enumerate(self._view.components):
            values, colour = row.values[:, index], f"C{index}"
            if not values.any():
                axes.plot([], [], " ", label=f"{name}: {row.blank}")
                continue
            (line,) = axes.plot(x, values[0], dashes[index % 4], color=colour, label=name)
            self._setters.append((line.set_ydata, values))
            if self._outline:
                beyond = np.abs(values[0]) >= self._level_for(values)
                axes.fill_between(x, values[0], where=beyond, color=colour, alpha=0.2, lw=0)
        top = 1.08 * np.abs(row.values).max()
        axes.set_ylim(-top * row.signed, top)
        axes.grid(alpha=0.25)
        if len(self._view.components) > 1:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    def _grid(self, rows: Sequence[Row]) -> None:
        view, solid = self._view, len(self._extents) == 3
        shape = self._extents[1] / self._extents[0] if self._to_scale and not solid else 1.0
        width, height = 2.5 / max(shape, 1) ** 0.5, 2.5 * shape / max(shape, 1) ** 0.5
        count = len(view.components)
        # The quantities of a single component stand side by side.
        down, across = (len(rows), count) if count > 1 else (1, len(rows))
        self.figure = new_figure(
            max(across * (width + (0.8 if solid else 1.4)), 5.0), down * (height + 0.9) + 0.5
        )
        # The layout underestimates the labels of the last colour bar.
        self.figure.set_layout_engine("constrained", rect=(0, 0, 0.98, 1))
        grid = self.figure.subplots(
            down, across, squeeze=False, subplot_kw={"projection": "3d"} if solid else None
        ).reshape(len(rows), count)
        for line, row in zip(grid, rows, strict=True):
            for index, (axes, name) in enumerate(zip(line, view.components, strict=True)):
                self._frame(axes)
                title, values = (
                    row.symbol + row.unit + f",  {name}" * (count > 1),
                    row.values[:, index],
                )
                if not values.any():
                    self._blank(axes, row.blank + "\nin this plane" * bool(view.cut_text))
                elif self._outline:
                    title += self._outlines(axes, values[0])
                else:
                    self._colour_map(axes, values, row.signed)
                axes.set_title(title, fontsize="medium")

    def _frame(self, axes: Any) -> None:
        for name, line, label in zip(
            AXIS_NAMES, self._view.coordinates, self._view.labels, strict=False
        ):
            axes.set(**{f"{name}lim": (line[0], line[-1]), f"{name}label": label})
        axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
        if len(self._extents) == 3:
            axes.set_box_aspect(self._extents if self._to_scale else (1, 1, 1), zoom=0.84)
            axes.tick_params(labelsize="small", pad=-1)
            for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
                axis.labelpad = -2
        else:
            axes.set_box_aspect(self._extents[1] / self._extents[0] if self._to_scale else 1)

    @staticmethod
    def _blank(axes: Any, text: str) -> None:
        axes.grid(False)
        _say(axes, text)

    def _colour_map(self, axes: Any, values: Array, signed: bool) -> None:
        (x, y), peak = self._view.coordinates, np.abs(values).max()
        dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
        image = axes.imshow(
            values[0].T,
            cmap="RdBu_r" if signed else "magma",
            vmin=-peak * signed,
            vmax=peak,
            origin="lower",
            extent=(x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy),
            aspect="auto",
            interpolation="bilinear",
            interpolation_stage="data",
        )
        bar = self.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), format="%.3g")
        bar.ax.tick_params(labelsize="small")
        bar.ax.locator_params(nbins=5)
        self._setters.append((image.set_data, values.swapaxes(1, 2)))

    def _outlines(self, axes: Any, values: Array) -> str:
        """Returns what to add to the panel's title."""
        level, peak = self._level_for(values), np.abs(values).max()
        if level >= peak:
            self._blank(axes, f"below the level:\nthe peak is {peak:.2g}")
        elif level <= np.abs(values).min():
            self._blank(axes, "beyond the level\neverywhere")
        elif values.ndim == 3:
            draw_surfaces(axes, self._view.coordinates, values, level)
        else:
            axes.contourf(
                *self._view.coordinates,
                values.T,
                [-2 * peak, -level, level, 2 * peak],
                colors=[NEGATIVE, "white", POSITIVE],
            )
        return f",  at ±{level:.2g}"
