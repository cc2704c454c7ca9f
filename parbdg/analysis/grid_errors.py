"""How far the grid has moved each frequency from the continuum's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parbdg.analysis.ground import GroundObservables
from parbdg.analysis.mode_record import ModeRecord, column
from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case import Case
from parbdg.case.lab.conversion import key_to_change
from parbdg.case.units import frequency_text
from parbdg.grid.tails import rim_errors
from parbdg.physics.problem import Discretisation

# A grid is called too coarse or too small when it shifts a frequency by about this share.
WARNING_ERROR = 1e-6
# A dipole mode has at least this share of the f-sum rule, also when three are mixed.
_DIPOLE_SHARE = 0.3
# Below this, a dipole frequency's error is the solver's and not the grid's.
_EXACT = 1e-10


@dataclass(frozen=True)
class GridErrors:
    """`spacing` and `box` have a row for each mode and a column for each axis."""

    omega: Array
    spacing: Array
    box: Array
    rounding: Array

    @property
    def total(self) -> Array:
        return self.spacing.sum(axis=1) + self.box.sum(axis=1) + self.rounding

    def worst(self, errors: Array, below: float = np.inf) -> Array:
        """For each axis, the largest of these errors over 1 + omega."""
        return np.max((errors / (1 + self.omega[:, None]))[self.omega < below], axis=0, initial=0)

    def beside(self, better: "GridErrors", wider: bool) -> "GridErrors":
        """Measured against the same modes on a finer grid, in a `wider` box or the same."""
        if len(better.omega) != len(self.omega):
            return self
        change = np.maximum(np.abs(self.omega - better.omega) - self.rounding - better.rounding, 0)
        parts = 1 + wider
        own, other = (np.array([e.spacing, e.box][:parts]) + 1e-300 for e in (self, better))
        own *= ((2 * change + other.sum(axis=(0, 2))) / own.sum(axis=(0, 2)))[:, None]
        return replace(self, spacing=own[0], box=own[1] if wider else self.box)

    def at_least(self, spacing: Array) -> "GridErrors":
        """With no smaller spacing errors than these, one for each axis."""
        return replace(self, spacing=np.maximum(self.spacing, spacing))

    def warnings(self, case: Case, continuum: float) -> list[str]:
        """Modes in a droplet's `continuum` belong to the box, and have a warning of their own."""
        texts, width = [], key_to_change("grid.half_width", case.from_lab)
        bound = np.where(self.omega[:, None] < continuum, self.box, 0)
        for errors, place, mend in (
            (self.spacing, "k-space", "Raise grid.points"),
            (bound, "the box", f"Raise {width}, and grid.points with it"),
        ):
            if (reached := self.worst(errors) > WARNING_ERROR).any():
                names = ", ".join(AXIS_NAMES[axis] for axis in np.flatnonzero(reached))
                shift = frequency_text(errors.sum(axis=1).max(), case.units, ".0e")
                texts.append(
                    f"the state or a mode reaches the edge of {place} along {names}, which may "
                    f"shift frequencies by up to {shift}. {mend}"
                )
        return texts


def _shifts(omega: Array, stiffness: Array, change: Array) -> Array:
    """How far omega = sqrt(a b) moves when a and b, which add up to `stiffness`, each change."""
    rise = change * (stiffness + change)
    return np.maximum(
        rise / (np.sqrt(omega**2 + rise) + omega), np.minimum(change * stiffness / omega / 2, omega)
    )


def estimate(
    problem: Discretisation,
    records: Sequence[ModeRecord],
    observed: GroundObservables,
    noise: float,
) -> GridErrors:
    """From what the fields hold at the rim of k-space and of the box, and from what is exact."""
    dimension, omega = len(problem.axes), column(records, "modulus").astype(float)
    uncertainty, stiffness = column(records, "uncertainty", 1), column(records, "stiffness", 1)
    tails, edges, rough = (column(records, n, dimension) for n in ("tails", "edges", "roughness"))
    highest = omega[:, None] + uncertainty
    # A soft mode has a large u and v. Its own errors count that much more than the state's.
    others = 2 * highest / stiffness
    # A mode's tail may vanish by accident just at the rim, so its neighbours' count too.
    shared = observed.tails + tails.sum(axis=0) / max(1, 3 * len(records))
    spacing, box = rim_errors(
        tails * (1 + others) / 2 + shared * others,
        (edges * observed.confined + 5 * observed.edges) * (1 + highest) * others,
        problem.axes,
    )
    spacing = _shifts(highest, stiffness, spacing + (rough + observed.roughness) * others)
    # Where walls explain the tails, the grid only misplaces them. That changes the size of the
    # cloud, and all its energies in proportion.
    own, state = (rim_errors(t, 0 * t, problem.axes)[0] for t in (tails, observed.tails))
    size, excess = highest + problem.energy_scale, max(observed.excess, problem.energy_scale / 4)
    misplaced = own * size / (size + excess) + (state + 2 * observed.walls) * size / excess
    spacing = np.where(observed.walls > state / 10, misplaced, spacing)
    errors = GridErrors(
        omega,
        spacing,
        _shifts(highest, stiffness, box),
        (uncertainty + _shifts(highest, stiffness, np.full_like(uncertainty, noise / 5)))[:, 0],
    )
    factor = _shortfall(problem, records, observed, errors.total)
    return replace(errors, spacing=factor * errors.spacing, box=factor * errors.box)


def _shortfall(
    problem: Discretisation,
    records: Sequence[ModeRecord],
    observed: GroundObservables,
    estimates: Array,
) -> float:
    """How much larger the estimates must be to cover the virial and the exact dipole modes."""
    if not problem.case.trap.harmonic or "dipole" in problem.model.breaks or not records:
        return 1.0
    ratios = [1.0]
    if abs(observed.virial) > _EXACT * (1 + abs(observed.energy_terms["kinetic"])):
        ratios.append(abs(observed.virial) / estimates.max())
    for record, error in zip(records, estimates, strict=True):
        for gamma, moment in zip(problem.case.trap.gamma, record.first_moments, strict=True):
            is_dipole = gamma and 2 * record.krein * record.omega * abs(moment) ** 2 > _DIPOLE_SHARE
            if is_dipole and abs(record.omega - gamma) > _EXACT * (1 + gamma):
                ratios.append(3 * abs(record.omega - gamma) / error)
    return max(ratios)
