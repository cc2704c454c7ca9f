"""The lowest modes over all sectors, from coarse grids to fine.

A level is finished when every sector's floor, below which it has no further mode, lies above
the cut, the highest frequency wanted.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from math import ceil, inf

import numpy as np

from parbdg.arrays import mix
from parbdg.bdg.basis import standard_signs
from parbdg.bdg.complex_work import ComplexWork
from parbdg.bdg.level import Level, Work
from parbdg.bdg.progress import LARGEST_TRUSTED_DRIFT, Progress, Tally, frequencies, same_frequency
from parbdg.bdg.real_work import SectorWork
from parbdg.bdg.refinement import is_of_use, next_level, pins, vouches
from parbdg.bdg.rounds import Rounds, Saddle, UnstableError
from parbdg.bdg.sectors import Sector
from parbdg.eigen.climb import GUARDS
from parbdg.eigen.deflation import F, G
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.problem import NotConvergedError, NotPositiveError
from parbdg.grid.space import Piece
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.physics.probes import Probes
from parbdg.physics.problem import Discretisation
from parbdg.states.motions import Motions
from parbdg.states.search import Ground, GroundSearch

# A coarse level looks this far beyond the cut, since the next may reorder the modes.
_COARSE_MARGIN = 0.03
# It has to show a gap this far only, and a core's modes are tried this far beyond the ceiling.
_GAP_MARGIN, _CORE_MARGIN = 0.01, 0.025
# So many further modes are searched for those that the negative directions call for.
_MOST_BEYOND = 500


class Spectrum:
    """`problem` and `ground` are this rank's group's; `mine` are the group's sectors."""

    def __init__(
        self,
        world: Team,
        problem: Discretisation,
        ground: Ground,
        motions: Motions,
        sectors: list[Sector],
        mine: list[int],
        monitor: Monitor,
        probes: Probes,
    ) -> None:
        self.world, self.problem, self.ground, self.motions = world, problem, ground, motions
        self.sectors, self.mine, self.monitor = sectors, mine, monitor
        self.settings, self.probes = problem.case.solver, probes
        self.work: dict[int, Work] = {}
        self.progress = Progress()
        self._partners: dict[int, list[Piece]] = {}

    @property
    def on_finest(self) -> bool:
        return self.progress.level == len(self.problem.levels) - 1

    def cut(self) -> float:
        return self.progress.cut(self.sectors, self.settings)

    def found(self) -> int:
        return len(frequencies(self.progress.tallies, self.sectors))

    def solve(self, write_checkpoint: Callable[[], None]) -> None:
        """Go on from `progress` until the finest level is complete."""
        self.progress.tallies = self.progress.tallies or [Tally() for _ in self.sectors]
        rounds = Rounds(self.world, self.problem.team, self.mine, self.monitor, write_checkpoint)
        self._solve_level(rounds, self._usable_ground())
        while not self.on_finest:
            ceiling = self._ceiling()
            self.progress = next_level(
                self.world, self.problem, self.ground.state, self.progress, self.work, ceiling
            )
            self._partners = {index: work.partners for index, work in self.work.items()}
            self.work = {}
            self._solve_level(rounds, self._usable_ground())

    def snapshot(self) -> Progress:
        """Bring `progress` up to date with the solvers, the open window included."""
        progress = self.progress
        for index, work in self.work.items():
            progress.locked[index] = work.locked()
            if (window := work.solver.window) is not None:
                # A resumed run converges all it is given, so guards are left out.
                count = len(window.omega)
                if not progress.trusted:
                    wanted = int(np.count_nonzero(window.omega <= self._ceiling()))
                    count = max(0, min(wanted, window.width - GUARDS))
                f, g = window.vectors(F, count), window.vectors(G, count)
                progress.unconverged[index] = work.pairs(window.omega[:count], f, g)
        return progress

    def _ceiling(self, margin: float = _COARSE_MARGIN) -> float:
        cut = self.cut()
        if self.on_finest:
            # A multiplet that the cut runs through is completed, so that its basis can be fixed.
            return cut + 10 * float(same_frequency(np.array(cut), self.settings.tolerance))
        return cut * (1 + margin)

    def _is_open(self, index: int) -> bool:
        tally = self.progress.tallies[index]
        return tally.floor < inf and (
            tally.floor <= self._ceiling(_GAP_MARGIN) or tally.unaccounted > 0
        )

    def _usable_ground(self) -> Ground:
        """The state on this level. Levels that cannot represent it are skipped."""
        search, progress = GroundSearch(self.problem, Monitor()), self.progress
        while not self.on_finest:
            points, ground = self.problem.levels[progress.level], None
            if not pins(self.problem, self.ground.state, points):
                ground = search.on_level(self.ground, points)
            if (
                all(self.world.gather(bool(ground and is_of_use(self.problem, ground.state))))
                and ground
            ):
                return ground
            progress.skip_level()
        return self.ground

    def _solve_level(self, rounds: Rounds, ground: Ground) -> None:
        progress, points = self.progress, self.problem.levels[self.progress.level]
        self.monitor.stage("modes on " + " x ".join(map(str, points)))
        if self.on_finest:
            progress.tolerance = self.settings.tolerance
        channels = {self.sectors[index].channel for index in self.mine}
        level = Level(self.problem, ground, self.motions, self.ground.state.mu, channels)
        for index in self.mine:
            self.work[index] = self._new_work(level, index)
            if index in progress.locked:
                self.work[index].take_over(
                    progress.locked.pop(index), progress.tallies[index].floor
                )
        if not (progress.trusted or any(t.started or len(t.omega) for t in progress.tallies)):
            self._estimate_from_cores()
        rounds.run(self._first_round(), progress.tallies)
        progress.inherit_floors(self.cut())
        while any(map(self._is_open, range(len(self.sectors)))):
            rounds.run(self._further_round(), progress.tallies)
        progress.coarser = {}

    def _new_work(self, level: Level, index: int) -> Work:
        progress = self.progress
        settings, share = (level, self.sectors[index], progress.tolerance), self._share(index)
        if not self.ground.state.is_complex:
            return SectorWork(*settings, share, progress.trusted and not progress.from_cores)
        # An anomalous mode may have led the coarser level far beyond its share.
        needed = len(progress.coarser[index].omega) if index in progress.coarser else 0
        return ComplexWork(*settings, max(share, needed), self._partners.get(index, []))

    def _estimate_from_cores(self) -> None:
        """Without a coarser level to trust, the cores tell how many modes each sector has."""
        own = {i: work.estimate() for i, work in self.work.items() if work.corrector}
        known = {i: found for report in self.world.gather(own) for i, found in report.items()}
        if len(known) < len(self.sectors):
            return
        progress = self.progress
        omegas, tops = zip(*(known[index] for index in sorted(known)), strict=True)
        tallies = [Tally(omega[:-1], omega[-1]) for omega in omegas]
        cut = Progress(tallies=tallies).cut(self.sectors, self.settings)
        state, points = self.ground.state, self.problem.levels[progress.level]
        progress.trusted = vouches(self.world, self.problem, state, points, min(tops), cut)
        if progress.trusted or (cut < inf and not progress.coarser_tallies):
            progress.coarser_tallies, progress.from_cores = tallies, True

    def _first_round(self) -> Iterator[None]:
        progress = self.progress
        before = progress.coarser_tallies
        # An instability that a coarser level hinted at is looked for first.
        for index in sorted(self.mine, key=lambda i: not (before and before[i].abandoned)):
            work, tally = self.work[index], progress.tallies[index]
            if tally.abandoned:
                continue
            probe = not progress.trusted
            fresh = not (progress.from_cores or index in progress.unconverged)
            guesses = self._guesses(index, _COARSE_MARGIN if probe else LARGEST_TRUSTED_DRIFT)
            if self.on_finest and fresh and not probe and index in progress.coarser:
                known = len(work.solver.omega)
                yield from work.adopt(progress.coarser[index], guesses)
                guesses = guesses.after(len(work.solver.omega) - known)
            count = guesses.count
            if probe and not tally.started:
                share = self._share(index) - len(work.solver.omega)
                count = count + GUARDS if before else max(count, share)
            if guesses.count >= work.widest(bool(work.corrector)):
                # Guards would be crowded out. They search in a further round.
                count, probe = guesses.count, False
            yield from self._extend(index, count, guesses, probe)
            if not tally.abandoned and (
                self.ground.state.is_complex or self.problem.case.keeps_nullspace
            ):
                yield from work.find_partners(self._partners.pop(index, []))

    def _guesses(self, index: int, slack: float) -> Guesses:
        """What a checkpoint left unconverged, then the coarser level's remaining modes."""
        progress, work = self.progress, self.work[index]
        guesses = carried = NO_GUESSES
        if index in progress.unconverged:
            guesses = work.guesses(progress.unconverged.pop(index))
        if index in progress.coarser:
            ceiling = self._ceiling(_GAP_MARGIN if progress.trusted else _COARSE_MARGIN)
            # Those above the ceiling are the ones that an unstable state needed for its count.
            beyond = self.problem.case.state.find == "nearest" and self.ground.state.is_complex
            carried = work.guesses(
                progress.coarser[index], inf if beyond else ceiling * (1 + slack)
            )
        if work.corrector and progress.from_cores:
            highest = self._ceiling() * (1 + _CORE_MARGIN)
            carried += work.core_guesses(highest).after(carried.count)
        return guesses + carried.after(len(work.solver.omega) + guesses.count)

    def _further_round(self) -> Iterator[None]:
        tallies = self.progress.tallies
        for index in sorted(self.mine, key=lambda i: tallies[i].floor):
            if self._is_open(index):
                count = max(2, len(tallies[index].omega) // 2)
                if (
                    self.cut() < inf
                    and self.progress.coarser_tallies
                    and not tallies[index].unaccounted
                ):
                    # A complex mode takes two rows, so that the guards alone make a wide block.
                    count = 1 if self.ground.state.is_complex else min(count, GUARDS)
                yield from self._extend(index, count, NO_GUESSES, probe=True)

    def _share(self, index: int) -> int:
        """A first estimate of how many of the wanted modes a sector has."""
        total = sum(sector.channel.width * len(sector.copies) for sector in self.sectors)
        return ceil(self.settings.modes * self.sectors[index].channel.width / total)

    def _extend(self, index: int, count: int, guesses: Guesses, probe: bool) -> Iterator[None]:
        work, tally = self.work[index], self.progress.tallies[index]
        solver, copies = work.solver, len(work.sector.copies)
        widest = work.widest(bool(work.corrector))
        elsewhere = self.found() - copies * len(tally.omega)
        try:
            for residual in chain(work.prepare(), self._steps(work, count, guesses, probe, widest)):
                self.monitor.progress(
                    min(1.0, (elsewhere + copies * len(solver.omega)) / self.settings.modes),
                    f"sector {index + 1}/{len(self.sectors)}, residual {residual:.1e}",
                )
                yield
        except (NotConvergedError, NotPositiveError) as error:
            lost = isinstance(error, NotPositiveError) and error.is_zero
            if lost and isinstance(work, SectorWork) and not work.shift:
                count += len(solver.omega)
                work.lift()
                solver, tally.floor = work.solver, 0.0
                yield from self._extend(index, count, guesses, probe=True)
                return
            if self.on_finest and isinstance(error, NotPositiveError):
                raise UnstableError(self._saddle(index, error)) from None
            if self.on_finest:
                raise
            # Only the case's own grid can tell whether the trouble is real.
            tally.abandoned, solver.floor, solver.window = True, inf, None
        finally:
            tally.omega, tally.floor = work.omega, max(tally.floor, solver.floor)
            tally.unaccounted = work.unaccounted
        tally.started = True
        self.progress.unconverged.pop(index, None)

    def _steps(
        self, work: Work, count: int, guesses: Guesses, probe: bool, widest: int
    ) -> Iterator[float]:
        owing = work.unaccounted > 0 and not guesses.count
        yield from work.solver.extend(
            count, inf if owing else self._ceiling(_GAP_MARGIN), guesses, probe, widest
        )
        exhausted = (
            len(work.omega) > self.settings.modes + _MOST_BEYOND or not work.solver.remaining
        )
        if isinstance(work, ComplexWork) and (
            work.unaccounted < 0 or (work.unaccounted and exhausted)
        ):
            raise NotConvergedError(work.solver.disagreement)

    def _saddle(self, index: int, error: NotPositiveError) -> Saddle:
        work = self.work[index]
        # Rounding must not choose between a state and its mirror image.
        sign = standard_signs(work.space, error.direction[None], work.field_shape[0])[0]
        field = mix(work.sector.channel.basis, (sign * error.direction).reshape(work.field_shape))
        direction = work.space.piece(field, work.sector.parity)
        return Saddle(index, error.operator, error.curvature - work.shift, direction)
