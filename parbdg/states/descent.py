"""Preconditioned descent on the constraints: conjugate gradients, and L-BFGS if those are slow."""

from collections.abc import Iterator
from itertools import count
from math import prod

import numpy as np

from parbdg.arrays import Array
from parbdg.states.energy import LONGEST_STEP, Energy, Iterate, State, Watch
from parbdg.states.preconditioner import preconditioner
from parbdg.states.quasi_newton import SecantHistory

# A descent that takes more steps than these repays L-BFGS and a coupled preconditioner.
_QUICK_STEPS = 40
# The steps that L-BFGS remembers: more gain little, and fewer are no better than conjugate
# gradients.
_DEEPEST_HISTORY, _SHALLOWEST_HISTORY = 20, 5
# They may take 32 MiB.
_HISTORY_VALUES = 1 << 22
# Steps from one preconditioner to the next. The history makes up for an older one.
_CONJUGATE_REFRESH, _QUASI_NEWTON_REFRESH = 20, 40
# The share of the slope that a step may leave: conjugate gradients need the line's minimum.
_CLOSE_SEARCH, _LOOSE_SEARCH = 0.1, 0.9
# A line search changes its step by at most this factor, since a secant is only a local model.
_WIDEST_JUMP = 10.0
# It cuts a step that went uphill by this factor, and so many cuts reach rounding.
_CUT, _MOST_TRIALS = 3.0, 30


def descend(energy: Energy, vector: Array, goal: float, most_steps: int, watch: Watch) -> Iterate:
    """Downhill until the residual is `goal` or rounding, or for `most_steps`."""
    for steps, iterate in enumerate(downhill(energy, vector)):
        watch(iterate.state)
        if steps >= most_steps or not iterate.state.residual > energy.attainable(
            iterate.state, goal
        ):
            break
    return iterate


def downhill(energy: Energy, vector: Array) -> Iterator[Iterate]:
    """The start, and then the iterate after each step, without end."""
    values = len(vector) * prod(axis.size for axis in energy.space.axes)
    depth = min(_DEEPEST_HISTORY, _HISTORY_VALUES // (2 * values))
    iterate = energy.evaluate(vector)
    steps = _conjugate_gradients(energy, *iterate)
    for iteration in count():
        yield iterate
        if iteration == _QUICK_STEPS and depth >= _SHALLOWEST_HISTORY:
            steps = _quasi_newton(energy, iterate.state, iterate.gradient, depth)
        iterate = next(steps)


def _conjugate_gradients(energy: Energy, state: State, gradient: Array) -> Iterator[Iterate]:
    """The iterates of Polak and Ribiere's method."""
    space = energy.space
    direction = np.zeros_like(gradient)
    last_preconditioned = np.zeros_like(gradient)
    last_square = np.inf
    step = 1.0
    for iteration in count():
        if iteration % _CONJUGATE_REFRESH == 0:
            precondition = preconditioner(energy, state)
        preconditioned = energy.tangent(state, precondition(gradient))
        square = space.dot(gradient, preconditioned)
        beta = max(0.0, (square - space.dot(gradient, last_preconditioned)) / last_square)
        direction = energy.tangent(state, beta * direction) - preconditioned
        slope = space.dot(gradient, direction)
        if slope >= 0:
            direction = -preconditioned
            slope = -square
        (state, gradient), step = _secant_search(energy, state, direction, slope, step)
        last_preconditioned = preconditioned
        last_square = square
        yield Iterate(state, gradient)


def _quasi_newton(energy: Energy, state: State, gradient: Array, depth: int) -> Iterator[Iterate]:
    """The iterates of L-BFGS, which learns the soft directions and follows a valley that bends."""
    history = SecantHistory(energy.team, depth, gradient.size)
    for iteration in count():
        if iteration % _QUASI_NEWTON_REFRESH == 0:
            precondition = preconditioner(energy, state, couples=True)
        direction = -energy.tangent(state, history.solve(gradient, precondition))
        if energy.space.dot(gradient, direction) >= 0:
            history = SecantHistory(energy.team, depth, gradient.size)
            direction = -energy.tangent(state, precondition(gradient))
        slope = energy.space.dot(gradient, direction)
        moved = _wolfe_search(energy, state, direction, slope)
        history.add(moved.state.vector - state.vector, moved.gradient - gradient)
        state, gradient = moved
        yield moved


def _secant_search(
    energy: Energy, state: State, direction: Array, slope: float, step: float
) -> tuple[Iterate, float]:
    """The line's minimum, by one secant step on the slope, and the step that leads there.

    Energies only veto a step, because their differences drown in rounding.
    """
    longest = LONGEST_STEP / energy.length(direction)
    highest = state.energy + energy.energy_rounding(state)
    step = min(step, longest)
    trial = energy.evaluate(state.vector + step * direction)
    slope_left = energy.space.dot(trial.gradient, direction) / slope
    if abs(slope_left) < _CLOSE_SEARCH and trial.state.energy <= highest:
        return trial, step
    step = min(step / max(1 - slope_left, 1 / _WIDEST_JUMP), longest)
    for _ in range(_MOST_TRIALS):
        trial = energy.evaluate(state.vector + step * direction)
        if trial.state.energy <= highest:
            break
        step /= _CUT
    return trial, step


def _wolfe_search(energy: Energy, state: State, direction: Array, slope: float) -> Iterate:
    """After a step, of 1 if possible, that changes the slope enough for L-BFGS to learn from it.

    Where a valley bends the energy is quartic, and one secant step would fall far short.
    """
    longest = LONGEST_STEP / energy.length(direction)
    highest = state.energy + energy.energy_rounding(state)
    step = min(1.0, longest)
    too_short, too_long = 0.0, np.inf
    for _ in range(_MOST_TRIALS):
        trial = energy.evaluate(state.vector + step * direction)
        slope_left = energy.space.dot(trial.gradient, direction) / slope
        is_downhill = trial.state.energy <= highest
        if is_downhill and abs(slope_left) < _LOOSE_SEARCH:
            break
        if is_downhill and slope_left > 0:
            if step >= longest or _CUT * step > too_long:
                break
            too_short = step
            step = min(_WIDEST_JUMP * step, longest, (step * too_long) ** 0.5)
        else:
            too_long = step
            secant = step / (1 - slope_left) if slope_left < 0 else step / _CUT
            step = max(secant, step / _WIDEST_JUMP, (too_short * step) ** 0.5)
    return trial
