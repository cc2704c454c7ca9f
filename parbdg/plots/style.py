"""What the user's matplotlib style says of sizes. Importing this module imports matplotlib."""

from typing import Any

from matplotlib import rc_context, rcParams, rcParamsDefault
from matplotlib.font_manager import FontProperties

# In points: the smallest lettering that journals accept.
_SMALLEST_FONT = 5.0
# Each try takes one point off the default font.
_FONT_STEP = 0.1
_FONTS = ("font.size", "axes.labelsize", "xtick.labelsize", "ytick.labelsize")
# What shrinks with the font. A size given as a word, such as "small", follows by itself.
_LENGTHS = (
    *_FONTS,
    "axes.titlesize",
    "figure.titlesize",
    "legend.fontsize",
    "axes.labelpad",
    "axes.titlepad",
    "lines.linewidth",
    *(f"{name}tick.major.{length}" for name in "xy" for length in ("size", "pad")),
)
_SHAPES = ("figure.figsize", "font.family", "font.weight", "axes.labelweight")
_STYLE: Any = rcParams
_DEFAULT: Any = rcParamsDefault


def _font_size() -> float:
    return max(FontProperties(size=_STYLE[key]).get_size_in_points() for key in _FONTS)


def chosen(key: str, otherwise: Any) -> Any:
    """The style's setting, unless that is only matplotlib's default."""
    return otherwise if _STYLE[key] == _DEFAULT[key] else _STYLE[key]


def is_default() -> bool:
    """Whether text has the font and the room that the pictures' own sizes were chosen for."""
    return all(_STYLE[key] == _DEFAULT[key] for key in (*_LENGTHS, *_SHAPES))


def font_zoom() -> float:
    """The style's font size over the default one."""
    return float(_font_size() / _DEFAULT["font.size"])


def natural_size(width: float, height: float, zoom: float) -> tuple[float, float]:
    """Of a picture that has this size with the default font. A style may set the width."""
    if size := chosen("figure.figsize", None):
        return size[0], max(size[1], size[0] * height / width)
    return zoom * width, zoom * height


def font_scales() -> list[float]:
    """From 1 down to the smallest font that can be read."""
    steps = int(round((1 - _SMALLEST_FONT / _font_size()) / _FONT_STEP, 6))
    return [1 - _FONT_STEP * step for step in range(max(steps, 0) + 1)]


def scaled(scale: float) -> Any:
    """A context in which lettering and ticks have this share of their size."""
    lengths: Any = {k: scale * _STYLE[k] for k in _LENGTHS if not isinstance(_STYLE[k], str)}
    # Matplotlib's pads do not grow with the font, so two large zeros would meet in a corner.
    for key in ("xtick.major.pad", "ytick.major.pad"):
        lengths[key] = scale * chosen(key, _DEFAULT[key] * max(font_zoom(), 1))
    return rc_context(lengths)
