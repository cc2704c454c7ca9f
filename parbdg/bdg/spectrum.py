"""The lowest modes over all sectors on one rung, starting from those of the rung below.

The work is finished when every sector's floor, below which it has no further mode, lies above
the cut, the highest frequency wanted.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from math import ceil, inf

import numpy as np

from parbdg.arrays import Array, mix
from parbdg.bdg.complex_work import ComplexWork
from parbdg.bdg.level import Level, Work
from parbdg.bdg.progress import LARGEST_TRUSTED_DRIFT, Progress, Tally, frequencies, same_frequency
from parbdg.bdg.real_work import SectorWork
from parbdg.bdg.refinement import hand_on, trusts, vouches
from parbdg.bdg.rounds import Rounds, Saddle, UnstableError
from parbdg.bdg.symmetry.basis import standard_signs
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.krylov import Steps
from parbdg.eigen.lobpcg import GUARDS
from parbdg.eigen.pairs import F, G
from parbdg.eigen.problem import NotConvergedError, NotPositiveError
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.physics.probes import Probes
from parbdg.physics.problem import Discretisation
from parbdg.states.motions import Motions, move, moved_parity
from parbdg.states.resolution import energy_error, rim_shares
from parbdg.states.search import StationaryState

# A lower rung looks this far beyond the cut, since the next may reorder the modes.
_COARSE_MARGIN = 0.03
# It has to show a gap this far only, and a coarse space's modes are tried this far beyond the
# ceiling.
_GAP_MARGIN, _COARSE_SPACE_MARGIN = 0.01, 0.025
# So many further modes are searched for those that the negative directions call for.
_MOST_BEYOND = 500
# A direction with this share along a broken symmetry is that symmetry's.
_MOSTLY = 0.5
# In the progress that is shown.
_SHARE_OF_FINDING = 0.7


class Spectrum:
    """`problem` and `stationary` are this rank's group's; `mine` are the group's sectors.

    If it `is_final`, its modes may be the result. Otherwise they only lead to the next rung's.
    """

    def __init__(
        self,
        world: Team,
        problem: Discretisation,
        stationary: StationaryState,
        motions: Motions,
        sectors: list[Sector],
        mine: list[int],
        monitor: Monitor,
        probes: Probes,
        progress: Progress,
        is_final: bool,
    ) -> None:
        self.world, self.problem, self.stationary, self.motions = (
            world,
            problem,
            stationary,
            motions,
        )
        self.sectors, self.mine, self.monitor = sectors, mine, monitor
        self.settings, self.probes = problem.case.solver, probes
        self.work: dict[int, Work] = {}
        self.progress, self.is_final = progress, is_final

    def cut(self) -> float:
        return self.progress.cut(self.sectors, self.settings)

    def found(self) -> int:
        return len(frequencies(self.progress.tallies, self.sectors))

    def frequencies(self) -> Array:
        """The moduli of those that are wanted, ascending."""
        found = frequencies(self.progress.tallies, self.sectors)
        cut = self.cut()
        return found[found <= cut] if self.settings.up_to else found[: self.settings.modes]

    def negative_directions(self) -> int:
        """Of the Hessian, in all sectors and their copies. Collective."""
        own = {
            index: len(work.solver.curvatures) * len(work.sector.copies)
            for index, work in self.work.items()
            if isinstance(work, ComplexWork)
        }
        return sum({i: n for report in self.world.gather(own) for i, n in report.items()}.values())

    @property
    def is_whole(self) -> bool:
        """False if a lower rung has left the trouble of a sector to the next."""
        return not any(tally.abandoned for tally in self.progress.tallies)

    def solve(self, write_checkpoint: Callable[[], None]) -> None:
        """Go on from `progress` until no wanted mode is left."""
        progress = self.progress
        rounds = Rounds(self.world, self.problem.team, self.mine, self.monitor, write_checkpoint)
        if not progress.tallies:
            progress.tallies = [Tally() for _ in self.sectors]
            progress.trusted = trusts(
                self.world, self.problem, self.stationary.state, progress, self._ceiling()
            )
        rounds.run(self._set_up(), progress.tallies)
        if not (progress.trusted or any(t.started or len(t.omega) for t in progress.tallies)):
            self._estimate_from_coarse_spaces()
        rounds.run(self._first_round(), progress.tallies)
        progress.inherit_floors(self.cut())
        # Each round raises a floor, locks a mode or fails, so the rounds come to an end.
        while any(map(self._is_open, range(len(self.sectors)))):
            rounds.run(self._further_round(), progress.tallies)
        progress.coarser = {}

    def handed_on(self) -> Progress:
        """What the next rung starts from."""
        return hand_on(self.world, self.problem, self.progress, self.work, self._ceiling())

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
        if self.is_final:
            # A multiplet that the cut runs through is completed, so that its basis can be fixed.
            return cut + 10 * float(same_frequency(np.array(cut), self.settings.tolerance))
        return cut * (1 + margin)

    def _is_open(self, index: int) -> bool:
        tally = self.progress.tallies[index]
        return tally.floor < inf and (
            tally.floor <= self._ceiling(_GAP_MARGIN) or tally.unaccounted > 0
        )

    def _set_up(self) -> Iterator[None]:
        progress, channels = self.progress, {self.sectors[index].channel for index in self.mine}
        level = Level(self.problem, self.stationary, self.motions, channels, self.is_final)
        for index in self.mine:
            self.monitor.progress(0.0, f"sector {index + 1}/{len(self.sectors)}, zero modes")
            self.work[index] = yield from self._new_work(level, index)
            if index in progress.locked:
                floor = progress.tallies[index].floor
                self.work[index].take_over(progress.locked.pop(index), floor)

    def _new_work(self, level: Level, index: int) -> Steps[Work]:
        progress, sector = self.progress, self.sectors[index]
        tolerance, share = self.settings.tolerance, self._share(index)
        if not self.stationary.state.is_complex:
            real = SectorWork(level, sector)
            yield from real.set_up(
                tolerance, share, progress.trusted and not progress.from_coarse_spaces
            )
            return real
        # An anomalous mode may have led the rung below far beyond its share.
        needed = len(progress.coarser[index].omega) if index in progress.coarser else 0
        work = ComplexWork(level, sector)
        yield from work.set_up(tolerance, max(share, needed), progress.partners.get(index, []))
        return work

    def _estimate_from_coarse_spaces(self) -> None:
        """Without a lower rung to trust, the coarse spaces tell how many modes each sector has."""
        own = {i: work.estimate() for i, work in self.work.items() if work.corrector}
        known = {i: found for report in self.world.gather(own) for i, found in report.items()}
        if len(known) < len(self.sectors):
            return
        progress = self.progress
        omegas, tops = zip(*(known[index] for index in sorted(known)), strict=True)
        tallies = [Tally(omega[:-1], omega[-1]) for omega in omegas]
        cut = Progress(tallies=tallies).cut(self.sectors, self.settings)
        state, held = self.stationary.state, self.problem.largest_wavenumbers
        progress.trusted = vouches(self.world, self.problem, state, held, min(tops), cut)
        if progress.trusted or (cut < inf and not progress.coarser_tallies):
            progress.coarser_tallies, progress.from_coarse_spaces = tallies, True

    def _first_round(self) -> Iterator[None]:
        progress = self.progress
        before = progress.coarser_tallies
        # An instability that the rung below hinted at is looked for first.
        for index in sorted(self.mine, key=lambda i: not (before and before[i].abandoned)):
            work, tally = self.work[index], progress.tallies[index]
            if tally.abandoned:
                continue
            probe = not progress.trusted
            fresh = not (progress.from_coarse_spaces or index in progress.unconverged)
            guesses = self._guesses(index, _COARSE_MARGIN if probe else LARGEST_TRUSTED_DRIFT)
            if self.is_final and fresh and not probe and index in progress.coarser:
                known = len(work.solver.omega)
                yield from work.adopt(progress.coarser[index], guesses)
                guesses = guesses.after(len(work.solver.omega) - known)
            count = guesses.count
            if probe and not tally.started:
                share = self._share(index) - len(work.solver.omega)
                count = count + GUARDS if before else max(count, share)
            if guesses.count >= work.method.window(bool(work.corrector)):
                # Guards would be crowded out. They search in a further round.
                count, probe = guesses.count, False
            yield from self._extend(index, count, guesses, probe)
            if not tally.abandoned and (
                self.stationary.state.is_complex or self.problem.case.keeps_nullspace
            ):
                yield from work.find_partners(progress.partners.pop(index, []))

    def _guesses(self, index: int, slack: float) -> Guesses:
        """What a checkpoint left unconverged, then the rung below's remaining modes."""
        progress, work = self.progress, self.work[index]
        guesses = carried = NO_GUESSES
        if index in progress.unconverged:
            guesses = work.guesses(progress.unconverged.pop(index))
        if index in progress.coarser:
            ceiling = self._ceiling(_GAP_MARGIN if progress.trusted else _COARSE_MARGIN)
            # Those above the ceiling are the ones that an unstable state needed for its count.
            beyond = self.problem.case.state.find == "nearest" and self.stationary.state.is_complex
            carried = work.guesses(
                progress.coarser[index], inf if beyond else ceiling * (1 + slack)
            )
        if work.corrector and progress.from_coarse_spaces:
            highest = self._ceiling() * (1 + _COARSE_SPACE_MARGIN)
            carried += work.coarse_space_guesses(highest).after(carried.count)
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
                    count = 1 if self.stationary.state.is_complex else min(count, GUARDS)
                yield from self._extend(index, count, NO_GUESSES, probe=True)

    def _share(self, index: int) -> int:
        """A first estimate of how many of the wanted modes a sector has."""
        total = sum(sector.channel.width * len(sector.copies) for sector in self.sectors)
        return ceil(self.settings.modes * self.sectors[index].channel.width / total)

    def _extend(self, index: int, count: int, guesses: Guesses, probe: bool) -> Iterator[None]:
        work, tally = self.work[index], self.progress.tallies[index]
        solver, copies = work.solver, len(work.sector.copies)
        widest = work.method.window(bool(work.corrector))
        elsewhere = self.found() - copies * len(tally.omega)
        try:
            for residual in chain(work.prepare(), self._steps(work, count, guesses, probe, widest)):
                self._report(index, elsewhere + copies * len(solver.omega), residual)
                yield
        except (NotConvergedError, NotPositiveError) as error:
            lost = isinstance(error, NotPositiveError) and error.is_zero
            if lost and isinstance(work, SectorWork) and not work.shift:
                count += len(solver.omega)
                work.lift()
                solver, tally.floor = work.solver, 0.0
                yield from self._extend(index, count, guesses, probe=True)
                return
            if isinstance(error, NotPositiveError) and self._shows_saddle(index, error):
                raise UnstableError(self._saddle(index, error)) from None
            if self.is_final:
                raise
            # Only a finer rung can tell whether the trouble is real.
            tally.abandoned, solver.lower_bound, solver.window = True, inf, None
        finally:
            tally.omega, tally.floor = work.omega, max(tally.floor, solver.lower_bound)
            tally.unaccounted = work.unaccounted
        tally.started = True
        self.progress.unconverged.pop(index, None)

    def _shows_saddle(self, index: int, error: NotPositiveError) -> bool:
        """A lower rung cannot, if the curvature is within its error, or comes from its own points.

        Those may hold a droplet or a lattice on a ridge, from which it slides or turns as a whole.
        """
        if self.is_final:
            return True
        state, direction = self.stationary.state, self._saddle(index, error).direction
        if -error.curvature < energy_error(state, rim_shares(state)):
            return False
        space, share = state.space, 0.0
        for motion in self.motions.broken:
            if moved_parity(space.even, motion) == direction.parity:
                moved = move(space, state.vector, motion, space.even)
                share += space.dot(moved, direction.data) ** 2 / space.dot(moved, moved)
        return share < _MOSTLY

    def _report(self, index: int, found: int, residual: float) -> None:
        """Finding the wanted modes is most of the work. Showing that none is missed is the rest."""
        work, tallies = self.work[index], self.progress.tallies
        lacking = work.unaccounted
        task = ""
        if lacking > 0:
            task = f"looking for anomalous modes ({lacking} negative direction(s) to go), "
        elif found >= self.settings.modes:
            task = "making sure that none is missed, "
        finding = min(found / self.settings.modes, 1.0)
        checking = sum(tally.started and not tally.unaccounted for tally in tallies) / len(tallies)
        self.monitor.progress(
            _SHARE_OF_FINDING * finding + (1 - _SHARE_OF_FINDING) * checking,
            f"sector {index + 1}/{len(self.sectors)}, {task}residual {residual:.1e}",
        )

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
            raise work.solver.disagreement()

    def _saddle(self, index: int, error: NotPositiveError) -> Saddle:
        work = self.work[index]
        # Rounding must not choose between a state and its mirror image.
        sign = standard_signs(work.space, error.direction[None], work.field_shape[0])[0]
        field = mix(work.sector.channel.basis, (sign * error.direction).reshape(work.field_shape))
        direction = work.space.piece(field, work.sector.parity)
        return Saddle(index, error.operator, error.curvature - work.shift, direction)
