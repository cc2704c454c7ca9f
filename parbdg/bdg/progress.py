"""How far the search for the lowest modes has come, and what it has shown."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.symmetry.sectors import Sector, signature
from parbdg.case import Solver
from parbdg.grid.space import Piece

# The gaps of the rung below hold on this one if its frequencies were right to this share of the
# cut. A mode that has not been followed may have moved this many times as far as those that have.
RUNG_ERROR, _RUNG_SAFETY = 1e-3, 10
# A coarse space's frequencies are upper bounds with similar errors, so they may be rougher.
_COARSE_SPACE_ERROR, _COARSE_SPACE_SAFETY = 1e-2, 3
# Either's frequencies are at best right to this share: single precision, or a loose tolerance.
_LEAST_ERROR = 1e-6
# Mixing two modes adds their distance to the residuals, which may take this share of the tolerance.
_MIXING_SHARE = 0.1
# Rounding alone splits equal frequencies by this share.
_ROUNDING = 1e-13


def same_frequency(omega: Array, tolerance: float) -> Array:
    """Within this gap two modes may be mixed without harming their residuals."""
    return max(_MIXING_SHARE * tolerance, _ROUNDING) * (1 + omega)


@dataclass(frozen=True)
class Pairs:
    """An eigensolver's pairs of rows for one sector, on one grid."""

    omega: Array
    f: Piece
    g: Piece


@dataclass(frozen=True)
class Hints:
    """What a sector hands to the next rung beside its modes. No checkpoint keeps it."""

    partners: tuple[Piece, ...] = ()
    """Of the null vectors, for each side."""
    negative: Piece | None = None
    """The negative directions of the Hessian."""
    anomalous: Piece | None = None
    """Rows that span the anomalous modes."""


@dataclass
class SectorStatus:
    """What all ranks know of a sector on one rung."""

    omega: Array = field(default_factory=lambda: np.empty(0))
    lower_bound: float = 0.0
    """The sector has no further mode below this."""
    started: bool = False
    abandoned: bool = False
    """Whether a lower rung has left the sector's trouble to the next."""
    unaccounted: int = 0
    """Negative directions that its modes do not explain yet."""


def frequencies(statuses: Sequence[SectorStatus], sectors: Sequence[Sector]) -> Array:
    """Of all sectors and their copies, ascending."""
    with_copies = [
        np.repeat(status.omega, len(sector.copies))
        for status, sector in zip(statuses, sectors, strict=True)
        if len(status.omega)
    ]
    return np.sort(np.concatenate([np.empty(0), *with_copies]))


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
    gaps_known: bool = False
    """Whether the rung below resolved its modes, so that none can hide between them."""
    from_coarse_spaces: bool = False
    """Whether this rung's own coarse spaces stand in for that rung."""
    statuses: list[SectorStatus] = field(default_factory=list)
    """Empty until this rung's search has begun."""
    coarser_statuses: list[SectorStatus] = field(default_factory=list)
    coarser: dict[int, Pairs] = field(default_factory=dict)
    locked: dict[int, Pairs] = field(default_factory=dict)
    unconverged: dict[int, Pairs] = field(default_factory=dict)
    hints: dict[int, Hints] = field(default_factory=dict)

    def for_orders(self, sectors: list[Sector], owners: list[int]) -> "Progress":
        """For sectors in (r, z), whose list grows and shrinks at its end as the grid changes."""
        wanted, count = signature(sectors), len(sectors)
        if not len(self.signature) or len(self.signature) == len(wanted):
            return self
        further = [SectorStatus() for _ in range(count - len(self.coarser_statuses))]
        return replace(
            self,
            signature=np.append(self.signature[: len(wanted)], wanted[len(self.signature) :]),
            owners=self.owners and [*self.owners[:count], *owners[len(self.owners) :]],
            coarser_statuses=self.coarser_statuses[:count] + further,
            coarser={index: pairs for index, pairs in self.coarser.items() if index < count},
        )

    def cut(self, sectors: Sequence[Sector], wanted: Solver) -> float:
        """The highest wanted frequency. The rung below stands in for sectors not yet begun."""
        if wanted.up_to:
            return wanted.up_to
        rungs = zip(self.statuses, self.coarser_statuses or self.statuses, strict=True)
        omega = frequencies([now if now.started else before for now, before in rungs], sectors)
        return float(omega[wanted.modes - 1]) if len(omega) >= wanted.modes else inf

    def inherit_lower_bounds(self, cut: float) -> None:
        """Take over the gaps of the rung below, if this rung has confirmed its frequencies."""
        if not self.gaps_known:
            return
        rungs = list(zip(self.statuses, self.coarser_statuses, strict=True))
        if any(len(now.omega) > len(before.omega) for now, before in rungs):
            return
        shifts = [now.omega - before.omega[: len(now.omega)] for now, before in rungs]
        largest_shift = np.abs(np.concatenate(shifts)).max(initial=0)
        if self.from_coarse_spaces:
            allowed, safety = _COARSE_SPACE_ERROR, _COARSE_SPACE_SAFETY
        else:
            allowed, safety = RUNG_ERROR, _RUNG_SAFETY
        if largest_shift > allowed * cut:
            return
        for now, before in rungs:
            following = before.omega[len(now.omega) :].min(initial=before.lower_bound)
            if following < inf:
                bound = following * (1 - _LEAST_ERROR) - safety * largest_shift
                now.lower_bound = max(now.lower_bound, bound)
