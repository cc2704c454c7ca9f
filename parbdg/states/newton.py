"""Inexact Newton's method on the constraints, for minima and for excited states alike."""

from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.states.energy import LONGEST_STEP, Energy, Iterate, State, Watch
from parbdg.states.newton_steps import NewtonStep, definite_step, indefinite_step, useful_aim
from parbdg.states.purity import purified
from parbdg.states.valley import follow_valley, free_motions

# Only a safeguard: damped steps from a rough imprint take a few dozen.
_MOST_STEPS = 60
# Below this residual, in units of the energy scale, what is left may be a force along a valley.
IN_A_VALLEY = 1e-3
# From a longer step along it, Newton's method does not find back quickly.
_LONGEST_VALLEY_STEP = 0.1
# The last linear solve aims at this share of the goal, so that no further one is needed.
_SHARE_OF_GOAL = 0.5
# A solve that left more than this share of the residual would pass for a stall.
_LEAST_SOLVE = 0.3
# So many corrector steps bring the longest step back to rounding. They aim at this share of the
# residual before it.
_MOST_CORRECTIONS, _CORRECTED_SHARE = 6, 0.1
# A step that is halved this often, and still gains nothing, ends the iteration.
_MOST_HALVINGS = 6
# Within this factor of rounding, a residual that falls only slowly does so by chance.
_NOISY = 30
# Where Newton's method converges at all, a step leaves less than this share of the residual.
_CONVERGING = 0.5
# Armijo's rule: the share of the longest step's first-order gain that counts as a descent.
_SUFFICIENT_DECREASE = 1e-3


@dataclass(frozen=True)
class Target:
    """All that depends on the kind of state that is wanted."""

    step: NewtonStep
    is_minimum: bool
    """Then a lower energy is progress too."""
    slowest: float
    """A step that leaves more than this share of the residual has stalled."""


# The descent takes over again from a slow iteration.
MINIMUM = Target(definite_step, is_minimum=True, slowest=_CONVERGING)
# Nothing takes over here, and steps that gain less than 1% have still led to a state.
ANY_STATIONARY = Target(indefinite_step, is_minimum=False, slowest=1.0)


@dataclass(frozen=True)
class Newton:
    energy: Energy
    target: Target
    watch: Watch

    def converge(self, iterate: Iterate, goal: float) -> State:
        """The state at a residual of `goal` or of rounding, or else where the iteration stalled."""
        energy = self.energy
        may_follow_valley = True
        iterate = purified(energy, iterate)
        for _ in range(_MOST_STEPS):
            state = iterate.state
            self.watch(state)
            enough = energy.attainable(state, goal)
            if not state.relative_residual > enough:
                break
            if may_follow_valley and enough < state.residual < IN_A_VALLEY * energy.scale:
                may_follow_valley = False
                iterate = purified(energy, self._along_broken_symmetries(iterate, goal))
                continue
            improved = self._improved(iterate, goal)
            if improved is None:
                break
            iterate = purified(energy, improved)
            if self._has_stalled(state, iterate.state):
                break
        return iterate.state

    def _along_broken_symmetries(self, iterate: Iterate, goal: float) -> Iterate:
        motions = free_motions(self.energy, iterate.state)
        if not motions:
            return iterate
        step, downhill = self.target.step, self.target.is_minimum
        return follow_valley(self.energy, iterate, motions, goal, step, self.watch, downhill)

    def _improved(self, iterate: Iterate, goal: float) -> Iterate | None:
        """After one step: whole, corrected or shortened. None if none of those is better."""
        energy, state = self.energy, iterate.state
        # The goal holds for each component on its own scale.
        smallest_amplitude = np.sqrt(state.populations[state.populations > 0].min())
        needed = max(goal, energy.rounding(state)) * smallest_amplitude
        step = self._step(iterate, _SHARE_OF_GOAL * needed)
        if not energy.length(step) > 0:
            return None
        if state.residual < IN_A_VALLEY * energy.scale:
            step = energy.shortened(step, _LONGEST_VALLEY_STEP)
            trial = self._corrected(state, step)
        else:
            trial = energy.evaluate(state.vector + step)
        for _ in range(_MOST_HALVINGS):
            if self._is_better(state, trial.state):
                return trial
            step = step / 2
            trial = energy.evaluate(state.vector + step)
        return trial if self._is_better(state, trial.state) else None

    def _step(self, iterate: Iterate, needed: float, fixed: Array | None = None) -> Array:
        """A Newton step, solved no further than it takes for a residual of `needed`."""
        energy, state = self.energy, iterate.state
        aim = max(useful_aim(energy, state.residual), needed)
        aim = min(aim, _LEAST_SOLVE * state.residual)
        step = self.target.step(energy, iterate, aim, self.watch, fixed)
        return energy.shortened(step, LONGEST_STEP)

    def _corrected(self, start: State, step: Array) -> Iterate:
        """After a step, and after steps at right angles to it if it has left a bent valley."""
        energy = self.energy
        trial = energy.evaluate(start.vector + step)
        enough = max(start.residual, _NOISY * energy.rounding(start))
        if not trial.state.residual > enough:
            return trial
        along = flatten(step[None]) / energy.length(step)
        for _ in range(_MOST_CORRECTIONS):
            before = trial.state
            correction = self._step(trial, _CORRECTED_SHARE * enough, along)
            trial = energy.evaluate(before.vector + correction)
            if not enough < trial.state.residual < _CONVERGING * before.residual:
                break
        return trial

    def _descends(self, before: State, after: State) -> bool:
        if not self.target.is_minimum:
            return False
        sufficient = _SUFFICIENT_DECREASE * _LONGEST_VALLEY_STEP * before.residual
        return before.energy - after.energy > sufficient + self.energy.energy_rounding(before)

    def _is_better(self, before: State, after: State) -> bool:
        """At rounding any step passes, since it may still mend a small component."""
        is_closer = after.residual < self.energy.attainable(before, before.residual)
        return is_closer or self._descends(before, after)

    def _has_stalled(self, before: State, after: State) -> bool:
        is_noisy = before.residual < _NOISY * self.energy.rounding(before)
        slowest = _CONVERGING if is_noisy else self.target.slowest
        return not (
            after.residual < slowest * before.residual
            or after.relative_residual < slowest * before.relative_residual
            or self._descends(before, after)
        )
