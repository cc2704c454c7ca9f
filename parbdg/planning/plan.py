"""The solver's layout on some ranks, with the memory and the output that it needs."""

from dataclasses import dataclass, replace
from math import ceil, prod

from parbdg.bdg.groups import assign, count_groups
from parbdg.case import Case, stored_inputs
from parbdg.parallel.exchange import block_range
from parbdg.parallel.pencils import FEWEST_POINTS_PER_RANK, choose_process_grid
from parbdg.physics.model import Model
from parbdg.physics.problem import (
    Points,
    case_axes,
    ladder,
)
from parbdg.planning.layout import SectorLayout, expected_modes, may_be_complex, predict_layout
from parbdg.planning.memory import FieldCount, Share
from parbdg.planning.smoothness import is_smooth

_DOUBLE = 8
# So many cost a case nothing to speak of, however small it is.
_FEW_RANKS = 4
# Measured on Linux: Python with NumPy, SciPy and h5py, and what MPI adds to that.
_PROGRAM_BYTES, _MPI_BYTES = 86 << 20, 12 << 20
# The parts of SciPy that only non-local terms and their analysis import.
_NON_LOCAL_PROGRAM_BYTES = 42 << 20
_TABLE_BYTES, _TABLE_BYTES_PER_MODE = 26 << 10, 200


@dataclass(frozen=True)
class Plan:
    """Sizes are in bytes. The arrays come on top of what the program itself takes."""

    ranks: int
    rungs: list[Points]
    layout: SectorLayout
    groups: int
    process_grid: tuple[int, ...]
    """Of the first group."""
    working_ranks: int
    """Those that hold a part of a sector on the finest grid."""
    arrays_per_rank: float
    """On the fullest rank."""
    arrays: float
    output: int
    program: int

    @property
    def memory_per_rank(self) -> float:
        return self.program + self.arrays_per_rank

    @property
    def memory(self) -> float:
        return self.ranks * self.program + self.arrays


def usable_ranks(case: Case, ranks: int) -> int:
    """How many of so many can get a part of a sector. The others would only lengthen its sums.

    An automatic grid may grow to need them all, and a layout that the user asks for is kept.
    """
    may_grow = case.dimension > 1 and not case.grid.points
    if may_grow or case.parallel.groups or case.parallel.process_grid:
        return ranks
    components = case.model.components
    sectors = components * 2**case.dimension
    points = prod(case.grid.points or ()) if case.dimension > 1 else 0
    return min(ranks, max(components * points // FEWEST_POINTS_PER_RANK, sectors, _FEW_RANKS))


def make_plan(case: Case, ranks: int, layout: SectorLayout | None = None) -> Plan:
    """The grid must be settled. Nothing of its size is allocated.

    With a `layout` the trap is not looked at, and is taken to be of the costlier kind.
    """
    looks_at_trap = layout is None
    layout = layout or predict_layout(case)
    rungs = ladder(case)
    points = rungs[-1]
    wish = case.parallel.process_grid
    shape = tuple(n // 2 + 1 if fold else n for n, fold in zip(points, layout.folded, strict=True))
    kinds = {is_smooth(case, layout, shape)} if looks_at_trap else {False, len(shape) > 1}
    costs = [sector.cost for sector in layout.sectors]
    groups = count_groups(shape, ranks, costs, case.parallel.groups)
    owners = assign(costs, groups)
    whole = largest_part(points, _cuts(points, ranks, wish))
    folded = largest_part(shape, _cuts(shape, ranks, wish))
    process_grids = []
    fullest = total = 0.0
    for group in range(groups):
        members = block_range(ranks, groups, group)
        size = members.stop - members.start
        process_grids.append(_cuts(shape, size, wish))
        mine = [index for index, owner in enumerate(owners) if owner == group]
        counts = [FieldCount(case, layout, mine, shape, size, smooth) for smooth in kinds]
        largest = Share(whole, folded, largest_part(shape, process_grids[-1]), leads=True)
        fullest = max(fullest, *(count.peak(largest) for count in counts))
        leader = Share(prod(points) / ranks, prod(shape) / ranks, prod(shape) / size, leads=True)
        other = replace(leader, leads=False)
        total += max(count.peak(leader) + (size - 1) * count.peak(other) for count in counts)
    return Plan(
        ranks,
        rungs,
        layout,
        groups,
        process_grid=process_grids[0],
        working_ranks=sum(map(prod, process_grids)),
        arrays_per_rank=_DOUBLE * fullest,
        arrays=_DOUBLE * total,
        output=output_size(case, layout.null_vectors),
        program=_program_bytes(case, ranks),
    )


def _program_bytes(case: Case, ranks: int) -> int:
    total = _PROGRAM_BYTES
    if ranks > 1:
        total += _MPI_BYTES
    if not Model(case).pointwise:
        total += _NON_LOCAL_PROGRAM_BYTES
    return total


def _cuts(shape: Points, ranks: int, wish: tuple[int, ...] | None) -> tuple[int, ...]:
    return choose_process_grid(shape, ranks, wish, fewest=2)


def largest_part(shape: Points, cuts: tuple[int, ...]) -> int:
    return prod(ceil(n / parts) for n, parts in zip(shape, cuts, strict=True))


def output_size(case: Case, null_vectors: int) -> int:
    points = prod(axis.points for axis in case_axes(case))
    modes, components = expected_modes(case), case.model.components
    stored = len(case.output.stored(modes))
    if case.keeps_nullspace:
        stored += null_vectors
    # phi, u and v, null vectors and their partners; V, and an added potential that has no formula.
    fields = components * (1 + 2 * stored)
    if may_be_complex(case) or case.bloch_axes:
        fields = 2 * fields + case.dimension
    fields += 1 + len(stored_inputs(case)) + len(case.trap.component_potentials or ())
    return _DOUBLE * fields * points + _TABLE_BYTES + _TABLE_BYTES_PER_MODE * modes
