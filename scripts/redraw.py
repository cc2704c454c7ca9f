"""Redraws every picture in docs/images, or those that are named.

Most are drawn by the code on the page that shows them, so a page and its pictures cannot disagree.
"""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from pages import DOCS, RECIPES, pictures, run_page

import parbdg

IMAGES = DOCS / "images"
PAGES_THAT_DRAW = [
    DOCS / "tutorial.md",
    *RECIPES,
    DOCS / "sweeps.md",
    DOCS / "bands.md",
    DOCS / "time.md",
]
SEVEN_VORTICES = {
    "model.beta": 250,
    "trap.rotation": 0.62,
    "trap.gamma": [1, 1.03],
    "state.imprint": "(x + 1j*y) * ((x + 1j*y)**6 - 2.2**6)",
    "grid.points": 96,
    "grid.half_width": 8.5,
    "solver.modes": 0,
    "solver.tolerance": 1e-4,
}


def draw_overview(directory: Path) -> None:
    """The README's picture: a state, a mode and a sweep."""
    figure = Figure((12, 3.5), layout="constrained")
    panels = figure.add_gridspec(1, 3, width_ratios=[1, 1.15, 1.35])
    state, bands = figure.add_subplot(panels[0]), figure.add_subplot(panels[2])
    u = figure.add_subplot(panels[1], projection="3d")
    v = Figure().add_subplot(projection="3d")  # Left out of the picture.

    parbdg.solve("vortex-lattice-2d", overrides=SEVEN_VORTICES).plot("ground", ax=state)
    spinor = parbdg.solve("antiferro-3d", overrides={"solver.modes": 29})
    spinor.plot("isosurface", mode=29, component=1, ax=[u, v])
    at_rest = {"trap.velocity": 0, "solver.up_to": None, "solver.modes": 3}
    zone = [step / 10 for step in range(-10, 11) if step]
    parbdg.sweep("lattice-flow-1d", "solver.quasi_momentum", zone, overrides=at_rest).plot(ax=bands)

    state.set_title("A vortex lattice")
    u.set_title("A spin mode of a spin-1 gas")
    bands.set_title("Bands in an optical lattice")
    figure.savefig(directory / "overview.png", dpi=100)


def draw_spectrum(directory: Path) -> None:
    """The picture of docs/pictures.md."""
    parbdg.solve("antiferro-2d").plot("spectrum").savefig(directory / "spectrum.png", dpi=100)


def drawings() -> list[tuple[list[str], Callable[[Path], None]]]:
    """The names of some pictures, each time with the function that draws them into a directory."""
    return [
        *((pictures(page), partial(run_page, page)) for page in PAGES_THAT_DRAW),
        (["overview.png"], draw_overview),
        (["spectrum.png"], draw_spectrum),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", metavar="NAME", nargs="*", help="such as roton.png")
    known = {name for names, _ in drawings() for name in names}
    wanted = set(parser.parse_args().names) or known
    if unknown := wanted - known:
        parser.error(f"there is no {min(unknown)}; the pictures are {', '.join(sorted(known))}")
    for names, draw in drawings():
        if wanted.isdisjoint(names):
            continue
        with tempfile.TemporaryDirectory() as directory:
            draw(Path(directory))
            for name in names:
                shutil.copyfile(Path(directory, name), IMAGES / name)
                print(f"docs/images/{name}", flush=True)


if __name__ == "__main__":
    main()
