"""One start on its way to a stationary state."""

from collections.abc import Sequence

import numpy as np

from parbdg.arrays import Array, row_dots
from parbdg.grid.space import Piece, Space
from parbdg.grid.tails import spectral_tails
from parbdg.parallel.monitor import Monitor, stop_if_asked
from parbdg.physics.problem import Discretisation
from parbdg.states.descent import descend
from parbdg.states.energy import Energy, State
from parbdg.states.minimise import minimise
from parbdg.states.motions import find_motions
from parbdg.states.newton import ANY_STATIONARY, Newton
from parbdg.states.seeds.given import promoted
from parbdg.states.seeds.imprints import likeness

# Enough to rank starts: the energy's error is the square of the residual.
RANKING_RESIDUAL = 1e-6
# A step of the minimiser costs about this much less than one of the eigensolver.
_STEPS_PER_ITERATION = 20
# A state with this share at the rim of k-space has reached the spacing; and how often to look.
_COLLAPSED_TAIL, _COLLAPSE_STEPS = 1e-3, 20
# A candidate that has not come to rest after so many steps goes on from the next rung.
RANKING_STEPS = 300
# A descent need not go on once its residual is this share of the grid's error in the energy.
_BELOW_DOUBT = 0.1
# The residuals, in units of the energy scale, at which a seed is judged.
_STAGES = (0.1, 1e-2, 1e-3)
# Two patterns with this overlap lie in one valley.
_SAME_VALLEY = 0.995
# Different patterns have kinetic energies that differ by more than this share.
_SAME_KINETIC = 1e-3
# The energy that a descent has yet to gain is less than this many times its residual.
_REST_OF_THE_WAY = 1 / 3


def _have_met(state: State, known: State) -> bool:
    """Whether a descent has come so close to a known minimum that it will end there."""
    if state.space is not known.space or state.energy < known.energy:
        return False
    return likeness(state.space, state.vector, known.vector, len(state.mu)) > _SAME_VALLEY


class Relaxation:
    def __init__(self, problem: Discretisation, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        self.most_steps = _STEPS_PER_ITERATION * problem.case.solver.max_iterations

    def energy(self, space: Space) -> Energy:
        return Energy(self.problem, space)

    def state_of(self, space: Space, vector: Array) -> State:
        return self.energy(space).evaluate(vector).state

    def carried(self, piece: Piece) -> tuple[Space, Array]:
        """A state of any grid on this rung, folded as it was."""
        space = self.problem.space(self.problem.finest, tuple(axis.folded for axis in piece.axes))
        return space, self.problem.carry(space, piece)

    def watch(self, state: State) -> None:
        self.problem.team.profile.counts["ground_steps"] += 1
        done = np.clip(-np.log10(state.residual + 1e-300) / 13, 0, 1)
        self.monitor.progress(float(done), f"residual {state.residual:.1e}")
        stop_if_asked(self.problem.team, self.monitor)

    def relax(self, space: Space, vector: Array, goal: float, steps: int | None = None) -> State:
        goal, steps = goal * self.problem.energy_scale, steps or self.most_steps
        energy, model = self.energy(space), self.problem.model
        vector = vector if model.is_real else promoted(vector, model.components)
        if self.problem.case.state.find == "nearest":
            return Newton(energy, ANY_STATIONARY, self.watch).converge(
                energy.evaluate(vector), goal
            )
        rough = max(goal, 1e-2 * energy.scale)
        # A collapse, once it has set in, is not worth converging.
        for _ in range(steps // _COLLAPSE_STEPS if self.problem.model.may_collapse else 0):
            state = descend(energy, vector, rough, _COLLAPSE_STEPS, self.watch).state
            if self.collapsed(state):
                return state
            vector = state.vector
            if state.residual <= rough:
                break
        return minimise(energy, vector, goal, steps, self.watch)

    @staticmethod
    def signs(space: Space, vector: Array) -> Array:
        """The prevailing sign of each component."""
        balance = space.team.agreed_sum(row_dots(vector, np.abs(vector)))
        return np.where(balance < 0, -1.0, 1.0).reshape(-1, *[1] * space.dimension)

    def ranked(self, space: Space, vector: Array, doubt: float = 0.0) -> State:
        """A minimum, just accurate enough to compare on a grid that leaves energies in `doubt`."""
        goal = max(RANKING_RESIDUAL, _BELOW_DOUBT * doubt / self.problem.energy_scale)
        state = self.relax(space, vector, goal, RANKING_STEPS)
        if state.is_complex or self.problem.case.state.find == "nearest":
            return state
        # Between deep wells a node cannot escape.
        nodeless = self.signs(space, state.vector) * np.abs(state.vector)
        if space.dot(change := nodeless - state.vector, change) < 1e-6:
            return state
        other = self.relax(space, nodeless, goal, RANKING_STEPS)
        return other if other.energy < state.energy else state

    def below(
        self,
        space: Space,
        vector: Array,
        energy: float,
        doubt: float = 0.0,
        known: Sequence[State] = (),
    ) -> State | None:
        """The minimum next to a start, unless it soon proves `known`, or above an energy."""
        for goal in _STAGES:
            state = self.relax(space, vector, goal, RANKING_STEPS // 5)
            if state.energy - _REST_OF_THE_WAY * goal * self.problem.energy_scale > energy:
                return None
            if any(_have_met(state, other) for other in known):
                return None
            vector = state.vector
        if state.energy >= energy or self.collapsed(state):
            return None
        return self.ranked(space, vector, doubt)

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
        return 1e-11 * (abs(energy) + self.problem.energy_scale)

    def collapsed(self, state: State) -> bool:
        space, model = state.space, self.problem.model
        if not model.may_implode:
            return False
        # A non-local term has no virial along a periodic axis.
        open_axes = np.logical_not(self.problem.case.grid.periodic) | model.pointwise
        terms = [term for term in model.terms if term.name != "potential"]
        virials = (
            t.virial(space, state.vector, a)
            for t in terms
            for a in np.flatnonzero(open_axes).tolist()
        )
        # By the virial theorem, only the grid can be stopping such a state from shrinking.
        squeezed = bool(space.team.agreed_sum(sum(virials)) <= 0)
        tails = spectral_tails(space, state.vector[None], space.even)
        return squeezed and bool(tails.max() > _COLLAPSED_TAIL)
