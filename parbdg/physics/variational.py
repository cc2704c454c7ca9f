"""The size of a cloud that no formula gives: the Gaussians of least energy."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case, Dipoles, Grid, Solver, Trap
from parbdg.case.models import Model as Settings
from parbdg.grid.axis import Axis
from parbdg.grid.space import Space, Spaces
from parbdg.parallel.team import Team
from parbdg.physics.mean_field import MeanField
from parbdg.physics.model import Model
from parbdg.physics.terms.trap import harmonic

# A grid of this many points, reaching to this many widths, integrates a Gaussian to 1e-4.
_POINTS, _REACH = 14, 4.5
# The widths that are tried, in the case's unit of length.
_WIDTHS = np.geomspace(1e-2, 1e3, 25)
# A dipolar droplet is about this much longer than wide.
_ELONGATION = 7.0


@dataclass(frozen=True)
class Gaussian:
    widths: Array
    """The rms size along each axis."""
    energy: float
    interaction: float
    """The mean interaction energy of one more atom."""
    peak: float
    """The largest stiffness to compression."""
    stable: bool
    """False if there is no minimum, and this is only the flattest place."""


def profile(space: Space, widths: Array) -> Array:
    lines = (
        np.exp(-((x / width) ** 2) / 4) for x, width in zip(space.coordinates, widths, strict=True)
    )
    return reduce(np.multiply, lines) * space.root_weights


def gaussians(case: Case) -> list[Gaussian]:
    """The local minima, lowest first. An added potential or a periodic axis counts as a trap."""
    dipoles, gamma = (
        case.dipoles,
        [value or float(not case.trap.harmonic) for value in case.trap.gamma],
    )
    for axis in np.flatnonzero(dipoles.periodic if dipoles else ()):
        gamma[axis] = (np.pi / case.grid.half_width[axis]) ** 2 if case.grid.half_width else 1.0
    return _minima(
        case.model, tuple(gamma), dipoles and replace(dipoles, periodic=(False,) * len(gamma))
    )


@lru_cache(maxsize=4)
def _minima(
    settings: Settings, gamma: tuple[float, ...], dipoles: Dipoles | None
) -> list[Gaussian]:
    from scipy.optimize import minimize

    grid = Grid([_POINTS] * len(gamma), 1.0)
    case = Case(
        replace(settings, spin_orbit=None) if settings.spin_orbit else settings,
        Trap(gamma),
        grid,
        Solver(1),
        dipoles=dipoles,
    )
    model, shapes = Model(case, lambda space: harmonic(space, gamma)), [np.ones(len(gamma))]
    if all(gamma):
        shapes = [min(gamma) / np.array(gamma)]
    if dipoles:
        shapes.append(1 + _ELONGATION * np.square(dipoles.direction[: len(gamma)]))
    spinor = np.array(model.gas.starts()[0].amplitudes)

    def measure(logs: Array, stable: bool = True) -> Gaussian:
        axes = tuple(Axis(_POINTS, _REACH * width) for width in np.exp(logs))
        space = Spaces(Team(), ExitStack(), grid.points or ())[axes]
        vector = np.multiply.outer(spinor, profile(space, np.exp(logs)))
        field = MeanField(model.terms, space, vector / np.linalg.norm(vector))
        energy, (each, stiffness) = (
            sum(field.energies_and_gradient()[0].values()),
            field.interaction(),
        )
        mean = float(np.sum(each * field.vector**2))
        return Gaussian(np.exp(logs), energy, mean, float(np.abs(stiffness).max()), stable)

    # The search is rough, and would give a round droplet unequal axes.
    alike = np.equal.outer(gamma, gamma) & np.equal.outer(shapes[-1], shapes[-1])
    bounds, found = [np.log(_WIDTHS[[0, -1]])] * len(gamma), []
    for shape in shapes:
        line = np.log(np.outer(_WIDTHS, shape))
        energies = np.array([measure(logs).energy for logs in line])
        # Against the kinetic energy, which falls like 1 / width^2.
        slopes = np.diff(energies) * _WIDTHS[1:] ** 2
        dips = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] > 0)) + 1
        for logs in line[dips]:
            best = minimize(
                lambda x: measure(x).energy,
                np.clip(logs, *bounds[0]),
                method="Nelder-Mead",
                bounds=bounds,
                options={
                    "xatol": 0.02,
                    "fatol": np.inf,
                    "initial_simplex": logs + 0.2 * np.eye(len(logs) + 1, len(logs), -1),
                },
            )
            if np.all((bounds[0][0] + 1 < best.x) & (best.x < bounds[0][1] - 1)):
                found.append(measure(alike @ best.x / alike.sum(axis=1)))
    distinct = {tuple(np.round(2 * np.log(g.widths))): g for g in found}
    flattest = [measure(line[np.argmax(slopes)], stable=False)]
    return sorted(distinct.values(), key=lambda g: g.energy) or flattest
