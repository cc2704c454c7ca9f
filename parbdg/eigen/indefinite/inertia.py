"""The negative directions of K at fixed charges and momenta, by the symmetric eigensolver.

They are the eigenvectors of K + shift with an eigenvalue below the shift, for a shift that makes
that sum positive.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.blocks import orthonormal_rows, project_out
from parbdg.eigen.definite.solver import BlockSolver
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.indefinite.symplectic import SymplecticDeflation, times_i
from parbdg.eigen.lobpcg import GUARDS
from parbdg.eigen.problem import (
    HamiltonianProblem,
    LinearResponse,
    NotConvergedError,
    NotPositiveError,
    Reason,
)

# Enough to tell the sign of an eigenvalue down to about its square.
_LOOSEST_TOLERANCE = 1e-5
# A shift that was too small is doubled, and raised by this many times the depth that it missed:
# the first negative direction to show is seldom the deepest. Doubling alone takes up to 15% more
# iterations.
_OVERSHOOT = 3.0
# So many shifts span double precision.
_MOST_SHIFTS = 60


@dataclass(frozen=True)
class NegativeCount:
    problem: HamiltonianProblem
    deflation: SymplecticDeflation
    tolerance: float
    max_iterations: int

    def run(self, guesses: Array, proven: int) -> Generator[float, None, tuple[Array, Array]]:
        """Yields residuals. Returns the directions as rows, and their curvatures.

        Locked modes show that there are at least `proven` of them.
        """
        shift = self.problem.scale
        for _ in range(_MOST_SHIFTS):
            try:
                return (yield from self._under(shift, Guesses.of(guesses, guesses), proven))
            except NotPositiveError as error:
                shift = 2 * shift + _OVERSHOOT * abs(error.curvature)
        raise NotConvergedError("the Hessian has negative directions of any depth", Reason.COUNT)

    def _under(
        self, shift: float, guesses: Guesses, proven: int
    ) -> Generator[float, None, tuple[Array, Array]]:
        """As `run`, for one shift. One that is too small raises `NotPositiveError`."""
        tolerance = max(self.tolerance, _LOOSEST_TOLERANCE) * min(1, self.problem.scale)
        team = self.deflation.team
        solver = BlockSolver(self._shifted(shift), team, tolerance, self.max_iterations)
        zero = shift - self.problem.noise
        for _ in solver.rounds():
            if solver.lower_bound > zero or not solver.remaining:
                break
            # Rounds grow with what they have found, so that many directions take few of them.
            count = max(GUARDS, len(solver.omega) // 2) + guesses.count
            yield from solver.extend(count, shift, guesses)
            guesses = NO_GUESSES
        is_negative = solver.omega < zero
        # Within its error of zero, a direction has the sign that the locked modes give it.
        lowest = np.argsort(solver.omega)[:proven]
        is_negative[lowest] = solver.omega[lowest] < shift * (1 + tolerance)
        return solver.f[is_negative], solver.omega[is_negative] - shift

    def _shifted(self, shift: float) -> LinearResponse:
        """K + shift, at right angles to the charges and momenta."""
        problem, deflation, team = self.problem, self.deflation, self.deflation.team
        fixed = orthonormal_rows(team, np.vstack([deflation.removed, times_i(deflation.fixed)]))

        def raised(block: Array) -> Array:
            image = problem.hessian(block)
            project_out(team, image, fixed, fixed)
            return image + shift * block

        return LinearResponse(
            plus=raised,
            minus=raised,
            size=problem.size,
            precondition_plus=problem.precondition,
            precondition_minus=problem.precondition,
            null_plus=fixed,
            dimension=problem.dimension,
        )
