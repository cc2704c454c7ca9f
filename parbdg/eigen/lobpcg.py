"""LOBPCG with locking: a window moves up the spectrum; guard vectors show that it skips no pair."""

from collections.abc import Iterator
from math import inf

import numpy as np

from parbdg.arrays import Array, batches
from parbdg.eigen.blocks import TINY
from parbdg.eigen.dense import Effort, iteration_cost
from parbdg.eigen.guesses import Guesses
from parbdg.eigen.problem import NotConvergedError, Reason, Request
from parbdg.eigen.solver import Eigensolver, Window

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
# The share of a residual that a correction is to leave. Single precision allows no less than this.
_BEST_AIM = 5e-5
# A correction that leaves more is not worth an iteration.
_WEAKEST_AIM = 0.1
# A vector that is still searching changes too much for an accurate correction to pay.
_SEARCH_AIM = 0.3
# Corrections aim at this share of the limit, since they measure what is left only roughly.
_SAFETY = 0.6
# A corrector leaves out the modes that it takes to be held, and may be wrong about them. So while
# no pair locks, every fifth iteration takes the plain preconditioner, and the third of each five
# lets the corrector use the held modes that lie clearly above a pair.
_CYCLE, _WIDER_CORRECTION = 5, 3
# A correction gains digits, after which the last step is of no use. That holds for a pair's first
# iterations: one that takes more needs all the help it can get.
_QUICK_ITERATIONS = 2
# This many times above the limit, a residual does not feel the locked pairs.
_FAR = 30.0
# A window that is stuck grows to at most this many times its usual width, to bound the memory.
_MOST_GROWTH = 2


def _aims(residual: Array, limit: float) -> Array:
    """The share of each residual to leave: equal gains, in as few corrections as are needed."""
    whole = np.minimum(_SAFETY * limit / (residual + TINY), _WEAKEST_AIM)
    corrections = np.ceil(np.log(whole) / np.log(_BEST_AIM))
    return whole ** (1 / corrections)


class Lobpcg:
    """The iteration for one call of a solver's `extend`. Iterating yields the leading residual.

    Pairs lock at the share `margin` of the tolerance. Counts of pairs include those locked before.
    """

    def __init__(
        self,
        solver: Eigensolver,
        count: int,
        up_to: float,
        guesses: Guesses,
        *,
        guarded: bool,
        widest: int,
        margin: float,
    ) -> None:
        self._solver, self._up_to, self._widest = solver, up_to, widest
        self._limit = margin * solver.tolerance
        self._guarded = guarded
        self._guards = GUARDS if guarded else 0
        self._found_before = found = self._found
        self.guessed = found + min(guesses.count, solver.remaining)
        """So many pairs are locked in any case."""
        self.goal = max(self.guessed, found + min(count, solver.remaining))
        # With `up_to`, guesses tell better than `count` how many pairs there are.
        expected = self.guessed if guesses.count and up_to < inf else self.goal
        self._width = min(expected - found + self._guards, widest, solver.remaining)
        # Vectors that join later are crowded out by the search directions before they have
        # searched. So only this many pairs are known to have none hidden below them.
        has_guards = guarded and guesses.count < self._width
        self._searched = found + self._width if has_guards else 0
        self._supply = _Supply(solver, guesses + solver.last_guards)
        self._since_lock = 0
        self._next_pair_above = -inf
        # No residual of the next iteration is expected to be smaller.
        self._least_next_residual = 1.0 if solver.corrector else 0.0
        self.effort = Effort()

    @property
    def _found(self) -> int:
        return len(self._solver.omega)

    def __iter__(self) -> Iterator[float]:
        solver = self._solver
        if self._found < self.goal:
            solver.deflation.locked.reserve(self.goal - self._found)
            self._open_window()
            # This ends, since each of a finite number of pairs has its limit of iterations.
            while not self._step():
                yield self._leading_residual
            if self._guarded:
                searched = max(0, self._searched - self._found)
                solver.last_guards = _copy_of(self._window, min(GUARDS, searched))
        solver.window = None
        if not solver.remaining:
            solver.lower_bound = inf

    def _step(self) -> bool:
        """One iteration. Says whether it was the last."""
        residual = self._advance()
        window = self._window
        converged = residual <= self._limit
        # Modes that share a modulus, as in a quartet, converge only together.
        guessed = window.omega[: max(0, self.guessed - self._found)]
        needed = window.omega <= guessed.max(initial=self._up_to)
        self._record_effort(residual[needed], len(residual))
        locked = self._lock(converged & needed)
        uncertainties = np.where(converged, 0, residual / _CERTAINTY) * (1 + window.omega)
        bounds = window.omega - uncertainties
        self._raise_lower_bound(bounds[locked:])
        if self._next_pair_above > self._up_to or self._found >= self.goal:
            window.release(locked)
            return True
        self._check_progress(residual[locked:], locked)
        # A guard vector that is known to lie above `up_to` needs no correction.
        active = np.flatnonzero(~converged & (needed | (bounds <= self._up_to)))
        self._correct(active, residual, needed, locked)
        window.release(locked)
        self._restart_if_stuck()
        return False

    def _open_window(self) -> None:
        self._window = self._solver.window = self._solver.new_window(self._width)

    def _advance(self) -> Array:
        """Fill the window up and take the Rayleigh-Ritz step. Returns the residuals."""
        solver, window = self._solver, self._window
        wanted = min(self._width, solver.remaining, self.goal - self._found + self._guards)
        self._supply.fill(window, wanted - len(window.omega))
        window.advance(wanted)
        solver.iterations += 1
        solver.team.profile.counts["iterations"] += 1
        return window.residuals(rough=self._least_next_residual > _FAR * self._limit)

    def _record_effort(self, residual: Array, width: int) -> None:
        """From the residuals of those pairs in the window that are known to be wanted."""
        solver, effort = self._solver, self.effort
        effort.iterations += 1
        effort.cost += iteration_cost(
            width * solver.deflation.sides, solver.unknowns, bool(solver.corrector)
        )
        wanted = self.goal - self._found
        if len(residual) < width:
            wanted = min(wanted, len(residual))
        gained = 0.0
        if self._limit < 1:
            digits = np.log(np.clip(residual[:wanted], self._limit, 1))
            gained = float(np.sum(digits) / np.log(self._limit))
        effort.pairs_done = self._found - self._found_before + gained
        effort.pairs_left = wanted - gained

    def _lock(self, ready: Array) -> int:
        """Lock the lowest pairs, up to the first that is not ready, and say how many."""
        first_not_ready = int(np.argmin([*ready, False]))
        count = min(first_not_ready, self.goal - self._found)
        if not count:
            return 0
        fresh = bool(self._solver.corrector) and self._since_lock < _CYCLE
        return self._solver.lock_from(self._window, count, fresh)

    def _raise_lower_bound(self, bounds: Array) -> None:
        """From the bounds of the pairs that are left in the window."""
        if self._guarded and len(bounds) and self._found >= self.guessed:
            self._next_pair_above = bounds[0]
            if self._found < self._searched:
                self._solver.lower_bound = max(self._solver.lower_bound, bounds[0])

    def _check_progress(self, residual: Array, locked: int) -> None:
        self._since_lock = 1 if locked else self._since_lock + 1
        self._leading_residual = float(residual[0]) if len(residual) else 1.0
        most = self._solver.max_iterations
        if self._since_lock > most:
            raise NotConvergedError(
                f"the residual is still {residual.min(initial=1):.1e} after {most} iterations",
                Reason.ITERATIONS,
            )

    def _correct(self, active: Array, residual: Array, needed: Array, locked: int) -> None:
        """Pairs that have settled are corrected at their frequency. The others search on."""
        window, corrector = self._window, self._solver.corrector
        self._least_next_residual = 0.0
        place_in_cycle = self._since_lock % _CYCLE
        if not corrector or place_in_cycle == 0:
            window.add_corrections(active, active, None)
            return
        below = self._found - locked
        # Each pair's place in the spectrum.
        numbers = below + np.arange(len(residual))
        has_found_its_pair = needed & (numbers < self.goal) & (residual < _SETTLED)
        settled = (numbers < self.guessed) | has_found_its_pair
        aims = np.where(settled, _aims(residual, self._limit), _SEARCH_AIM)
        if len(active) == len(residual) - locked:
            self._least_next_residual = float(np.min((residual * aims)[active], initial=1))
        # Anomalous modes may have been locked ahead of their turn.
        ahead = np.count_nonzero(self._solver.omega > window.omega.max(initial=0))
        request = Request(
            shifts=np.where(settled, window.shifts, 0)[active],
            aims=aims[active],
            held=int(below - ahead + np.count_nonzero(settled)),
            stalled=place_in_cycle == _WIDER_CORRECTION,
        )
        moving = active if self._since_lock > _QUICK_ITERATIONS else active[~settled[active]]
        window.add_corrections(active, moving, lambda block: corrector(block, request))

    def _restart_if_stuck(self) -> None:
        """A new window sheds the rounding errors of the old one, and may be wider."""
        is_stuck = self._since_lock % _ITERATIONS_BEFORE_RESTART == 0
        if is_stuck:
            self._guards += GUARDS
            self._width += GUARDS
        if is_stuck or self._window.leak > _LARGEST_LEAK:
            self._supply.put_back(self._window)
            self._width = min(self._width, _MOST_GROWTH * self._widest, self._solver.remaining)
            self._open_window()


def _copy_of(window: Window, most: int) -> Guesses:
    """The window's lowest pairs."""
    count = min(most, len(window.omega))
    blocks = [window.vectors(side, count).copy() for side in window.sides]
    return Guesses.of(blocks[0], blocks[-1])


class _Supply:
    """Feeds a window: first the guesses, then random vectors."""

    def __init__(self, solver: Eigensolver, guesses: Guesses) -> None:
        self._solver, self._guesses = solver, guesses
        self._used = 0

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
