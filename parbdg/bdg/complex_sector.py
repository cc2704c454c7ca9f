"""A sector around a state that is complex or no minimum, for the indefinite eigensolver."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.bdg.complex_modes import ComplexModes
from parbdg.bdg.correction.corrector import Corrector, corrector_for
from parbdg.bdg.modes import SectorModes
from parbdg.bdg.progress import Hints, Pairs
from parbdg.bdg.sector_solver import SectorSolver
from parbdg.eigen.blocks import orthonormal_rows
from parbdg.eigen.guesses import Guesses
from parbdg.eigen.indefinite.anomalous import Resolvent
from parbdg.eigen.indefinite.solver import HamiltonianSolver
from parbdg.eigen.indefinite.symplectic import times_i
from parbdg.eigen.pairs import F
from parbdg.eigen.problem import HamiltonianProblem, NotPositiveError, Request
from parbdg.physics.terms.base import real_forms

# For more modes than this, the coarse space would be no larger.
_MOST_EXPECTED = 150
# A new coarse space pays for this many times the modes that the last one was made for.
_WORTH_ENLARGING = 1.5
# A mode that is bound to a vortex may rise by this share on a finer grid.
_RISE_ON_A_FINER_GRID = 0.05
# So many modes beyond the wanted ones are searched for those that the negative directions call for.
_MOST_BEYOND = 500


class ComplexSectorSolver(SectorSolver):
    """Its rows have the real parts of all components, and then their imaginary parts.

    The corrector is that of a real problem with H+ = K and H- = -i K i. There, f = a and g = i b
    stand for the complex vector a + i b, and every mode appears twice: as x and as i x.
    """

    eigensolver: HamiltonianSolver
    eigensolver_kind = HamiltonianSolver

    @property
    def coarse_space_size(self) -> int:
        flow = self.around.state.kinetic_energy / self.around.scales.ideal_spacing
        return self.method.coarse_space_size(self.expected_modes, flow=flow)

    def _new_corrector(self) -> Corrector | None:
        around, channel, nullspace = self.around, self.sector.channel, self.nullspace
        (hessian,) = around.hessians[channel]
        (coarse_hessian,) = around.coarse_hessians[channel]
        (by_i,) = real_forms([-1j * np.eye(channel.width // 2)])
        zero_modes = np.vstack([nullspace.internal_span(), nullspace.drift.rows(self.hessian, F)])
        left_out = orthonormal_rows(self.space.team, zero_modes)
        return corrector_for(
            [hessian, hessian.in_basis(by_i)],
            [coarse_hessian, coarse_hessian.in_basis(by_i)],
            self.sector.parity,
            np.array([left_out, times_i(left_out)], np.float32),
            self.coarse_space_size,
            self.row_teams(),
            self.method,
        )

    def _start_eigensolver(self) -> None:
        around = self.around
        problem = HamiltonianProblem(
            hessian=self.hessian.operators[F],
            size=self.hessian.size,
            precondition=self._with_coarse_space().preconditioners[F],
            null=self.nullspace.internal[F],
            invariant=self.nullspace.drift.rows(self.hessian, F),
            dimension=self.unknowns,
            noise=around.unresolved,
            scale=around.energy_scale,
        )
        iterations = around.problem.case.solver.max_iterations
        solver = self.eigensolver_kind(problem, self.space.team, around.tolerance, iterations)
        solver.corrector = self._correct if self.corrector else None
        solver.resolvent_up_to = self._resolvent_up_to
        if self.hints.negative and self.hints.anomalous:
            solver.negative = self.carried(self.hints.negative)
            solver.anomalous_guesses = self.carried(self.hints.anomalous)
        self.eigensolver = solver

    def _expect(self, modes: float) -> None:
        """Make the coarse space larger, if it was made for far fewer modes."""
        if _WORTH_ENLARGING * self.expected_modes < modes and self.expected_modes < _MOST_EXPECTED:
            self.expected_modes = modes
            self.corrector = self._new_corrector()
            self.eigensolver.corrector = self._correct if self.corrector else None

    def _resolvent_up_to(self, highest: float) -> Resolvent | None:
        if self.corrector:
            self._expect(np.count_nonzero(self.corrector.coarse_space.omega <= highest) / 2)
        return self._resolve if self.corrector else None

    def _resolve(self, parts: Array, omega: complex) -> Array:
        assert self.corrector is not None
        f, g = self.corrector.resolve(np.array([parts[0], times_i(parts[1])]), omega)
        return np.array([f, -times_i(g)])

    def _correct(self, residuals: Array, request: Request) -> Array:
        assert self.corrector is not None
        return self.corrector(residuals, replace(request, held=2 * request.held))

    @property
    def omega(self) -> Array:
        return np.abs(self.eigensolver.modes.omega)

    def modes(self) -> SectorModes:
        return ComplexModes(self.hessian, self.around, self.eigensolver)

    @property
    def negative_directions(self) -> int:
        return len(self.eigensolver.curvatures)

    @property
    def unaccounted(self) -> int:
        return self.eigensolver.unaccounted

    def coarse_spectrum(self) -> tuple[Array, float]:
        assert self.corrector is not None
        reliable = self.corrector.coarse_space.omega[: self.corrector.reach + 1]
        # It may lack a mode that is bound to a vortex, at any frequency.
        return reliable[::2], 0.0

    def coarse_space_guesses(self, highest: float) -> Guesses:
        twice = super().coarse_space_guesses(highest)

        def fetch(rows: slice) -> tuple[Array, Array]:
            block, _ = twice.fetch(slice(2 * rows.start, 2 * rows.stop))
            return block[::2], block[1::2]

        return Guesses(twice.count // 2, fetch)

    def prepare(self) -> Iterator[float]:
        solver = self.eigensolver
        if self.corrector and len(solver.omega) > _WORTH_ENLARGING * self.expected_modes:
            # The negative directions have led far beyond the wanted modes, and may lead on.
            self._expect(2 * len(solver.omega))
        yield from solver.count_negative()
        if self.negative_directions and not self.around.problem.allows_instability:
            raise NotPositiveError("the Hessian", float(solver.curvatures[0]), solver.negative[0])

    def end_search(self) -> None:
        most = self.around.problem.case.solver.modes + _MOST_BEYOND
        is_exhausted = len(self.omega) > most or not self.eigensolver.remaining
        if self.unaccounted < 0 or (self.unaccounted and is_exhausted):
            raise self.eigensolver.disagreement()

    def take_over(self, pairs: Pairs, lower_bound: float) -> None:
        self.eigensolver.lock(pairs.omega, flatten(pairs.f.data), flatten(pairs.g.data))
        self.eigensolver.lower_bound = lower_bound

    def pairs_for_next_rung(self, ceiling: float) -> Pairs:
        solver, highest = self.eigensolver, ceiling
        if not solver.targets_anomalous:
            # The next rung will also need all the modes below an anomalous one.
            highest = np.abs(solver.modes.omega[solver.modes.krein < 1]).max(initial=ceiling)
        rows = solver.omega <= highest * (1 + _RISE_ON_A_FINER_GRID)
        if rows.all():
            return self.locked()
        return self.pairs(solver.omega[rows], solver.f[rows], solver.g[rows])

    def hints_for_next_rung(self) -> Hints:
        return replace(
            super().hints_for_next_rung(),
            negative=self.piece(self.eigensolver.negative),
            anomalous=self.piece(self.eigensolver.anomalous_rows()),
        )
