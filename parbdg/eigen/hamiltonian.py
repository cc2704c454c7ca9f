"""The modes of a Hessian that may be indefinite, with the count that shows none was missed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from math import inf

import numpy as np

from parbdg.arrays import Array, batches, row_dots
from parbdg.eigen import pencil
from parbdg.eigen.anomalous import AnomalousSearch, Resolvent
from parbdg.eigen.blocks import grams, orthonormal_rows, project_out, subtract
from parbdg.eigen.climb import GUARDS, Climb
from parbdg.eigen.dense import LONGEST_DENSE_SOLVE
from parbdg.eigen.dense_modes import DenseModes, UnresolvedError, cost_of_modes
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
# Each shift is more than twice the last, so that these span double precision.
_MOST_SHIFTS = 60
# Rows carry the least modulus of their cluster, which is within about this share of each mode's.
_NEAR = 1e-2


def _as_real(matrix: Array) -> Array:
    """For rows of real parts, followed by rows of imaginary parts."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


class HamiltonianSolver(Climber):
    """Finds modes by ascending modulus. `f` and `g` are rows that span the locked ones.

    `omega` has the modulus for each such pair of rows; `modes` says what they hold.
    """

    modes: pencil.Modes
    _small: Array
    """The products z . z, K z . z and J z . z of the locked rows f_0, g_0, f_1, g_1, ..."""
    _residuals: Array | None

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
        self.anomalous_guesses = none
        """Rows that about span the anomalous modes."""
        self.targets_anomalous = True
        """False once a search for those alone has failed."""
        self.resolvent_up_to: Callable[[float], Resolvent | None] = lambda highest: None
        """A better preconditioner for that search, at frequencies up to a given one."""
        self._unlock()
        self._dense: DenseModes | None = None
        if cost_of_modes(self.unknowns, decoupled=True) <= LONGEST_DENSE_SOLVE:
            self._dense_cost = cost_of_modes(self.unknowns, self._keeps_real_vectors_real())

    def _keeps_real_vectors_real(self) -> bool:
        """As around a real state, which makes a dense solve much cheaper."""
        half = self.problem.size // 2
        vector = np.zeros((1, self.problem.size))
        vector[0, :half] = np.cos(np.arange(half))
        return not self.team.max(self.problem.hessian(vector)[0, half:].any())

    @property
    def unaccounted(self) -> int:
        """Negative directions that no locked mode explains."""
        return len(self.curvatures) - self.modes.directions

    @property
    def pairs_owed(self) -> int:
        return max(0, self.unaccounted + 1) // 2

    @property
    def disagreement(self) -> str:
        return (
            f"the Hessian has {len(self.curvatures)} negative direction(s), but the modes found "
            f"account for {self.modes.directions}"
        )

    def count_negative(self) -> Iterator[float]:
        """The negative directions of K at fixed charges and momenta, by the symmetric solver."""
        if self.counted:
            return
        shift = self.problem.scale
        for _ in range(_MOST_SHIFTS):
            try:
                yield from self._count_under(shift)
                return
            except NotPositiveError as error:
                shift = 2 * shift + 3 * abs(error.curvature)
        raise NotConvergedError("the Hessian has negative directions of any depth")

    def _count_under(self, shift: float) -> Iterator[float]:
        """As the eigenvalues of K + shift below the shift, unless that sum is not positive."""
        problem, deflation, smooth = self.problem, self.deflation, self.problem.precondition
        fixed = orthonormal_rows(
            self.team, np.vstack([deflation.removed, times_i(deflation.fixed)])
        )

        def raised(block: Array) -> Array:
            image = problem.hessian(block)
            project_out(self.team, image, fixed, fixed)
            return image + shift * block

        tolerance = max(self.tolerance, _COUNTING_TOLERANCE) * min(1, problem.scale)
        symmetric = LinearResponse(
            raised, raised, problem.size, smooth, smooth, null_plus=fixed, dimension=self.unknowns
        )
        solver = BlockSolver(symmetric, self.team, tolerance, self.max_iterations)
        guesses, zero = Guesses.of(self.negative, self.negative), shift - problem.noise
        for _ in solver.rounds():
            if solver.floor > zero or not solver.remaining:
                break
            count = max(GUARDS, len(solver.omega) // 2) + guesses.count
            yield from solver.extend(count, shift, guesses)
            guesses = NO_GUESSES
        below = solver.omega < zero
        # Within its error of zero, a direction has the sign that the locked modes give it.
        proven = np.argsort(solver.omega)[: self.modes.directions]
        below[proven] = solver.omega[proven] < shift * (1 + tolerance)
        self.negative, self.curvatures = solver.f[below], solver.omega[below] - shift
        self.counted = True

    def extend(
        self,
        count: int,
        ceiling: float = inf,
        guesses: Guesses = NO_GUESSES,
        probe: bool = True,
        widest: int = _WIDEST,
    ) -> Iterator[float]:
        """As `BlockSolver.extend`. It also locks the anomalous modes that it finds further up."""
        yield from self.count_negative()
        goal = len(self.omega) + max(count, guesses.count)
        if not self._dense:
            search = Climb(self, count, ceiling, guesses, probe, widest, _MARGINS[0])
            yield from self._iterate(search, search.effort)
            del search  # Its window is large.
        if not self._dense:
            yield from self._repair(widest)
            yield from self._target_anomalous()
        if self._dense and not self._take_clusters(self._dense, goal - len(self.omega), ceiling):
            self._dense, lacking = None, max(1, goal - len(self.omega))
            yield from Climb(self, lacking, ceiling, NO_GUESSES, True, widest, _MARGINS[0])
        yield from self._repair(widest)
        if self.unaccounted < 0:
            yield from self._recount()

    def _target_anomalous(self) -> Iterator[float]:
        """Go for the missing anomalous modes. If that fails, the window has to move up to them."""
        if self.unaccounted <= 0 or not self.targets_anomalous:
            return
        starts = np.vstack([self.anomalous_guesses, self.negative, times_i(self.negative)])
        self.anomalous_guesses = self.anomalous_guesses[:0].copy()
        limit = _MARGINS[0] * self.tolerance
        search = AnomalousSearch(
            self.problem, self.deflation, self._resolvent, starts, limit, self.batch, self.unknowns
        )
        yield from self._iterate(search, search.effort)
        if search.found:
            self.lock(*search.found)
        if not self._dense:
            self.targets_anomalous = self.unaccounted <= 0

    def _resolvent(self, highest: float) -> Resolvent:
        smooth = self.problem.precondition or np.asarray
        return self.resolvent_up_to(highest) or (lambda parts, _: smooth(parts))

    def _diagonalise(self) -> bool:
        if unknowns := self._numbered(self.problem.precondition, sections=2):
            with suppress(UnresolvedError):
                self._dense = DenseModes(self.problem, self.deflation, unknowns)
        return bool(self._dense)

    def _take_clusters(self, dense: DenseModes, count: int, ceiling: float) -> bool:
        """Lock the next `count` pairs below the ceiling, and all anomalous ones.

        If they miss the tolerance, nothing changes and the answer is False.
        """
        # A caller's bounds on further modes hold only as long as no locked mode is dropped.
        held = dense.holding(np.abs(self.modes.omega))
        sizes = np.where(held, 0, dense.sizes)
        is_next = (np.cumsum(sizes) - sizes < count) & (dense.moduli <= ceiling)
        chosen = held | is_next | dense.anomalous
        if dense.sizes[chosen].sum() != len(self.omega):
            before = (self.omega, self.f.copy(), self.g.copy())
            self._unlock()
            self.lock(*dense.rows(chosen, _MARGINS[1] * self.tolerance))
            if not self.residuals().max(initial=0) <= self.tolerance:
                self._unlock()
                self.lock(*before)
                return False
        self.floor = dense.moduli[~chosen].min(initial=inf)
        return True

    def _repair(self, widest: int) -> Iterator[float]:
        """Converge the locked modes further, while a true residual misses the tolerance."""
        for margin in (*_MARGINS[1:], None):
            self._decouple_locked()
            worst = self.residuals().max(initial=0)
            if worst <= self.tolerance:
                return
            if margin is None:
                raise NotConvergedError(
                    f"rounding errors keep a residual at {worst:.1e}, above the tolerance"
                )
            again = Guesses.of(self.f.copy(), self.g.copy())
            self._unlock()
            yield from Climb(self, again.count, inf, again, False, widest, margin)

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
        """Take rows that span an invariant subspace. Only they are diagonalised."""
        if not len(omega):
            return
        old = 2 * len(self.omega)
        self.deflation.lock(f, g)
        self.omega = np.append(self.omega, omega)
        bottom = np.empty((3, 2 * len(omega), 2 * len(self.omega)))
        for side, new in enumerate((f, g)):
            pieces = [new[rows] for rows in batches(len(new), self.batch)]
            image = np.vstack(self.team.each(self.problem.hessian, pieces))
            for other, rows in enumerate((self.f, self.g)):
                gram, energy = grams(self.team, (new, rows), (image, rows))
                bottom[:, side::2, other::2] = gram, energy, skew_gram(self.team, new, rows)
        self._small = pencil.bordered(self._small, bottom)
        self.modes = self.modes.joined(self._modes_of(self._small[:, old:, old:]))
        self._residuals, self._is_decoupled = None, old == 0

    def _unlock(self) -> None:
        self.deflation.unlock()
        self.omega, self.modes = np.empty(0), pencil.NO_MODES
        self._small = np.empty((3, 0, 0))
        self._residuals, self._is_decoupled = None, True

    def _decouple_locked(self) -> None:
        """One Rayleigh-Ritz step over the locked rows removes their errors along each other."""
        if not self._is_decoupled:
            self.modes = self._modes_of(self._small)
            self._residuals, self._is_decoupled = None, True

    def _modes_of(self, small: Array) -> pencil.Modes:
        same = max(0.1 * min(self.tolerance, 1e-7), 1e-13)
        gram, energy, skew = small
        return self.team.decide(lambda: pencil.modes_of(gram, energy, skew, same))

    def anomalous_rows(self) -> Array:
        """Rows that span the locked anomalous modes, with the decaying partner of a growing one."""
        moduli = np.abs(self.modes.omega[self.modes.krein < 1])
        distances = np.abs(np.subtract.outer(self.omega, moduli)).min(axis=1, initial=inf)
        near = distances <= _NEAR * (self.omega + self.problem.scale)
        return np.vstack([self.f[near], self.g[near]])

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
