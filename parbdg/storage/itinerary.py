"""Where a run stands on its ladder of grids. A checkpoint keeps it, to go on the same way."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Reading:
    """A rung's results with their estimated errors, for a later rung to be compared with."""

    largest_wavenumbers: list[float]
    energy: float
    energy_error: float
    omega: list[float]
    errors: list[float]
    negative_directions: int
    spacing_errors: list[float]
    """For each axis, the largest among the modes, over 1 + omega."""


@dataclass
class Itinerary:
    points: list[int]
    half_width: list[float]
    """Of the rung that is being worked on."""
    rungs: int = 0
    widenings: int = 0
    failures: int = 0
    """How many rungs below this one, though they seemed fine enough, have held no state."""
    may_shrink: bool = False
    last_frequencies: list[float] = field(default_factory=list)
    windings: list[int] | None = None
    """Of the state's components, while the rungs are in (r, z)."""
    may_be_axial: bool = True
    """False once those rungs have failed."""
    is_finest: bool = False
    """Whether refining has been given up."""
    enough: list[float] = field(default_factory=list)
    """For each axis, the largest wavenumber at which the modes are expected to meet the goal."""
    reading: Reading | None = None
    """Of the latest rung below that has modes."""
    is_comparable: bool = False
    """Whether that is good enough for the last rung to agree with."""
    confirmed: list[bool] = field(default_factory=list)
    """For each axis, whether two rungs with different spacings along it have agreed."""
    last_wavenumbers: list[float] = field(default_factory=list)
    last_errors: list[float] = field(default_factory=list)
    """For each axis, the state's spacing error before the axis last changed."""

    @property
    def is_inherited(self) -> bool:
        """Whether this is the first rung, and another run has confirmed it for the same state."""
        return bool(self.confirmed) and self.reading is None
