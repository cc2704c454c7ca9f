"""What the searches for the lowest and for the nearest state share: the start, and the finish."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parbdg.arrays import Array
from parbdg.errors import SolverError
from parbdg.grid.generic import generic_field
from parbdg.grid.space import Piece, Space
from parbdg.parallel.monitor import Monitor
from parbdg.physics.problem import Discretisation
from parbdg.states.candidates import Candidates, SearchRecord
from parbdg.states.descent import descend
from parbdg.states.energy import State
from parbdg.states.gauge import made_real, prevailing_signs, standard_phases
from parbdg.states.relaxation import RANKING_RESIDUAL, Relaxation
from parbdg.states.seeds.given import fold, given_guess, start_wavenumbers
from parbdg.states.seeds.imprints import imprint_wavenumbers, imprinted
from parbdg.states.seeds.starts import plain_guess
from parbdg.states.vacant import with_vacant_components

# Steps of descent that fit a Thomas-Fermi cloud to its trap before it is imprinted.
_SMOOTHING_STEPS = 10
# Below this overlap a state is no longer the one that was asked for.
ALIKE = 0.8
# A grid holds a start if its wavenumbers reach this many times the start's rms wavenumber.
_REACH = 1.5
# A saddle is left by a step of this length: short enough to be downhill, and far from rest.
_PUSH = 0.1
# An iteration that has stalled is still accepted within this factor of rounding, or at this share
# of the modes' tolerance, where they cannot tell.
_ROUNDINGS_ACCEPTED, _SHARE_OF_TOLERANCE = 100, 1e-2
# A converged state is even if its odd part is shorter than this.
_EVEN = 1e-9


class CollapseError(SolverError):
    """Attraction shrinks the state to the spacing of this grid."""

    def __str__(self) -> str:
        return "the condensate collapses under its attraction"


@dataclass(frozen=True)
class RungPosition:
    """Where a rung stands on its ladder."""

    is_finest: bool = True
    """No finer rung can follow, so that nothing can be left for later."""
    is_fine: bool = True
    """It has as many points as the case gives, or as it was expected to need."""
    may_widen: bool = False
    """A wider box can follow."""


@dataclass(frozen=True)
class StationaryState:
    """A converged state. `seeds` holds the orbital that a vacant component would start to fill."""

    state: State
    seeds: Array


class StateSearch(Relaxation, ABC):
    """The search on one rung. `given` is solver.start, which takes the place of an imprint."""

    def __init__(
        self, problem: Discretisation, monitor: Monitor, position: RungPosition, given: Piece | None
    ) -> None:
        super().__init__(problem, monitor)
        self.position = position
        self.given = given

    @abstractmethod
    def advance(self, below: Candidates) -> tuple[list[State], SearchRecord]:
        """The candidates on this rung, the best first. None of them is converged to rounding.

        There are none if this rung is too coarse to try.
        """

    @property
    def has_start(self) -> bool:
        return self.given is not None or bool(self.problem.case.state.imprint)

    def start(self) -> tuple[Space, Array] | None:
        """The user's start on this rung. None if it lacks a component that the constraints need."""
        return given_guess(self.problem, self.given or self._imprinted())

    def carried_or_given(self, piece: Piece) -> tuple[Space, Array]:
        """The state that solver.start has led to, or the start itself if it fits better."""
        options = [self.carried(piece)]
        if self.given and (start := self.start()):
            options.append(start)
        if len(options) == 1:
            return options[0]
        return min(options, key=lambda pair: self.state_of(*pair).residual)

    @cached_property
    def start_wavenumbers(self) -> Array:
        """For each axis, the rms wavenumber of the start or the imprint."""
        problem = self.problem
        if self.given is not None:
            return start_wavenumbers(problem, self.given)
        whole = problem.space(problem.finest)
        if not self.has_start:
            return np.zeros(whole.dimension)
        space, vector = plain_guess(problem)
        return imprint_wavenumbers(problem, whole, whole.receive(space.piece(vector)))

    def holds_start(self) -> bool:
        """Whether this rung has the start's waves. One that has not would alias them."""
        needed = _REACH * self.start_wavenumbers
        if self.given is not None:
            needed = np.minimum(needed, [axis.largest_wavenumber for axis in self.given.axes])
        return bool(np.all(needed <= self.problem.largest_wavenumbers))

    def _imprinted(self) -> Piece:
        problem = self.problem
        space, vector = plain_guess(problem)
        # In a rotating frame a descent would let vortices in.
        steps = 0 if problem.model.makes_vortices else _SMOOTHING_STEPS
        smooth = descend(self.energy(space), vector, 0.0, steps, self.watch).state
        whole = problem.space(problem.finest)
        smooth = replace(smooth, space=whole, vector=whole.receive(smooth.piece))
        return whole.piece(imprinted(problem, smooth))

    def lower_along(
        self, stationary: StationaryState, direction: Piece, imaginary: bool
    ) -> StationaryState:
        """The minimum along a direction of negative curvature, unfolded where that is odd."""
        folded = tuple(sign > 0 for sign in direction.parity)
        space = self.problem.space(self.problem.finest, folded)
        vector = space.receive(stationary.state.piece)
        push = _PUSH * space.receive(direction)
        guesses = [vector + push]
        if not stationary.state.is_complex:
            # An imaginary change of one component is a real one after a change of sign elsewhere.
            flipped = vector + push
            flipped[-1] *= -1
            # Between wells that hardly couple, it removes a node, or makes one for the grid.
            nodeless = prevailing_signs(self.energy(space), vector) * np.hypot(vector, push)
            with_node = np.where(np.sum(vector * push, axis=0) < 0, -vector, vector)
            guesses += [flipped, nodeless, with_node]
            if imaginary:
                guesses.append(np.vstack([vector, push]))
        found = [self.relax(space, start, RANKING_RESIDUAL) for start in guesses]
        return self.finish(self.best_of(found))

    def best_of(self, states: list[State]) -> State:
        """The lowest that has not collapsed. The first wins a tie."""
        intact = [state for state in states if not self.collapsed(state)]
        if not intact:
            raise CollapseError
        least = min(state.energy for state in intact)
        ties = [state for state in intact if state.energy <= least + self.tie(least)]
        # There are none if an energy is not finite.
        return (ties or intact)[0]

    def finish(self, state: State, keep_phases: bool = False) -> StationaryState:
        """Converge a state to rounding. The modes of a lower rung need it to `keep_phases`."""
        state = self._refolded(self.relax(state.space, state.vector, 0.0))
        if state.is_complex:
            state = self._gauged(state, keep_phases)
        acceptable = max(
            _ROUNDINGS_ACCEPTED * self.energy(state.space).rounding(state),
            _SHARE_OF_TOLERANCE * self.problem.case.solver.tolerance,
        )
        if not state.residual <= acceptable:
            raise self._unconverged(state)
        energy = self.energy(state.space)
        return StationaryState(*with_vacant_components(energy, state, self.most_steps, self.watch))

    def _unconverged(self, state: State) -> SolverError:
        if self.problem.case.state.find == "nearest":
            return SolverError(
                "the state did not converge: Newton's method stalled at a residual of "
                f"{state.residual:.1e}. Check that the grid resolves the state, or start closer"
            )
        return SolverError(
            f"the ground state did not converge: its residual is still {state.residual:.1e}. "
            "Raise solver.max_iterations, or check that the grid resolves the state"
        )

    def _gauged(self, state: State, keep_phases: bool) -> State:
        """A complex state as a real one if it can be, and else with repeatable phases."""
        energy = self.energy(state.space)
        if self.problem.model.is_real and (real := made_real(energy, state)):
            return self.relax(real.space, real.vector, 0.0)
        if keep_phases:
            return state
        return standard_phases(energy, state, generic_field(state.space, len(state.mu)))

    def _refolded(self, state: State) -> State:
        """Fold the axes along which the state turned out to be even."""
        space, vector = fold(self.problem, state.space, state.vector, _EVEN)
        return state if space is state.space else self.relax(space, vector, 0.0)
