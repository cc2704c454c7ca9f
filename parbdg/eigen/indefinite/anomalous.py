"""Anomalous modes by Jacobi-Davidson steps, without the modes below them.

A search space that holds the negative directions of K always has as many anomalous Ritz pairs as
the problem has anomalous modes. So those pairs can be followed wherever they lie in the spectrum,
and the count of negative directions shows at the end that none is missing.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array, batches, row_dots
from parbdg.eigen.blocks import grams, orthonormal_rows, project_out
from parbdg.eigen.dense import Effort, iteration_cost
from parbdg.eigen.indefinite import pencil
from parbdg.eigen.indefinite.symplectic import SymplecticDeflation, skew_gram, times_i
from parbdg.eigen.krylov import Gmres, newton_gain
from parbdg.eigen.problem import HamiltonianProblem

Resolvent = Callable[[Array, complex], Array]
"""Applies about the inverse of K + i omega J to a vector's real and imaginary part, as two rows."""

# Steps of GMRES, whose basis may take 256 MiB. The fewest take less room than a window does.
_FEWEST_INNER_STEPS, _MOST_INNER_STEPS, _KRYLOV_ELEMENTS = 24, 200, 1 << 24
# The search space is full with so many rows for each Ritz pair that is followed, and so many more.
_ROWS_PER_TARGET, _SPARE_ROWS = 4, 24
# The search gives up after these steps, or after these in a row that fail to halve the residual.
_MOST_STEPS, _MOST_IDLE_STEPS = 60, 10
# A row with less than this share of its length outside the search space adds only rounding.
_DEPENDENT = 1e-8


@dataclass(frozen=True)
class _Targets:
    """The Ritz pairs that are followed, with both of each conjugate pair, by ascending modulus."""

    omega: Array
    coefficients: Array
    span: Array
    """Orthonormal real rows of coefficients for all of them."""


class AnomalousSearch:
    """Iterating yields the worst residual. Then `found` is None, or what is to be locked.

    That is a modulus for each pair of rows, and the blocks f and g.
    """

    def __init__(
        self,
        problem: HamiltonianProblem,
        deflation: SymplecticDeflation,
        resolvent_up_to: Callable[[float], Resolvent],
        starts: Array,
        limit: float,
        batch: int,
        unknowns: int,
    ) -> None:
        self._problem, self._deflation, self._team = problem, deflation, deflation.team
        self._resolvent_up_to, self._limit, self._batch = resolvent_up_to, limit, batch
        self._inner_steps = int(
            np.clip(_KRYLOV_ELEMENTS // unknowns, _FEWEST_INNER_STEPS, _MOST_INNER_STEPS)
        )
        self._step_cost = iteration_cost(2, unknowns, corrected=False)
        self._basis, self._images = np.empty((2, 0, problem.size))
        self._add(starts)
        self.effort = Effort()
        self.found: tuple[Array, Array, Array] | None = None

    def __iter__(self) -> Iterator[float]:
        record = np.inf
        idle_steps = 0
        for _ in range(_MOST_STEPS):
            targets = self._targets()
            self._team.profile.counts["iterations"] += 1
            if not len(targets.omega):
                return
            span = targets.span @ self._basis
            self._resolvent = self._resolvent_up_to(float(targets.omega.real.max()))
            corrections, worst = [], 0.0
            for index in np.flatnonzero(targets.omega.real >= 0):
                omega = targets.omega[index]
                error, residual = self._error(targets.coefficients[index], omega)
                worst = max(worst, residual)
                if residual > self._limit:
                    corrections.append((yield from self._correction(error, omega, residual, span)))
            if not corrections:
                self.found = self._to_lock(targets)
                return
            idle_steps += 1
            if worst < record / 2:
                record = worst
                idle_steps = 0
            if idle_steps >= _MOST_IDLE_STEPS:
                return
            self._restart_if_full(targets)
            self._add(np.vstack(corrections))

    def _add(self, block: Array) -> None:
        """Widen the orthonormal basis."""
        lengths = np.sqrt(self._team.agreed_sum(row_dots(block, block)))
        block = block[lengths > 0] / lengths[lengths > 0, None]
        # The second sweep removes the rounding errors that the first has magnified.
        for _ in range(2):
            self._deflation.project(block)
            project_out(self._team, block, self._basis, self._basis)
            block = orthonormal_rows(self._team, block, _DEPENDENT)
        pieces = [block[rows] for rows in batches(len(block), self._batch)]
        self._basis = np.vstack([self._basis, block])
        self._images = np.vstack([self._images, *self._team.each(self._problem.hessian, pieces)])

    def _targets(self) -> _Targets:
        (energy,) = grams(self._team, (self._images, self._basis))
        skew = skew_gram(self._team, self._basis, self._basis)
        return self._team.decide(lambda: _anomalous_ritz_pairs(energy, skew))

    def _error(self, coefficients: Array, omega: complex) -> tuple[Array, float]:
        """J K x - i omega x for a Ritz pair, and its relative size."""
        parts = _as_rows(coefficients)
        error = self._shifted(parts @ self._basis, parts @ self._images, omega)
        length = np.sqrt(self._team.agreed_sum(np.vdot(error, error)))
        return error, float(length / np.linalg.norm(parts) / (1 + abs(omega)))

    def _shifted(self, parts: Array, images: Array, omega: complex) -> Array:
        """J K x - i omega x, from x and K x. Each has a real and an imaginary row."""
        minus_i_omega = np.array([[omega.imag, omega.real], [-omega.real, omega.imag]])
        result = times_i(images) + minus_i_omega @ parts
        self._deflation.project(result)
        return result

    def _correction(
        self, error: Array, omega: complex, residual: float, span: Array
    ) -> Generator[float, None, Array]:
        """Newton's equation, solved roughly at right angles to all the pairs that are followed."""

        def precondition(vector: Array) -> Array:
            parts = self._resolvent(-times_i(_as_rows(vector)), omega).astype(float)
            self._deflation.project(parts)
            project_out(self._team, parts, span, span)
            return _as_complex(parts)

        def shifted(vector: Array) -> Array:
            parts = _as_rows(vector)
            image = self._shifted(parts, self._problem.hessian(parts), omega)
            project_out(self._team, image, span, span)
            return _as_complex(image)

        project_out(self._team, error, span, span)
        gain = newton_gain(residual, self._limit)
        solver = Gmres(self._team, shifted, precondition, _as_complex(error), self._inner_steps)
        for _ in solver.steps(gain):
            self.effort.iterations += 1
            self.effort.cost += self._step_cost
            yield residual
        parts = _as_rows(solver.solution())
        # An imaginary frequency has a real vector.
        return parts if omega.real else parts[:1]

    def _restart_if_full(self, targets: _Targets) -> None:
        """Keep the Ritz pairs that are followed, and the newest rows."""
        size, followed = len(self._basis), len(targets.span)
        if size > _ROWS_PER_TARGET * followed + _SPARE_ROWS:
            newest = np.eye(size)[-(followed + _SPARE_ROWS // 2) :]
            turn = self._team.decide(lambda: np.linalg.qr(np.vstack([targets.span, newest]).T)[0].T)
            self._basis, self._images = turn @ self._basis, turn @ self._images

    def _to_lock(self, targets: _Targets) -> tuple[Array, Array, Array] | None:
        """Moduli, f and g of the targets. None if one of them lacks its partner."""
        moduli = np.abs(targets.omega)
        groups = pencil.close_moduli(moduli, self._problem.scale)
        if any(len(members) % 2 for members in groups):
            return None
        spans = self._team.decide(
            lambda: [
                pencil.real_span(1j * targets.omega[m], targets.coefficients[m]) for m in groups
            ]
        )
        rows = np.vstack(spans) @ self._basis
        least = [np.full(len(members) // 2, moduli[members[0]]) for members in groups]
        return np.concatenate(least), rows[::2], rows[1::2]


def _anomalous_ritz_pairs(energy: Array, skew: Array) -> _Targets:
    """From K z_i . z_j and J z_i . z_j. The eigenvalues are i / omega, which stay finite."""
    whitening, signs = pencil.unit_energies(energy)
    inverses, waves = np.linalg.eig(signs[:, None] * (whitening.T @ skew.T @ whitening))
    sizes = np.abs(inverses)
    is_followed = signs @ np.abs(waves) ** 2 < pencil.LEAST_NORMAL_SHARE
    chosen = np.flatnonzero(is_followed & (sizes > pencil.NO_PARTNER * sizes.max(initial=0)))
    chosen = chosen[np.argsort(-sizes[chosen], kind="stable")]
    omega = 1j / inverses[chosen]
    coefficients = (whitening @ waves[:, chosen]).T
    return _Targets(omega, coefficients, pencil.real_span(1j * omega, coefficients))


def _as_rows(vector: Array) -> Array:
    return np.array([vector.real, vector.imag])


def _as_complex(parts: Array) -> Array:
    return parts[0] + 1j * parts[1]
