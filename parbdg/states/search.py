"""From several starts on coarse grids to the lowest state on the case's own grid."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from math import prod

import numpy as np

from parbdg.arrays import Array, row_dots
from parbdg.case import Case, Scalar, Trap
from parbdg.errors import SolverError
from parbdg.grid.space import Piece, Space
from parbdg.grid.tails import spectral_tails
from parbdg.parallel.monitor import Monitor, stop_if_asked
from parbdg.physics.gases.base import Start
from parbdg.physics.model import Model
from parbdg.physics.problem import Discretisation, Points
from parbdg.states.crystals import crystals, softest_roton
from parbdg.states.domains import Arrangement, exchanges, random_arrangement
from parbdg.states.energy import Energy, State
from parbdg.states.given import fold, given_guess, is_only_minimum
from parbdg.states.minimise import descend, minimise
from parbdg.states.starts import cloud, first_guesses, guess

# Enough to rank starts: the energy's error is the square of the residual.
_RANKING_RESIDUAL = 1e-6
# A step of the minimiser costs about this much less than one of the eigensolver.
_STEPS_PER_ITERATION = 20
# A state with this share at the rim of k-space has reached the spacing; and how often to look.
_COLLAPSED_TAIL, _COLLAPSE_STEPS = 1e-3, 20
# A coarse grid is of use if it finds the state again to this distance, within this many steps.
_FAITHFUL, _COARSE_STEPS = 0.1, 300
# By dimension: random starts for each component beyond the first, and exchanges in a row that fail.
_TRIALS = {1: 10, 2: 3, 3: 2}
# Up to this size a step costs no more on a finer grid, where domain walls are not pinned.
_CHEAP_POINTS = 600
# Enough steps to fit a cloud to its trap, and too few for it to crystallise.
_SMOOTHING_STEPS = 6
# A grid holds a crystal if it has this many harmonics of it. It may misjudge energies by this much.
_HARMONICS, _CLOSE_RIVAL = 2.5, 3e-3
# With more of the state at the rim of k-space, it does not hold sharp droplets.
_PINNING_TAIL = 1e-4
# From this size on the steps on the finest grid take most of the time.
_LARGE_POINTS = 1 << 19


class CollapseError(SolverError):
    """Attraction shrinks the state to the spacing of this grid."""


@dataclass(frozen=True)
class Ground:
    """A converged state. `seeds` holds the orbital that a vacant component would start to fill."""

    state: State
    seeds: Array


def _given(potential: Array, space: Space) -> Array:
    return potential


class GroundSearch:
    def __init__(self, problem: Discretisation, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        self._most_steps = _STEPS_PER_ITERATION * problem.case.solver.max_iterations

    def energy(self, space: Space) -> Energy:
        return Energy(self.problem, space)

    def lowest(self, given: Piece | None = None) -> Ground:
        """The ground state. A `given` start competes with the model's own, and wins ties."""
        rivals = []
        if given is not None:
            if start := given_guess(self.problem, given):
                rivals.append(self._relax(*start, _RANKING_RESIDUAL))
            else:
                self.monitor.note("the start lacks a component that this case needs; not used")
        if not (rivals and is_only_minimum(self.problem.model, rivals[0])):
            rivals += self._climb()
        return self._finish(rivals)

    def nearest(self, piece: Piece) -> Ground:
        """The minimum next to a state from another grid."""
        space = self.problem.space(self.problem.finest, tuple(axis.folded for axis in piece.axes))
        return self._finish([self._ranked(space, self.problem.carry(space, piece))])

    def lower_along(self, ground: Ground, direction: Piece) -> Ground:
        """Follow a direction of negative curvature down, unfolding the axes where it is odd."""
        state = ground.state
        folded = tuple(sign > 0 for sign in direction.parity)
        space = self.problem.space(self.problem.finest, folded)
        vector, change = space.receive(state.piece), space.receive(direction)
        # An imaginary change of one component is a real one after a change of sign elsewhere.
        flip = np.array([1.0] * (len(vector) - 1) + [-1.0]).reshape(-1, *[1] * space.dimension)
        guesses = [vector + 0.1 * change, flip * (vector + 0.1 * change)]
        # Between wells that hardly couple, it removes a node, or makes one that the grid favours.
        guesses.append(self._signs(space, vector) * np.hypot(vector, 0.1 * change))
        guesses.append(np.where(np.sum(vector * change, axis=0) < 0, -vector, vector))
        return self._finish([self._relax(space, start, _RANKING_RESIDUAL) for start in guesses])

    def on_level(self, ground: Ground, points: Points) -> Ground | None:
        """The same state on a coarser grid; None if that grid cannot represent it or its trap."""
        state = self._reproduced(ground.state, points, 0.0)
        return self.complete(state) if state else None

    def _reproduced(self, state: State, points: Points, goal: float) -> State | None:
        space = self.problem.space(points, state.space.folded)
        vector = self.problem.carry(space, state.piece)
        lost = abs(1 - space.dot(vector, vector))
        if lost > _FAITHFUL**2:
            return None
        reached = vector
        # A grid that aliases V shows it in the first steps.
        for steps in (_COARSE_STEPS // 20, _COARSE_STEPS):
            coarse = self._relax(space, reached, goal, steps)
            reached = coarse.vector
            if lost + space.dot(reached - vector, reached - vector) > _FAITHFUL**2:
                return None
            if coarse.residual <= max(goal, 1e-10) * self.problem.energy_scale:
                break
        return coarse

    def complete(self, state: State) -> Ground:
        """Give vacant components their chemical potential, as the limit from inside."""
        case, model, space = self.problem.case, self.problem.model, state.space
        seeds = np.zeros_like(state.vector)
        if not model.gas.vacant:
            return Ground(state, seeds)
        minus = self.energy(space).around(state).hessian(0 * state.mu, imaginary=True).matrix
        profile = cloud(self.problem, space, np.sqrt(state.populations))
        levels = {}
        for m in model.gas.vacant:
            linear = self.energy(space)
            mass = model.masses[m]
            ideal = Model(
                Case(Scalar(0.0), Trap(case.trap.gamma), case.grid),
                partial(_given, mass * minus[m, m]),
            )
            linear.gas, linear.terms = ideal.gas, ideal.terms
            orbital = minimise(
                linear, profile[[m % len(profile)]], 0.0, self._most_steps, self._watch
            )
            levels[m], seeds[m] = float(orbital.mu[0] / mass), orbital.vector[0]
        mu = model.gas.limiting_mu(state.mu, levels)
        for m, level in levels.items():
            seeds[m] *= abs(level - mu[m]) < 1e-11 * (abs(level) + self.problem.energy_scale)
        return Ground(replace(state, mu=mu), seeds)

    def _watch(self, state: State) -> None:
        self.problem.team.profile.counts["ground_steps"] += 1
        done = np.clip(-np.log10(state.residual + 1e-300) / 13, 0, 1)
        self.monitor.progress(float(done), f"residual {state.residual:.1e}")
        stop_if_asked(self.problem.team, self.monitor)

    def _relax(self, space: Space, vector: Array, goal: float, steps: int | None = None) -> State:
        goal, steps = goal * self.problem.energy_scale, steps or self._most_steps
        energy = self.energy(space)
        rough = max(goal, 1e-2 * energy.scale)
        # A collapse, once it has set in, is not worth converging.
        for _ in range(steps // _COLLAPSE_STEPS if self.problem.model.may_collapse else 0):
            state = descend(energy, vector, rough, _COLLAPSE_STEPS, self._watch)
            if self._collapsed(state):
                return state
            vector = state.vector
            if state.residual <= rough:
                break
        return minimise(energy, vector, goal, steps, self._watch)

    @staticmethod
    def _signs(space: Space, vector: Array) -> Array:
        """The prevailing sign of each component."""
        balance = space.team.agreed_sum(row_dots(vector, np.abs(vector)))
        return np.where(balance < 0, -1.0, 1.0).reshape(-1, *[1] * space.dimension)

    def _ranked(self, space: Space, vector: Array) -> State:
        """A minimum, just accurate enough to compare. Between deep wells a node cannot escape."""
        on_finest = tuple(axis.points for axis in space.axes) == self.problem.finest
        steps = None if on_finest else _COARSE_STEPS
        state = self._relax(space, vector, _RANKING_RESIDUAL, steps)
        nodeless = self._signs(space, state.vector) * np.abs(state.vector)
        if space.dot(change := nodeless - state.vector, change) < 1e-6:
            return state
        other = self._relax(space, nodeless, _RANKING_RESIDUAL, steps)
        return other if other.energy < state.energy else state

    def _refined(self, state: State, points: Points) -> State:
        space = self.problem.space(points, state.space.folded)
        return self._ranked(space, self.problem.carry(space, state.piece))

    def _pilot(self) -> State:
        """The simplest start, on every grid in turn. It starts afresh after one that aliased V."""
        problem, state = self.problem, None
        for points in problem.levels:
            space, vector = guess(problem, points, problem.model.gas.starts()[0])
            if state is not None:
                options = (problem.carry(space, state.piece), vector)
                vector = min(options, key=lambda v: self.energy(space).evaluate(v)[0].energy)
            if points == problem.finest:
                break
            goal = _RANKING_RESIDUAL / (10 if points in problem.levels[-3:-1] else 1e-3)
            state = self._relax(space, vector, goal, _COARSE_STEPS // 5)
        return self._ranked(space, vector)

    def _climb(self) -> list[State]:
        problem, starts = self.problem, self.problem.model.gas.starts()
        # Under attraction a coarse grid can collapse a state that the fine one holds.
        levels = problem.levels[-1:] if problem.model.may_collapse else problem.levels
        if not problem.case.trap.harmonic and len(levels) > 1:
            pilot = self._pilot()
            if len(starts) == 1 and not starts[0].may_separate:
                return [pilot]
            while len(levels) > 1 and not self._reproduced(pilot, levels[0], _RANKING_RESIDUAL):
                levels = levels[1:]
        while len(levels) > 1 and len(starts) + starts[0].may_separate > 1:
            if prod(levels[1]) > _CHEAP_POINTS:
                break
            levels = levels[1:]
        rivals = [self._ranked(*start) for start in first_guesses(problem, levels[0])]
        for start in (start for start in starts if start.may_separate):
            rivals += self._rearranged(min(rivals, key=lambda s: s.energy), start, levels[0])
        holds = len(levels[0]) == 1 or not problem.model.may_collapse
        if problem.model.attractive and holds and not problem.model.pointwise:
            rivals, levels = self._with_crystals(rivals, levels)
        rivals = self._distinct(rivals)
        for points in levels[1:]:
            if len(rivals) == 1 and prod(points) > _LARGE_POINTS:
                # A coarse step is cheap, and saves one here.
                rivals = [self._relax(rivals[0].space, rivals[0].vector, 0.0, _COARSE_STEPS)]
            finer = [self._refined(state, points) for state in rivals]
            # A rival stays while the grid's error could still explain its distance from the best.
            changes = np.array([a.energy - b.energy for a, b in zip(rivals, finer, strict=True)])
            doubt = 2 * np.ptp(changes) + np.abs(changes).max()
            best = min(state.energy for state in finer)
            rivals = [
                s for s in self._distinct(finer) if s.energy <= best + doubt + self._tie(best)
            ]
        return rivals

    def _with_crystals(
        self, rivals: list[State], levels: list[Points]
    ) -> tuple[list[State], list[Points]]:
        """Also from modulated seeds, on the first level that can hold droplets."""
        problem, start = self.problem, self.problem.model.gas.starts()[0]
        smooth = self._relax(
            *guess(problem, levels[-min(2, len(levels))], start), 0.1, _SMOOTHING_STEPS
        )
        wavenumber, axes = softest_roton(problem, smooth)
        if not axes:
            return rivals, levels
        for index, points in enumerate(levels):
            space, last = problem.space(points, smooth.space.folded), points == problem.finest
            rivals = (
                [self._refined(state, points) for state in self._distinct(rivals)]
                if index
                else rivals
            )
            if (
                not last
                and min(space.axes[a].largest_wavenumber for a in axes) < _HARMONICS * wavenumber
            ):
                continue
            cloud = self.energy(space).evaluate(problem.carry(space, smooth.piece))[0]
            for seed in crystals(problem, cloud, wavenumber, axes):
                best = min(rivals, key=lambda state: state.energy)
                # A level that pins the droplets would rank them wrongly.
                if (
                    not last
                    and spectral_tails(best.space, best.vector[None], best.space.even).max()
                    > _PINNING_TAIL
                ):
                    rivals = [best]
                    break
                rivals += filter(
                    None,
                    [self._below(space, seed, best.energy + _CLOSE_RIVAL * problem.energy_scale)],
                )
            else:
                break
        return rivals, levels[index:]

    def _below(self, space: Space, vector: Array, energy: float) -> State | None:
        """The minimum next to a start, unless it soon proves not to lie below an energy."""
        for goal in (0.1, 1e-2, 1e-3):
            state = self._relax(space, vector, goal, _COARSE_STEPS // 5)
            # The rest of the way down is shorter than 1, at about this slope.
            if (state.energy - energy) * 3 > goal * self.problem.energy_scale:
                return None
            vector = state.vector
        return (
            self._ranked(space, vector)
            if state.energy < energy and not self._collapsed(state)
            else None
        )

    def _rearranged(self, best: State, start: Start, points: Points) -> list[State]:
        """Ever lower states, from random domains and then from exchanges of the best one's."""
        random, populations = np.random.default_rng(0), np.square(start.amplitudes)
        trials = _TRIALS[len(points)] * (int(np.count_nonzero(populations)) - 1)
        found = [best]

        def improves(arrangement: Arrangement) -> bool:
            space, vector = guess(self.problem, points, start, arrangement)
            state = self._below(space, vector, found[-1].energy - 1e-7 * self.problem.energy_scale)
            found.extend(filter(None, [state]))
            return state is not None

        for _ in range(trials):
            improves(random_arrangement(len(points), populations, random))
        while any(map(improves, islice(exchanges(found[-1], random), trials))):
            pass
        return found[1:][-2:]

    def _tie(self, energy: float) -> float:
        return 1e-11 * (abs(energy) + self.problem.energy_scale)

    def _distinct(self, rivals: list[State]) -> list[State]:
        """The states that differ in energy from all before them."""
        kept: list[State] = []
        for state in rivals:
            if all(abs(state.energy - other.energy) > self._tie(state.energy) for other in kept):
                kept.append(state)
        return kept

    def _finish(self, rivals: list[State]) -> Ground:
        sound = [state for state in rivals if not self._collapsed(state)]
        if not sound:
            raise CollapseError("the condensate collapses under its attraction")
        best = min(state.energy for state in sound)
        state = next((s for s in sound if s.energy <= best + self._tie(best)), sound[0])
        state = self._refolded(self._relax(state.space, state.vector, 0.0))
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

    def _collapsed(self, state: State) -> bool:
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

    def _refolded(self, state: State) -> State:
        """Fold the axes along which the state turned out to be even."""
        space, vector = fold(self.problem, state.space, state.vector, tolerance=1e-9)
        return state if space is state.space else self._relax(space, vector, 0.0)
