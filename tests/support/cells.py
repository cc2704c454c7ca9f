"""Random periodic cases, and their modes in a box of several cells."""

from itertools import product

import numpy as np
from cases import case_of, solve_quietly

from parbdg.case import in_cell

KINDS = (
    "lattice",
    "flow",
    "attractive",
    "two masses",
    "spinor",
    "spin-orbit",
    "pair",
    "dipolar line",
    "square lattice",
    "skew kernel",
    "dipolar strip",
)
# Minima in their cell, but not in several.
UNSTABLE = ("flow", "attractive")


def random_cell(kind, seed):
    """A case of one cell, and how many cells to take along each axis."""
    draw = np.random.default_rng([KINDS.index(kind), seed]).uniform
    lattice = f"{draw(2, 8):.3f}*sin(pi*x)**2"
    skewed = f"{lattice} + {draw(0.5, 2):.3f}*sin(4*pi*x)"
    scalar = {"kind": "scalar", "beta": draw(1, 4)}
    line = {"points": [16], "half_width": [0.5], "periodic": [True]}
    strip = {"points": [10, 12], "half_width": [0.5, 2.0], "periodic": [True, False]}
    square = {"points": [8, 8], "half_width": [0.5, 0.5], "periodic": [True, True]}
    config = {"model": scalar, "trap": {"gamma": 0.0, "potential": lattice}, "grid": line}
    config["solver"] = {"modes": 4}
    trap, cells = config["trap"], [3]
    if kind == "lattice":
        trap["potential"], cells = skewed, [4]
    elif kind == "flow":
        trap["velocity"], cells = draw(2.0, 2.5), [4]
    elif kind == "attractive":
        scalar["beta"] = -draw(2, 4)
    elif kind == "two masses":
        beta = [[3, 1], [1, draw(2, 4)]]
        config["model"] = {"kind": "mixture", "beta": beta, "masses": [1, 1.7], "rabi": draw(1, 2)}
    elif kind == "spinor":
        config["model"] = {"beta_n": 5, "beta_s": draw(0.5, 1), "magnetization": draw(0, 0.5)}
    elif kind == "spin-orbit":
        config["model"] = {"kind": "mixture", "beta": [[3, 2], [2, 3]], "rabi": draw(6, 9)}
        config["model"]["spin_orbit"] = [[0, 0, draw(1, 2)]]
    elif kind == "pair":
        config["terms"] = {"own": {"pair": f"{draw(1, 3):.3f}*exp(-(r/0.4)**2)"}}
    elif kind == "dipolar line":
        config["dipoles"] = {"beta": draw(0.2, 0.8), "tight_length": 0.3}
    elif kind == "square lattice":
        trap["potential"] = f"{lattice} + {draw(1, 3):.3f}*cos(2*pi*y)"
        config["grid"], cells = square, [2, 2]
    else:
        trap["gamma"], config["grid"], cells = [0.0, 4.0], strip, [3, 1]
        if kind == "skew kernel":
            config["terms"] = {"own": {"kernel": f"{draw(1, 2):.3f}*exp(-(k**2 + kx*ky)/20)"}}
        else:
            config["dipoles"] = {"beta": 0.6, "tight_length": 0.3, "direction": [1, draw(1, 2), 2]}
    return case_of(config), cells


def signed(result):
    """Rows of omega, the growth rate and the Krein sign."""
    return np.column_stack([result.omega, result.growth_rate, result.krein])


def by_cells(case, cells, modes, comm=None):
    """A result for each quasi-momentum that fits into so many cells. The first is at 0."""
    momenta = product(*(2 * np.arange(count) / count for count in cells))
    overrides = ({"solver.quasi_momentum": list(q), "solver.modes": modes} for q in momenta)
    return [solve_quietly(case.with_overrides(changes), comm) for changes in overrides]


def in_one_box(result, cells, modes):
    """The state of a result, repeated, with the modes of that whole box."""
    grid = result.case.grid
    # A formula would have to be taken out to relax a cell, and is put back.
    potential = result.case.trap.potential
    free = {"trap.potential": None, "grid.relax_cell": [count > 1 for count in cells]}
    box = in_cell(result.case.with_overrides(free), np.multiply(grid.half_width, cells))
    phi = np.tile(result.ground.phi, [1, *cells])
    shifts = [(count - 1) * points // 2 for count, points in zip(cells, grid.points, strict=True)]
    changes = {
        "trap.potential": potential,
        "grid.points": np.multiply(grid.points, cells).tolist(),
        "solver.start": np.roll(phi, shifts, range(1, phi.ndim)),
        "solver.modes": modes,
        "state.find": "nearest",
    }
    return solve_quietly(box.with_overrides(changes))


def lowest(rows, count):
    """Of such rows, with all anomalous ones, in an order that rounding does not change."""
    rows = rows[np.argsort(np.hypot(rows[:, 0], rows[:, 1]))]
    rows = rows[(np.arange(len(rows)) < count) | (rows[:, 2] < 1)]
    return rows[np.lexsort((np.hypot(rows[:, 0], rows[:, 1]), rows[:, 2]))]
