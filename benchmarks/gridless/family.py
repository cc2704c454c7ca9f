"""Seeded random cases without a grid, and the checks of their results."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from parbdg import Case, Result, solve
from parbdg.arrays import Array, as_rows
from parbdg.case.entries import flatten
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states.relaxation import Relaxation
from parbdg.states.seeds.starts import cloud

Config = dict[str, dict[str, Any]]

# The grid that a result is checked on has about this many times the points in each length.
_FINER = {1: 2.3, 2: 1.45}
_WIDER = 1.2
# A random start has this many waves, each no shorter than this many grid spacings.
_WAVES, _SHORTEST_WAVE = 12, 5
# Enough to show a lower state, since a descent never raises the energy.
_RESIDUAL, _STEPS = 1e-5, 600


class Dice:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def number(self, low: float, high: float) -> float:
        return round(self._random.uniform(low, high), 2)

    def pick(self, *options: Any) -> Any:
        return options[self._random.integers(len(options))]


def _scalar(beta: float) -> dict[str, Any]:
    return {"kind": "scalar", "beta": beta}


def _periodic(dice: Dice) -> Config:
    """A lattice of a whole number of cells."""
    cells, half_width = dice.pick(3, 5, 8, 13, 16, 24), dice.number(3, 12)
    lattice = f"{dice.number(0.5, 12)}*sin({cells}*pi*x/{2 * half_width})**2"
    return {
        "model": _scalar(dice.number(5, 200)),
        "trap": {"gamma": [0.0], "potential": lattice},
        "grid": {"half_width": half_width},
    }


def _spin_orbit(dice: Dice) -> Config:
    beta, recoil = dice.number(20, 160), dice.number(2, 8)
    cross = round(beta * dice.number(0, 0.9), 2)
    model = {
        "kind": "mixture",
        "beta": [[beta, cross], [cross, beta]],
        "spin_orbit": [[0, 0, recoil]],
        "rabi": round(recoil**2 * dice.number(0.02, 0.45), 2),
    }
    ring = {"trap": {"gamma": [0.0]}, "grid": {"half_width": dice.number(4, 10)}}
    return {"model": model} | dice.pick(ring, ring, {"trap": {"gamma": [1.0]}})


def _dipolar(dice: Dice) -> Config:
    """A tube that may have a roton, or crystallise."""
    beta = dice.number(60, 200)
    model = _scalar(beta) | {"lhy": round(beta * dice.number(0.3, 0.8), 2)}
    dipoles = {
        "beta": round(beta * dice.number(1.0, 2.5), 2),
        "direction": [dice.number(0, 0.3), 0, 1],
        "tight_length": [dice.number(0.3, 0.8), dice.number(0.8, 1.6)],
    }
    ring = {"trap": {"gamma": [0.0]}, "grid": {"half_width": dice.number(6, 14), "periodic": True}}
    return {"model": model, "dipoles": dipoles} | dice.pick(ring, {"trap": {"gamma": [0.3]}})


def _imprinted(dice: Dice) -> Config:
    current = {
        "trap": {"gamma": [0.0]},
        "grid": {"half_width": np.pi},
        "state": {"imprint": f"exp({dice.pick(2, 5, 9, 14)}j*x)"},
    }
    solitons = {"trap": {"gamma": [1.0]}, "state": {"imprint": dice.pick("x", "x**2 - 1")}}
    vortex = {"trap": {"gamma": [1.0, dice.pick(1.0, 1.2)]}, "state": {"imprint": "x + 1j*y"}}
    return {"model": _scalar(dice.number(5, 60))} | dice.pick(current, solitons, vortex)


def _box(dice: Dice) -> Config:
    gamma, radius = dice.pick([0.0], [0.0, 0.0]), dice.number(3, 25)
    height, thickness = dice.number(5, 30), round(dice.number(0.05, 0.1) * radius, 3)
    wall = f"{height}*(1 + tanh((r - {radius})/{thickness}))"
    beta = round(dice.number(0.2, 2) * radius ** len(gamma), 2)
    trap = {"gamma": gamma, "potential": wall}
    return {"model": _scalar(beta), "trap": trap}


def _rotating(dice: Dice) -> Config:
    trap = {"gamma": [1.0, dice.pick(1.0, 1.0, 1.1)], "rotation": dice.number(0.25, 0.7)}
    return {"model": _scalar(dice.number(20, 150)), "trap": trap}


def _ring(dice: Dice) -> Config:
    potential = f"{dice.number(1, 3)}*(r - {dice.number(3, 5)})**2"
    trap = {"gamma": [0.0, 0.0], "potential": potential, "rotation": dice.number(0.05, 0.45)}
    return {"model": _scalar(dice.number(30, 200)), "trap": trap}


KINDS: dict[str, Callable[[Dice], Config]] = {
    "periodic": _periodic,
    "spin-orbit": _spin_orbit,
    "dipolar": _dipolar,
    "imprinted": _imprinted,
    "box": _box,
    "rotating": _rotating,
    "ring": _ring,
}


def drawn_case(draw: Callable[[Dice], Config], seed: int, mode_counts: tuple[int, ...]) -> Case:
    dice = Dice(seed)
    config = draw(dice)
    return Case.from_entries(flatten(config | {"solver": {"modes": dice.pick(*mode_counts)}}))


def random_case(kind: str, seed: int) -> Case:
    return drawn_case(KINDS[kind], seed, mode_counts=(2, 4, 7))


def on_finer_grid(requested: Case, result: Result) -> Result:
    """The case on a given grid: much finer than the result's, and wider if the box was open."""
    grid = result.case.grid
    stretch = 1.0 if requested.grid.half_width else _WIDER
    points = 2 * np.rint(stretch * _FINER[requested.dimension] * np.array(grid.points) / 2)
    return solve(replace(requested, grid=grid.resized(points, stretch * np.array(grid.half_width))))


def lowest_from_random_starts(result: Result, count: int) -> float:
    """The least energy that descents from random complex fields reach on the result's grid."""
    random = np.random.default_rng(0)
    with ExitStack() as cleanup:
        problem = Discretisation(result.case, Team(), cleanup)
        space, descent = problem.space(problem.finest), Relaxation(problem, Monitor())
        spinor = np.array(problem.model.gas.starts()[0].amplitudes)
        envelope = cloud(problem, space, spinor)[0]

        def waves() -> Array:
            field = np.zeros(space.shape, complex)
            reach = random.uniform(0.1, 1) * 2 / _SHORTEST_WAVE
            for _ in range(_WAVES):
                phase = np.array(2 * np.pi * random.random())
                for x, axis in zip(space.coordinates, space.axes, strict=True):
                    order = round(random.uniform(-reach, reach) * axis.points / 2)
                    phase = phase + order * np.pi / axis.half_width * x
                field += random.random() * np.exp(1j * phase)
            return field

        starts = (as_rows(np.array([envelope * waves() for _ in spinor])) for _ in range(count))
        return min(descent.relax(space, start, _RESIDUAL, _STEPS).energy for start in starts)
