"""One start on its way to a stationary state."""

import numpy as np

from parbdg.arrays import Array, row_dots
from parbdg.grid.space import Space
from parbdg.grid.tails import spectral_tails
from parbdg.parallel.monitor import Monitor, stop_if_asked
from parbdg.physics.problem import Discretisation, Points
from parbdg.states.energy import Energy, State
from parbdg.states.given import promoted
from parbdg.states.minimise import descend, minimise
from parbdg.states.newton import stationary

# Enough to rank starts: the energy's error is the square of the residual.
RANKING_RESIDUAL = 1e-6
# A step of the minimiser costs about this much less than one of the eigensolver.
_STEPS_PER_ITERATION = 20
# A state with this share at the rim of k-space has reached the spacing; and how often to look.
_COLLAPSED_TAIL, _COLLAPSE_STEPS = 1e-3, 20
# A coarse grid is of use if it finds the state again to this distance, within this many steps.
_FAITHFUL, COARSE_STEPS = 0.1, 300


class Relaxation:
    def __init__(self, problem: Discretisation, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        self.most_steps = _STEPS_PER_ITERATION * problem.case.solver.max_iterations

    def energy(self, space: Space) -> Energy:
        return Energy(self.problem, space)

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
            return stationary(energy, vector, goal, self.watch)
        rough = max(goal, 1e-2 * energy.scale)
        # A collapse, once it has set in, is not worth converging.
        for _ in range(steps // _COLLAPSE_STEPS if self.problem.model.may_collapse else 0):
            state = descend(energy, vector, rough, _COLLAPSE_STEPS, self.watch)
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

    def ranked(self, space: Space, vector: Array) -> State:
        """A minimum, just accurate enough to compare. Between deep wells a node cannot escape."""
        on_finest = tuple(axis.points for axis in space.axes) == self.problem.finest
        steps = None if on_finest else COARSE_STEPS
        state = self.relax(space, vector, RANKING_RESIDUAL, steps)
        if state.is_complex or self.problem.case.state.find == "nearest":
            return state
        nodeless = self.signs(space, state.vector) * np.abs(state.vector)
        if space.dot(change := nodeless - state.vector, change) < 1e-6:
            return state
        other = self.relax(space, nodeless, RANKING_RESIDUAL, steps)
        return other if other.energy < state.energy else state

    def refined(self, state: State, points: Points) -> State:
        space = self.problem.space(points, state.space.folded)
        return self.ranked(space, self.problem.carry(space, state.piece))

    def reproduced(self, state: State, points: Points, goal: float) -> State | None:
        space = self.problem.space(points, state.space.folded)
        vector = self.problem.carry(space, state.piece)
        lost = abs(1 - space.dot(vector, vector))
        if lost > _FAITHFUL**2:
            return None
        reached = vector
        # A grid that aliases V shows it in the first steps.
        for steps in (COARSE_STEPS // 20, COARSE_STEPS):
            coarse = self.relax(space, reached, goal, steps)
            reached = coarse.vector
            if lost + space.dot(reached - vector, reached - vector) > _FAITHFUL**2:
                return None
            if coarse.residual <= max(goal, 1e-10) * self.problem.energy_scale:
                break
        return coarse

    def below(self, space: Space, vector: Array, energy: float) -> State | None:
        """The minimum next to a start, unless it soon proves not to lie below an energy."""
        for goal in (0.1, 1e-2, 1e-3):
            state = self.relax(space, vector, goal, COARSE_STEPS // 5)
            # The rest of the way down is shorter than 1, at about this slope.
            if (state.energy - energy) * 3 > goal * self.problem.energy_scale:
                return None
            vector = state.vector
        return (
            self.ranked(space, vector)
            if state.energy < energy and not self.collapsed(state)
            else None
        )

    def tie(self, energy: float) -> float:
        return 1e-11 * (abs(energy) + self.problem.energy_scale)

    def collapsed(self, state: State) -> bool:
        space, model = state.space, self.problem.model
        if not model.may_collapse:
            return False
        dipoles = self.problem.case.dipoles
        open_axes = np.logical_not(dipoles.periodic) if dipoles else np.ones(space.dimension)
        terms = [term for term in model.terms if term.name != "potential"]
        virials = (
            t.virial(space, state.vector, a)
            for t in terms
            for a in np.flatnonzero(open_axes).tolist()
        )
        # By the virial theorem, only the grid can be stopping such a state from shrinking.
        squeezed = space.dimension > 1 and bool(space.team.agreed_sum(sum(virials)) <= 0)
        tails = spectral_tails(space, state.vector[None], space.even)
        return squeezed and bool(tails.max() > _COLLAPSED_TAIL)
