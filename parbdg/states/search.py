"""The state that a case asks for: the lowest, or the one next to an imprint or a start."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case, Scalar, Solver, Trap
from parbdg.errors import InputError, SolverError
from parbdg.grid.generic import generic_field
from parbdg.grid.space import Piece, Space
from parbdg.physics.model import Model
from parbdg.physics.problem import Points
from parbdg.states.energy import Energy, State
from parbdg.states.gauge import made_real, standard_phases
from parbdg.states.given import fold, given_guess, is_only_minimum
from parbdg.states.imprints import imprinted, likeness, likeness_of_phases, twists
from parbdg.states.minimise import descend, minimise
from parbdg.states.newton import along_ridge
from parbdg.states.relaxation import RANKING_RESIDUAL
from parbdg.states.rivals import Rivals
from parbdg.states.starts import cloud, guess

# Steps of descent before Newton's method, in the order in which they are tried.
_DESCENTS = (10, 0, 40, 150)
# Below this overlap a state is no longer the one that was asked for.
_ALIKE = 0.8
# A node or a vortex inside the cloud twists the phase by more than this.
_TWISTED = 1e-4


class CollapseError(SolverError):
    """Attraction shrinks the state to the spacing of this grid."""


@dataclass(frozen=True)
class Ground:
    """A converged state. `seeds` holds the orbital that a vacant component would start to fill."""

    state: State
    seeds: Array


def _given(potential: Array, space: Space) -> Array:
    return potential


class GroundSearch(Rivals):
    """`remarks` says where the state found is not what a start or an imprint suggested."""

    remarks: tuple[str, ...] = ()

    def find(self, given: Piece | None, quiet: bool) -> Ground:
        """A start takes the place of an imprint."""
        problem, start = self.problem, given_guess(self.problem, given) if given else None
        if given is None and problem.case.state.imprint:
            start = given_guess(problem, self._imprinted())
        if problem.case.state.find == "lowest":
            if given and not start:
                self.monitor.note("the start lacks a component that this case needs; not used")
            return self.lowest(start, quiet)
        if start is None:
            key = "solver.start" if given else "state.imprint"
            raise InputError(
                f"{key} is zero in a component that the held populations or magnetization need"
            )
        return self._next_to(*start, settled=given is not None)

    def _imprinted(self) -> Piece:
        problem = self.problem
        space, vector = guess(problem, problem.finest, problem.model.gas.starts()[0])
        smooth = descend(
            self.energy(space),
            vector,
            0.0,
            _DESCENTS[0] * (not problem.case.trap.rotation),
            self.watch,
        )
        whole = problem.space(problem.finest)
        return whole.piece(
            imprinted(problem, replace(smooth, space=whole, vector=whole.receive(smooth.piece)))
        )

    def _starts_near(self, energy: Energy, vector: Array, settled: bool) -> Iterator[Array]:
        """Some descent heals a rough start, but may go too far."""

        def descended(steps: int) -> Array:
            return descend(energy, vector, 1e-3 * energy.scale, steps, self.watch).vector

        yield from map(descended, sorted(_DESCENTS) if settled else _DESCENTS)
        if not settled:
            yield along_ridge(energy, descended(_DESCENTS[0]), self.watch)

    def _next_to(self, space: Space, vector: Array, settled: bool) -> Ground:
        energy, found = self.energy(space), []
        # An imprint's profile is only a guess.
        alike = likeness if settled else likeness_of_phases
        for start in self._starts_near(energy, vector, settled):
            state = self.relax(space, start, RANKING_RESIDUAL)
            if state.residual <= RANKING_RESIDUAL * energy.scale:
                before, after = (twists(space, v, len(state.mu)) for v in (vector, state.vector))
                untwisted = np.any((before > _TWISTED) & (after < _TWISTED / 100))
                found.append(
                    (alike(space, vector, state.vector, len(state.mu)) - 2 * untwisted, state)
                )
                if found[-1][0] > _ALIKE:
                    break
        if not found:
            raise SolverError(
                "no stationary state was found near the imprint or the start: its branch may end "
                "here. Try one with more symmetry, a finer grid, or a known state close by"
            )
        overlap, state = max(found, key=lambda pair: pair[0])
        if overlap < 0:
            self.remarks = (
                "the state found has lost the winding or nodes of its imprint or start",
            )
        elif overlap < _ALIKE:
            self.remarks = (
                f"the state found has an overlap of only {overlap:.2f} with the imprint or the "
                "start: it has lost its winding or nodes, or they have moved. Look at it",
            )
        return self._finish([state])

    def lowest(self, start: tuple[Space, Array] | None = None, quiet: bool = True) -> Ground:
        """The ground state. A `start` competes with the model's own, and wins ties."""
        rivals = [self.relax(*start, RANKING_RESIDUAL)] if start else []
        if not (rivals and is_only_minimum(self.problem.model, rivals[0])):
            rivals += self.climb()
        ground = self._finish(rivals)
        if start and not quiet:
            space, components = self.problem.space(self.problem.finest), len(ground.state.mu)
            both = (
                space.receive(piece) for piece in (start[0].piece(start[1]), ground.state.piece)
            )
            lost = rivals[0].energy > ground.state.energy + 1e-7 * self.problem.energy_scale
            if lost or likeness(space, next(both), next(both), components) < 1 - _ALIKE:
                self.remarks = (
                    "the start or imprint was dropped for a lower state. For the stationary state "
                    'next to it, set state.find = "nearest"',
                )
        return ground

    def nearest(self, piece: Piece) -> Ground:
        """The minimum next to a state from another grid."""
        space = self.problem.space(self.problem.finest, tuple(axis.folded for axis in piece.axes))
        return self._finish([self.ranked(space, self.problem.carry(space, piece))])

    def lower_along(self, ground: Ground, direction: Piece, imaginary: bool) -> Ground:
        """Follow a direction of negative curvature down, unfolding the axes where it is odd."""
        state = ground.state
        folded = tuple(sign > 0 for sign in direction.parity)
        space = self.problem.space(self.problem.finest, folded)
        vector, change = space.receive(state.piece), space.receive(direction)
        if state.is_complex:
            return self._finish([self.relax(space, vector + 0.1 * change, RANKING_RESIDUAL)])
        # An imaginary change of one component is a real one after a change of sign elsewhere.
        flip = np.array([1.0] * (len(vector) - 1) + [-1.0]).reshape(-1, *[1] * space.dimension)
        guesses = [vector + 0.1 * change, flip * (vector + 0.1 * change)]
        # Between wells that hardly couple, it removes a node, or makes one that the grid favours.
        guesses.append(self.signs(space, vector) * np.hypot(vector, 0.1 * change))
        guesses.append(np.where(np.sum(vector * change, axis=0) < 0, -vector, vector))
        guesses += [np.vstack([vector, 0.1 * change])] * imaginary
        return self._finish([self.relax(space, start, RANKING_RESIDUAL) for start in guesses])

    def on_level(self, ground: Ground, points: Points) -> Ground | None:
        """The same state on a coarser grid; None if that grid cannot represent it or its trap."""
        state = self.reproduced(ground.state, points, 0.0)
        return self.complete(state) if state else None

    def complete(self, state: State) -> Ground:
        """Give vacant components their chemical potential, as the limit from inside."""
        case, model, space = self.problem.case, self.problem.model, state.space
        seeds = np.zeros_like(state.vector)
        if not model.gas.vacant:
            return Ground(state, seeds)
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
        return Ground(replace(state, mu=mu), seeds)

    def _finish(self, rivals: list[State]) -> Ground:
        sound = [state for state in rivals if not self.collapsed(state)]
        if not sound:
            raise CollapseError("the condensate collapses under its attraction")
        best = min(state.energy for state in sound)
        state = next((s for s in sound if s.energy <= best + self.tie(best)), sound[0])
        state = self._gauged(self._refolded(self.relax(state.space, state.vector, 0.0)))
        acceptable = max(
            100 * self.energy(state.space).rounding(state),
            1e-2 * self.problem.case.solver.tolerance,
        )
        if not state.residual <= acceptable:
            raise SolverError(
                f"the ground state did not converge: its residual is still {state.residual:.1e}. "
                "Raise solver.max_iterations, or check that the grid resolves the state"
            )
        return self.complete(state)

    def _gauged(self, state: State) -> State:
        if not state.is_complex:
            return state
        energy = self.energy(state.space)
        if real := self.problem.model.is_real and made_real(energy, state):
            return self.relax(real.space, real.vector, 0.0)
        return standard_phases(energy, state, generic_field(state.space, len(state.mu)))

    def _refolded(self, state: State) -> State:
        """Fold the axes along which the state turned out to be even."""
        space, vector = fold(self.problem, state.space, state.vector, tolerance=1e-9)
        return state if space is state.space else self.relax(space, vector, 0.0)
