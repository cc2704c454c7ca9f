"""The size of a cloud that no formula gives: the Gaussians of least energy."""

from collections.abc import Hashable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import lru_cache, reduce

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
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

    @property
    def coupling(self) -> float:
        """The contact coupling that would give it the same `interaction`."""
        return self.interaction * float(np.prod(2 * np.sqrt(np.pi) * self.widths))


def profile(space: Space, widths: Array) -> Array:
    lines = (
        np.exp(-((x / width) ** 2) / 4) for x, width in zip(space.coordinates, widths, strict=True)
    )
    return reduce(np.multiply, lines) * space.root_weights


@dataclass(frozen=True)
class _Question:
    """Cases that differ only in what the Gaussians do not feel ask the same question."""

    case: Case = field(compare=False)
    gamma: tuple[float, ...]
    physics: Hashable


def gaussians(case: Case) -> list[Gaussian]:
    """The local minima, lowest first. An added potential or a periodic axis counts as a trap."""
    gamma = list(case.trap.gamma)
    for axis, periodic in enumerate(case.grid.periodic):
        if periodic:
            gamma[axis] = (np.pi / case.grid.half_width[axis]) ** 2 if case.grid.half_width else 1.0
        elif not (case.is_harmonic or gamma[axis]):
            gamma[axis] = 1.0
    return _minima(_Question(case, tuple(gamma), case.interactions))


@lru_cache(maxsize=4)
def _minima(question: _Question) -> list[Gaussian]:
    from scipy.optimize import minimize

    model = Model(question.case)
    gamma = question.gamma
    shapes = [min(gamma) / np.array(gamma) if all(gamma) else np.ones(len(gamma))]
    shapes += [term.elongation for term in model.terms if term.elongation is not None]
    spinor = np.array(model.gas.starts()[0].amplitudes)

    def measure(logs: Array, stable: bool = True) -> Gaussian:
        widths = np.exp(logs)
        axes = tuple(Axis(_POINTS, _REACH * width) for width in widths)
        space = Spaces(Team(), ExitStack(), (_POINTS,) * len(axes))[axes]
        vector = np.multiply.outer(spinor, profile(space, widths))
        vector /= np.linalg.norm(vector)
        terms = filter(None, (term.around_gaussian(widths) for term in model.terms))
        mean_field = MeanField(list(terms), space, vector)
        energy = sum(mean_field.energies_and_gradient()[0].values())
        energy += float(np.sum(harmonic(space, gamma) * vector**2))
        each, stiffness = mean_field.interaction()
        # A user's formula may have no value at this density.
        mean = float(np.nansum(each * vector**2))
        return Gaussian(widths, energy, mean, float(np.abs(stiffness).max()), stable)

    # The search is rough, and would give a round droplet unequal axes.
    alike = np.equal.outer(gamma, gamma) & np.equal.outer(shapes[-1], shapes[-1])
    bounds = [np.log(_WIDTHS[[0, -1]])] * len(gamma)
    found = []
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
    flattest = [measure(line[np.argmax(np.nan_to_num(slopes, nan=-np.inf))], stable=False)]
    return sorted(distinct.values(), key=lambda g: g.energy) or flattest
