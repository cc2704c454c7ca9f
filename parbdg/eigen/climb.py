"""The block iteration: a window moves up the spectrum, and shows that it skipped no pair."""

from collections.abc import Iterator
from functools import partial
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from parbdg.arrays import Array, batches
from parbdg.eigen.dense import Effort, iteration_cost
from parbdg.eigen.guesses import Guesses
from parbdg.eigen.problem import Corrector, NotConvergedError, Request
from parbdg.eigen.window import Window

if TYPE_CHECKING:
    from parbdg.eigen.solver import Climber

# Random vectors beside the wanted ones. Three are unlikely all to be slow to see a hidden pair.
GUARDS = 3
# A Ritz value counts as lying above a bound when its residual is this small against the gap.
_CERTAINTY = 0.05
# A pair that takes longer than this is in a cluster that is wider than the window.
_ITERATIONS_BEFORE_RESTART = 25
# Rounding errors along the deflated space grow quickly from this size on.
_LARGEST_LEAK = 1e-8
# Below this residual a vector has found its pair.
_SETTLED = 1e-2
# A correction gains at most this factor, however well it is solved; a search step needs little.
_BEST_AIM, _SEARCH_AIM = 5e-5, 0.3
# The preconditioners take a turn this often, since they reach what a corrector wrongly leaves out.
_TURN = 5
# This many times above the limit, a residual does not feel the locked pairs.
_FAR = 30.0


def _aims(residual: Array, limit: float) -> Array:
    """Equal gains in as few corrections as reach the limit."""
    whole = np.minimum(0.3 * limit / (residual + 1e-300), 0.1)
    return whole ** (1 / np.ceil(np.log(whole) / np.log(_BEST_AIM)))


class Climb:
    """One call of a solver's `extend`. Counts of pairs include those that were locked before."""

    def __init__(
        self,
        solver: "Climber",
        count: int,
        ceiling: float,
        guesses: Guesses,
        probe: bool,
        widest: int,
        margin: float,
    ) -> None:
        self.solver, self.ceiling, self.probe, self.widest = solver, ceiling, probe, widest
        self.limit, self.guards, found = margin * solver.tolerance, GUARDS * probe, self.found
        self.guessed = found + min(guesses.count, solver.remaining)
        self.goal = max(self.guessed, found + min(count, solver.remaining))
        # Under a ceiling, guesses tell better than `count` how many pairs there are.
        expected = (self.guessed if guesses.count and ceiling < inf else self.goal) - found
        self.width = min(expected + self.guards, widest, solver.remaining)
        # Vectors that join later are crowded out by the search directions before they have
        # searched. So only this many pairs are known to have none hidden below them.
        self.searched = found + self.width if probe and guesses.count < self.width else 0
        self._supply, self._stalled, self._bound = _Supply(solver, guesses + solver.spare), 0, -inf
        self._expected = 1.0 if solver.corrector else 0.0
        self.effort, self._found_before = Effort(), found

    @property
    def found(self) -> int:
        return len(self.solver.omega)

    def __iter__(self) -> Iterator[float]:
        solver = self.solver
        if self.found < self.goal:
            solver.deflation.locked.reserve(self.goal - self.found)
            self._open_window()
            while not self._step():
                yield self._leading
            if self.probe:
                solver.spare = _copy_of(
                    self.window, max(0, min(GUARDS, self.searched - self.found))
                )
        solver.window, solver.floor = None, solver.floor if solver.remaining else inf

    def _step(self) -> bool:
        """Says whether the climb is over."""
        residual, window = self._advance(), self.window
        converged = residual <= self.limit
        # Modes that share a modulus, as in a quartet, converge only together.
        guessed = window.omega[: max(0, self.guessed - self.found)]
        needed = window.omega <= guessed.max(initial=self.ceiling)
        self._record_effort(residual[needed], len(residual))
        done = self._lock(converged & needed)
        bounds = window.omega - np.where(converged, 0, residual / _CERTAINTY) * (1 + window.omega)
        over = self._raise_floor(bounds[done:]) or self.found >= self.goal
        if not over:
            self._check_progress(residual[done:], done)
            # A guard that is known to lie above the ceiling needs no more work.
            self._correct(
                np.flatnonzero(~converged & (needed | (bounds <= self.ceiling))),
                residual,
                needed,
                done,
            )
        window.release(done)
        if not over:
            self._restart_if_stuck()
        return over

    def _record_effort(self, residual: Array, width: int) -> None:
        """From the residuals of those pairs in the window that are known to be wanted."""
        solver, effort = self.solver, self.effort
        effort.iterations += 1
        effort.cost += iteration_cost(
            width * solver.deflation.sides, solver.unknowns, bool(solver.corrector)
        )
        wanted = self.goal - self.found
        if len(residual) < width:
            wanted = min(wanted, len(residual))
        digits = np.log(np.clip(residual[:wanted], self.limit, 1))
        gained = float(np.sum(digits) / np.log(self.limit))
        effort.pairs_done = self.found - self._found_before + gained
        effort.pairs_left = wanted - gained

    def _open_window(self) -> None:
        self.window = self.solver.window = self.solver.new_window(self.width)

    def _advance(self) -> Array:
        solver, window = self.solver, self.window
        wanted = min(self.width, solver.remaining, self.goal - self.found + self.guards)
        self._supply.fill(window, wanted - len(window.omega))
        window.advance(wanted)
        solver.iterations += 1
        solver.team.profile.counts["iterations"] += 1
        return window.residuals(rough=self._expected > _FAR * self.limit)

    def _lock(self, ready: Array) -> int:
        """The lowest pairs, up to the first that is not ready."""
        solver, window = self.solver, self.window
        done = min(int(np.argmin([*ready, False])), self.goal - self.found)
        fresh = bool(solver.corrector) and self._stalled < _TURN
        return solver.lock_from(window, done, fresh) if done else 0

    def _raise_floor(self, bounds: Array) -> bool:
        """Says whether the next pair is shown to lie above the ceiling."""
        if self.probe and len(bounds) and self.found >= self.guessed:
            self._bound = bounds[0]
            if self.found < self.searched:
                self.solver.floor = max(self.solver.floor, self._bound)
        return self._bound > self.ceiling

    def _check_progress(self, residual: Array, done: int) -> None:
        self._stalled, most = 1 if done else self._stalled + 1, self.solver.max_iterations
        self._leading = float(residual[0]) if len(residual) else 1.0
        if self._stalled > most:
            raise NotConvergedError(
                f"the residual is still {residual.min(initial=1):.1e} after {most} iterations"
            )

    def _correct(self, active: Array, residual: Array, needed: Array, done: int) -> None:
        """Pairs that have settled are corrected at their frequency. The others search on."""
        corrector, numbers = self.solver.corrector, self.found - done + np.arange(len(residual))
        settled = (numbers < self.guessed) | (
            needed & (numbers < self.goal) & (residual < _SETTLED)
        )
        # Anomalous modes may have been locked ahead of their turn.
        ahead = np.count_nonzero(self.solver.omega > self.window.omega.max(initial=0))
        held = self.found - done + int(np.count_nonzero(settled) - ahead)
        if self._stalled % _TURN == 0:
            corrector = None
        aims = np.where(settled, _aims(residual, self.limit), _SEARCH_AIM)
        self._expected = (
            float(np.min((residual * aims)[active], initial=1))
            * bool(corrector)
            * (len(active) == len(residual) - done)
        )
        request = Request(
            (self.window.shifts * settled)[active],
            aims[active],
            held,
            self._stalled % _TURN == _TURN - 2,
        )
        # After a correction that gains digits, the last step is of no more use.
        moving = active[~settled[active] | (self._stalled > 2)] if corrector else active
        self.window.add_corrections(
            active, moving, partial(_asked, corrector, request) if corrector else None
        )

    def _restart_if_stuck(self) -> None:
        wider = GUARDS * (self._stalled % _ITERATIONS_BEFORE_RESTART == 0)
        if wider or self.window.leak > _LARGEST_LEAK:
            self.guards += wider
            self._supply.put_back(self.window)
            self.width = min(self.width + wider, 2 * self.widest, self.solver.remaining)
            self._open_window()


def _asked(corrector: Corrector, request: Request, block: Array) -> Array:
    return corrector(block, request)


def _copy_of(window: Window, most: int) -> Guesses:
    count = min(most, len(window.omega))
    blocks = [window.vectors(side, count).copy() for side in window.sides]
    return Guesses.of(blocks[0], blocks[-1])


class _Supply:
    """Feeds a window: first the guesses, then random vectors."""

    def __init__(self, solver: "Climber", guesses: Guesses) -> None:
        self._solver, self._guesses, self._used = solver, guesses, 0

    def fill(self, window: Window, count: int) -> None:
        guessed = max(0, min(count, self._guesses.count - self._used))
        for rows in batches(guessed, window.batch):
            window.add(*self._guesses.fetch(slice(self._used + rows.start, self._used + rows.stop)))
        self._used += guessed
        for rows in batches(count - guessed, window.batch):
            window.add(*self._solver.random_pairs(rows.stop - rows.start))

    def put_back(self, window: Window) -> None:
        self._guesses = _copy_of(window, window.width) + self._guesses.after(self._used)
        self._used = 0
