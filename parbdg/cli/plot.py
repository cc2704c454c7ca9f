"""parbdg plot"""

import argparse
import sys
from collections.abc import Callable
from math import inf
from pathlib import Path

from parbdg.cli.export import check_not_the_result
from parbdg.errors import InputError
from parbdg.plots import fields
from parbdg.plots.animation import save_animation
from parbdg.plots.canvas import STILL_SUFFIXES, check_image, save_figure
from parbdg.plots.panels import LEVEL_SHARE, Panels
from parbdg.plots.spectrum import spectrum_figure
from parbdg.plots.view import Plane
from parbdg.storage.result import Result
from parbdg.storage.result_file import load

# The options that each kind of picture uses.
_KINDS = {
    "spectrum": (),
    "ground": ("plane",),
    "mode": ("mode", "plane"),
    "perturbation": ("mode", "plane", "epsilon", "time"),
    "isosurface": ("mode", "level"),
}
_ANIMATED = ("mode", "perturbation")
_EPSILON = 0.1
_LARGEST = 1e15


def _number(above: float = -inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not abs(value := float(text)) <= _LARGEST:
            raise argparse.ArgumentTypeError(f"{text} is not a number of size up to {_LARGEST:g}")
        if value <= above:
            raise argparse.ArgumentTypeError(f"{text} is not above {above:g}")
        return value

    return number


def _plane(text: str) -> Plane:
    name, equals, position = text.lower().partition("=")
    try:
        return Plane(("x", "y", "z").index(name.strip()), _number()(position) if equals else None)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no plane; write z, or z=1.5") from None


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="a result")
    add("kind", metavar="KIND", type=str.lower, choices=_KINDS, help=", ".join(_KINDS))
    add(
        "-o",
        "--output",
        metavar="IMAGE",
        type=Path,
        help=".png, .pdf or .svg; .gif animates a mode or perturbation (default: FILE-KIND.png)",
    )
    add("--mode", metavar="N", type=int, help="numbered from 1 (default: 1)")
    add("--epsilon", type=_number(), help=f"the size of the perturbation (default: {_EPSILON})")
    add("--time", type=_number(), help="of the perturbation; in ms with [lab] (default: 0)")
    add(
        "--level",
        type=_number(above=0),
        help=f"of the isosurfaces (default: {LEVEL_SHARE} of each panel's peak)",
    )
    add(
        "--plane",
        metavar="AXIS[=POSITION]",
        type=_plane,
        help="the cut through a 3D field, such as z=0 (default: one that shows the field well)",
    )
    add("--force", action="store_true", help="replace an existing image")


def _warn_of_unused(arguments: argparse.Namespace, result: Result) -> None:
    used = set(_KINDS[arguments.kind]) - ({"plane"} if result.case.dimension < 3 else set())
    for name in sorted(set().union(*_KINDS.values()) - used):
        if getattr(arguments, name) is not None:
            print(f"parbdg: warning: --{name} has no effect on this picture", file=sys.stderr)


def _panels(arguments: argparse.Namespace, result: Result, animated: bool) -> Panels:
    if arguments.kind == "ground":
        return fields.ground_picture(result, arguments.plane)
    try:
        mode = result.mode(1 if arguments.mode is None else arguments.mode)
    except IndexError as error:
        raise InputError(str(error)) from None
    if arguments.kind == "mode":
        return fields.mode_picture(result, mode, arguments.plane, animated)
    if arguments.kind == "isosurface":
        return fields.isosurface_picture(result, mode, arguments.level)
    units = result.case.units
    time = (arguments.time or 0.0) / (units.seconds * 1e3 if units else 1.0)
    epsilon = _EPSILON if arguments.epsilon is None else arguments.epsilon
    return fields.perturbation_picture(result, mode, epsilon, time, arguments.plane, animated)


def execute(arguments: argparse.Namespace) -> int:
    file, kind, force = arguments.file, arguments.kind, arguments.force
    result = load(file)
    image = arguments.output or file.with_name(f"{file.stem}-{kind}.png")
    check_not_the_result(image, file)
    animated = image.suffix.lower() == ".gif"
    if animated and kind not in _ANIMATED:
        raise InputError(f"a .gif animates {' or '.join(_ANIMATED)}, not {kind}")
    check_image(image, force, (*STILL_SUFFIXES, ".gif"))
    _warn_of_unused(arguments, result)
    if kind == "spectrum":
        save_figure(spectrum_figure(result), image, force)
    elif animated:
        save_animation(_panels(arguments, result, animated), image, force)
    else:
        save_figure(_panels(arguments, result, animated).figure, image, force)
    print(image)
    return 0
