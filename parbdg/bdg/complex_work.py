"""The work on one sector around a state that is complex, or no minimum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.bdg.complex_nullspace import ComplexNullspace
from parbdg.bdg.correction.corrector import corrector_for
from parbdg.bdg.level import Pairs, Work
from parbdg.eigen.blocks import orthonormal_rows
from parbdg.eigen.guesses import Guesses
from parbdg.eigen.indefinite.anomalous import Resolvent
from parbdg.eigen.indefinite.solver import HamiltonianSolver
from parbdg.eigen.indefinite.symplectic import times_i
from parbdg.eigen.problem import HamiltonianProblem, NotPositiveError, Request
from parbdg.grid.space import Piece
from parbdg.physics.terms.base import real_forms

# For more modes than this, the coarse space would be no larger.
_MOST_PLANNED = 150
# A new coarse space pays for this many times the modes that the last one was made for.
_REPLAN = 1.5
# A mode that is bound to a vortex may rise by this share on a finer grid.
_DRIFT = 0.05


class ComplexWork(Work):
    """Its fields have the real parts of all components, and then their imaginary parts."""

    solver: HamiltonianSolver

    def set_up(self, tolerance: float, modes: float, coarser: list[Piece]) -> Iterator[None]:
        """Find the nullspace, which may take long, and make the solver."""
        level, sector = self.level, self.sector
        self.team, self.nullspace = self.space.team, ComplexNullspace(level, sector, self.method)
        self._dimension = sector.channel.width * self.space.unknowns(sector.parity)
        nullspace, null = self.nullspace, self.nullspace.exact()
        moves, kinetic = nullspace.moves(null)
        self._left_out = orthonormal_rows(self.team, np.vstack([null, times_i(null), moves]))
        self._make_corrector(modes)
        if self.corrector:
            # The coarse space knows the soft directions, and the plain inverse those that it leaves
            # out.
            plain, dense = nullspace.smooth, self.corrector.inverse
            nullspace.smooth = lambda block: dense(block) + plain(block) / 2
        drifting = yield from nullspace.drifting(null, moves, kinetic)
        if len(drifting) < len(moves):
            self._left_out = self._left_out[: -len(moves)]
            self._make_corrector(modes)
        problem = HamiltonianProblem(
            nullspace.operator,
            nullspace.size,
            nullspace.smooth,
            null,
            drifting,
            self._dimension,
            level.unresolved,
            level.scale,
        )
        self.pinning = nullspace.pinning
        self.solver = HamiltonianSolver(
            problem, self.team, tolerance, level.problem.case.solver.max_iterations
        )
        self.solver.corrector = self._correct if self.corrector else None
        self.solver.resolvent_up_to = self._resolvent_up_to
        if coarser:
            self.solver.negative, self.solver.anomalous_guesses = (
                flatten(level.problem.carry(self.space, piece)) for piece in coarser
            )

    def _make_corrector(self, modes: float) -> None:
        level, sector, rows = self.level, self.sector, self._left_out
        (hessian,), (cheap,) = level.hessians[sector.channel], level.cheap[sector.channel]
        (turn,) = real_forms([-1j * np.eye(sector.channel.width // 2)])
        self._planned, flow = (
            modes,
            level.stationary.state.kinetic_energy / level.scales.ideal_spacing,
        )
        self.corrector = corrector_for(
            [hessian, hessian.in_basis(turn)],
            [cheap, cheap.in_basis(turn)],
            sector.parity,
            np.array([rows, times_i(rows)], np.float32),
            self.method.coarse_space_size(modes, flow=flow),
            self.row_teams(),
            self.method,
        )

    def _plan_for(self, modes: float) -> None:
        """Make the coarse space larger, if it was made for far fewer modes."""
        if _REPLAN * self._planned < modes and self._planned < _MOST_PLANNED:
            self._make_corrector(modes)
            self.solver.corrector = self._correct if self.corrector else None

    def _resolvent_up_to(self, highest: float) -> Resolvent | None:
        if self.corrector:
            self._plan_for(np.count_nonzero(self.corrector.coarse_space.omega <= highest) / 2)
        return self._resolve if self.corrector else None

    def _resolve(self, parts: Array, omega: complex) -> Array:
        # With f = a and g = J b for the vector a + i b, the corrector sees H+ and H-.
        assert self.corrector is not None
        f, g = self.corrector.resolve(np.array([parts[0], times_i(parts[1])]), omega)
        return np.array([f, -times_i(g)])

    def _correct(self, residuals: Array, request: Request) -> Array:
        # In a coarse space every mode appears twice, as x and as i x.
        assert self.corrector is not None
        return self.corrector(residuals, replace(request, held=2 * request.held))

    @property
    def omega(self) -> Array:
        return np.abs(self.solver.modes.omega)

    def estimate(self) -> tuple[Array, float]:
        # A coarse space cannot vouch for the modes that are bound to a vortex.
        assert self.corrector is not None
        return self.corrector.coarse_space.omega[: self.corrector.reach + 1 : 2], 0.0

    def coarse_space_guesses(self, highest: float) -> Guesses:
        assert self.corrector is not None
        twice = self.corrector.guesses(highest)

        def fetch(rows: slice) -> tuple[Array, Array]:
            block = twice.fetch(slice(2 * rows.start, 2 * rows.stop))[0]
            return block[::2], block[1::2]

        return Guesses(twice.count // 2, fetch)

    @property
    def unaccounted(self) -> int:
        return self.solver.unaccounted

    def prepare(self) -> Iterator[float]:
        solver = self.solver
        if self.corrector and len(solver.omega) > _REPLAN * self._planned:
            # The count of negative directions has led far beyond the modes that were asked for.
            self._plan_for(2 * len(solver.omega))
        yield from solver.count_negative()
        if len(solver.curvatures) and self.level.problem.case.state.find == "lowest":
            raise NotPositiveError("the Hessian", float(solver.curvatures[0]), solver.negative[0])

    def worth_keeping(self, ceiling: float) -> Pairs:
        solver, modes, highest = self.solver, self.solver.modes, ceiling
        if not solver.targets_anomalous:
            # The next level will also need all the modes below an anomalous one.
            highest = np.abs(modes.omega[modes.krein < 1]).max(initial=ceiling)
        rows = solver.omega <= highest * (1 + _DRIFT)
        if rows.all():
            return self.locked()
        return self.pairs(solver.omega[rows], solver.f[rows], solver.g[rows])

    def take_over(self, pairs: Pairs, floor: float) -> None:
        self.solver.lock(pairs.omega, flatten(pairs.f.data), flatten(pairs.g.data))
        self.solver.lower_bound = floor

    def find_partners(self, coarser: list[Piece]) -> Iterator[None]:
        self.partners = [self.piece(self.solver.negative), self.piece(self.solver.anomalous_rows())]
        yield
