"""Preconditioned descent on the constraints, finished by Newton steps."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from math import prod

import numpy as np

from parbdg.arrays import Array, flatten, mix
from parbdg.eigen.blocks import project_out
from parbdg.eigen.krylov import best_effort, finished, solve_projected
from parbdg.eigen.problem import Operator
from parbdg.physics.preconditioner import approximate_inverse, inverse_of
from parbdg.states.energy import Energy, State
from parbdg.states.glide import free_motions, glide
from parbdg.states.quasi_newton import SecantHistory

Watch = Callable[[State], None]

# A step turns the state by at most this angle, so that it stays in its own valley.
LONGEST_STEP = 0.3
# From this residual on, Newton's method needs two or three steps.
_NEWTON_FROM = 1e-5
# Each further handover is a hundred times closer, so that the last one is at rounding.
_MOST_HANDOVERS = 6
_MOST_NEWTON_STEPS, _RETURNS = 25, 3
_LONGEST_NEWTON_STEP = 0.1
# A descent that takes more steps than these repays L-BFGS and a thorough preconditioner.
_QUICK_STEPS = 40
# The steps that L-BFGS remembers: more gain little, and fewer are no better than conjugate
# gradients. They may take 32 MiB.
_DEEPEST_HISTORY, _SHALLOWEST_HISTORY, _HISTORY_ENTRIES = 20, 5, 1 << 22
# Steps from one preconditioner to the next. The history makes up for an older one.
_CONJUGATE_REFRESH, _QUASI_NEWTON_REFRESH = 20, 40
# The share of the slope that a step may leave: conjugate gradients need the line's minimum.
_CLOSE_SEARCH, _LOOSE_SEARCH = 0.1, 0.9
# A line search trusts a secant up to the first factor, and cuts a step that went uphill by the
# second. So many cuts reach rounding.
_WIDEST_JUMP, _CUT, _MOST_TRIALS = 10.0, 3.0, 30


def preconditioner(energy: Energy, state: State, thorough: bool = False) -> Operator:
    """Stiff along the local spinor, where a change compresses the gas, and soft across it.

    No component is singled out, so an empty one stays empty and a common spinor stays as it is.
    On a line, a `thorough` one inverts the Hessian between all components instead.
    """
    space, phi, scales = energy.space, state.phi, energy.scales(state)
    # Far from the minimum, soft directions are not yet to be trusted.
    scales = replace(scales, lowest=scales.lowest + 30 * min(state.residual, scales.spacing))
    is_coupled = thorough and space.dimension == 1 and len(phi) > 1
    if is_coupled or not energy.alike:
        hessian = energy.around(state).hessian(state.mu)
        if not is_coupled:
            hessian.matrix[~np.eye(len(phi), dtype=bool)] = 0
        inverse = inverse_of(hessian, space.even, scales, brief=not is_coupled)
        return lambda change: inverse(flatten(change[None])).astype(float).reshape(change.shape)
    field, density = energy.around(state), np.sum(phi**2, axis=0) + 1e-200
    matrix = field.matrix(slice(0, len(phi)))
    potential = np.einsum("i...,ij...,j...->...", phi, matrix, phi) + 1e-200 * matrix[0, 0]
    potential = potential / density - state.mu @ state.populations
    stiffness = np.maximum(field.interaction()[1], 0)
    soft, stiff = (
        approximate_inverse(space, space.even, diagonal[None, None], scales, brief=True)
        for diagonal in (potential, potential + stiffness)
    )
    # It fades out with the stiffness, where its direction would be noise.
    spinor = flatten(phi * np.sqrt(stiffness / (stiffness + scales.spacing / 10) / density))

    def along(change: Array) -> Array:
        return np.einsum("cx,cx->x", spinor, change)[None]

    def apply(change: Array) -> Array:
        rows = flatten(change)
        part = along(rows)
        across = soft(rows - spinor * part).astype(float)
        return (across + spinor * (stiff(part) - along(across))).reshape(change.shape)

    return apply


def descend(energy: Energy, vector: Array, goal: float, most_steps: int, watch: Watch) -> State:
    """Downhill until the residual is `goal`, or for `most_steps`.

    Conjugate gradients come first. Where they are slow, L-BFGS goes on if its history has room.
    """
    entries = len(vector) * prod(axis.size for axis in energy.space.axes)
    depth = min(_DEEPEST_HISTORY, _HISTORY_ENTRIES // (2 * entries))
    state, gradient = energy.evaluate(vector)
    steps = _conjugate_gradients(energy, state, gradient)
    for iteration in range(most_steps):
        watch(state)
        if not state.residual > max(goal, 4 * energy.rounding(state)):
            break
        if iteration == _QUICK_STEPS and depth >= _SHALLOWEST_HISTORY:
            steps = _quasi_newton(energy, state, gradient, depth)
        state, gradient = next(steps)
    return state


def _conjugate_gradients(
    energy: Energy, state: State, gradient: Array
) -> Iterator[tuple[State, Array]]:
    """The state and its gradient after each step of Polak and Ribiere's method."""
    space = energy.space
    direction, last_smoothed = np.zeros_like(gradient), np.zeros_like(gradient)
    last_fit, step = np.inf, 1.0
    for iteration in count():
        if iteration % _CONJUGATE_REFRESH == 0:
            smooth = preconditioner(energy, state)
        smoothed = energy.tangent(state, smooth(gradient))
        fit = space.dot(gradient, smoothed)
        memory = max(0.0, (fit - space.dot(gradient, last_smoothed)) / last_fit)
        direction = energy.tangent(state, memory * direction) - smoothed
        slope = space.dot(gradient, direction)
        if slope >= 0:
            direction, slope = -smoothed, -fit
        state, gradient, step = _secant_search(energy, state, direction, slope, step)
        last_smoothed, last_fit = smoothed, fit
        yield state, gradient


def _quasi_newton(
    energy: Energy, state: State, gradient: Array, depth: int
) -> Iterator[tuple[State, Array]]:
    """The same by L-BFGS, which learns the soft directions and follows a valley that bends."""
    history = SecantHistory(energy.team, depth, gradient.size)
    for iteration in count():
        if iteration % _QUASI_NEWTON_REFRESH == 0:
            smooth = preconditioner(energy, state, thorough=True)
        direction = -energy.tangent(state, history.solve(gradient, smooth))
        if energy.space.dot(gradient, direction) >= 0:
            history = SecantHistory(energy.team, depth, gradient.size)
            direction = -energy.tangent(state, smooth(gradient))
        slope = energy.space.dot(gradient, direction)
        moved, new_gradient = _wolfe_search(energy, state, direction, slope)
        history.add(moved.vector - state.vector, new_gradient - gradient)
        state, gradient = moved, new_gradient
        yield state, gradient


def _highest_allowed(energy: Energy, state: State) -> float:
    """Energies only veto a step: their differences drown in rounding."""
    return state.energy + 1e-13 * abs(state.energy) + 10 * energy.rounding(state)


def _secant_search(
    energy: Energy, state: State, direction: Array, slope: float, step: float
) -> tuple[State, Array, float]:
    """The line's minimum by one secant step on the slope: its state, gradient and step."""
    longest = LONGEST_STEP / energy.space.dot(direction, direction) ** 0.5
    step, allowed = min(step, longest), _highest_allowed(energy, state)
    trial, gradient = energy.evaluate(state.vector + step * direction)
    remaining = energy.space.dot(gradient, direction) / slope
    if abs(remaining) < _CLOSE_SEARCH and trial.energy <= allowed:
        return trial, gradient, step
    step = min(step / max(1 - remaining, 1 / _WIDEST_JUMP), longest)
    for _ in range(_MOST_TRIALS):
        trial, gradient = energy.evaluate(state.vector + step * direction)
        if trial.energy <= allowed:
            break
        step /= _CUT
    return trial, gradient, step


def _wolfe_search(
    energy: Energy, state: State, direction: Array, slope: float
) -> tuple[State, Array]:
    """A step, 1 if possible, that changes the slope enough for L-BFGS to learn from it.

    Where a valley bends the energy is quartic, and one secant step would fall far short.
    """
    longest = LONGEST_STEP / energy.space.dot(direction, direction) ** 0.5
    step, allowed = min(1.0, longest), _highest_allowed(energy, state)
    too_short, too_long = 0.0, np.inf
    for _ in range(_MOST_TRIALS):
        trial, gradient = energy.evaluate(state.vector + step * direction)
        remaining = energy.space.dot(gradient, direction) / slope
        if trial.energy <= allowed and abs(remaining) < _LOOSE_SEARCH:
            break
        if trial.energy <= allowed and remaining > 0:
            if step >= longest or _CUT * step > too_long:
                break
            too_short = step
            step = min(_WIDEST_JUMP * step, longest, (step * too_long) ** 0.5)
        else:
            too_long = step
            secant = step / (1 - remaining) if remaining < 0 else step / _CUT
            step = max(secant, step / _WIDEST_JUMP, (too_short * step) ** 0.5)
    return trial, gradient


def _newton_step(
    watch: Watch,
    energy: Energy,
    state: State,
    gradient: Array,
    goal: float,
    fixed: Array | None = None,
) -> Array:
    watch(state)
    space = energy.space

    def project(change: Array) -> Array:
        change = energy.tangent(state, change)
        if fixed is not None:
            project_out(space.team, flatten(change[None]), fixed, fixed)
        return change

    # The shift keeps the step short along the flat direction of a broken symmetry.
    hessian = energy.around(state).hessian(state.mu - state.residual).operator(space.even)
    steps = solve_projected(
        space.team,
        lambda change: hessian(change.reshape(1, change.size)).reshape(gradient.shape),
        preconditioner(energy, state, thorough=True),
        project,
        -gradient,
        goal,
    )
    step = finished(best_effort(steps), partial(watch, state))
    return step * min(1.0, _LONGEST_NEWTON_STEP / (space.dot(step, step) ** 0.5 + 1e-300))


def purified(energy: Energy, state: State) -> State:
    """Remove what is left of components, or of spinors, that are dying out."""
    if state.is_complex:
        faint = (state.populations > 0) & (state.populations < 1e-24)
        return (
            energy.evaluate(state.vector * energy.per_component(~faint, state.vector))[0]
            if faint.any()
            else state
        )
    vector = flatten(state.vector)
    overlaps = energy.team.agreed_sum(vector @ vector.T)
    shares, spinors = energy.team.decide(lambda: tuple(np.linalg.eigh(overlaps)))
    keeps = []
    if np.any((state.populations > 0) & (state.populations < 1e-14)):
        keeps.append(np.diag(1.0 * (state.populations >= 1e-14)))
    if np.count_nonzero(state.populations) > 1 and shares[-2] < 1e-14:
        spinor = overlaps @ spinors[:, -1] / shares[-1]
        keeps.append(np.outer(spinor, spinor))
    for keep in keeps:
        kept = np.diag(keep @ overlaps @ keep)
        # The constraints may demand a small component, as when M is close to 1.
        if np.abs(energy.gas.rescaling(kept)[kept > 0] - 1).max() < 1e-6:
            pure, _ = energy.evaluate(mix(keep, state.vector))
            drift = energy.gas.charges @ (pure.populations - state.populations)
            allowed = 1e-6 * np.abs(energy.gas.charges @ state.populations) + 1e-20
            if np.all(np.abs(drift) <= allowed) and pure.residual <= max(
                2 * state.residual, energy.rounding(state)
            ):
                state = pure
    return state


def _newton(
    energy: Energy, state: State, gradient: Array, goal: float, watch: Watch
) -> tuple[State, Array]:
    smallest = np.sqrt(state.populations[state.populations > 0].min())
    aim = max(min(state.residual**2, 1e-2 * state.residual), 0.1 * goal * smallest)
    step = _newton_step(
        watch, energy, state, gradient, np.clip(aim / state.residual, 1e-9, 0.3) * state.residual
    )
    return energy.evaluate(state.vector + step)


def _polish(energy: Energy, state: State, goal: float, watch: Watch) -> State:
    for _ in range(_MOST_NEWTON_STEPS):
        state, gradient = energy.evaluate(purified(energy, state).vector)
        floor = energy.rounding(state)
        if state.relative_residual <= goal:
            break
        better, gradient = _newton(energy, state, gradient, max(goal, floor), watch)
        # A long step along a soft direction leaves the valley where that bends. Short ones return.
        for _ in range(_RETURNS):
            if better.residual > max(state.residual, 30 * floor):
                better, gradient = _newton(
                    energy, better, gradient, max(state.residual, floor), watch
                )
        gain = state.energy - better.energy
        descends = gain > 1e-14 * abs(state.energy) + 1e-3 * _LONGEST_NEWTON_STEP * state.residual
        if not (descends or better.residual < max(state.residual, 4 * floor)):
            break
        progress = descends or better.residual < state.residual / 2
        progress |= better.relative_residual < state.relative_residual / 2
        state = better
        if not progress or state.relative_residual < floor:
            break
    return purified(energy, state)


def minimise(energy: Energy, vector: Array, goal: float, most_steps: int, watch: Watch) -> State:
    """The nearest minimum, to a residual of `goal` or of rounding. The caller checks the result."""
    handover = _NEWTON_FROM * energy.scale
    for _ in range(_MOST_HANDOVERS):
        state = descend(energy, vector, max(goal, handover), most_steps, watch)
        if goal >= handover or not state.residual <= max(handover, 4 * energy.rounding(state)):
            return state
        if state.residual > goal and (motions := free_motions(energy, state)):
            state = glide(energy, state, motions, goal, partial(_newton_step, watch), downhill=True)
        state = _polish(energy, state, goal, watch)
        if state.residual <= max(goal, 4 * energy.rounding(state)):
            return state
        # Newton's method failed, so the valley is flat or bends: come closer first.
        vector, handover = state.vector, min(handover, state.residual) / 100
    return state
