"""Stationary states as a curve in the space of states and values: pseudo-arclength continuation.

Newton's method solves for the state and the value together, on the plane at right angles to the
tangent (Keller's method). At a fold the Hessian is singular along the tangent. So near one, MINRES
works across the tangent only, and a small system gives what is left.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import copysign

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.eigen.blocks import orthonormal_rows
from parbdg.states.energy import Energy, Iterate, State, Watch
from parbdg.states.motions import UNMOVED, move
from parbdg.states.newton_steps import LOOSEST_FORCING, indefinite_step
from parbdg.states.valley import free_motions

# A state is on the curve at this residual, in units of the energy scale, or at this many times
# rounding. The value is then off by about that share of the range.
_ON_THE_CURVE, _ROUNDINGS = 1e-10, 100
# From a good prediction Newton's method takes three or four steps, each under half of the last.
_MOST_STEPS, _CONTRACTION = 10, 0.7
# The share of its right side that a linear solve leaves: at least, and for a tangent.
_TIGHTEST_FORCING = _TANGENT_FORCING = 1e-6
# The step of the difference quotient in the value, as a share of `Range.scale`.
_NUDGE = 1e-6
# A fold may be near once the value has less than this share of the tangent.
_NEAR_A_FOLD = 0.5
# A value is judged on its own scale, within these multiples of the range.
_LEAST_SCALE, _MOST_SCALE = 1e-2, 10.0


@dataclass(frozen=True)
class Range:
    low: float
    high: float

    @property
    def span(self) -> float:
        return self.high - self.low

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def end(self, heading: int) -> float:
        return self.high if heading > 0 else self.low

    def scale(self, value: float) -> float:
        """What a change of this value is small or large against."""
        return min(max(abs(value), _LEAST_SCALE * self.span), _MOST_SCALE * self.span)


@dataclass(frozen=True)
class Displacement:
    """Of a state's vector, and of the value as a `share` of the range."""

    vector: Array
    share: float

    def __add__(self, other: "Displacement") -> "Displacement":
        return Displacement(self.vector + other.vector, self.share + other.share)

    def __mul__(self, factor: float) -> "Displacement":
        return Displacement(factor * self.vector, factor * self.share)


@dataclass(frozen=True)
class Station:
    """A place on the curve, with the unit tangent that points onwards."""

    value: float
    state: State
    tangent: Displacement

    @property
    def heading(self) -> int:
        """1 where the value rises, and -1 where it falls."""
        return int(copysign(1, self.tangent.share))

    def turned_round(self) -> "Station":
        return replace(self, tangent=self.tangent * -1)


@dataclass(frozen=True)
class Curve:
    """Collective. `energy_at` gives the energy for each value of the range, on one space."""

    energy_at: Callable[[float], Energy]
    range: Range
    dot_of_vectors: Callable[[Array, Array], float]
    watch: Watch

    def dot(self, left: Displacement, right: Displacement) -> float:
        return self.dot_of_vectors(left.vector, right.vector) + left.share * right.share

    def length(self, change: Displacement) -> float:
        return self.dot(change, change) ** 0.5

    def chord(self, start: Station, end: Station) -> Displacement:
        share = (end.value - start.value) / self.range.span
        return Displacement(end.state.vector - start.state.vector, share)

    def station_near(
        self, value: float, vector: Array, guide: Displacement, holds_value: bool = False
    ) -> Station | None:
        """At right angles to the unit vector `guide`, or at this value. None if that fails."""
        last_length = np.inf
        for _ in range(_MOST_STEPS):
            if value not in self.range:
                break
            equations = _Linearised(self, value, vector)
            self.watch(equations.state)
            if equations.residual <= equations.goal:
                return Station(value, equations.state, equations.tangent(guide))
            if not np.isfinite(equations.residual):
                break
            step = equations.step_at_this_value() if holds_value else equations.step_across(guide)
            if not (length := self.length(step)) < _CONTRACTION * last_length:
                break
            value += step.share * self.range.span
            vector = equations.state.vector + step.vector
            last_length = length
        return None


class _Linearised:
    """The Gross-Pitaevskii equation to first order in the state and in the value."""

    def __init__(self, curve: Curve, value: float, vector: Array) -> None:
        self._curve, self._value = curve, value
        self._energy = energy = curve.energy_at(value)
        self.state, self._whole_gradient = energy.evaluate(vector)
        self._excluded = self._symmetries()
        self._gradient = self._projected(self._whole_gradient, self._excluded)
        self.residual = energy.length(self._gradient)
        self.goal = max(_ON_THE_CURVE * energy.scale, _ROUNDINGS * energy.rounding(self.state))
        self._forcing = np.clip(self.residual / energy.scale, _TIGHTEST_FORCING, LOOSEST_FORCING)

    def _symmetries(self) -> Array:
        """Orthonormal rows that no step goes along. A grid's pinning is left to the final solve."""
        energy, state, space = self._energy, self.state, self.state.space
        moved = [move(space, state.vector, m, space.even) for m in free_motions(energy, state)]
        rows = np.vstack([energy.normals_and_phases(state), *(row.ravel() for row in moved)])
        return orthonormal_rows(energy.team, rows, UNMOVED)

    def _projected(self, change: Array, rows: Array) -> Array:
        overlaps = self._energy.team.agreed_sum(rows @ change.ravel())
        return change - (overlaps @ rows).reshape(change.shape)

    def _response(self, force: Array, forcing: float, fixed: Array) -> Array:
        """The change, orthogonal to the rows `fixed`, that makes up for one of the gradient."""
        aim = max(forcing * self._energy.length(self._projected(force, fixed)), self.goal / 2)
        iterate = Iterate(self.state, force)
        return indefinite_step(self._energy, iterate, aim, self._curve.watch, fixed)

    def _slopes(self) -> tuple[Array, Array]:
        """By the value's share: of the gradient, and of the state as the constraints move it."""
        limits = self._curve.range
        nudge = _NUDGE * limits.scale(self._value)
        if self._value + nudge not in limits:
            nudge = -nudge
        state, gradient = self._curve.energy_at(self._value + nudge).evaluate(self.state.vector)
        share = nudge / limits.span
        return (gradient - self._whole_gradient) / share, (state.vector - self.state.vector) / share

    def step_at_this_value(self) -> Displacement:
        return Displacement(self._response(self._gradient, self._forcing, self._excluded), 0.0)

    def step_across(self, guide: Displacement) -> Displacement:
        step, direction = self._solutions(guide, self._forcing)
        dot = self._curve.dot
        return step + direction * (-dot(guide, step) / dot(guide, direction))

    def tangent(self, guide: Displacement) -> Displacement:
        _, direction = self._solutions(guide, _TANGENT_FORCING)
        length = self._curve.length(direction)
        return direction * copysign(1 / length, self._curve.dot(guide, direction))

    def _solutions(self, guide: Displacement, forcing: float) -> tuple[Displacement, Displacement]:
        """One Newton step, and the direction in which all the others differ from it."""
        force, shift = self._slopes()
        if abs(guide.share) > _NEAR_A_FOLD:
            by_value = Displacement(self._response(force, forcing, self._excluded) + shift, 1.0)
            return self.step_at_this_value(), by_value

        energy, space, dot = self._energy, self.state.space, self.state.space.dot
        soft = self._projected(guide.vector, self._excluded)
        soft /= energy.length(soft)
        fixed = np.vstack([self._excluded, soft.ravel()])
        hessian = energy.around(self.state).hessian(self.state.mu).operator(space.even)
        image = hessian(flatten(soft[None])).reshape(soft.shape)
        forces = (self._gradient, image, force)
        at_rest, with_soft, with_value = (self._response(f, forcing, fixed) for f in forces)
        # The gradient is then zero but along `soft`, where it is linear in the two unknowns.
        rest = dot(soft, self._gradient) + dot(image, at_rest)
        per_soft = dot(soft, image) + dot(image, with_soft)
        per_value = dot(soft, force) + dot(image, with_value)
        by_soft, by_value = (
            Displacement(soft + with_soft, 0.0),
            Displacement(with_value + shift, 1.0),
        )
        shortest = (by_soft * per_soft + by_value * per_value) * (1 / (per_soft**2 + per_value**2))
        step = Displacement(at_rest, 0.0) + shortest * -rest
        return step, by_soft * per_value + by_value * -per_soft
