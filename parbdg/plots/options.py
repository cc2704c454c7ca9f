"""The options of pictures, as Python values or as the words of a command."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from parbdg.arrays import AXIS_NAMES
from parbdg.case.values import as_list, count, is_word, number, shown, suggestion
from parbdg.errors import InputError
from parbdg.plots.canvas import ANIMATION_DPI, STILL_DPI, require
from parbdg.plots.modes import LARGEST_EPSILON
from parbdg.plots.panels import LEVEL_SHARE
from parbdg.plots.view import Plane

_number = partial(number, low=-1e15, high=1e15)


def _positive(key: str, value: object) -> float:
    if (result := _number(key, value)) <= 0:
        raise InputError(f"{key} is {shown(value)}, which is not above 0")
    return result


def _items(value: object, separators: str) -> list[Any]:
    listed = (
        re.split(separators, value.strip("[]() ")) if isinstance(value, str) else as_list(value)
    )
    return [value] if listed is None else listed


def _modes(key: str, value: object) -> Sequence[int]:
    numbers = [count(key, item) for item in _items(value, ",")]
    return range(1, numbers[0] + 1) if len(numbers) == 1 and as_list(value) is None else numbers


def _size(key: str, value: object) -> tuple[float, ...]:
    if len(sides := _items(value, "[x,]")) != 2:
        raise InputError(f"{key} must be a width and a height in inches, not {shown(value)}")
    return tuple(number(key, side, 1, 100) for side in sides)


def _axis(key: str, value: object) -> int:
    if not is_word(value, *AXIS_NAMES):
        raise InputError(f"{key} must be x, y or z, not {shown(value)}")
    return AXIS_NAMES.index(str(value).strip().lower())


def _plane(key: str, value: object) -> Plane:
    name, equals, position = str(value).partition("=")
    try:
        return Plane(_axis(key, name), _number(key, position) if equals else None)
    except InputError:
        raise InputError(f"{key}: {shown(value)} is no plane; write z, or z=1.5") from None


def _word(key: str, value: object) -> str:
    return str(value).lower().rpartition("=")[2].removeprefix("component").strip("+ ")


def _colour_map(key: str, value: object) -> Any:
    known = require("matplotlib").colormaps
    if isinstance(value, require("matplotlib.colors").Colormap) or str(value) in known:
        return known.get_cmap(value)
    raise InputError(f"{key}: {shown(value)} is no colour map; {suggestion(str(value), known)}")


def _switch(key: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} must be True or False, not {shown(value)}")
    return bool(value)


def _axes(key: str, value: object) -> list[Any]:
    panels = list(np.ravel(np.array(value, dtype=object)))
    if not panels or not all(isinstance(p, require("matplotlib.axes").Axes) for p in panels):
        raise InputError(f"{key} must be matplotlib axes, or a list of them, not {shown(value)}")
    return panels


class Option(NamedTuple):
    check: Callable[[str, Any], Any]
    metavar: str = ""
    """Empty for a switch."""
    help: str = ""
    """Empty if the command lacks this option."""


OPTIONS = {
    "mode": Option(partial(count, low=-(10**9)), "N", "numbered from 1 (default: 1)"),
    "modes": Option(_modes, "N|N,N,...", "the lowest N, or those listed (default: all)"),
    "component": Option(_word, "C", "one alone: a spinor's m, a mixture's number, a spin's axis"),
    "plane": Option(_plane, "AXIS[=POSITION]", "the cut through a 3D field, such as z=0"),
    "axis": Option(_axis, "AXIS", "that a column or a wave vector runs along"),
    "epsilon": Option(_number, "E", f"of the perturbation (default: up to {LARGEST_EPSILON})"),
    "time": Option(_number, "T", "of a perturbation or a frame; in ms with [lab]"),
    "level": Option(_positive, "L", f"of the isosurfaces (default: {LEVEL_SHARE} of the peak)"),
    "probe": Option(_word, "NAME", "the strengths of this one alone, such as breathing"),
    "k_max": Option(_positive, "K", "the largest wave number; per micrometre with [lab]"),
    "width": Option(_positive, "W", "of the structure factor's lines; in Hz with [lab]"),
    "size": Option(_size, "WxH", "in inches, such as 6x4"),
    "dpi": Option(
        partial(number, low=20, high=2400),
        "N",
        f"dots per inch (default: {STILL_DPI}; {ANIMATION_DPI} for a GIF)",
    ),
    "cmap": Option(_colour_map, "NAME", "a colour map of matplotlib, such as viridis"),
    "polar": Option(_switch, help="a mode's modulus and phase, not its real and imaginary part"),
    "density": Option(_switch, help="the perturbed density too, above its change"),
    "title": Option(_switch, help="the title above the picture (default: on)"),
    "stamp": Option(_switch, help="the warnings and notes below the picture (default: on)"),
    "ax": Option(_axes),
}
