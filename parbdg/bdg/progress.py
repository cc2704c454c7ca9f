"""How far the search for the lowest modes has come, and what it has shown."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.level import Pairs
from parbdg.bdg.sectors import Sector
from parbdg.case import Solver

# A coarse level needs no more than to tell the modes apart.
LOOSEST_TOLERANCE = 1e-3
# A coarser level vouches for the gaps if its frequencies were right to this share of the cut.
LARGEST_TRUSTED_DRIFT = 1e-3
# A core's frequencies are upper bounds with similar errors, so they may be rougher.
_CORE_DRIFT = 1e-2


def same_frequency(omega: Array, tolerance: float) -> Array:
    """Within this gap two modes may be mixed without harming their residuals."""
    return max(0.1 * tolerance, 1e-13) * (1 + omega)


@dataclass
class Tally:
    """What all ranks know of a sector on one level. It has no further mode below `floor`."""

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


@dataclass
class Progress:
    """All that a checkpoint needs beside the ground state.

    The dictionaries hold the sectors of this rank's group.
    """

    level: int = 0
    tolerance: float = LOOSEST_TOLERANCE
    trusted: bool = False
    """Whether the coarser level resolved its modes, so that none can hide between them."""
    from_cores: bool = False
    """Whether this level's own cores stand in for that level."""
    tallies: list[Tally] = field(default_factory=list)
    coarser_tallies: list[Tally] = field(default_factory=list)
    coarser: dict[int, Pairs] = field(default_factory=dict)
    locked: dict[int, Pairs] = field(default_factory=dict)
    unconverged: dict[int, Pairs] = field(default_factory=dict)

    def skip_level(self) -> None:
        self.level, self.trusted, self.from_cores = self.level + 1, False, False
        self.tallies = [Tally() for _ in self.tallies]
        self.locked, self.unconverged = {}, {}

    def cut(self, sectors: Sequence[Sector], wanted: Solver) -> float:
        """The highest wanted frequency. The coarser level stands in for sectors not yet begun."""
        if wanted.up_to:
            return wanted.up_to
        levels = zip(self.tallies, self.coarser_tallies or self.tallies, strict=True)
        omega = frequencies([now if now.started else before for now, before in levels], sectors)
        return float(omega[wanted.modes - 1]) if len(omega) >= wanted.modes else inf

    def inherit_floors(self, cut: float) -> None:
        """Take over a trusted coarser level's floors, if this level confirmed its frequencies."""
        if not self.trusted:
            return
        levels = list(zip(self.tallies, self.coarser_tallies, strict=True))
        if any(len(now.omega) > len(before.omega) for now, before in levels):
            return
        shifts = [now.omega - before.omega[: len(now.omega)] for now, before in levels]
        drift = np.abs(np.concatenate(shifts)).max(initial=0)
        limit, safety = (_CORE_DRIFT, 3) if self.from_cores else (LARGEST_TRUSTED_DRIFT, 10)
        if drift <= limit * cut:
            for now, before in levels:
                following = before.omega[len(now.omega) :].min(initial=before.floor)
                if following < inf:
                    now.floor = max(now.floor, following - safety * drift - 1e-6 * following)
