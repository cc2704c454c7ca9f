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
from parbdg.eigen.blocks import TINY
from parbdg.grid.tails import rim_errors
from parbdg.physics.problem import Discretisation

# A grid is called too coarse or too small when it shifts a frequency by about this share.
WARNING_ERROR = 1e-6
# A dipole mode has at least this share of the f-sum rule, also when three are mixed.
_DIPOLE_SHARE = 0.3
# Below this, a dipole frequency's error is the solver's and not the grid's.
_EXACT = 1e-10
# The other modes' errors may be this many times that of a dipole mode, relative to their estimates.
_DIPOLE_MARGIN = 3
# A measured change of a frequency is taken this many times, since the finer grid has an error too.
_MEASURED_MARGIN = 2

# These weights are calibrated on the seeded family of poor grids, in tests/analysis/.
# A mode's tail may vanish by accident just at the rim, so this share of all modes' mean is added.
_OTHER_MODES_WEIGHT = 1 / 3
# The state's density at the edge of the box counts this many times as much as a mode's.
_STATE_EDGE_WEIGHT = 5
# Rounding errors have random signs, so only this share of their size shifts an energy.
_ROUNDING_WEIGHT = 0.2
# Walls explain the state's tails if moving them costs this share of what the tails suggest.
_WALLED = 0.1
# No cloud has less kinetic energy than this share of the level spacing: that of an ideal gas.
_LEAST_EXCESS = 0.25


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
        measured = _MEASURED_MARGIN * change + better.spacing.sum(axis=1)
        spacing, box = self.spacing + TINY, self.box + TINY
        estimated = spacing.sum(axis=1)
        if wider:
            measured += better.box.sum(axis=1)
            estimated += box.sum(axis=1)
        # The estimate still tells how the error is shared among the axes.
        factors = (measured / estimated)[:, None]
        return replace(self, spacing=spacing * factors, box=box * factors if wider else self.box)

    def at_least(self, spacing: Array) -> "GridErrors":
        """With no smaller spacing errors than these, one for each axis."""
        return replace(self, spacing=np.maximum(self.spacing, spacing))

    def warnings(self, case: Case, continuum: float) -> list[str]:
        """Modes in a droplet's `continuum` belong to the box, and have a warning of their own."""
        texts = []
        width = key_to_change("grid.half_width", case.from_lab)
        bound = np.where(self.omega[:, None] < continuum, self.box, 0)
        for errors, place, advice in (
            (self.spacing, "k-space", "Raise grid.points"),
            (bound, "the box", f"Raise {width}, and grid.points with it"),
        ):
            if (reached := self.worst(errors) > WARNING_ERROR).any():
                names = ", ".join(AXIS_NAMES[axis] for axis in np.flatnonzero(reached))
                shift = frequency_text(errors.sum(axis=1).max(), case.units, ".0e")
                texts.append(
                    f"the state or a mode reaches the edge of {place} along {names}, which may "
                    f"shift frequencies by up to {shift}. {advice}"
                )
        return texts


def _shifts(omega: Array, stiffness: Array, change: Array) -> Array:
    """How far omega = sqrt(a b) moves when a and b, which add up to `stiffness`, each change."""
    rise = change * (stiffness + change)
    upwards = rise / (np.sqrt(omega**2 + rise) + omega)
    downwards = np.minimum(change * stiffness / omega / 2, omega)
    return np.maximum(upwards, downwards)


def estimate(
    problem: Discretisation,
    records: Sequence[ModeRecord],
    observed: GroundObservables,
    rounding: float,
) -> GridErrors:
    """From what the fields hold at the rim of k-space and of the box, and from what is exact."""
    dimension = len(problem.axes)
    omega = column(records, "modulus").astype(float)
    uncertainty = column(records, "uncertainty", 1)
    stiffness = column(records, "stiffness", 1)
    tails = column(records, "tails", dimension)
    highest = omega[:, None] + uncertainty

    # A soft mode has a large u and v. Its own errors count that much more than the state's.
    state_weight = 2 * highest / stiffness
    common_tails = observed.tails + _OTHER_MODES_WEIGHT * tails.sum(axis=0) / max(1, len(records))
    all_tails = tails * (1 + state_weight) / 2 + common_tails * state_weight
    edges = np.where(observed.confined, column(records, "edges", dimension), 0)
    all_edges = (edges + _STATE_EDGE_WEIGHT * observed.edges) * (1 + highest) * state_weight
    spacing_energies, box_energies = rim_errors(all_tails, all_edges, problem.axes)
    roughness = column(records, "roughness", dimension) + observed.roughness
    spacing = _shifts(highest, stiffness, spacing_energies + roughness * state_weight)

    rounding_energies = np.full_like(uncertainty, _ROUNDING_WEIGHT * rounding)
    errors = GridErrors(
        omega=omega,
        spacing=_beside_walls(problem, observed, highest, tails, spacing),
        box=_shifts(highest, stiffness, box_energies),
        rounding=(uncertainty + _shifts(highest, stiffness, rounding_energies))[:, 0],
    )
    factor = _shortfall(problem, records, observed, errors.total)
    return replace(errors, spacing=factor * errors.spacing, box=factor * errors.box)


def _beside_walls(
    problem: Discretisation, observed: GroundObservables, omega: Array, tails: Array, spacing: Array
) -> Array:
    """The errors `spacing`, with others along the axes where walls explain the tails.

    The grid only misplaces a wall. That changes the size of the cloud, and all its energies in
    proportion.
    """
    of_modes, _ = rim_errors(tails, np.zeros_like(tails), problem.axes)
    of_state, _ = rim_errors(observed.tails, np.zeros_like(observed.tails), problem.axes)
    energy = omega + problem.energy_scale
    excess = max(observed.excess, _LEAST_EXCESS * problem.energy_scale)
    by_modes = of_modes * energy / (energy + excess)
    by_state = (of_state + 2 * observed.walls) * energy / excess
    return np.where(observed.walls > _WALLED * of_state, by_modes + by_state, spacing)


def _shortfall(
    problem: Discretisation,
    records: Sequence[ModeRecord],
    observed: GroundObservables,
    estimates: Array,
) -> float:
    """How much larger the estimates must be to cover the virial and the exact dipole modes."""
    case = problem.case
    if not case.trap.harmonic or "dipole" in problem.model.breaks or case.bloch_axes or not records:
        return 1.0
    ratios = [1.0]
    if abs(observed.virial) > _EXACT * (1 + abs(observed.energy_terms["kinetic"])):
        ratios.append(abs(observed.virial) / estimates.max())
    for record, error in zip(records, estimates, strict=True):
        for gamma, moment in zip(problem.case.trap.gamma, record.first_moments, strict=True):
            share = 2 * record.krein * record.omega * abs(moment) ** 2
            is_dipole = gamma > 0 and share > _DIPOLE_SHARE
            if is_dipole and abs(record.omega - gamma) > _EXACT * (1 + gamma):
                ratios.append(_DIPOLE_MARGIN * abs(record.omega - gamma) / error)
    return max(ratios)
