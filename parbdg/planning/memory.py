"""The arrays that a rank holds at its fullest moment.

Sizes are in doubles, and a single counts as a half. A "field" is one scalar on a rank's points.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, prod

from parbdg.arrays import BATCH_ENTRIES
from parbdg.bdg.correction.method import Method
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.case import Case
from parbdg.eigen.definite.response import spare_vectors
from parbdg.eigen.lobpcg import GUARDS
from parbdg.grid.axis import ODD
from parbdg.parallel.threads import threads
from parbdg.physics.model import Model
from parbdg.physics.problem import LARGE_GRID, Points, ladder
from parbdg.planning.first_grid import first_grid
from parbdg.planning.layout import SectorLayout

_SINGLE = 0.5
# The solver trusts a lower rung that has about this share of an automatic grid's points.
_TRUSTED_SHARE = 0.4
# By dimension, the fields of one sparse factorisation.
_STENCIL_FIELDS = {1: 10, 2: 60}
# Matrices of a coarse space's size while it is made: on the rank that solves it, and on the others.
_DENSE_MATRICES, _DENSE_MATRICES_ELSEWHERE = 12, 7
# Every rank holds these for each axis of a trap basis. In 2D each is as large as a field.
_AXIS_MATRICES = 4
# In a harmonic trap, a named probe's sum rule lies in no more modes than about this.
_MODES_OF_A_NAMED_PROBE = 8
# Those of a doubly charged vortex. Each is kept, with an anomalous mode and the guess for that.
_NEGATIVE_DIRECTIONS, _PAIRS_PER_DIRECTION = 6, 2.5
# The kinetic energy of a complex state, in trap units: at rest, and with a term that makes it flow.
_FLOW_AT_REST, _DRIVEN_FLOW = 1.5, 5.0

# Blocks of a window that get filled: vectors, steps and corrections, each with its image;
_BLOCKS = 6
# no steps, if the rung below has left little to do; and one more in a window that is copied.
_BLOCKS_WITHOUT_STEPS, _BLOCKS_WITH_A_COPY = 4, 7
# Vectors of a correction's conjugate gradients, and of the MINRES that serves a probe.
_CORRECTION_VECTORS, _MINRES_VECTORS = 4, 12
# Copies of a complex mode while it is labelled.
_LABELLING_VECTORS = 20
# Of the search for the state: vectors, Newton's Hessians with their work space, and scalars.
_SEARCH_VECTORS, _SEARCH_MATRICES, _SEARCH_FIELDS = 11, 3, 5
# Comparing V, or a start, with its mirror image takes so many copies of it.
_MIRRORED_POTENTIALS, _MIRRORED_STARTS = 6, 3
# Padded fields that a convolution takes: with an even kernel, and with an odd part.
_CONVOLVING, _CONVOLVING_TWISTED = 3.5, 4.5
# A kernel's symbols are kept in both precisions, and on the lower rungs too.
_COPIES_OF_A_SYMBOL = 1.75


@dataclass(frozen=True)
class Share:
    """How many points a rank holds."""

    whole: float
    """Of the unfolded grid, which all ranks share."""
    folded: float
    """Of the state's grid, which all ranks share."""
    sector: float
    """Of a sector, which its group shares."""
    leads: bool
    """Whether it is the first of its group, which solves the dense problems."""


@dataclass(frozen=True)
class _Convolutions:
    """The non-local densities; and in fields, the kernels and what convolving one row takes."""

    densities: int
    kernels: float
    scratch: float

    @staticmethod
    def of(model: Model) -> "_Convolutions":
        densities, kernels, scratch = 0, 0.0, 0.0
        for term in model.non_local:
            padding = 2 ** term.kernel.periodic.count(False)
            even, twisted = term.symbols
            densities += len(term.forms)
            kernels += _COPIES_OF_A_SYMBOL * padding * (even + twisted)
            copies = _CONVOLVING_TWISTED if twisted else _CONVOLVING
            scratch = max(scratch, copies * padding * len(term.forms))
        return _Convolutions(densities, kernels, scratch)


class FieldCount:
    """For the group of `ranks` ranks that solves the sectors `mine`, on a folded `shape`.

    A `smooth` trap is one that the corrector takes.
    """

    def __init__(
        self,
        case: Case,
        layout: SectorLayout,
        mine: list[int],
        shape: Points,
        ranks: int,
        smooth: bool,
    ) -> None:
        self.case, self.shape, self.ranks, self.smooth = case, shape, ranks, smooth
        self.model = Model(case)
        self.convolutions = _Convolutions.of(self.model)
        self.is_one_of_several = len(mine) < len(layout.sectors)
        # A complex state has a row for the real and for the imaginary part of each component.
        self.rows = len(layout.sectors[0].channel.basis)
        self.is_complex = self.rows > case.model.components
        self.is_probed = bool(case.solver.probe) and not self.is_complex
        # One mode shows that the state is stable, before a probe's are searched for.
        self.sectors = [(layout.sectors[i], 1 if self.is_probed else layout.modes[i]) for i in mine]
        self.widest = max(sector.channel.width for sector, _ in self.sectors)
        method = self._method(*self.sectors[0])
        self.is_corrected = smooth and method.may_correct
        self.row_teams = 1
        if self.is_corrected:
            self.row_teams = max(self._method(*sector).row_teams for sector in self.sectors)
        self.trusts_rung_below = (smooth or case.is_harmonic) and _resolves_below(case)
        # If neither that nor a coarse space shows the gaps, guard vectors search for them.
        knows_gaps = self.trusts_rung_below or (self.is_corrected and not self.is_complex)
        self.guards = 0 if knows_gaps else GUARDS

    def peak(self, share: Share) -> float:
        case, rows, convolutions = self.case, self.rows, self.convolutions
        potentials = 0 if case.trap.harmonic else 1
        starts = 0 if case.solver.start is None else rows
        inputs = share.whole * (potentials + starts)
        mirrored = share.whole * max(_MIRRORED_POTENTIALS * potentials, _MIRRORED_STARTS * starts)
        search_fields = _SEARCH_VECTORS * rows + _SEARCH_MATRICES * rows**2 + _SEARCH_FIELDS
        search = share.folded * (search_fields + convolutions.kernels + convolutions.scratch)
        currents = case.dimension if self.is_complex else 0
        # The state and its seeds, V and the weights.
        state = share.folded * (2 * rows + 2 + convolutions.kernels + currents)
        modes = max(self._modes(share, *route) for route in _routes(case))
        if self.is_probed:
            modes = max(modes, self._response(share))
        return inputs + max(mirrored, search, state + modes)

    def _method(self, sector: Sector, modes: float = 1.0) -> Method:
        return Method(
            self.shape,
            sector.channel.width,
            self.is_complex,
            self.model.makes_vortices,
            modes=modes,
            ranks=self.ranks,
            may_hold_whole=len(self.shape) < 3,
        )

    def _output(self, share: Share) -> float:
        """A mode is unfolded in its channel, and then turned into components."""
        return share.whole * ((1 + _SINGLE) * self.widest + self.rows + 1)

    def _set_up(
        self, sectors: Sequence[tuple[Sector, float]], share: Share, shows_gaps: bool
    ) -> tuple[float, float]:
        """What the Hessians, tables and coarse spaces keep, and what making one takes besides."""
        fields = 0.0
        for channel in {sector.channel for sector, _ in sectors}:
            hessian = channel.width * (channel.width + self.convolutions.densities)
            fields += hessian if channel.equal else 2 * hessian
        if self.row_teams > 1:
            fields += self.row_teams * self.convolutions.kernels
        if self.is_one_of_several:
            fields += self.convolutions.kernels
        kept = share.sector * (fields + sum(self._tables(sector) for sector, _ in sectors))
        if self.is_corrected:
            kept += len(sectors) * _AXIS_MATRICES * sum(n**2 for n in self.shape)
        largest = 0
        flow = _DRIVEN_FLOW if self.model.flows else _FLOW_AT_REST
        for sector, modes in sectors if self.smooth else ():
            matrix = self._method(sector).coarse_space_size(modes, shows_gaps, flow) ** 2
            kept += _SINGLE * _sides(sector) * matrix
            largest = max(largest, matrix)
        return kept, largest * (_DENSE_MATRICES if share.leads else _DENSE_MATRICES_ELSEWHERE)

    def _modes(self, share: Share, below: float, blocks: int) -> float:
        """All sectors are set up, then solved in turn, labelled and written.

        The modes that are taken over have the share `below` of the points.
        """
        found = share.sector * sum(_pair(sector) * modes for sector, modes in self.sectors)
        kept, dense = self._set_up(self.sectors, share, not self.trusts_rung_below)
        kept += below * found
        fullest = kept + dense
        for sector, modes in self.sectors:
            kept += share.sector * _pair(sector) * (modes + self.guards + 1)
            fullest = max(fullest, kept + self._iterating(sector, modes, blocks, share))
        output = self._output(share)
        if self.is_complex:
            # Every mode is copied into u and v.
            labelling = _LABELLING_VECTORS * self.rows * share.sector
            return max(fullest, kept + found + max(labelling, output))
        # Labels are worked out on copies of the modes on a lower rung.
        return max(fullest, kept + max(below * found, output))

    def _response(self, share: Share) -> float:
        """The sectors that the probes may reach are searched in turn, on the case's own grid."""
        solver = self.case.solver
        modes = solver.modes
        if solver.formulas():
            odd_axes = self.case.dimension
        else:
            odd_axes = 1 if any("dipole" in name for name in solver.probe or ()) else 0
        reached = [sector for sector, _ in self.sectors if sector.parity.count(ODD) <= odd_axes]
        kept, dense = self._set_up([(sector, modes) for sector in reached], share, shows_gaps=True)
        if self.case.is_harmonic and not solver.formulas():
            modes = min(modes, _MODES_OF_A_NAMED_PROBE * len(solver.probe or ()))
        search = 0.0
        for sector in reached:
            basis = 2 * modes + 2 * spare_vectors(self._method(sector).unknowns) + 5
            # The basis and its images, of which one side is copied as it grows.
            search = max(search, _pair(sector) * (2.5 * basis + _MINRES_VECTORS))
        iterating = share.sector * search + self._convolving(share)
        return kept + max(dense, iterating, self._output(share))

    def _tables(self, sector: Sector) -> float:
        """The fields that a sector holds beside its modes."""
        width, pair = sector.channel.width, _pair(sector)
        fields = 0.0
        # Beside a corrector, only guard vectors and the nullspace need the preconditioner.
        if self.guards or self.is_probed or not self.is_corrected or ODD not in sector.parity:
            # It has a symbol, a damping and a pointwise part.
            fields += 3 * _SINGLE * pair
        if self._method(sector).takes_stencil(self.ranks, corrugated=not self.case.is_harmonic):
            fields += _STENCIL_FIELDS[len(self.shape)] * self.ranks * width * pair
        if ODD not in sector.parity:
            # Null vectors, their copies and their partners.
            fields += (1 + width) * pair
        if self.is_corrected:
            # Every row team has the corrector's matrices, diagonal, largest shifts and levels.
            fields += self.row_teams * _SINGLE * (width * pair + pair + width + 1)
        return fields

    def _iterating(self, sector: Sector, modes: float, blocks: int, share: Share) -> float:
        """What comes and goes while a sector is solved."""
        window = self._method(sector, modes).window(self.is_corrected)
        rows = min(modes + self.guards, window)
        pairs = blocks * rows
        if self.is_complex:
            # The search for anomalous modes fills the window, however few are wanted.
            rows = window
            pairs = _BLOCKS_WITH_A_COPY * window + _PAIRS_PER_DIRECTION * _NEGATIVE_DIRECTIONS
        elif self.guards and modes > window:
            # A crowded window is widened as it stalls.
            pairs = _BLOCKS_WITH_A_COPY * (window + GUARDS)
        pairs += _SINGLE * rows  # The residuals.
        if self.row_teams > 1:
            # The collected corrections; a row team's share, and the buffers both ways.
            dealt = self.row_teams * ceil(rows / self.row_teams)
            pairs += _SINGLE * (rows + 3 * dealt)
        # Each thread or row team works on one row at a time.
        at_once = self.row_teams if self.ranks > 1 else min(threads(), ceil(rows))
        fields = _pair(sector) * (pairs + _CORRECTION_VECTORS * at_once)
        if self.guards:
            # A store of locked pairs that has to grow is copied, one side at a time.
            fields = max(fields, sector.channel.width * modes)
        return share.sector * fields + at_once * self._convolving(share)

    def _convolving(self, share: Share) -> float:
        """On a small grid several rows share a batch."""
        batch = _SINGLE * BATCH_ENTRIES / self.widest
        return self.convolutions.scratch * max(share.sector, batch)


def _sides(sector: Sector) -> int:
    return 1 if sector.channel.equal else 2


def _pair(sector: Sector) -> int:
    """The fields in one (f, g)."""
    return sector.channel.width * _sides(sector)


def _routes(case: Case) -> list[tuple[float, int]]:
    """The ways to the last rung: the share of its points on the one below, and the blocks."""
    rungs = ladder(case)
    *below, own = map(prod, rungs)
    if not below:
        return [(0.0, _BLOCKS)]
    if len(below) > 1 and own >= LARGE_GRID:
        # The rung in between is either skipped, or leaves little to do.
        return [(below[-2] / own, _BLOCKS), (below[-1] / own, _BLOCKS_WITHOUT_STEPS)]
    return [(below[-1] / own, _BLOCKS)]


def _resolves_below(case: Case) -> bool:
    """Whether the rung below the case's own is fine enough to be trusted."""
    *below, _ = ladder(case)
    if not below:
        return False
    without_points = replace(case, grid=case.grid.resized(None, case.grid.half_width))
    automatic = first_grid(without_points).grid.points or ()
    return all(n >= _TRUSTED_SHARE * enough for n, enough in zip(below[-1], automatic, strict=True))
