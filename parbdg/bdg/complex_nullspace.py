"""The zero modes of one sector around a state that is complex, or no minimum."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.linalg

from parbdg.arrays import Array, flatten, mix
from parbdg.bdg.correction.method import Method
from parbdg.bdg.level import Level
from parbdg.bdg.nullspace import pinning_limit
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.eigen.blocks import grams, orthonormal_rows
from parbdg.eigen.indefinite.solver import HamiltonianSolver
from parbdg.eigen.indefinite.symplectic import skew_gram, times_i
from parbdg.eigen.krylov import Steps, best_effort, conjugate, finished, solve_indefinite
from parbdg.eigen.problem import Operator
from parbdg.physics.invariance import Motion
from parbdg.physics.preconditioner import inverse_of
from parbdg.physics.terms.base import real_forms
from parbdg.states.motions import move, moved_parity

# Sweeps of inverse iteration, each of which gains the ratio of the pinning to the lowest frequency.
_SWEEPS = 8
# A grid pins the sharp coarse_spaces of vortices this much more than a smooth state.
_VORTEX_PINNING = 10
# A change of the state is a symmetry's if the Hessian shrinks it to this share of the energy scale.
_FLAT = 1e-2


class ComplexNullspace:
    """`smooth` may be replaced by a better preconditioner."""

    def __init__(self, level: Level, sector: Sector, method: Method) -> None:
        (hessian,) = level.hessians[sector.channel]
        self.level, self.sector, self.space, self.team = (
            level,
            sector,
            level.space,
            level.space.team,
        )
        self.operator = hessian.operator(sector.parity)
        self.smooth: Operator = inverse_of(
            hessian, sector.parity, level.scales, brief=method.avoids_factors
        )
        self.size, self.pinning = level.stationary.state.vector.size, np.empty(0)

    def _unit_rows(self, fields: list[Array]) -> Array:
        rows = np.reshape(fields, (len(fields), self.size))
        lengths = np.sqrt(self.team.agreed_sum(np.vecdot(rows, rows)))
        return rows[lengths > 1e-11] / lengths[lengths > 1e-11, None]

    def exact(self) -> Array:
        """Phases and spin rotations."""
        level, vector, none = (
            self.level,
            self.level.stationary.state.vector,
            np.empty((0, self.size)),
        )
        if self.sector.parity != self.space.even:
            return none
        known = none
        for generators, limit in ((level.generators, 1e-6 * level.scale), (level.accidental, 0.0)):
            turns = [
                m for g in generators if not g.omega for m in (g.real, 1j * g.imaginary) if m.any()
            ]
            fields = [mix(form, vector) for form in real_forms(turns)] if turns else []
            seeds = [mix(np.diag(row), level.stationary.seeds) for row in np.eye(len(vector))]
            rows = self._unit_rows(
                [*fields, *seeds, *(times_i(seed.ravel()).reshape(seed.shape) for seed in seeds)]
            )
            new = orthonormal_rows(self.team, np.vstack([known, rows]), 1e-5)[len(known) :]
            (gram,) = grams(self.team, (image := self.operator(new), image))
            new = self.team.decide(partial(np.linalg.eigh, gram))[1].T @ new
            errors = self.team.agreed_sum(np.vecdot(image := self.operator(new), image)) ** 0.5
            known = np.vstack([known, new[errors < max(limit, 1e3 * level.noise)]])
        return known

    def _moved_states(self) -> Iterator[tuple[Motion, Array]]:
        """By the trap's symmetries. Where a term ties the spin to space, the two turn together."""
        space, vector = self.space, self.level.stationary.state.vector
        for motion in self.level.motions.broken:
            yield motion, move(space, vector, motion, space.even)
        for motion, partner in self.level.motions.with_spin:
            if self.sector.parity != space.even or any(space.folded[axis] for axis in motion):
                continue
            (form,) = real_forms([1j * partner])
            turned = move(space, vector, motion, space.even) + mix(form, vector)
            image = self.operator(flatten(turned[None]))
            limit = (_FLAT * self.level.scale) ** 2 * space.dot(turned, turned)
            if space.dot(image, image) < limit:
                yield motion, turned

    def moves(self, null: Array) -> tuple[Array, float]:
        """Broken translations and rotations with i times them; the kinetic energy if one shifts."""
        team, level, parity = self.team, self.level, self.sector.parity
        moves = [
            (m, f) for m, f in self._moved_states() if moved_parity(self.space.even, m) == parity
        ]
        known = orthonormal_rows(team, np.vstack([null, times_i(null)]))
        rows = orthonormal_rows(
            team, np.vstack([known, self._unit_rows([f for _, f in moves])]), 0.05
        )[len(known) :]
        if not len(rows):
            return rows, 0.0
        _, values, turn = team.decide(partial(np.linalg.svd, skew_gram(team, rows, rows)))
        rows = turn @ rows
        rows = np.vstack([rows, times_i(rows[values < 1e-3])])
        return rows, level.stationary.state.kinetic_energy * any(len(m) == 1 for m, _ in moves)

    def _conjugate(self, guess: Array, fixed: Array, goal: float) -> Steps[Array]:
        return conjugate(
            self.team, self.operator, self.smooth, guess, fixed, goal, solve_indefinite
        )

    def drifting(self, null: Array, rows: Array, kinetic: float) -> Steps[Array]:
        """The invariant subspace next to those rows, unless the grid pins it into a mode."""
        if not len(rows):
            return rows
        team, level = self.team, self.level
        known = orthonormal_rows(team, np.vstack([null, times_i(null)]))
        limit = pinning_limit(_VORTEX_PINNING * level.scale, kinetic)
        for sweep in range(_SWEEPS):
            fixed, last = np.vstack([times_i(rows), known]), rows
            goal = level.noise if sweep else max(level.noise, 1e-2 * limit)
            rows = np.empty_like(last)
            for row, guess in enumerate(last):
                # The residuals of the modes will show whether this was good enough.
                rows[row] = yield from best_effort(self._conjugate(guess[None], fixed, goal))
            (energy,) = grams(team, (rows, self.operator(rows)))
            omega = np.abs(team.decide(partial(_eigenvalues, skew_gram(team, rows, rows), energy)))
            change = self.space.dot(rows - last, rows - last) / self.space.dot(rows, rows)
            if sweep and (change < 1e-22 or omega.max() > 2 * limit):
                break
        if omega.max() > limit:
            return rows[:0]
        self.pinning = omega[omega > 0.03 * pinning_limit(level.scale, kinetic / 10)][:1] ** 2
        return rows

    def zero_modes(self, solver: HamiltonianSolver) -> tuple[Array, Array, Array]:
        """Null vectors n, partners p and couplings c, with K p = c i n."""
        deflation, team = solver.deflation, self.team
        (gram,), (energy,) = (
            grams(team, (deflation.fixed, rows))
            for rows in (deflation.fixed, self.operator(deflation.fixed))
        )
        values, turn = team.decide(partial(_generalised, energy, gram))
        flat = (turn.T @ deflation.fixed)[np.abs(values) < pinning_limit(self.level.scale, 0) * 10]
        vectors = np.vstack([deflation.unpaired, flat])
        partners = np.empty_like(vectors)
        for row, vector in enumerate(vectors[:, None]):
            fixed = np.vstack([times_i(vectors), vectors])
            partners[row] = finished(
                self._conjugate(times_i(vector), fixed, 0.1 * solver.tolerance)
            )
        (matrix,) = grams(team, (partners, self.operator(partners)))
        couplings, turn = team.decide(partial(np.linalg.eigh, matrix))
        return turn.T @ vectors, turn.T @ partners, couplings


def _eigenvalues(skew: Array, energy: Array) -> Array:
    return np.linalg.eigvals(np.linalg.solve(skew, energy))


def _generalised(energy: Array, gram: Array) -> tuple[Array, Array]:
    return scipy.linalg.eigh(energy, gram) if len(gram) else (np.empty(0), gram)
