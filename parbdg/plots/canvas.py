"""Where a picture goes: a figure of its own or the user's axes, and then a file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from parbdg.arrays import Array
from parbdg.errors import InputError
from parbdg.parallel.team import Team
from parbdg.plots.layout import wrap_captions, wrapped_to_letters
from parbdg.storage.files import check_output, when_whole, write_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STILL_SUFFIXES = (".png", ".pdf", ".svg")
STILL_DPI, ANIMATION_DPI = 150, 80
_MOST_PIXELS = 1e8
_NOTE = {"fontsize": "small", "color": "#a03000", "parse_math": False}
# On the user's axes, text is wrapped unmeasured: a letter is about this many font sizes wide.
_LETTER_WIDTH, _FEWEST_LETTERS = 0.5, 30
# In font sizes: the space around each panel.
_PAD = 0.35
# The share of the width that boxes get: the layout overlooks the label of a z axis.
_SOLID_WIDTH = 0.96
_PACKAGES = {"skimage": "scikit-image", "PIL": "pillow"}


def require(module: str) -> Any:
    """A module of the [plot] extra."""
    try:
        return import_module(module)
    except ImportError as error:
        package = _PACKAGES.get(module.partition(".")[0], "matplotlib")
        raise InputError(
            f"this picture needs {package}, of the [plot] extra ({error}). "
            f"Run: pip install {package}"
        ) from None


def user_style() -> Any:
    require("matplotlib")
    return require("parbdg.plots.style")


def font_inches() -> float:
    return float(require("matplotlib").rcParams["font.size"] / 72)


def new_figure(width: float, height: float, dpi: float = STILL_DPI) -> "Figure":
    """The size is in inches. Pyplot is not involved: it neither seeks a display nor keeps this."""
    if width * height * dpi**2 > _MOST_PIXELS:
        raise InputError(f"size and dpi give more than {_MOST_PIXELS:.0e} pixels; lower either")
    figure = require("parbdg.plots.figure").NotebookFigure(
        (width, height), dpi, layout="compressed"
    )
    require("matplotlib.backends.backend_agg").FigureCanvasAgg(figure)
    return figure


def check_image(path: Path, force: bool, suffixes: Sequence[str] = STILL_SUFFIXES) -> None:
    """Refuse an image that could not be drawn or written, before any work is done for it."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"the name of the image {path} must end in one of {', '.join(suffixes)}")
    check_output(path, force)
    require("matplotlib")


@contextmanager
def writing(path: Path, force: bool) -> Iterator[Path]:
    """A temporary name for an image, which appears at `path` only when it is whole."""
    with when_whole(Team(), path, force) as temporary:
        try:
            yield temporary
        except OSError as error:
            raise write_error(path, error) from None


def save_figure(figure: "Figure", path: Path, force: bool) -> None:
    """The suffix chooses PNG, PDF or SVG. An existing file is replaced only with `force`."""
    check_image(path, force)
    with writing(path, force) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi="figure")


def say(axes: Any, text: str) -> None:
    """In the middle of a panel that has nothing to show."""
    axes.grid(False)
    write = getattr(axes, "text2D", axes.text)
    write(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="0.45")


def legend_beside(axes: Any) -> None:
    size = user_style().chosen("legend.fontsize", "small")
    spacing = {"borderpad": 0, "handlelength": 1.5, "handletextpad": 0.4, "labelspacing": 0.3}
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=size, **spacing)


def panel_title(axes: Any, text: str) -> None:
    axes.set_title(text, fontsize=user_style().chosen("axes.titlesize", "medium"), loc="center")


def _row_of(axes: Any, panels: Sequence[Any]) -> list[Any]:
    """The panels that stand side by side with one of them: an odd number, to have a middle."""
    row = [other for other in panels if other.bbox.fully_containsy(axes.bbox.intervaly.mean())]
    return row if len(row) % 2 else row[:-1]


def _wrapped(text: str, row: Sequence[Any]) -> list[str]:
    """As lines that fit the width of some panels."""
    inches = sum(axes.bbox.width for axes in row) / row[0].figure.dpi
    letters = max(int(inches / (_LETTER_WIDTH * font_inches())), _FEWEST_LETTERS)
    return wrapped_to_letters(text, letters)


@dataclass
class Canvas:
    """A picture asks for its `panels`, draws on them, and leaves `titles` and `notes`."""

    size: tuple[float, float] | None = None
    dpi: float | None = None
    cmap: Any = None
    ax: Sequence[Any] = ()
    title: bool = True
    stamp: bool = True
    """Whether the notes are written."""
    animated: bool = False
    zoom: float = 1.0
    """Without a `size`, the picture is so much larger than with the default font."""
    titles: list[str] = field(default_factory=list)
    """One for each frame."""
    notes: list[str] = field(default_factory=list)
    moving: list[tuple[Callable[[Array], object], Array]] = field(default_factory=list)
    """Setters, each with its values in every frame."""
    figure: Any = None
    _heading: Any = None
    own_panels: list[Any] = field(default_factory=list)

    def panels(
        self, down: int, across: int, size: tuple[float, float], solid: bool = False, **layout: Any
    ) -> list[Any]:
        """Row by row. `size` holds unless the user chose one; `solid` panels have three axes."""
        if not self.ax:
            dpi = self.dpi or (ANIMATION_DPI if self.animated else STILL_DPI)
            width, height = self.size or user_style().natural_size(*size, self.zoom)
            self.figure = new_figure(width, height, dpi)
            pad = _PAD * font_inches()
            rect = (0, 0, _SOLID_WIDTH if solid else 1, 1)
            self.figure.get_layout_engine().set(rect=rect, h_pad=pad, w_pad=pad)
            layout["subplot_kw"] = {"projection": "3d" if solid else None}
            self.own_panels = list(np.ravel(self.figure.subplots(down, across, **layout)))
            return self.own_panels
        if self.size or self.dpi:
            raise InputError("ax belongs to a figure that has its size and dpi; leave those out")
        if len(self.ax) != (count := down * across):
            raise InputError(
                f"ax holds {len(self.ax)} axes, but this picture has {count} "
                f"{'panel' if count == 1 else 'panels'}; give one for each, or leave ax out"
            )
        if any((axes.name == "3d") != solid for axes in self.ax):
            raise InputError(
                f"ax {'must' if solid else 'must not'} have projection='3d' for this picture"
            )
        self.figure = self.ax[0].figure.figure
        return list(self.ax)

    def colour_bar(self, image: Any, panels: Sequence[Any], label: str, **style: Any) -> Any:
        bar = panels[0].figure.colorbar(image, ax=panels, label=label, pad=0.04, **style)
        bar.ax.tick_params(labelsize=user_style().chosen("ytick.labelsize", "small"))
        bar.ax.locator_params(nbins=5)
        bar.formatter = require("matplotlib.ticker").StrMethodFormatter("{x:g}")
        return bar

    def finish(self) -> None:
        """Write the title and the notes. Without a chosen size, the figure grows by the notes."""
        notes = list(dict.fromkeys(self.notes)) if self.stamp else []
        if self.ax:
            self._caption_axes(notes)
            return
        if self.title and any(self.titles):
            size = user_style().chosen("figure.titlesize", "medium")
            self._heading = self.figure.suptitle(self.titles[0], fontsize=size)
        footer = self.figure.supxlabel("\n".join(notes), **_NOTE) if notes else None
        wrap_captions(self.figure)
        if footer and not self.size:
            height = self.figure.bbox.height + footer.get_window_extent().height
            self.figure.set_figheight(height / self.figure.dpi)

    def _caption_axes(self, notes: Sequence[str]) -> None:
        """Over the first row of the user's axes and under the last, as wide as those rows."""
        top, bottom = _row_of(self.ax[0], self.ax), _row_of(self.ax[-1], self.ax)
        if self.title:
            axes = top[len(top) // 2]
            lines = [*_wrapped(self.titles[0], top), axes.get_title()]
            panel_title(axes, "\n".join(lines).strip())
        if lines := [line for note in notes for line in _wrapped(note, bottom)]:
            axes = bottom[len(bottom) // 2]
            below = {"xycoords": axes.xaxis.label, "ha": "center", "va": "top", **_NOTE}
            # The layout is to make room for their height alone, which the blank lines have.
            axes.annotate("\n".join(lines), (0.5, -0.4), in_layout=False, **below)
            axes.annotate("\n".join(" " for _ in lines), (0.5, -0.4), **below)

    def show_frame(self, frame: int) -> None:
        if self._heading:
            self._heading.set_text(self.titles[frame])
            wrap_captions(self.figure)
        for setter, values in self.moving:
            setter(values[frame])
