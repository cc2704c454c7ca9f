"""The frames of a picture as a looping GIF."""

from pathlib import Path

import numpy as np

from parbdg.plots.canvas import Canvas, require, writing

_FRAME_MILLISECONDS = 80


def save_animation(canvas: Canvas, path: Path, force: bool) -> None:
    pillow = require("PIL.Image")
    figure = canvas.figure
    # The first frame's layout stays, or the panels would jitter.
    figure.canvas.draw()
    figure.set_layout_engine("none")
    frames = []
    for frame in range(len(canvas.titles)):
        canvas.show_frame(frame)
        figure.canvas.draw()
        frames.append(np.array(figure.canvas.buffer_rgba())[..., :3])
    palette = pillow.fromarray(np.vstack(frames[::3])).quantize(method=pillow.Quantize.MAXCOVERAGE)
    first, *others = (
        pillow.fromarray(frame).quantize(palette=palette, dither=pillow.Dither.NONE)
        for frame in frames
    )
    with writing(path, force) as temporary:
        first.save(
            temporary,
            format="GIF",
            save_all=True,
            append_images=others,
            duration=_FRAME_MILLISECONDS,
            loop=0,
        )
