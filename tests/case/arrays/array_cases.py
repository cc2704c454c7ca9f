"""Values on a small grid, and short ways to read them as a potential or a start."""

from pathlib import Path

import numpy as np

from parbdg.case import (
    Case,
    Grid,
    Mixture,
    Scalar,
    Solver,
    Trap,
    array_warnings,
    open_start,
    sample_potential,
)

FILES = Path(__file__).parent / "files"

x, y = -4 + np.arange(16) / 2, -2 + np.arange(8) / 2
X, Y = np.meshgrid(x, y, indexing="ij")
V, LINE = X**2 + Y + X * Y / 4, x**2 + x / 4
SQUARE = V[4:12]
"""On y along both axes."""
WAVE = np.exp(-(x**2) / 4 + 1j * x)


def case_of(potential, points=None, half_width=None):
    return Case(Scalar(1), Trap(0, potential), Grid(points, half_width), Solver(2))


def sampled(case):
    return sample_potential(case, (slice(None),) * case.dimension)


def potential(source, half_width=None):
    """Its values, which must come without a warning."""
    case = case_of(source, half_width=half_width)
    assert array_warnings(case) == []
    return sampled(case)


def mixture_from(start, points=(16,), half_width=4):
    model = Mixture(np.eye(2), [0.5, 0.5])
    return Case(model, grid=Grid(points, half_width), solver=Solver(2, start=start))


def start_of(case):
    return open_start(case).read((slice(None),) * case.dimension)


def written(lines, name="v.txt"):
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def with_header(name, header):
    """Fills the user block of an HDF5 file, as MATLAB and Julia do."""
    with open(name, "r+b") as stream:
        stream.write(header)
    return name
