"""The search for the lowest modes over all sectors, starting from those of the rung below.

It ends when every sector's lower bound, below which it has no further mode, lies above the cut,
the highest frequency wanted. A sector that has such a bound from the start is set up only when the
cut comes to lie above it.
"""

from collections.abc import Callable, Iterator
from math import ceil, inf

import numpy as np

from parbdg.bdg.complex_sector import ComplexSectorSolver
from parbdg.bdg.linearisation import Linearisation
from parbdg.bdg.progress import RUNG_ERROR, Hints, Progress, SectorStatus, same_frequency
from parbdg.bdg.real_sector import RealSectorSolver
from parbdg.bdg.refinement import hand_on, rung_below_saw_all, waves_show_all
from parbdg.bdg.reversible_sector import ReversibleSectorSolver
from parbdg.bdg.saddle import UnstableError, saddle_shown_by
from parbdg.bdg.sector_solver import SectorSolver
from parbdg.bdg.spectrum import Spectrum
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.lobpcg import GUARDS
from parbdg.eigen.pairs import F, G
from parbdg.eigen.problem import NotConvergedError, NotPositiveError
from parbdg.grid.axial.space import AxialSpace

# A lower rung looks this share beyond the cut, since the next may reorder the modes.
_REORDERING_MARGIN = 0.01
# A coarse space's modes are tried this far beyond the ceiling, since its frequencies are too high.
# Leaving those to the guard vectors has cost up to a tenth more applications.
_COARSE_SPACE_MARGIN = 0.025
# A multiplet is a chain of equal frequencies. The last rung looks this many links beyond the cut.
_LINKS_OF_A_MULTIPLET = 10
# A round takes the sectors whose lower bound is within this factor of the lowest.
_REACH_OF_A_ROUND = 1.5
# Of the progress that is shown: finding the wanted modes, and then closing each sector.
_SHARE_OF_FINDING, _SHARE_OF_CLOSING = 0.7, 0.3


class LowestModes(Spectrum):
    real_solver = RealSectorSolver
    complex_solver: type[ComplexSectorSolver] = ReversibleSectorSolver

    def solve(self, write_checkpoint: Callable[[], None]) -> None:
        progress, rounds = self.progress, self._rounds(write_checkpoint)
        if not progress.statuses:
            progress.statuses = [SectorStatus(lower_bound=s.lower_bound) for s in self.sectors]
            progress.gaps_known = rung_below_saw_all(
                self.world, self.problem, self.stationary.state, progress, self._ceiling()
            )
        rounds.run(self._set_up(), progress.statuses)
        has_begun = any(status.started or len(status.omega) for status in progress.statuses)
        if not (progress.gaps_known or has_begun):
            self._consult_coarse_spaces()
        rounds.run(self._first_round(), progress.statuses)
        progress.inherit_lower_bounds(self.cut())
        # Each round raises a lower bound, locks a mode or fails, so the rounds come to an end.
        while self._open_statuses():
            rounds.run(self._further_round(), progress.statuses)
        progress.coarser = {}

    def handed_on(self) -> Progress:
        return hand_on(self.world, self.problem, self.progress, self.solvers, self._ceiling())

    def snapshot(self) -> None:
        progress = self.progress
        for index, solver in self.solvers.items():
            progress.locked[index] = solver.locked()
            window = solver.eigensolver.window
            if window is None:
                continue
            count = len(window.omega)
            if not progress.gaps_known:
                # A resumed run converges all that it is given, so the guard vectors are left out.
                wanted = int(np.count_nonzero(window.omega <= self._ceiling()))
                count = max(0, min(wanted, window.width - GUARDS))
            f, g = window.vectors(F, count), window.vectors(G, count)
            progress.unconverged[index] = solver.pairs(window.omega[:count], f, g)

    def _ceiling(self) -> float:
        """The frequency up to which modes are looked for."""
        cut = self.cut()
        if not self.is_final:
            return cut * (1 + _REORDERING_MARGIN)
        # A multiplet that the cut runs through is completed, so that its basis can be fixed.
        link = float(same_frequency(np.array(cut), self.settings.tolerance))
        return cut + _LINKS_OF_A_MULTIPLET * link

    def _is_open(self, status: SectorStatus, ceiling: float) -> bool:
        """Whether a sector may have a further mode that is needed."""
        if status.lower_bound == inf:
            return False
        return status.lower_bound <= ceiling or status.unaccounted > 0

    def _open_statuses(self) -> list[SectorStatus]:
        ceiling = self._ceiling()
        return [status for status in self.progress.statuses if self._is_open(status, ceiling)]

    def _expected_modes(self, index: int) -> int:
        """A first estimate of how many of the wanted modes a sector has."""
        total = sum(sector.channel.width * len(sector.copies) for sector in self.sectors)
        return ceil(self.settings.modes * self.sectors[index].channel.width / total)

    def _set_up(self) -> Iterator[None]:
        self._around = self._linearise()
        for index in filter(self._is_needed_at_once, self.mine):
            self.monitor.progress(0.0, f"{self._name(index)}, zero modes")
            yield from self._set_up_sector(index)

    def _is_needed_at_once(self, index: int) -> bool:
        progress = self.progress
        kept = [held[index] for held in (progress.coarser, progress.unconverged) if index in held]
        has_guesses = any(len(pairs.omega) for pairs in kept)
        return not self.sectors[index].lower_bound or has_guesses or index in progress.locked

    def _set_up_sector(self, index: int) -> Iterator[None]:
        progress = self.progress
        solver = self._new_solver(self._around, index)
        yield from solver.set_up()
        self.solvers[index] = solver
        if index in progress.locked:
            solver.take_over(progress.locked.pop(index), progress.statuses[index].lower_bound)

    def _name(self, index: int) -> str:
        if isinstance(self._around.space, AxialSpace):
            return f"angular momentum {self.sectors[index].parity[0]}"
        return f"sector {index + 1}/{len(self.sectors)}"

    def _new_solver(self, around: Linearisation, index: int) -> SectorSolver:
        progress, sector = self.progress, self.sectors[index]
        expected, hints = self._expected_modes(index), progress.hints.pop(index, Hints())
        if index in progress.coarser:
            # An anomalous mode, or an uneven share, may have led it far beyond the estimate.
            guessed = np.count_nonzero(progress.coarser[index].omega <= self._highest_guess())
            expected = max(expected, int(guessed))
        if around.state.is_complex:
            return self.complex_solver(around, sector, expected, hints)
        solver = self.real_solver(around, sector, expected, hints)
        solver.must_show_gaps = progress.from_coarse_spaces or not progress.gaps_known
        return solver

    def _consult_coarse_spaces(self) -> None:
        """Where no lower rung has shown the gaps, these tell how many modes each sector has."""
        progress, problem = self.progress, self.problem
        own = {
            i: solver.coarse_spectrum() for i, solver in self.solvers.items() if solver.corrector
        }
        spectra = self.of_all_groups(own).values()
        if len(spectra) < len(self.sectors):
            return
        statuses = [SectorStatus(omega[:-1], lower_bound=omega[-1]) for omega, _ in spectra]
        cut = Progress(statuses=statuses).cut(self.sectors, self.settings)
        top = min(top for _, top in spectra)
        progress.gaps_known = waves_show_all(
            self.world, problem, self.stationary.state, problem.largest_wavenumbers, top, cut
        )
        is_only_estimate = cut < inf and not progress.coarser_statuses
        if progress.gaps_known or is_only_estimate:
            progress.coarser_statuses = statuses
            progress.from_coarse_spaces = True

    def _first_round(self) -> Iterator[None]:
        statuses, before = self.progress.statuses, self.progress.coarser_statuses
        # An instability that the rung below hinted at is looked for first.
        troubled = [index for index in self.solvers if before and before[index].abandoned]
        others = [index for index in self.solvers if index not in troubled]
        for index in troubled + others:
            if not statuses[index].abandoned:
                yield from self._converge_guesses(index)
            if not statuses[index].abandoned and self.problem.case.keeps_nullspace:
                yield from self.solvers[index].find_partners()

    def _converge_guesses(self, index: int) -> Iterator[None]:
        progress, solver = self.progress, self.solvers[index]
        is_resumed = index in progress.unconverged
        guesses = self._guesses(index)
        has_resolved_guesses = (
            progress.gaps_known and index in progress.coarser and not progress.from_coarse_spaces
        )
        if self.is_final and has_resolved_guesses and not is_resumed:
            locked = len(solver.eigensolver.omega)
            yield from solver.adopt(progress.coarser[index], guesses)
            guesses = guesses.after(len(solver.eigensolver.omega) - locked)

        # Guard vectors that a full window would crowd out search in a further round.
        guarded = not progress.gaps_known and guesses.count < solver.window_width
        count = guesses.count
        if guarded and not progress.statuses[index].started:
            if progress.coarser_statuses:
                count += GUARDS
            else:
                count = max(count, self._expected_modes(index) - len(solver.eigensolver.omega))
        yield from self._extend(index, count, guesses, guarded)

    def _guesses(self, index: int) -> Guesses:
        """What a checkpoint left unconverged, then the modes of the rung below or coarse space."""
        progress, solver = self.progress, self.solvers[index]
        resumed = coarser = NO_GUESSES
        if index in progress.unconverged:
            resumed = solver.guesses(progress.unconverged.pop(index))
        if index in progress.coarser:
            coarser = solver.guesses(progress.coarser[index], self._highest_guess())
        if solver.corrector and progress.from_coarse_spaces:
            highest = self._ceiling() * (1 + _COARSE_SPACE_MARGIN)
            coarser += solver.coarse_space_guesses(highest).after(coarser.count)
        return resumed + coarser.after(len(solver.eigensolver.omega) + resumed.count)

    def _highest_guess(self) -> float:
        """Up to this frequency of the rung below, its modes may be needed here."""
        if self.problem.allows_instability and self.stationary.state.is_complex:
            # It has kept those above its ceiling only if they account for negative directions.
            return inf
        error = RUNG_ERROR if self.progress.gaps_known else _REORDERING_MARGIN
        return self._ceiling() * (1 + error)

    def _further_round(self) -> Iterator[None]:
        statuses = self.progress.statuses
        reach = self._reach_of_round()
        for index in sorted(self.mine, key=lambda index: statuses[index].lower_bound):
            status = statuses[index]
            is_within_reach = status.lower_bound <= reach or status.unaccounted > 0
            if not (is_within_reach and self._is_open(status, self._ceiling())):
                continue
            if index not in self.solvers:
                yield from self._set_up_sector(index)
            yield from self._extend(index, self._further_count(status), NO_GUESSES, guarded=True)

    def _reach_of_round(self) -> float:
        """Among countless sectors, those with the lowest bounds go first, and so lower the cut."""
        if not any(sector.lower_bound for sector in self.sectors):
            return inf
        lowest = min(status.lower_bound for status in self._open_statuses())
        return _REACH_OF_A_ROUND * max(lowest, self.problem.energy_scale)

    def _further_count(self, status: SectorStatus) -> int:
        """How many more modes to look for: half as many again, unless few can be missing."""
        count = max(2, len(status.omega) // 2)
        if self.cut() == inf or not self.progress.coarser_statuses or status.unaccounted:
            return count
        # A complex mode takes two rows, so that the guard vectors alone make a wide block.
        return 1 if self.stationary.state.is_complex else min(count, GUARDS)

    def _extend(self, index: int, count: int, guesses: Guesses, guarded: bool) -> Iterator[None]:
        """Search one sector, deal with its failures, and bring its status up to date."""
        solver, status = self.solvers[index], self.progress.statuses[index]
        copies = len(solver.sector.copies)
        found_elsewhere = self.found() - copies * len(status.omega)
        try:
            for residual in self._iterations(index, count, guesses, guarded):
                found = found_elsewhere + copies * len(solver.eigensolver.omega)
                self._report(index, found, residual)
                yield
        except (NotConvergedError, NotPositiveError) as error:
            if isinstance(error, NotPositiveError):
                if saddle := saddle_shown_by(error, index, solver):
                    raise UnstableError(saddle) from None
            elif self.is_final:
                raise
            # Only a finer rung can tell whether the trouble is real.
            status.abandoned = True
            solver.eigensolver.lower_bound = inf
            solver.eigensolver.window = None
        finally:
            status.omega = solver.omega
            status.lower_bound = max(status.lower_bound, solver.eigensolver.lower_bound)
            status.unaccounted = solver.unaccounted
        status.started = True
        self.progress.unconverged.pop(index, None)

    def _iterations(
        self, index: int, count: int, guesses: Guesses, guarded: bool
    ) -> Iterator[float]:
        """Yields residuals. After an eigenvalue that is zero to rounding, it starts afresh."""
        solver = self.solvers[index]
        yield from solver.prepare()
        seeks_anomalous = solver.unaccounted > 0 and not guesses.count
        ceiling = inf if seeks_anomalous else self._ceiling()
        try:
            yield from solver.eigensolver.extend(
                count, ceiling, guesses, guarded, solver.window_width
            )
        except NotPositiveError as error:
            # Only the definite eigensolver needs positive operators.
            if not (error.is_zero and isinstance(solver, RealSectorSolver)) or solver.shift:
                raise
            count += len(solver.eigensolver.omega)
            solver.lift()
            status = self.progress.statuses[index]
            status.lower_bound = 0.0
            yield from self._iterations(index, count, guesses, guarded=True)
        solver.end_search()

    def _report(self, index: int, found: int, residual: float) -> None:
        """The sector at hand never counts as closed, so that the share done stays below 1."""
        lacking = self.solvers[index].unaccounted
        task = ""
        if lacking > 0:
            task = f"looking for anomalous modes ({lacking} negative direction(s) to go), "
        elif found >= self.settings.modes:
            task = "making sure that none is missed, "
        statuses = self.progress.statuses
        closed = [n for n in self.solvers if statuses[n].started and not statuses[n].unaccounted]
        finding = min(found / self.settings.modes, 1.0)
        closing = len(set(closed) - {index}) / len(self.solvers)
        self.monitor.progress(
            _SHARE_OF_FINDING * finding + _SHARE_OF_CLOSING * closing,
            f"{self._name(index)}, {task}residual {residual:.1e}",
        )
