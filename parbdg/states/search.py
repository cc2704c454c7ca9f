"""What the searches for the lowest and for the nearest state share: the start, and the finish."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case, Scalar, Solver, Trap
from parbdg.errors import SolverError
from parbdg.grid.generic import generic_field
from parbdg.grid.space import Piece, Space
from parbdg.parallel.monitor import Monitor
from parbdg.physics.model import Model
from parbdg.physics.problem import Discretisation
from parbdg.states.candidates import Candidates, SearchRecord
from parbdg.states.descent import descend
from parbdg.states.energy import State
from parbdg.states.gauge import made_real, standard_phases
from parbdg.states.minimise import minimise
from parbdg.states.relaxation import RANKING_RESIDUAL, Relaxation
from parbdg.states.seeds.given import fold, given_guess, start_wavenumbers
from parbdg.states.seeds.imprints import imprint_wavenumbers, imprinted
from parbdg.states.seeds.starts import cloud, guess

# Steps of descent that fit a Thomas-Fermi cloud to its trap before it is imprinted.
_SMOOTHING_STEPS = 10
# Below this overlap a state is no longer the one that was asked for.
ALIKE = 0.8
# A grid holds a start if its wavenumbers reach this many times the start's rms wavenumber.
_REACH = 1.5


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


@dataclass(frozen=True)
class StationaryState:
    """A converged state. `seeds` holds the orbital that a vacant component would start to fill."""

    state: State
    seeds: Array


def _given(potential: Array, space: Space) -> Array:
    return potential


class StateSearch(Relaxation, ABC):
    """The search on one rung. `given` is solver.start, which takes the place of an imprint."""

    def __init__(
        self, problem: Discretisation, monitor: Monitor, position: RungPosition, given: Piece | None
    ) -> None:
        super().__init__(problem, monitor)
        self.position, self.given = position, given

    @abstractmethod
    def advance(self, below: Candidates) -> tuple[list[State], SearchRecord]:
        """The candidates on this rung, the best first. None of them is converged to rounding.

        There are none if this rung is too coarse to try.
        """

    @property
    def has_start(self) -> bool:
        return self.given is not None or bool(self.problem.case.state.imprint)

    def start(self) -> tuple[Space, Array] | None:
        """None if it lacks a component that the constraints need."""
        return given_guess(self.problem, self.given or self._imprinted())

    def carried_or_given(self, piece: Piece) -> tuple[Space, Array]:
        """The state that solver.start has led to, or the start itself if it fits better."""
        options = [self.carried(piece)]
        if self.given and (start := self.start()):
            options.append(start)
        if len(options) == 1:
            return options[0]
        return min(options, key=lambda pair: self.energy(pair[0]).evaluate(pair[1])[0].residual)

    @cached_property
    def start_wavenumbers(self) -> Array:
        """For each axis, the rms wavenumber of the start or the imprint."""
        problem = self.problem
        if self.given is not None:
            return start_wavenumbers(problem, self.given)
        whole = problem.space(problem.finest)
        if not self.has_start:
            return np.zeros(whole.dimension)
        space, vector = guess(problem, problem.finest, problem.model.gas.starts()[0])
        return imprint_wavenumbers(problem, whole, whole.receive(space.piece(vector)))

    def holds_start(self) -> bool:
        """Whether this rung has the start's waves. One that has not would alias them."""
        needed = _REACH * self.start_wavenumbers
        if self.given is not None:
            needed = np.minimum(needed, [axis.largest_wavenumber for axis in self.given.axes])
        return bool(np.all(needed <= self.problem.largest_wavenumbers))

    def _imprinted(self) -> Piece:
        problem = self.problem
        space, vector = guess(problem, problem.finest, problem.model.gas.starts()[0])
        # In a rotating frame a descent would let vortices in.
        steps = 0 if problem.model.makes_vortices else _SMOOTHING_STEPS
        smooth = descend(self.energy(space), vector, 0.0, steps, self.watch).state
        whole = problem.space(problem.finest)
        smooth = replace(smooth, space=whole, vector=whole.receive(smooth.piece))
        return whole.piece(imprinted(problem, smooth))

    def lower_along(
        self, stationary: StationaryState, direction: Piece, imaginary: bool
    ) -> StationaryState:
        """Follow a direction of negative curvature down, unfolding the axes where it is odd."""
        state = stationary.state
        folded = tuple(sign > 0 for sign in direction.parity)
        space = self.problem.space(self.problem.finest, folded)
        vector, change = space.receive(state.piece), space.receive(direction)
        if state.is_complex:
            return self.finish(self.relax(space, vector + 0.1 * change, RANKING_RESIDUAL))
        # An imaginary change of one component is a real one after a change of sign elsewhere.
        flip = np.array([1.0] * (len(vector) - 1) + [-1.0]).reshape(-1, *[1] * space.dimension)
        guesses = [vector + 0.1 * change, flip * (vector + 0.1 * change)]
        # Between wells that hardly couple, it removes a node, or makes one that the grid favours.
        guesses.append(self.signs(space, vector) * np.hypot(vector, 0.1 * change))
        guesses.append(np.where(np.sum(vector * change, axis=0) < 0, -vector, vector))
        guesses += [np.vstack([vector, 0.1 * change])] * imaginary
        found = [self.relax(space, start, RANKING_RESIDUAL) for start in guesses]
        return self.finish(self.best_of(found))

    def complete(self, state: State) -> StationaryState:
        """Give vacant components their chemical potential, as the limit from inside."""
        case, model, space = self.problem.case, self.problem.model, state.space
        seeds = np.zeros_like(state.vector)
        if not model.gas.vacant:
            return StationaryState(state, seeds)
        minus = self.energy(space).around(state).hessians(0 * state.mu)[-1].matrix
        profile = cloud(self.problem, space, np.sqrt(state.populations))
        levels = {}
        for m in model.gas.vacant:
            linear = self.energy(space)
            mass = model.masses[m]
            ideal = Model(
                Case(Scalar(0.0), Trap(case.trap.gamma), case.grid, Solver(0)),
                partial(_given, mass * minus[m, m]),
            )
            linear.gas, linear.terms = ideal.gas, ideal.terms
            orbital = minimise(
                linear, profile[[m % len(profile)]], 0.0, self.most_steps, self.watch
            )
            levels[m], seeds[m] = float(orbital.mu[0] / mass), orbital.vector[0]
        mu = model.gas.limiting_mu(state.mu, levels)
        for m, level in levels.items():
            seeds[m] *= abs(level - mu[m]) < 1e-11 * (abs(level) + self.problem.energy_scale)
        return StationaryState(replace(state, mu=mu), seeds)

    def best_of(self, states: list[State]) -> State:
        """The lowest that has not collapsed. The first wins a tie."""
        sound = [state for state in states if not self.collapsed(state)]
        if not sound:
            raise CollapseError
        least = min(state.energy for state in sound)
        return next((state for state in sound if state.energy <= least + self.tie(least)), sound[0])

    def finish(self, state: State, keep_phases: bool = False) -> StationaryState:
        """Converge a state to rounding. The modes of a lower rung need it to `keep_phases`."""
        state = self._refolded(self.relax(state.space, state.vector, 0.0))
        if state.is_complex:
            state = self._gauged(state, keep_phases)
        acceptable = max(
            100 * self.energy(state.space).rounding(state),
            1e-2 * self.problem.case.solver.tolerance,
        )
        if not state.residual <= acceptable:
            raise self._unconverged(state)
        return self.complete(state)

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
        energy = self.energy(state.space)
        if real := self.problem.model.is_real and made_real(energy, state):
            return self.relax(real.space, real.vector, 0.0)
        if keep_phases:
            return state
        return standard_phases(energy, state, generic_field(state.space, len(state.mu)))

    def _refolded(self, state: State) -> State:
        """Fold the axes along which the state turned out to be even."""
        space, vector = fold(self.problem, state.space, state.vector, tolerance=1e-9)
        return state if space is state.space else self.relax(space, vector, 0.0)
