"""The solver's layout on some ranks, and the arrays that it holds at its fullest moment."""

from dataclasses import dataclass, replace
from math import ceil, prod

from parbdg.bdg.groups import assign, count_groups
from parbdg.bdg.sectors import Sector
from parbdg.bdg.spectrum import window_width
from parbdg.case import Case, Grid, stored_inputs
from parbdg.eigen.climb import GUARDS
from parbdg.grid.axis import ODD
from parbdg.parallel.exchange import block_range
from parbdg.parallel.pencils import choose_process_grid
from parbdg.physics.preconditioner import takes_stencil
from parbdg.physics.problem import Points, case_axes, ladder
from parbdg.planning.first_grid import first_grid
from parbdg.planning.sketch import Sketch, sketch

_DOUBLE = 8
# Measured on Linux: Python with NumPy, SciPy and h5py, and what MPI adds to that.
_PROGRAM_BYTES, _MPI_BYTES = 86 << 20, 12 << 20
_TABLE_BYTES, _TABLE_BYTES_PER_MODE = 26 << 10, 200
# The solver trusts a coarse grid that has about this share of an automatic grid's points.
_TRUSTED_SHARE = 0.4
# By dimension, the size of one sparse factorisation.
_STENCIL_FIELDS = {1: 10, 2: 60}


@dataclass(frozen=True)
class Plan:
    """Sizes are in bytes. The arrays come on top of what the program itself takes."""

    ranks: int
    levels: list[Points]
    sketch: Sketch
    groups: int
    process_grid: tuple[int, ...]
    """Of the first group."""
    working_ranks: int
    """Those that hold a part of a sector on the finest grid."""
    arrays_per_rank: float
    """On the fullest rank."""
    arrays: float
    output: int

    @property
    def program(self) -> int:
        return _PROGRAM_BYTES + _MPI_BYTES * (self.ranks > 1)

    @property
    def memory_per_rank(self) -> float:
        return self.program + self.arrays_per_rank

    @property
    def memory(self) -> float:
        return self.ranks * self.program + self.arrays


def make_plan(case: Case, ranks: int, outline: Sketch | None = None) -> Plan:
    """The grid must be settled. Nothing of its size is allocated."""
    outline, levels = outline or sketch(case), ladder(case)
    points, wish = levels[-1], case.parallel.process_grid
    shape = tuple(n // 2 + 1 if fold else n for n, fold in zip(points, outline.folded, strict=True))
    costs = [sector.cost for sector in outline.sectors]
    groups = count_groups(shape, ranks, costs, case.parallel.groups)
    owners = assign(costs, groups)
    grids, fullest, total = [], 0.0, 0.0
    whole, folded = (_largest_part(s, _cuts(s, ranks, wish)) for s in (points, shape))
    for group in range(groups):
        members = block_range(ranks, groups, group)
        size = members.stop - members.start
        grids.append(_cuts(shape, size, wish))
        mine = [index for index, owner in enumerate(owners) if owner == group]
        count = _FieldCount(case, outline, mine, shape, size)
        fullest = max(fullest, count.peak(whole, folded, _largest_part(shape, grids[-1])))
        total += size * count.peak(prod(points) / ranks, prod(shape) / ranks, prod(shape) / size)
    return Plan(
        ranks,
        levels,
        outline,
        groups,
        process_grid=grids[0],
        working_ranks=sum(map(prod, grids)),
        arrays_per_rank=_DOUBLE * fullest,
        arrays=_DOUBLE * total,
        output=output_size(case, outline.null_vectors),
    )


def _cuts(shape: Points, ranks: int, wish: tuple[int, ...] | None) -> tuple[int, ...]:
    return choose_process_grid(shape, ranks, wish, fewest=2)


def _largest_part(shape: Points, cuts: tuple[int, ...]) -> int:
    return prod(ceil(n / parts) for n, parts in zip(shape, cuts, strict=True))


def output_size(case: Case, null_vectors: int) -> int:
    points = prod(axis.points for axis in case_axes(case))
    modes = case.solver.modes
    # phi, u and v, null vectors and their partners; V, and an added potential that has no formula.
    fields = case.model.components * (1 + 2 * modes + 2 * null_vectors)
    fields += 1 + len(stored_inputs(case)) + len(case.trap.component_potentials or ())
    return _DOUBLE * fields * points + _TABLE_BYTES + _TABLE_BYTES_PER_MODE * modes


class _FieldCount:
    """How many scalar fields in double precision one group of ranks holds in each phase."""

    def __init__(
        self, case: Case, outline: Sketch, mine: list[int], shape: Points, ranks: int
    ) -> None:
        self.case, self.shape, self.ranks, levels = case, shape, ranks, ladder(case)
        self.sectors = [(outline.sectors[i], outline.modes[i]) for i in mine]
        self.coarser = prod(levels[-2]) / prod(levels[-1]) if len(levels) > 1 else 0.0
        # Without a coarser level to trust, guard vectors search beside the wanted ones.
        self.guards = 0 if _trusts_coarser_level(case, levels) else GUARDS

    def peak(self, whole: float, folded: float, part: float) -> float:
        """Doubles, from a rank's points of the whole grid, the folded grid and a sector."""
        case, components = self.case, self.case.model.components
        added, started = not case.trap.harmonic, case.solver.start is not None
        inputs = whole * (added + started * components)
        # The potential beside its mirror image, or a given start beside its own.
        symmetry_test = whole * max(6 * added, 3 * components * started)
        # Search directions and trial states, and both Hessians for Newton's method.
        ground = folded * (11 * components + 3 * components**2 + 5)
        kept, fullest = self._modes()
        state = folded * (2 * components + 2)
        widest = max(sector.channel.width for sector, _ in self.sectors)
        # A mode is unfolded in its channel, and then turned into components.
        output = part * kept + whole * (1.5 * widest + components + 1)
        return inputs + max(symmetry_test, ground, state + part * fullest, state + output)

    def _modes(self) -> tuple[float, float]:
        """What is held once all sectors are solved, and at the fullest moment before."""
        channels = {sector.channel for sector, _ in self.sectors}
        kept: float = sum(channel.width**2 * (2 - channel.equal) for channel in channels)
        kept += self.coarser * sum(_pair(sector) * modes for sector, modes in self.sectors)
        fullest = 0.0
        for sector, modes in self.sectors:
            width = sector.channel.width
            # Locked pairs, spare guards, and the preconditioner's tables in single precision.
            kept += _pair(sector) * (modes + self.guards + width + 1)
            if takes_stencil(self.shape, width, self.ranks, not self.case.trap.harmonic):
                kept += _STENCIL_FIELDS[len(self.shape)] * self.ranks * width * _pair(sector)
            if ODD not in sector.parity:
                kept += 4 * _pair(sector)  # Null vectors, their copies and their partners.
            widest = window_width(prod(self.shape) * width, False)
            # Three blocks and their images. A crowded window is copied and widened as it stalls.
            crowded = self.guards and modes > widest
            pairs = 7 * (widest + GUARDS) if crowded else 6 * min(modes + self.guards, widest)
            temporaries = _pair(sector) + 5 * width
            fullest = max(fullest, kept + _pair(sector) * pairs + temporaries)
        return kept, fullest


def _pair(sector: Sector) -> int:
    """The scalar fields in one (f, g)."""
    return sector.channel.width * (2 - sector.channel.equal)


def _trusts_coarser_level(case: Case, levels: list[Points]) -> bool:
    if len(levels) == 1 or not case.trap.harmonic:
        return False
    automatic = first_grid(replace(case, grid=Grid(None, case.grid.half_width))).grid.points or ()
    return all(
        n >= _TRUSTED_SHARE * enough for n, enough in zip(levels[-2], automatic, strict=True)
    )
