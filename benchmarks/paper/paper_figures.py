"""Draw the application figures of Li, Li, Xie and Zhang, arXiv:2506.08308.

Each figure is named after the packaged example that it shows. `modes` is not from the paper: it
is a gallery of the default case. The cases are solved in memory, one at a time.
"""

import warnings
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

import parbdg
from benchmarks.shared.command import count, exit_with, new_parser
from parbdg.parallel.launch import current_launch
from parbdg.plots import plot
from parbdg.plots.canvas import Canvas, check_image, new_figure, save_figure
from parbdg.plots.labels import mode_title
from parbdg.plots.modes import mode_noise, surface_view, wave
from parbdg.plots.panels import LEVEL_SHARE, draw_rows
from parbdg.plots.states import density_row, state_in
from parbdg.plots.surfaces import draw_surfaces
from parbdg.plots.view import View
from parbdg.result import Result
from parbdg.storage.files import write_error
from parbdg.storage.modes import Mode

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EPSILON, TIME = 0.1, 10.6
# The paper's mode numbers for each example.
FIGURES = {
    "perturbation-antiferro-2d": (20, 35),
    "perturbation-ferro-2d": (30, 55),
    "amplitudes-ferro-3d": (25,),
    "amplitudes-antiferro-3d": (26,),
    "amplitudes-ferro-3d-oblate": (62,),
    "amplitudes-antiferro-3d-oblate": (42,),
    "modes": (4, 12, 13, 20, 26, 28),
}
GALLERY_CASE = "ferro-3d"


def perturbed_densities(result: Result, modes: list[Mode]) -> "Figure":
    view = View(result, result.ground.phi, *(mode.u for mode in modes))
    phi = state_in(view)[None]
    rows = [density_row(view, np.abs(phi) ** 2)]
    for mode in modes:
        density = np.abs(phi + EPSILON * wave(view, mode, np.array([TIME]))) ** 2
        rows.append(density_row(view, density, f"density with mode {mode.number}"))
    titles = ";  ".join(mode_title(result, mode) for mode in modes)
    figure = new_figure(12.0, 3.0 * len(rows))
    figure.suptitle(rf"{titles};  $\varepsilon$ = {EPSILON}, $t$ = {TIME}")
    # On a shared scale, the atoms that a mode puts into an empty component would not show.
    for column, m in zip(figure.subplots(len(rows), 3).T, ("1", "0", "-1"), strict=True):
        draw_rows(Canvas(ax=list(column)), view, rows, m)
    return figure


def gallery(result: Result, modes: list[Mode]) -> "Figure":
    """The isosurfaces of each mode's largest component of u."""
    figure = new_figure(1.7 * len(modes), 1.9)
    panels = figure.subplots(1, len(modes), subplot_kw={"projection": "3d"})
    reach = 1.75 * result.ground.rms_size.max()
    for axes, mode in zip(panels, modes, strict=True):
        view = surface_view(result, mode)
        values = max(view.sample(mode.u, 0.0), key=lambda part: np.abs(part).max())
        draw_surfaces(axes, view.coordinates, values, LEVEL_SHARE * np.abs(values).max())
        axes.set(**{f"{name}lim": (-reach, reach) for name in "xyz"}, box_aspect=(1, 1, 1))
        axes.set_axis_off()
        caption = rf"$\omega$ = {mode.omega:.4f}"
        if mode.angular_momentum is not None:
            caption += f",  $l$ = {mode.angular_momentum}"
        axes.set_title(caption, y=-0.12, fontsize="medium", color="0.25")
    return figure


def describe(result: Result, mode: Mode) -> str:
    """What a reader must know before comparing a mode's picture with the paper's."""
    kin = [other.number for other in result.modes if other.multiplet == mode.multiplet]
    text = f"  mode {mode.number}: omega = {mode.omega:.9f}, {mode.branch}"
    if len(kin) > 1:
        text += f"; defined up to a rotation among modes {kin[0]} to {kin[-1]}"
    zero = [
        f"{name}({component})"
        for name, amplitude in (("u", mode.u), ("v", mode.v))
        for component, part in zip(result.component_names, amplitude, strict=True)
        if np.abs(part).max() <= mode_noise(mode)
    ]
    return text + (f"; zero: {', '.join(zero)}" if zero else "")


def draw(name: str, points: int | None, image: Path) -> None:
    start = perf_counter()
    overrides = [f"grid.points={points}"] if points else []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", parbdg.GridWarning)
        result = parbdg.solve(
            parbdg.read_case(GALLERY_CASE if name == "modes" else name, overrides)
        )
    modes = [result.mode(number) for number in FIGURES[name]]
    if name == "modes":
        figure = gallery(result, modes)
    elif result.case.dimension == 2:
        figure = perturbed_densities(result, modes)
    else:
        figure = plot(result, "isosurface", mode=modes[0].number)
    save_figure(figure, image, force=True)
    lines = [describe(result, mode) for mode in modes]
    lines += [f"  warning: {text}" for text in result.warnings]
    print(f"{image} ({perf_counter() - start:.0f} s)", *lines, sep="\n", flush=True)


def main(argv: list[str] | None = None) -> bool:
    parser = new_parser(__doc__, None)
    parser.add_argument(
        "--points", type=count, metavar="N", help="on each axis, for a quick look (try 48)"
    )
    parser.add_argument(
        "--only", nargs="+", choices=FIGURES, metavar="FIGURE", help=", ".join(FIGURES)
    )
    parser.add_argument("--format", choices=("png", "pdf", "svg"), default="png")
    arguments = parser.parse_args(argv)
    if current_launch().size != 1:
        parser.error("a picture needs whole fields: run this in one process, without mpirun")
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(arguments.output, error) from None
    images = {n: arguments.output / f"{n}.{arguments.format}" for n in arguments.only or FIGURES}
    for image in images.values():
        check_image(image, force=True)
    for name, image in images.items():
        draw(name, arguments.points, image)
    return True


if __name__ == "__main__":
    exit_with(main)
