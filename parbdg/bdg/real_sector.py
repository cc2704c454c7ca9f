"""A sector around a real minimum, for the definite eigensolver."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.bdg.correction.corrector import Corrector, corrector_for
from parbdg.bdg.modes import SectorModes
from parbdg.bdg.nullspace.larmor import soft_larmor_modes
from parbdg.bdg.progress import Pairs
from parbdg.bdg.real_modes import RealModes
from parbdg.bdg.sector_solver import SectorSolver
from parbdg.eigen.definite.deflation import Deflation
from parbdg.eigen.definite.solver import BlockSolver
from parbdg.eigen.guesses import Guesses
from parbdg.eigen.pairs import F, G
from parbdg.eigen.problem import LinearResponse, Operator

# Within a narrow band, further steps of a correction gain less than a new iteration. The full
# number has cost 14% more applications in a 3D lattice.
_STEPS_IN_A_LATTICE = 4
# The rounding errors that a window's images gather stay below this many of one application.
_GATHERED_ROUNDING_ERRORS = 300
# A lift by this many times the unresolved size makes every unresolved eigenvalue positive,
_LIFT = 2
# and those below this share of the lift would still be zero.
_ZERO_WHEN_LIFTED = 0.25


class RealSectorSolver(SectorSolver):
    """Its modes are pairs (f, g) with H+ f = omega g and H- g = omega f."""

    eigensolver: BlockSolver
    must_show_gaps = True
    """False if the rung below has shown where the modes lie, so that the coarse space need not."""

    def set_up(self) -> Iterator[None]:
        self.larmor = yield from soft_larmor_modes(self.nullspace)
        yield from super().set_up()

    def _problem(self) -> LinearResponse:
        hessian = self.hessian
        return LinearResponse(
            plus=hessian.operators[F],
            minus=hessian.operators[G],
            size=hessian.size,
            precondition_plus=hessian.preconditioners[F],
            precondition_minus=hessian.preconditioners[G],
            null_plus=self.nullspace.deflated(F),
            null_minus=self.nullspace.deflated(G),
            dimension=self.unknowns,
            noise=self.around.unresolved,
        )

    def _new_corrector(self) -> Corrector | None:
        around, channel = self.around, self.sector.channel
        left_out = Deflation(self._problem(), self.space.team)
        left_out.fixed.append(*self.larmor.pairs)
        hessians, coarse_hessians = around.hessians[channel], around.coarse_hessians[channel]
        build = partial(
            corrector_for,
            hessians,
            parity=self.sector.parity,
            null=left_out.null_pairs(),
            size=self.method.coarse_space_size(self.expected_modes, shows_gaps=self.must_show_gaps),
            row_teams=self.row_teams(),
            method=self.method,
            shows_gaps=self.must_show_gaps,
        )
        corrector = build(coarser=coarse_hessians)
        if corrector is None and coarse_hessians is not hessians:
            # A coarser grid's error may turn a soft mode negative, as in a supersolid.
            corrector = build(coarser=hessians)
        if corrector and around.scales.corrugated:
            corrector.most_steps = _STEPS_IN_A_LATTICE
        return corrector

    def _start_eigensolver(self) -> None:
        around, problem = self.around, self._problem()
        if self.shift:
            plus = self._lifted(problem.plus)
            minus = plus if problem.minus is problem.plus else self._lifted(problem.minus)
            problem = replace(problem, plus=plus, minus=minus, noise=_ZERO_WHEN_LIFTED * self.shift)
        iterations = around.problem.case.solver.max_iterations
        solver = BlockSolver(problem, self.space.team, around.tolerance, iterations)
        solver.deflation.fixed.append(*self.larmor.pairs)
        solver.corrector = self.corrector
        deflates_exactly = not (len(self.nullspace.drift) or len(self.larmor.omega) or self.shift)
        bears_rounding = around.tolerance > _GATHERED_ROUNDING_ERRORS * around.rounding
        solver.images_hold = deflates_exactly and bears_rounding
        self.eigensolver = solver

    def _lifted(self, operator: Operator) -> Operator:
        return lambda block: operator(block) + self.shift * block

    def lift(self) -> None:
        """Start again with both operators raised just above zero, which the tolerance allows."""
        self.shift = _LIFT * self.around.unresolved
        self._start_eigensolver()

    @property
    def omega(self) -> Array:
        return np.sort(np.append(self.eigensolver.omega, self.larmor.omega))

    def modes(self) -> SectorModes:
        return RealModes(self.hessian, self.around, self.eigensolver, self.larmor, self.shift)

    def coarse_spectrum(self) -> tuple[Array, float]:
        assert self.corrector is not None
        coarse_space = self.corrector.coarse_space
        reliable = coarse_space.omega[: self.corrector.reach + 1]
        return np.sort(np.append(reliable, self.larmor.omega)), coarse_space.top

    def adopt(self, coarser: Pairs, guesses: Guesses) -> Iterator[None]:
        if 0 < guesses.count <= len(coarser.omega) and not len(self.eigensolver.omega):
            for _ in self.eigensolver.adopt(np.sort(coarser.omega), guesses):
                yield

    def take_over(self, pairs: Pairs, lower_bound: float) -> None:
        f, g = flatten(pairs.f.data), flatten(pairs.g.data)
        # omega / f . f is the energy of H+ along f. One within twice the lift was lifted.
        energies = pairs.omega / np.maximum(self.hessian.dots(f, f), self.hessian.dots(g, g))
        if np.any(energies < 2 * _LIFT * self.around.unresolved):
            self.lift()
        self.eigensolver.lock(pairs.omega, f, g)
        self.eigensolver.lower_bound = lower_bound
