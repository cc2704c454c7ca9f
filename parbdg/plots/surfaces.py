"""Where a field reaches a level: areas in 2D, and in 3D isosurfaces by marching cubes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.plots.canvas import font_inches, require, say

_POSITIVE, _NEGATIVE = "#e0503c", "#3c82d2"
# Towards a lamp above and to the left of matplotlib's default camera.
_LAMP = np.array([0.1, -0.7, 0.7]) / np.linalg.norm([0.1, -0.7, 0.7])


def isosurface(coordinates: Sequence[Array], values: Array, level: float) -> tuple[Array, Array]:
    """The triangles, of shape (n, 3, 3), and the unit normal of each."""
    spacing = np.array([line[1] - line[0] for line in coordinates])
    # Marching cubes works in single precision.
    vertices, faces, normals, _ = require("skimage.measure").marching_cubes(values / level, 1.0)
    smooth = normals[faces].sum(axis=1) / spacing
    lengths = np.linalg.norm(smooth, axis=1, keepdims=True)
    smooth /= np.where(lengths > 0, lengths, 1)
    return (vertices * spacing + [line[0] for line in coordinates])[faces], smooth


def draw_surfaces(axes: Any, coordinates: Sequence[Array], values: Array, level: float) -> None:
    """At +level and -level. They are one collection, so that near faces hide far ones."""
    triangles, colours = [], []
    for sign, colour in ((1, _POSITIVE), (-1, _NEGATIVE)):
        if (sign * values).min() < level < (sign * values).max():
            faces, normals = isosurface(coordinates, sign * values, level)
            light = (1 + normals @ _LAMP)[:, None] / 2
            tint = np.array(require("matplotlib.colors").to_rgb(colour))
            triangles.append(faces)
            colours.append(np.clip(tint * (0.3 + 0.75 * light**1.5) + 0.3 * light**30, 0, 1))
    if triangles:
        surface = require("mpl_toolkits.mplot3d.art3d").Poly3DCollection(
            np.concatenate(triangles),
            facecolors=np.concatenate(colours),
            edgecolors=np.concatenate(colours),
            linewidths=0.3,
            rasterized=True,
            clip_on=False,
        )
        axes.add_collection3d(surface)


def frame_box(axes: Any, coordinates: Sequence[Array], sides: Array) -> None:
    """Few ticks, away from the corners, and labels that keep clear of them on a thin box too."""
    axes.set_box_aspect(sides, zoom=0.8)
    axes.patch.set_visible(False)
    for index, (name, line) in enumerate(zip("xyz", coordinates, strict=True)):
        axis = getattr(axes, f"{name}axis")
        reach = 0.36 * np.ptp(line)
        digit = 10 ** np.floor(np.log10(reach))
        steps = np.array([-1, 0, 1] if sides[index] > sides.max() / 2 else [-1, 1])
        axis.set_ticks(digit * (np.round(line.mean() / digit) + reach // digit * steps))
        # Matplotlib adds 8 and 21 points to the pads, and scales them with the other two sides.
        thinness = np.sqrt(np.mean(sides**2)) / np.delete(sides, index).mean()
        em = 72 * font_inches() * thinness
        axis.set_tick_params(labelsize="small", pad=0.7 * em - 8)
        axis.labelpad = 2.3 * em - 21
        axis.label.set_fontsize("small")


def draw_outlines(axes: Any, coordinates: Sequence[Array], values: Array, level: float) -> None:
    if level >= (peak := np.abs(values).max()):
        say(axes, f"below the level:\nthe peak is {peak:.2g}")
    elif level <= np.abs(values).min():
        say(axes, "beyond the level\neverywhere")
    elif values.ndim == 3:
        draw_surfaces(axes, coordinates, values, level)
    else:
        edges = [-2 * peak, -level, level, 2 * peak]
        axes.contourf(*coordinates, values.T, edges, colors=[_NEGATIVE, "white", _POSITIVE])
