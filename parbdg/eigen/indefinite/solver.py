"""The modes of a Hessian that may be indefinite, with the count that shows none was missed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from math import inf

import numpy as np

from parbdg.arrays import Array, batches, row_dots
from parbdg.eigen.blocks import grams, orthonormal_rows, project_out, subtract
from parbdg.eigen.dense import LONGEST_DENSE_SOLVE
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.indefinite.anomalous import AnomalousSearch, Resolvent
from parbdg.eigen.indefinite.dense import DenseModes, UnresolvedError, cost_of_modes
from parbdg.eigen.indefinite.inertia import NegativeCount
from parbdg.eigen.indefinite.modes import NO_MODES, Modes, modes_of
from parbdg.eigen.indefinite.pencil import bordered
from parbdg.eigen.indefinite.symplectic import SymplecticDeflation, times_i
from parbdg.eigen.indefinite.window import SkewWindow
from parbdg.eigen.lobpcg import Lobpcg
from parbdg.eigen.pairs import F, G
from parbdg.eigen.problem import HamiltonianProblem, NotConvergedError, Reason
from parbdg.eigen.solver import Eigensolver
from parbdg.parallel.team import Team

# Shares of the tolerance, at which modes lock at first and in each attempt to repair them. Modes
# are not orthogonal, so that a locked one's error enters later residuals magnified.
_LOCKING_MARGIN, _REPAIR_MARGINS = 0.1, (0.01, 0.001)
# Modes in the window. Each takes two rows.
_WIDEST = 12
# Rows carry the least modulus of their cluster, which is within about this share of each mode's.
_NEAR = 1e-2
# Modes may be mixed if their frequencies differ by less than the tolerance at the locking margin.
# That share is at least rounding, and too small to show in a result.
_EQUAL_FREQUENCIES = (1e-13, 1e-8)
# A negative direction is new if this much of it lies outside those that were counted.
_NEW_DIRECTION = 1e-3
# Each batch of modes reads all the locked rows, so residuals take so many times the usual batch.
_RESIDUAL_BATCHES = 4


def _as_real(matrix: Array) -> Array:
    """For rows of real parts, followed by rows of imaginary parts."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


class HamiltonianSolver(Eigensolver):
    """Finds modes by ascending modulus. `f` and `g` are rows that span the locked ones.

    `omega` has the modulus for each such pair of rows; `modes` says what they hold.
    """

    modes: Modes
    _small: Array
    """The products z . z, K z . z and J z . z of the locked rows f_0, g_0, f_1, g_1, ..."""
    _residuals: Array | None

    def __init__(
        self, problem: HamiltonianProblem, team: Team, tolerance: float, max_iterations: int
    ) -> None:
        super().__init__(problem.size, problem.dimension, team, tolerance, max_iterations)
        self.problem = problem
        self.dimension = self.unknowns // 2
        none = np.empty((0, problem.size))
        null, invariant = (
            none if rows is None else np.atleast_2d(rows)
            for rows in (problem.null, problem.invariant)
        )
        self.deflation: SymplecticDeflation = SymplecticDeflation(team, null, invariant)
        self.negative: Array = none
        """The negative directions of K as rows. Before they are counted, guesses for them."""
        self.curvatures: Array = np.empty(0)
        self._is_counted = False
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
        # A mode accounts for at most two directions.
        return max(0, self.unaccounted + 1) // 2

    def disagreement(self) -> NotConvergedError:
        """The error for modes that do not account for the negative directions."""
        return NotConvergedError(
            f"the Hessian has {len(self.curvatures)} negative direction(s), but the modes found "
            f"account for {self.modes.directions}",
            Reason.COUNT,
        )

    def count_negative(self) -> Iterator[float]:
        """Find `negative` and `curvatures`, unless that has been done."""
        if not self._is_counted:
            count = NegativeCount(self.problem, self.deflation, self.tolerance, self.max_iterations)
            found = yield from count.run(self.negative, proven=self.modes.directions)
            self.negative, self.curvatures = found
            self._is_counted = True

    def extend(
        self,
        count: int,
        up_to: float = inf,
        guesses: Guesses = NO_GUESSES,
        guarded: bool = True,
        widest: int = _WIDEST,
    ) -> Iterator[float]:
        """It also locks the anomalous modes that it finds further up."""
        yield from self.count_negative()
        goal = len(self.omega) + max(count, guesses.count)
        if not self._dense:
            yield from self._search(count, up_to, guesses, guarded, widest)
        if not self._dense:
            yield from self._repair(widest)
            yield from self._target_anomalous()
        lacking = goal - len(self.omega)
        if self._dense and not self._take_clusters(self._dense, lacking, up_to):
            self._dense = None
            yield from self._search(max(1, lacking), up_to, NO_GUESSES, guarded=True, widest=widest)
        yield from self._repair(widest)
        if self.unaccounted < 0:
            yield from self._recount()

    def _search(
        self, count: int, up_to: float, guesses: Guesses, guarded: bool, widest: int
    ) -> Iterator[float]:
        search = Lobpcg(
            self, count, up_to, guesses, guarded=guarded, widest=widest, margin=_LOCKING_MARGIN
        )
        yield from self._iterate(search, search.effort)

    def _target_anomalous(self) -> Iterator[float]:
        """Go for the missing anomalous modes. If that fails, the window has to move up to them."""
        if self.unaccounted <= 0 or not self.targets_anomalous:
            return
        starts = np.vstack([self.anomalous_guesses, self.negative, times_i(self.negative)])
        self.anomalous_guesses = self.anomalous_guesses[:0].copy()
        limit = _LOCKING_MARGIN * self.tolerance
        search = AnomalousSearch(
            self.problem, self.deflation, self._resolvent, starts, limit, self.batch, self.unknowns
        )
        yield from self._iterate(search, search.effort)
        if search.found:
            self.lock(*search.found)
        if not self._dense:
            self.targets_anomalous = self.unaccounted <= 0

    def _resolvent(self, highest: float) -> Resolvent:
        precondition = self.problem.precondition or np.asarray
        return self.resolvent_up_to(highest) or (lambda parts, _: precondition(parts))

    def _diagonalise(self) -> bool:
        if unknowns := self._numbered(self.problem.precondition, sections=2):
            with suppress(UnresolvedError):
                self._dense = DenseModes(self.problem, self.deflation, unknowns)
        return bool(self._dense)

    def _take_clusters(self, dense: DenseModes, count: int, up_to: float) -> bool:
        """Lock the next `count` pairs up to this modulus, and all anomalous ones.

        If they miss the tolerance, nothing changes and the answer is False.
        """
        # A caller's bounds on further modes hold only as long as no locked mode is dropped.
        held = dense.holding(np.abs(self.modes.omega))
        sizes = np.where(held, 0, dense.sizes)
        is_next = (np.cumsum(sizes) - sizes < count) & (dense.moduli <= up_to)
        chosen = held | is_next | dense.anomalous
        if dense.sizes[chosen].sum() != len(self.omega):
            before = (self.omega, self.f.copy(), self.g.copy())
            self._unlock()
            self.lock(*dense.rows(chosen, _REPAIR_MARGINS[0] * self.tolerance))
            if not self.residuals().max(initial=0) <= self.tolerance:
                self._unlock()
                self.lock(*before)
                return False
        self.lower_bound = dense.moduli[~chosen].min(initial=inf)
        return True

    def _repair(self, widest: int) -> Iterator[float]:
        """Converge the locked modes further, while a true residual misses the tolerance."""
        for margin in (*_REPAIR_MARGINS, None):
            self._decouple_locked()
            worst = self.residuals().max(initial=0)
            if worst <= self.tolerance:
                return
            if margin is None:
                raise NotConvergedError(
                    f"rounding errors keep a residual at {worst:.1e}, above the tolerance",
                    Reason.ROUNDING,
                )
            again = Guesses.of(self.f.copy(), self.g.copy())
            self._unlock()
            yield from Lobpcg(
                self, again.count, inf, again, guarded=False, widest=widest, margin=margin
            )

    def _recount(self) -> Iterator[float]:
        """The locked modes hold negative directions that the count missed. It starts from those."""
        by_energy = self.team.decide(lambda: np.linalg.eigh(self._small[1])[1].T)
        rows = np.vstack([self.negative, self._combined(by_energy[: self.modes.directions])])
        self.negative = orthonormal_rows(self.team, rows, _NEW_DIRECTION)
        self._is_counted = False
        yield from self.count_negative()

    def _combined(self, coefficients: Array) -> Array:
        """Real combinations of the locked rows f_0, g_0, f_1, g_1, ..."""
        rows = coefficients[:, ::2] @ self.f
        rows += coefficients[:, 1::2] @ self.g
        return rows

    def new_window(self, width: int) -> SkewWindow:
        negative = self.negative if self.unaccounted > 0 else self.negative[:0]
        return SkewWindow(self.problem, self.deflation, width, self.batch, negative)

    def random_pairs(self, count: int) -> tuple[Array, Array]:
        block = self._random_rows(count, self.problem.precondition)
        return block, times_i(block)

    def lock_from(self, window: SkewWindow, count: int, fresh: bool) -> int:
        # The modes of a group lock together.
        count = int(np.count_nonzero(np.isin(window.groups, window.groups[:count])))
        self.lock(window.omega[:count], window.vectors(F, count), window.vectors(G, count))
        return count

    def lock(self, omega: Array, f: Array, g: Array) -> None:
        """Take rows that span an invariant subspace. Only they are diagonalised."""
        if not len(omega):
            return
        old = 2 * len(self.omega)
        self.omega = np.append(self.omega, omega)
        bottom = np.empty((3, 2 * len(omega), 2 * len(self.omega)))
        bottom[2] = self.deflation.lock(f, g)
        for side, new in enumerate((f, g)):
            pieces = [new[rows] for rows in batches(len(new), self.batch)]
            # Together, they take one pass over the locked rows.
            with_images = np.vstack([new, *self.team.each(self.problem.hessian, pieces)])
            for other, rows in enumerate((self.f, self.g)):
                (products,) = grams(self.team, (with_images, rows))
                bottom[:2, side::2, other::2] = np.split(products, 2)
        self._small = bordered(self._small, bottom)
        self.modes = self.modes.joined(self._modes_of(self._small[:, old:, old:]))
        self._residuals = None
        self._is_decoupled = old == 0

    def _unlock(self) -> None:
        self.deflation.unlock()
        self.omega = np.empty(0)
        self.modes = NO_MODES
        self._small = np.empty((3, 0, 0))
        self._residuals = None
        self._is_decoupled = True

    def _decouple_locked(self) -> None:
        """One Rayleigh-Ritz step over the locked rows removes their errors along each other."""
        if not self._is_decoupled:
            self.modes = self._modes_of(self._small)
            self._residuals = None
            self._is_decoupled = True

    def _modes_of(self, small: Array) -> Modes:
        same = float(np.clip(_LOCKING_MARGIN * self.tolerance, *_EQUAL_FREQUENCIES))
        gram, energy, skew = small
        return self.team.decide(lambda: modes_of(gram, energy, skew, same))

    def anomalous_rows(self) -> Array:
        """Rows that span the locked anomalous modes, with the decaying partner of a growing one."""
        moduli = np.abs(self.modes.omega[self.modes.krein < 1])
        distances = np.abs(np.subtract.outer(self.omega, moduli)).min(axis=1, initial=inf)
        near = distances <= _NEAR * (self.omega + self.problem.scale)
        return np.vstack([self.f[near], self.g[near]])

    @property
    def batch_of_modes(self) -> int:
        """How many to ask `vectors` for at once."""
        return _RESIDUAL_BATCHES * self.batch

    def vectors(self, coefficients: Array, omega: Array) -> Array:
        """The complex vectors with these coefficients and frequencies: shape (modes, size)."""
        rows = self._parts(coefficients)
        self._complete(rows, omega)
        vectors = np.empty((len(omega), rows.shape[1]), complex)
        vectors.real, vectors.imag = np.split(rows, 2)
        return vectors

    def _parts(self, coefficients: Array) -> Array:
        """The real parts of some vectors, and then their imaginary parts."""
        return self._combined(np.vstack([coefficients.real, coefficients.imag]))

    def _complete(self, parts: Array, omega: Array) -> None:
        """Add what the equation asks for of the unpaired null vectors, in place."""
        null = self.deflation.unpaired
        if len(null):
            missing = self.team.sum(parts @ self._images_of_turned_null.T)
            subtract(self.team, parts, _as_real(np.diag(-1j / omega)) @ missing, null)

    @cached_property
    def _images_of_turned_null(self) -> Array:
        return self.problem.hessian(times_i(self.deflation.unpaired))

    def residuals_of(self, coefficients: Array, omega: Array) -> Array:
        """Of such vectors, from the operator."""
        rows = self._parts(coefficients)
        errors = self.problem.hessian(rows)
        errors += _as_real(1j * np.diag(omega)) @ times_i(rows)
        self._complete(rows, omega)
        turned = times_i(self.deflation.unpaired)
        project_out(self.team, errors, turned, turned)
        squares = self.team.agreed_sum(
            [row_dots(b, b).reshape(2, -1).sum(0) for b in (errors, rows)]
        )
        return np.sqrt(squares[0] / squares[1]) / (1 + np.abs(omega))

    def residuals(self) -> Array:
        """Of `modes`."""
        if self._residuals is None:
            modes = self.modes
            parts = batches(len(modes.omega), self.batch_of_modes)
            found = self.team.each(
                lambda rows: self.residuals_of(modes.vectors[rows], modes.omega[rows]), parts
            )
            self._residuals = np.concatenate([np.empty(0), *found])
        return self._residuals
