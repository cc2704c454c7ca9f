"""One start on its way to a stationary state."""

from collections.abc import Sequence

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.blocks import TINY
from parbdg.grid.space import Piece, Space
from parbdg.parallel.monitor import Monitor, stop_if_asked
from parbdg.physics.problem import Discretisation
from parbdg.states.descent import descend
from parbdg.states.energy import Energy, State
from parbdg.states.gauge import prevailing_signs
from parbdg.states.minimise import minimise
from parbdg.states.motions import find_motions
from parbdg.states.newton import ANY_STATIONARY, Newton
from parbdg.states.resolution import rim_shares
from parbdg.states.seeds.given import with_imaginary_rows
from parbdg.states.seeds.imprints import likeness

# In units of the energy scale, a residual that ranks starts: an energy's error is its square.
RANKING_RESIDUAL = 1e-6
# At this one, a pattern or a collapse has taken its shape.
SHAPED = 1e-2
# At these a seed is judged, so that a hopeless one is dropped early.
_STAGES = (0.1, SHAPED, 1e-3)
# A candidate that has not come to rest after so many steps goes on from the next rung.
RANKING_STEPS = 300
# So many are enough to gain a digit or two, and to see where a start is heading.
ROUGH_STEPS = 60
# A step of the minimiser costs about this much less than one of the eigensolver.
_STEPS_PER_ITERATION = 20
# A state with this share at the rim of k-space has reached the spacing.
_COLLAPSED_TAIL = 1e-3
# Steps from one look for a collapse to the next.
_COLLAPSE_STEPS = 20
# A descent need not go on once its residual is this share of the grid's error in the energy.
_BELOW_GRID_ERROR = 0.1
# Two patterns with this overlap lie in one valley.
_SAME_VALLEY = 0.995
# Different patterns have kinetic energies that differ by more than this share.
_SAME_KINETIC = 1e-3
# Energies that differ by less than this share are a tie: that is their error at RANKING_RESIDUAL.
_TIE = 1e-11
# The energy that a descent has yet to gain is less than this many times its residual.
_REST_OF_THE_WAY = 1 / 3
# A state whose signs are wrong within a smaller distance than this has ripples, and no node.
_RIPPLES = 1e-3
# The bar of progress is full at a residual of ten to minus this power, which is about rounding.
_DIGITS = 13


def _have_met(state: State, known: State) -> bool:
    """Whether a descent has come so close to a known minimum that it will end there."""
    if state.space is not known.space or state.energy < known.energy:
        return False
    return likeness(state.space, state.vector, known.vector, len(state.mu)) > _SAME_VALLEY


class Relaxation:
    def __init__(self, problem: Discretisation, monitor: Monitor) -> None:
        self.problem = problem
        self.monitor = monitor
        self.most_steps = _STEPS_PER_ITERATION * problem.case.solver.max_iterations

    def energy(self, space: Space) -> Energy:
        return Energy(self.problem, space)

    def state_of(self, space: Space, vector: Array) -> State:
        return self.energy(space).evaluate(vector).state

    def carried(self, piece: Piece) -> tuple[Space, Array]:
        """A state of any grid on this rung, folded as it was."""
        folded = tuple(axis.folded for axis in piece.axes)
        space = self.problem.space(self.problem.finest, folded)
        return space, self.problem.carry(space, piece)

    def watch(self, state: State) -> None:
        self.problem.team.profile.counts["ground_steps"] += 1
        done = np.clip(-np.log10(state.residual + TINY) / _DIGITS, 0, 1)
        self.monitor.progress(float(done), f"residual {state.residual:.1e}")
        stop_if_asked(self.problem.team, self.monitor)

    def relax(self, space: Space, vector: Array, goal: float, steps: int | None = None) -> State:
        """The state that the case asks for, next to a vector. The caller checks its residual.

        `goal` is in units of the energy scale, and 0 for rounding. `steps` limits a descent.
        """
        energy, model = self.energy(space), self.problem.model
        goal *= energy.scale
        steps = steps or self.most_steps
        if not model.is_real:
            vector = with_imaginary_rows(vector, model.components)
        if self.problem.case.state.find == "nearest":
            newton = Newton(energy, ANY_STATIONARY, self.watch)
            return newton.converge(energy.evaluate(vector), goal)
        if model.may_collapse:
            # A collapse, once it has set in, is not worth converging.
            shaped = max(goal, SHAPED * energy.scale)
            for _ in range(steps // _COLLAPSE_STEPS):
                state = descend(energy, vector, shaped, _COLLAPSE_STEPS, self.watch).state
                if self.collapsed(state):
                    return state
                vector = state.vector
                if state.residual <= shaped:
                    break
        return minimise(energy, vector, goal, steps, self.watch)

    def ranked(self, space: Space, vector: Array, grid_error: float = 0.0) -> State:
        """Relaxed just enough to compare energies, which the grid leaves off by `grid_error`."""
        goal = max(RANKING_RESIDUAL, _BELOW_GRID_ERROR * grid_error / self.problem.energy_scale)
        state = self.relax(space, vector, goal, RANKING_STEPS)
        if state.is_complex or self.problem.case.state.find == "nearest":
            return state
        # Between deep wells a node cannot escape.
        energy = self.energy(space)
        nodeless = prevailing_signs(energy, state.vector) * np.abs(state.vector)
        if energy.length(nodeless - state.vector) < _RIPPLES:
            return state
        other = self.relax(space, nodeless, goal, RANKING_STEPS)
        return other if other.energy < state.energy else state

    def minimum_below(
        self,
        space: Space,
        vector: Array,
        highest_energy: float,
        grid_error: float = 0.0,
        known: Sequence[State] = (),
    ) -> State | None:
        """The minimum next to a start. None if that soon proves too high, `known` or collapsed."""
        for goal in _STAGES:
            state = self.relax(space, vector, goal, ROUGH_STEPS)
            if state.energy - _REST_OF_THE_WAY * goal * self.problem.energy_scale > highest_energy:
                return None
            if any(_have_met(state, other) for other in known):
                return None
            vector = state.vector
        if state.energy >= highest_energy or self.collapsed(state):
            return None
        return self.ranked(space, vector, grid_error)

    @staticmethod
    def least_energy(state: State) -> float:
        """What the rest of a descent may reach: the way is short, and no steeper than here."""
        return state.energy - _REST_OF_THE_WAY * state.residual

    def are_copies(self, first: State, second: State) -> bool:
        """Whether two states of much the same energy are one, but for a shift or a turn."""
        if abs(first.energy - second.energy) <= self.tie(first.energy):
            return True
        if abs(first.kinetic_energy - second.kinetic_energy) > _SAME_KINETIC * first.kinetic_energy:
            return False
        # The grid pins each copy with an energy of its own.
        return bool(find_motions(self.problem, first).broken)

    def tie(self, energy: float) -> float:
        """The largest difference from this energy that counts as none."""
        return _TIE * (abs(energy) + self.problem.energy_scale)

    def collapsed(self, state: State) -> bool:
        """Whether the state has shrunk to the spacing, and only the grid is stopping it."""
        space, model = state.space, self.problem.model
        if not model.may_implode:
            return False
        # A non-local term has no virial along a periodic axis.
        has_virial = np.logical_not(self.problem.case.grid.periodic) | model.pointwise
        virial = sum(
            term.virial(space, state.vector, axis)
            for term in model.terms
            if term.name != "potential"
            for axis in np.flatnonzero(has_virial).tolist()
        )
        would_shrink = bool(space.team.agreed_sum(virial) <= 0)
        return would_shrink and bool(rim_shares(state).max() > _COLLAPSED_TAIL)
