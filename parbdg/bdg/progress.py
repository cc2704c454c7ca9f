"""How far the search for the lowest modes has come, and what it has shown."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.level import Pairs
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.case import Solver
from parbdg.grid.space import Piece

# The rung below vouches for the gaps if its frequencies were right to this share of the cut.
LARGEST_TRUSTED_DRIFT = 1e-3
# A coarse space's frequencies are upper bounds with similar errors, so they may be rougher.
_COARSE_SPACE_DRIFT = 1e-2


def same_frequency(omega: Array, tolerance: float) -> Array:
    """Within this gap two modes may be mixed without harming their residuals."""
    return max(0.1 * tolerance, 1e-13) * (1 + omega)


@dataclass
class Tally:
    """What all ranks know of a sector on one rung. It has no further mode below `floor`."""

    omega: Array = field(default_factory=lambda: np.empty(0))
    floor: float = 0.0
    started: bool = False
    abandoned: bool = False
    unaccounted: int = 0
    """Negative directions that its modes do not explain yet."""


def frequencies(tallies: Sequence[Tally], sectors: Sequence[Sector]) -> Array:
    """Of all sectors and their copies, ascending."""
    pairs = zip(tallies, sectors, strict=True)
    return np.sort(np.concatenate([np.repeat(t.omega, len(s.copies)) for t, s in pairs]))


@dataclass(frozen=True)
class RungBelow:
    """How well a rung resolved the modes that it hands on. Tails are amplitudes."""

    largest_wavenumbers: list[float]
    half_width: list[float]
    tails: list[float]
    """For each axis: the state's or the highest mode's, at the rim of k-space."""
    edge: float
    """The highest mode's, at the edge of the box."""
    tolerance: float


@dataclass
class Progress:
    """What a checkpoint keeps of the modes, and what a rung takes over from the one below.

    The dictionaries hold the sectors of this rank's group.
    """

    signature: Array = field(default_factory=lambda: np.empty(0))
    """Of the sectors that all this is about."""
    owners: list[int] | None = None
    """The group of each sector. None if all ranks hold a part of each."""
    below: RungBelow | None = None
    trusted: bool = False
    """Whether the rung below resolved its modes, so that none can hide between them."""
    from_coarse_spaces: bool = False
    """Whether this rung's own coarse spaces stand in for that rung."""
    tallies: list[Tally] = field(default_factory=list)
    """Empty until this rung's work has begun."""
    coarser_tallies: list[Tally] = field(default_factory=list)
    coarser: dict[int, Pairs] = field(default_factory=dict)
    locked: dict[int, Pairs] = field(default_factory=dict)
    unconverged: dict[int, Pairs] = field(default_factory=dict)
    partners: dict[int, list[Piece]] = field(default_factory=dict)
    """Guesses for the nullspace's partners, or for the negative directions."""

    def cut(self, sectors: Sequence[Sector], wanted: Solver) -> float:
        """The highest wanted frequency. The rung below stands in for sectors not yet begun."""
        if wanted.up_to:
            return wanted.up_to
        levels = zip(self.tallies, self.coarser_tallies or self.tallies, strict=True)
        omega = frequencies([now if now.started else before for now, before in levels], sectors)
        return float(omega[wanted.modes - 1]) if len(omega) >= wanted.modes else inf

    def inherit_floors(self, cut: float) -> None:
        """Take over a trusted lower rung's floors, if this rung confirmed its frequencies."""
        if not self.trusted:
            return
        levels = list(zip(self.tallies, self.coarser_tallies, strict=True))
        if any(len(now.omega) > len(before.omega) for now, before in levels):
            return
        shifts = [now.omega - before.omega[: len(now.omega)] for now, before in levels]
        drift = np.abs(np.concatenate(shifts)).max(initial=0)
        limit, safety = (
            (_COARSE_SPACE_DRIFT, 3) if self.from_coarse_spaces else (LARGEST_TRUSTED_DRIFT, 10)
        )
        if drift <= limit * cut:
            for now, before in levels:
                following = before.omega[len(now.omega) :].min(initial=before.floor)
                if following < inf:
                    now.floor = max(now.floor, following - safety * drift - 1e-6 * following)
