"""The arrays that a rank holds at its fullest moment."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, gamma, pi, prod

import numpy as np

from parbdg.arrays import BATCH_ENTRIES, spread
from parbdg.bdg.correction.corrector import LARGEST_MISFIT
from parbdg.bdg.correction.method import Method
from parbdg.bdg.correction.trap_basis import HIGHEST_WALL
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.case import Case
from parbdg.eigen.definite.response import spare_vectors
from parbdg.eigen.lobpcg import GUARDS
from parbdg.grid.axis import ODD
from parbdg.parallel.threads import threads
from parbdg.physics.model import Model
from parbdg.physics.problem import (
    LARGE_GRID,
    Points,
    capped_potential,
    case_axes,
    count_row_teams,
    ladder,
)
from parbdg.planning.first_grid import first_grid
from parbdg.planning.layout import SectorLayout

# The solver trusts a coarse grid that has about this share of an automatic grid's points.
_TRUSTED_SHARE = 0.4
# By dimension, the size of one sparse factorisation.
_STENCIL_FIELDS = {1: 10, 2: 60}
# Matrices of a coarse space's size while it is made: on the rank that solves it, and on the others.
_DENSE_MATRICES, _DENSE_MATRICES_ELSEWHERE = 12, 7
# Every rank holds these for each axis of a trap basis. In 2D each is as large as a field.
_AXIS_MATRICES = 10
# By dimension, the points on each axis at which the trap is looked at.
_SAMPLES = {2: 128, 3: 32}
# The misfit is only estimated, and too much memory is the safer error.
_MISFIT_MARGIN = 0.85
# In a harmonic trap, a named probe's sum rule lies in no more modes than about this.
_MODES_OF_A_NAMED_PROBE = 8
# Those of a doubly charged vortex. Each takes rows of the window, and calls for further modes.
_NEGATIVE_DIRECTIONS = 6
# The kinetic energy of a complex state, in trap units: at rest, and with a term that makes it flow.
_FLOWS = (1.5, 5.0)


class FieldCount:
    """How many doubles a rank of one group holds in each phase. A single counts as a half."""

    def __init__(
        self,
        case: Case,
        layout: SectorLayout,
        mine: list[int],
        shape: Points,
        ranks: int,
        smooth: bool,
    ) -> None:
        self.grouped = len(mine) < len(layout.sectors)
        self.case, self.shape, self.ranks, levels = case, shape, ranks, ladder(case)
        self.sectors = [(layout.sectors[i], layout.modes[i]) for i in mine]
        # A complex state has a row for the real and for the imaginary part of each component.
        self.rows = len(layout.sectors[0].channel.basis)
        self.is_complex = self.rows > case.model.components
        self.probed = bool(case.solver.probe) and not self.is_complex
        if self.probed:
            # One mode shows that the state is stable, before the probe's are searched for.
            self.sectors = [(sector, 1) for sector, _ in self.sectors]
        self.model = Model(case)
        self.densities, self.kernel, self.padded = _convolutions(self.model)
        self.smooth = smooth
        method = self._method(self.sectors[0][0])
        self.corrected = smooth and method.may_correct
        rows = method.window(corrected=True)
        self.row_teams = count_row_teams(ranks, len(shape) == 3, rows) if self.corrected else 1
        self.trusted = (smooth or case.is_harmonic) and _resolves(case, levels)
        # Without a coarser level or a coarse space to trust, guard vectors search beside the wanted
        # ones.
        self.guards = 0 if self.trusted or (self.corrected and not self.is_complex) else GUARDS
        # The size of the level whose modes are kept, and the blocks of a window that get filled.
        sizes = [prod(level) / prod(levels[-1]) for level in levels]
        self.routes = [(sizes[-2] if len(levels) > 1 else 0.0, 6)]
        if len(levels) > 2 and prod(levels[-1]) >= LARGE_GRID:
            # That level is either skipped, or leaves so little work that no steps are kept.
            self.routes = [(sizes[-3], 6), (sizes[-2], 4)]

    def peak(self, whole: float, folded: float, part: float, leads: bool) -> float:
        """From a rank's points of the whole grid, the folded grid and a sector."""
        case, rows = self.case, self.rows
        added, started = not case.trap.harmonic, case.solver.start is not None
        inputs = whole * (added + started * rows)
        # The potential beside its mirror image, or a given start beside its own.
        symmetry_test = whole * max(6 * added, 3 * rows * started)
        # Search directions and trial states, and both Hessians for Newton's method.
        ground = folded * (11 * rows + 3 * rows**2 + 5 + self.kernel + self.padded)
        state = folded * (2 * rows + 2 + self.kernel + self.is_complex * case.dimension)
        widest = max(sector.channel.width for sector, _ in self.sectors)
        # A mode is unfolded in its channel, and then turned into components.
        output = whole * (1.5 * widest + rows + 1)
        modes = max(self._modes(part, output, leads, *route) for route in self.routes)
        if self.probed:
            modes = max(modes, self._response(part, output, leads))
        return inputs + max(symmetry_test, ground, state + modes)

    def _set_up(
        self, sectors: Sequence[tuple[Sector, float]], part: float, leads: bool, generous: bool
    ) -> tuple[float, float]:
        """What the Hessians, tables and coarse spaces keep, and what making one takes besides."""
        channels, dense = {sector.channel for sector, _ in sectors}, 0.0
        kept = part * sum(c.width * (c.width + self.densities) * (2 - c.equal) for c in channels)
        # Row teams have kernels of their own, and so has a group.
        kept += part * self.kernel * (self.row_teams * (self.row_teams > 1) + self.grouped)
        for sector, modes in sectors:
            size = self._method(sector).coarse_space_size(modes, generous, _FLOWS[self.model.flows])
            coarse_space = self.smooth * size**2
            kept += part * self._tables(sector) + coarse_space * (2 - sector.channel.equal) / 2
            kept += self.corrected * _AXIS_MATRICES * sum(n**2 for n in self.shape)
            dense = max(
                dense, coarse_space * (_DENSE_MATRICES if leads else _DENSE_MATRICES_ELSEWHERE)
            )
        return kept, dense

    def _modes(self, part: float, output: float, leads: bool, coarser: float, blocks: int) -> float:
        """All sectors are set up, then solved in turn, labelled and written."""
        found = part * sum(_pair(sector) * modes for sector, modes in self.sectors)
        kept, dense = self._set_up(self.sectors, part, leads, not (self.trusted or self.is_complex))
        kept += coarser * found
        fullest = kept + dense
        for sector, modes in self.sectors:
            kept += part * _pair(sector) * (modes + self.guards + 1)
            fullest = max(fullest, kept + self._work(sector, modes, blocks, part))
        if self.is_complex:
            # Every mode is copied into u and v, with about ten more for the one being labelled.
            return max(fullest, kept + found + max(20 * self.rows * part, output))
        # Labels are worked out on copies of the modes on a coarser level.
        return max(fullest, kept + max(coarser * found, output))

    def _response(self, part: float, output: float, leads: bool) -> float:
        """The sectors that the probes may reach are searched in turn, on the case's own grid."""
        solver, modes = self.case.solver, self.case.solver.modes
        odd = 3 if solver.formulas() else any("dipole" in name for name in solver.probe or ())
        reached = [(sector, modes) for sector, _ in self.sectors if sector.parity.count(ODD) <= odd]
        kept, dense = self._set_up(reached, part, leads, generous=True)
        if self.case.is_harmonic and not solver.formulas():
            modes = min(modes, _MODES_OF_A_NAMED_PROBE * len(solver.probe or ()))
        search = 0.0
        for sector, _ in reached:
            spare = 2 * spare_vectors(self._method(sector).unknowns) + 5
            # The basis and its images, of which one side is copied as it grows; and MINRES.
            search = max(search, _pair(sector) * (2.5 * (2 * modes + spare) + 12))
        return kept + max(dense, part * search + self._convolving(part), output)

    def _method(self, sector: Sector) -> Method:
        return Method(self.shape, sector.channel.width, self.is_complex, self.model.makes_vortices)

    def _tables(self, sector: Sector) -> float:
        """The fields that a sector holds beside its modes."""
        width, pair = sector.channel.width, _pair(sector)
        fields = 1.5 * pair  # The preconditioners.
        if self._method(sector).takes_stencil(self.ranks, corrugated=not self.case.is_harmonic):
            fields += _STENCIL_FIELDS[len(self.shape)] * self.ranks * width * pair
        if ODD not in sector.parity:
            fields += (1 + width) * pair  # Null vectors, their copies and their partners.
        # Every row team has the corrector's matrices, diagonal and levels.
        return fields + self.corrected * self.row_teams * (width * pair + pair + 1) / 2

    def _work(self, sector: Sector, modes: float, blocks: int, part: float) -> float:
        """The doubles that come and go while a sector is solved."""
        widest = self._method(sector).window(self.corrected)
        rows = min(modes + self.guards, widest)
        pairs = blocks * rows  # Three blocks and their images.
        if self.is_complex:
            # The search for anomalous modes fills the window, however few are wanted.
            rows, pairs = widest, 7 * widest + 6 * _NEGATIVE_DIRECTIONS
        elif self.guards and modes > widest:
            pairs = 7 * (widest + GUARDS)  # A crowded window is copied and widened as it stalls.
        # Residuals in single precision; for row teams also their share, and the buffers both ways.
        pairs += (
            rows / 2
            if self.row_teams == 1
            else rows + 1.5 * self.row_teams * ceil(rows / self.row_teams)
        )
        # Each thread or row team works on one row at a time.
        at_once = self.row_teams if self.ranks > 1 else min(threads(), ceil(rows))
        fields = _pair(sector) * (pairs + 4 * at_once)
        # A store of locked pairs that has to grow is copied, one side at a time.
        fields = max(fields, bool(self.guards) * sector.channel.width * modes)
        return part * fields + at_once * self._convolving(part)

    def _convolving(self, part: float) -> float:
        """On a small grid several rows share a batch."""
        widest = max(sector.channel.width for sector, _ in self.sectors)
        return self.padded * max(part, BATCH_ENTRIES / 2 / widest)


def _pair(sector: Sector) -> int:
    """The scalar fields in one (f, g)."""
    return sector.channel.width * (2 - sector.channel.equal)


def _convolutions(model: Model) -> tuple[int, float, float]:
    """The non-local densities; and in fields, the kernels and what convolving one row takes."""
    densities, kernels, work = 0, 0.0, 0.0
    for term in model.non_local:
        padding, (even, twisted) = 2 ** term.kernel.periodic.count(False), term.symbols
        densities += len(term.forms)
        # Symbols are kept in both precisions, and on the coarser levels too.
        kernels += 1.75 * padding * (even + twisted)
        work = max(work, (4.5 if twisted else 3.5) * padding * len(term.forms))
    return densities, kernels, work


def _resolves(case: Case, levels: list[Points]) -> bool:
    """Whether the level below the case's own is fine enough to be trusted."""
    if len(levels) == 1:
        return False
    automatic = (
        first_grid(replace(case, grid=case.grid.resized(None, case.grid.half_width))).grid.points
        or ()
    )
    return all(
        n >= _TRUSTED_SHARE * enough for n, enough in zip(levels[-2], automatic, strict=True)
    )


def is_smooth(case: Case, layout: SectorLayout, shape: Points) -> bool:
    """Whether the corrector will take the trap: its tests, on a sampled Thomas-Fermi cloud."""
    axes, dimension, model = case_axes(case), case.dimension, Model(case)
    if dimension == 1:
        return False
    box = tuple(slice(0, axis.points, ceil(axis.points / _SAMPLES[dimension])) for axis in axes)
    potential = 0.0 if case.trap.harmonic else capped_potential(case, box).max(axis=0)
    for index, (axis, frequency) in enumerate(zip(axes, case.trap.gamma, strict=True)):
        # Not axis.coordinates, which a grid that is about to be refused has no room for.
        places = np.arange(*box[index].indices(axis.points)) - axis.points / 2
        line = (frequency * (places * axis.spacing)) ** 2 / 2
        potential = potential + spread(line, index, dimension)
    values = np.sort(potential, axis=None)
    if np.ptp(values) > HIGHEST_WALL * sum(axis.largest_wavenumber**2 / 2 for axis in axes):
        return False
    cell = prod(2 * axis.half_width for axis in axes) / len(values)
    coupling = max(model.coupling(np.array(model.gas.starts()[0].amplitudes)), 0)
    mu = np.min((coupling / cell + np.cumsum(values)) / np.arange(1, len(values) + 1))
    felt, everywhere = np.maximum(potential - mu, 0), set(range(dimension))
    fit = sum(felt.min(axis=tuple(everywhere - {kept}), keepdims=True) for kept in everywhere)
    functions = 2 ** sum(layout.folded) * min(
        Method(shape, sector.channel.width, False, False).coarse_space_size(modes)
        / sector.channel.width
        for sector, modes in zip(layout.sectors, layout.modes, strict=True)
    )
    # The smallest coarse space has to reach this energy. Phase space tells how many functions that
    # takes.
    top = np.max((felt - fit) / (_MISFIT_MARGIN * LARGEST_MISFIT) - fit)
    volume = cell * np.sum((np.maximum(top - fit, 0) / (2 * pi)) ** (dimension / 2))
    return bool(volume / gamma(dimension / 2 + 1) <= functions)
