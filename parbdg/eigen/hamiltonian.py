"""The modes of a Hessian that may be indefinite, with the count that shows none was missed."""

from collections.abc import Iterator
from math import inf

import numpy as np

from parbdg.arrays import Array, batches, row_dots
from parbdg.eigen import pencil
from parbdg.eigen.blocks import grams, orthonormal_rows, project_out, subtract
from parbdg.eigen.climb import GUARDS, Climb
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.problem import (
    HamiltonianProblem,
    LinearResponse,
    NotConvergedError,
    NotPositiveError,
)
from parbdg.eigen.skew_window import SkewWindow
from parbdg.eigen.solver import BlockSolver, Climber
from parbdg.eigen.symplectic import SymplecticDeflation, skew_gram, times_i
from parbdg.parallel.team import Team

# Modes are not orthogonal, so that a locked one's error enters later residuals magnified.
_MARGINS = (0.1, 0.01, 0.001)
# Enough to tell the sign of an eigenvalue down to about its square.
_COUNTING_TOLERANCE = 1e-5
_WIDEST = 12


def _as_real(matrix: Array) -> Array:
    """For rows of real parts, followed by rows of imaginary parts."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


class HamiltonianSolver(Climber):
    """Finds modes by ascending modulus. `f` and `g` are rows that span the locked ones.

    `omega` has the modulus for each such pair of rows; `modes` says what they hold.
    """

    def __init__(
        self, problem: HamiltonianProblem, team: Team, tolerance: float, max_iterations: int
    ) -> None:
        super().__init__(problem.size, problem.dimension, team, tolerance, max_iterations)
        self.problem, self.dimension, none = (
            problem,
            self.dimension // 2,
            np.empty((0, problem.size)),
        )
        given = (
            none if rows is None else np.atleast_2d(rows)
            for rows in (problem.null, problem.invariant)
        )
        self.deflation: SymplecticDeflation = SymplecticDeflation(team, *given)
        self.negative, self.curvatures, self.counted = none, np.empty(0), False
        """Before they are counted, guesses for the negative directions of K."""
        self._small = np.empty((3, 0, 0))
        self.modes = pencil.modes_of(self._small[0], self._small[1], self._small[2], 0.0)
        self._residuals: Array | None = None

    @property
    def unaccounted(self) -> int:
        """Negative directions that no locked mode explains."""
        return len(self.curvatures) - self.modes.directions

    @property
    def disagreement(self) -> str:
        return (
            f"the Hessian has {len(self.curvatures)} negative direction(s), but the modes found "
            f"account for {self.modes.directions}"
        )

    def count_negative(self) -> Iterator[float]:
        """The negative directions of K at fixed charges and momenta, by the symmetric solver."""
        problem, deflation, shift = self.problem, self.deflation, self.problem.scale
        fixed = orthonormal_rows(
            self.team, np.vstack([deflation.removed, times_i(deflation.fixed)])
        )

        def raised(block: Array) -> Array:
            image = problem.hessian(block)
            project_out(self.team, image, fixed, fixed)
            return image + shift * block

        while not self.counted:
            smooth, tolerance = (
                problem.precondition,
                max(self.tolerance, _COUNTING_TOLERANCE) * min(1, problem.scale),
            )
            symmetric = LinearResponse(
                raised, raised, problem.size, smooth, smooth, fixed, None, 2 * self.dimension
            )
            solver = BlockSolver(symmetric, self.team, tolerance, self.max_iterations)
            guesses = Guesses.of(self.negative, self.negative)
            try:
                while solver.floor <= shift - problem.noise and solver.remaining:
                    count = max(GUARDS, len(solver.omega) // 2) + guesses.count
                    yield from solver.extend(count, shift, guesses)
                    guesses = NO_GUESSES
            except NotPositiveError as error:
                shift = 2 * shift + 3 * abs(error.curvature)
                continue
            below = solver.omega < shift - problem.noise
            # Within its error of zero, a direction has the sign that the locked modes give it.
            proven = np.argsort(solver.omega)[: self.modes.directions]
            below[proven] = solver.omega[proven] < shift * (1 + tolerance)
            self.negative, self.curvatures, self.counted = (
                solver.f[below],
                solver.omega[below] - shift,
                True,
            )

    def extend(
        self,
        count: int,
        ceiling: float = inf,
        guesses: Guesses = NO_GUESSES,
        probe: bool = True,
        widest: int = _WIDEST,
    ) -> Iterator[float]:
        """As `BlockSolver.extend`."""
        yield from self.count_negative()
        yield from Climb(self, count, ceiling, guesses, probe, widest, _MARGINS[0])
        for margin in (*_MARGINS[1:], None):
            worst = self.residuals().max(initial=0)
            if worst <= self.tolerance:
                break
            if margin is None:
                raise NotConvergedError(
                    f"rounding errors keep a residual at {worst:.1e}, above the tolerance"
                )
            again = Guesses.of(self.f.copy(), self.g.copy())
            self.deflation.locked.keep(np.empty(0, dtype=int))
            self.omega, self._small = np.empty(0), np.empty((3, 0, 0))
            self.lock(self.omega, self.f, self.g)
            yield from Climb(self, again.count, inf, again, False, widest, margin)
        if self.unaccounted < 0:
            yield from self._recount()

    def _recount(self) -> Iterator[float]:
        """The locked modes hold negative directions that the count missed. It starts from those."""
        turn = self.team.decide(lambda: np.linalg.eigh(self._small[1])[1].T)[
            : self.modes.directions
        ]
        rows = np.vstack([self.negative, turn[:, ::2] @ self.f + turn[:, 1::2] @ self.g])
        self.negative, self.counted = orthonormal_rows(self.team, rows, shortest=1e-3), False
        yield from self.count_negative()

    def new_window(self, width: int) -> SkewWindow:
        return SkewWindow(
            self.problem,
            self.deflation,
            width,
            self.batch,
            self.negative[: len(self.negative) * (self.unaccounted > 0)],
        )

    def random_pairs(self, count: int) -> tuple[Array, Array]:
        block = self.random_rows(count, self.problem.precondition)
        return block, times_i(block)

    def lock_from(self, window: SkewWindow, count: int, fresh: bool) -> int:
        count = int(np.count_nonzero(np.isin(window.groups, window.groups[:count])))
        self.lock(window.omega[:count], window.vectors(0, count), window.vectors(1, count))
        return count

    def lock(self, omega: Array, f: Array, g: Array) -> None:
        """Take rows that span an invariant subspace."""
        old = len(self.omega)
        self.deflation.locked.append(f, g)
        self.omega = np.append(self.omega, omega)
        self.deflation.refresh()
        # Rows are numbered f_0, g_0, f_1, g_1, ...
        small = np.pad(self._small, [(0, 0), (0, 2 * len(omega)), (0, 2 * len(omega))])
        for side, new in enumerate((f, g)):
            image = np.vstack(
                [
                    new[:0],
                    *self.team.each(
                        self.problem.hessian, [new[r] for r in batches(len(new), self.batch)]
                    ),
                ]
            )
            for other, rows in enumerate((self.f, self.g)):
                products = [
                    *grams(self.team, (new, rows), (image, rows)),
                    skew_gram(self.team, new, rows),
                ]
                small[:, 2 * old + side :: 2, other::2] = products
        mirrored = small.swapaxes(1, 2) * np.reshape([1, 1, -1], (3, 1, 1))
        small[:, : 2 * old] = np.concatenate(
            [small[:, : 2 * old, : 2 * old], mirrored[:, : 2 * old, 2 * old :]], axis=2
        )
        self._small = (small + small.swapaxes(1, 2) * np.reshape([1, 1, -1], (3, 1, 1))) / 2
        same = max(0.1 * min(self.tolerance, 1e-7), 1e-13)
        gram, energy, skew = self._small
        self.modes = self.team.decide(lambda: pencil.modes_of(gram, energy, skew, same))
        self._residuals = None

    def vectors(self, coefficients: Array, omega: Array) -> tuple[Array, Array]:
        """The complex vectors with these coefficients and frequencies, and their residuals."""
        parts, count = np.vstack([coefficients.real, coefficients.imag]), len(omega)
        rows = parts[:, ::2] @ self.f
        rows += parts[:, 1::2] @ self.g
        errors = self.problem.hessian(rows)
        errors += _as_real(1j * np.diag(omega)) @ times_i(rows)
        null = self.deflation.unpaired
        if len(null):
            turned = times_i(null)
            missing = self.team.sum(errors @ turned.T)
            subtract(self.team, rows, _as_real(np.diag(-1j / omega)) @ missing, null)
            subtract(self.team, errors, missing, turned)
        squares = self.team.agreed_sum(
            [row_dots(b, b).reshape(2, -1).sum(0) for b in (errors, rows)]
        )
        vectors = np.empty((count, rows.shape[1]), complex)
        vectors.real, vectors.imag = rows[:count], rows[count:]
        return vectors, np.sqrt(squares[0] / squares[1]) / (1 + np.abs(omega))

    def residuals(self) -> Array:
        """Of `modes`, from the operator."""
        if self._residuals is None:
            modes, parts = self.modes, batches(len(self.modes.omega), 4 * self.batch)
            found = self.team.each(
                lambda rows: self.vectors(modes.vectors[rows], modes.omega[rows])[1], parts
            )
            self._residuals = np.concatenate([np.empty(0), *found])
        return self._residuals
