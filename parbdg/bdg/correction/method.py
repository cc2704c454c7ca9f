"""How a sector is solved: its window, its corrector and its preconditioner.

These choices need sizes only, so `plan` reads them here as the solver does.
"""

from dataclasses import dataclass
from math import ceil, log2, prod

from parbdg.eigen.lobpcg import GUARDS
from parbdg.eigen.solver import WIDEST_WINDOW
from parbdg.physics.preconditioner import takes_stencil

# A block of the window takes half a gibibyte at most.
_WINDOW_ENTRIES = 1 << 26
# With a corrector, the coarse space stands in for the modes just above the window.
_CORRECTED_WINDOW = 12
# No coarse space knows the soft modes of a vortex lattice. They converge well only all at once.
_LATTICE_WINDOW, _LATTICE_WINDOW_ENTRIES = 48, 1 << 24
# It also suits complex states in 3D, whose block algebra outweighs the iterations saved.
_NARROWEST_WINDOW = 2 * GUARDS + 2
# On many ranks it may be this wide, if each rank has no more entries of a block than these.
_SHARED_WINDOW, _SHARED_WINDOW_ENTRIES = 48, 1 << 18
# A lower rung can use the room that the last one needs anyway.
_LOWER_WINDOW_ENTRIES = 1 << 20
# With a few rows each, the ranks wait less for one that takes longer.
_ROWS_PER_RANK = 3
# Each doubling of a row team adds about this share to the work of a correction.
_COST_OF_TRANSPOSES = 0.15

# Beyond these lengths the transform to the trap basis costs more than the iterations that it saves.
_LONGEST_AXIS, _LONGEST_LINE = 300, 1100
# With fewer unknowns, the calls take longer than the transforms.
_FEWEST_TO_CROP = 20_000

# The coarse space's dense solve takes about a twentieth of the time when its size cubed is this
# many times the entries of all wanted modes.
_WORK_RATIO = 25
# One that has to show where the gaps of the spectrum are repays this many times that work.
_DEARER_FOR_GAPS = 6
# One that resolves vortices cuts the corrections to a third, which repays this many times more.
_DEARER_AMONG_VORTICES = 10
# With fewer functions its highest wanted modes are too rough to shift by.
_FUNCTIONS_PER_MODE, _FEWEST_FUNCTIONS = 8, 120
# The dense solve of so many takes about a second.
_MOST_FUNCTIONS = 1500
# More save no corrections.
_ENOUGH_TO_CORRECT = 640
# A flow shifts the modes to short waves, as would this many modes times its square.
_MODES_PER_FLOW = 5


@dataclass(frozen=True)
class Method:
    shape: tuple[int, ...]
    """The stored points along each axis, about half of them if it is folded."""
    width: int
    """The rows of a field: the channel's components, twice around a complex state."""
    is_complex: bool
    has_vortices: bool
    """Whether a term, such as rotation, puts vortices into the lowest state."""
    is_axial: bool = False
    modes: float = 1.0
    """How many are expected."""
    ranks: int = 1
    may_hold_whole: bool = True
    """Whether one rank may hold a whole field. Of the case's own 3D grid it may not."""

    @property
    def unknowns(self) -> int:
        return prod(self.shape) * self.width

    @property
    def may_correct(self) -> bool:
        """Whether a corrector is tried. The trap may still prove too rough for one."""
        if len(self.shape) > 1:
            return max(self.shape) <= _LONGEST_AXIS
        # On a line, a real minimum has an exact preconditioner already.
        return self.is_complex and self.shape[0] <= _LONGEST_LINE

    @property
    def may_crop(self) -> bool:
        """Whether the corrector's transforms are dear enough to be pruned to the cloud."""
        return len(self.shape) > 1 and not self.is_axial and self.unknowns >= _FEWEST_TO_CROP

    def window(self, corrected: bool) -> int:
        """The most modes that are iterated at once. Fewer if they would fill the memory."""
        if not corrected:
            return self._widest_window(corrected=False)
        return self._even_window(self.row_teams)

    def _even_window(self, teams: int) -> int:
        """The widest that gives so many row teams the same number of rows."""
        return teams * (self._widest_window(corrected=True) // teams)

    def _widest_window(self, corrected: bool) -> int:
        if self.is_complex and len(self.shape) == 3:
            return _NARROWEST_WINDOW
        if self.has_vortices:
            wanted, entries = _LATTICE_WINDOW, _LATTICE_WINDOW_ENTRIES
        elif corrected or self.is_complex:
            wanted, entries = _CORRECTED_WINDOW, _WINDOW_ENTRIES
        else:
            wanted, entries = WIDEST_WINDOW, _WINDOW_ENTRIES
        if corrected and not self.is_complex:
            # Ranks with few points each gain from more rows, and fewer rounds of messages.
            each = _LOWER_WINDOW_ENTRIES if self.may_hold_whole else _SHARED_WINDOW_ENTRIES
            affordable = each * self.ranks // self.unknowns
            wanted = max(wanted, min(_ROWS_PER_RANK * self.ranks, affordable, _SHARED_WINDOW))
        return max(_NARROWEST_WINDOW, min(wanted, entries // self.unknowns))

    @property
    def row_teams(self) -> int:
        """How many correct the rows side by side: the number that gets through the modes first."""
        smallest = 1 if self.may_hold_whole else 2
        most = min(self.ranks // smallest, self._widest_window(corrected=True))

        def duration(teams: int) -> float:
            ranks = self.ranks // teams
            transposes = _COST_OF_TRANSPOSES * log2(ranks)
            return ceil(max(self.modes, GUARDS) / teams) * (1 + transposes) / ranks

        counts = [n for n in range(2, most + 1) if self._even_window(n) >= _NARROWEST_WINDOW]
        return min([1, *counts], key=duration)

    def coarse_space_size(self, modes: float, shows_gaps: bool = False, flow: float = 0.0) -> int:
        """How many functions of the trap basis the corrector solves densely.

        With `shows_gaps`, no lower rung has told where the modes of a real state lie. `flow` is a
        complex state's kinetic energy, over the level spacing.
        """
        if self.is_complex:
            # Each mode appears twice, as x and as i x.
            modes = 2 * modes + _MODES_PER_FLOW * flow**2
        # One rank makes the dense solve, while all share the work that it saves.
        work = _WORK_RATIO * modes * self.unknowns / self.ranks
        if self.is_complex and self.has_vortices:
            affordable = (_DEARER_AMONG_VORTICES * _DEARER_FOR_GAPS * work) ** (1 / 3)
        elif shows_gaps and not self.is_complex:
            # The guard vectors that it replaces gain little from more ranks.
            affordable = (_DEARER_FOR_GAPS * work * self.ranks) ** (1 / 3)
        else:
            affordable = min(work ** (1 / 3), _ENOUGH_TO_CORRECT)
        wanted = max(affordable, _FUNCTIONS_PER_MODE * modes, _FEWEST_FUNCTIONS)
        return int(min(wanted, _MOST_FUNCTIONS, self.unknowns))

    @property
    def avoids_factors(self) -> bool:
        """With a complex state's rows, sparse factors cost more in 2D than they save."""
        return self.is_complex and len(self.shape) > 1 and not self.is_axial

    def takes_stencil(self, ranks: int, corrugated: bool) -> bool:
        """Whether the preconditioner is a sparse LU, and not the separable one."""
        return takes_stencil(self.shape, self.width, ranks, corrugated, self.avoids_factors)
