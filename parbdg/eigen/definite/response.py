"""The pairs that some vectors excite, wherever they lie in the spectrum.

Jacobi-Davidson steps go to the Ritz pairs with the largest shares of a vector's sum rule,
p . H- p = sum of omega (p . f)^2. What converged pairs leave of it bounds every other pair's share.
"""

from collections.abc import Callable, Iterator

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.eigen.blocks import grams, project_out
from parbdg.eigen.definite.solver import BlockSolver
from parbdg.eigen.krylov import Steps, best_effort, minres, newton_gain, reporting
from parbdg.eigen.pairs import F, G
from parbdg.eigen.problem import NotConvergedError, Operator, Reason

# No pair is repaired afterwards, so they converge well below the tolerance.
_MARGIN = 0.25
# Corrected in one iteration. The strongest come first, and the others change as they settle.
_ACTIVE = 3
# Vectors beside the wanted ones that a restart keeps. They hold the near resonances.
_FEWEST_SPARE, _MOST_SPARE = 16, 60
# Between those limits, the spare vectors of a side take 32 MiB.
_SPARE_ELEMENTS = 1 << 22
# Below this residual a Ritz pair has found its mode.
_SETTLED = 3e-2
# A row with less than this share of its squared length outside the basis adds only rounding.
_DEPENDENT = 1e-20
# A singular value below this share of the largest is rounding, and no frequency.
_LEAST_OVERLAP = 1e-13


def spare_vectors(unknowns: int) -> int:
    return int(np.clip(_SPARE_ELEMENTS // unknowns, _FEWEST_SPARE, _MOST_SPARE))


def strongest(shares: Array, goals: Array, most: int) -> Array:
    """The numbers of the fewest pairs whose shares add up to each goal, the strongest first.

    `shares` has the shape (pairs, probes).
    """
    chosen = np.zeros(len(shares), dtype=bool)
    for column, goal in zip(shares.T, goals, strict=True):
        order = np.argsort(-column, kind="stable")
        chosen[order[np.cumsum(column[order]) - column[order] < goal]] = True
    order = np.argsort(-shares.max(axis=1, initial=0), kind="stable")
    return order[chosen[order]][:most]


class ResponseSearch:
    """`preconditioner_at(omega)` is positive, and about as large as the shifted inverse.

    It takes, like the other blocks of one pair here, a row for each side.
    """

    def __init__(self, solver: BlockSolver, preconditioner_at: Callable[[float], Operator]) -> None:
        self.solver, self.team, self.deflation = solver, solver.team, solver.deflation
        self.preconditioner_at, problem = preconditioner_at, solver.problem
        self.operators = (problem.plus, problem.minus)[: self.deflation.sides]
        self.basis = [np.empty((0, problem.size)) for _ in self.operators]
        self.images = list(self.basis)

    def run(self, probes: Array, goals: Array, most: int) -> Iterator[float]:
        """Lock the strongest pairs, until their omega (p . f)^2 add up to `goals`."""
        solver = self.solver
        limit = _MARGIN * self.solver.tolerance
        self._add_probes(probes)
        converged_omega = np.empty(0)
        most_converged = stalled = 0
        # This ends: the count of converged pairs is bounded, and so is the wait for each new one.
        while True:
            omega, coefficients = self._ritz_pairs()
            amplitudes = coefficients[F] @ grams(self.team, (self.basis[F], probes))[0]
            wanted = strongest(self.team.share(omega[:, None] * amplitudes**2), goals, most)
            converged_before = np.abs(omega - converged_omega[:, None]).argmin(axis=1)
            residual = np.full(len(omega), np.inf)
            for row in np.union1d(wanted, converged_before):
                residual[row] = self._pair(omega[row], coefficients, row)[2]
            done = np.flatnonzero(residual <= limit)
            active = wanted[residual[wanted] > limit]
            stalled = 0 if len(done) > most_converged else stalled + 1
            converged_omega = omega[done]
            most_converged = max(most_converged, len(done))
            # Ritz pairs that stand for many faint modes may stay among the strongest for ever.
            has_too_many = len(done) >= 2 * most
            if not len(active) or has_too_many or stalled > solver.max_iterations:
                break
            # One that has nearly settled is finished first, lest a restart lose it.
            is_settled = residual[active] <= _SETTLED
            active = np.append(active[is_settled], active[~is_settled])[:_ACTIVE]
            steps = []
            for row in active:
                solve = self._step(omega[row], coefficients, row, limit)
                steps.append((yield from reporting(solve, float(residual[row]))))
            if self._restarted(omega, coefficients, np.union1d(wanted, done), active):
                self._add_probes(probes)
            for step in steps:
                self._add(step)
            solver.team.profile.counts["iterations"] += 1
            yield float(residual[active[0]])
        blocks = [
            weights[done] @ rows for weights, rows in zip(coefficients, self.basis, strict=True)
        ]
        solver.lock(omega[done], blocks[F], blocks[-1])
        if stalled > solver.max_iterations or np.any(solver.residual > solver.tolerance):
            worst = max(residual[wanted].max(), solver.residual.max(initial=0))
            raise NotConvergedError(f"the residual is still {worst:.1e}", Reason.ITERATIONS)

    def _add_probes(self, probes: Array) -> None:
        """With p among the g and H- p among the f, the Ritz pairs exhaust the sum rule."""
        for probe in probes[:, None]:
            for row in (probe, self.operators[-1](probe)):
                self._add(np.vstack([row] * len(self.operators)))

    def _add(self, pair: Array) -> None:
        """Each side is orthonormal under its operator."""
        for side, operator in enumerate(self.operators):
            row = pair[side : side + 1].astype(float)
            length = self.team.agreed_sum(np.vdot(row, row))
            for _ in range(2):
                self.deflation.project(row, side)
                project_out(self.team, row, self.basis[side], self.images[side])
            image = operator(row)
            left, energy = self.team.agreed_sum([np.vdot(row, row), np.vdot(row, image)])
            if left > _DEPENDENT * length and energy > self.solver.problem.noise * left:
                self.basis[side] = np.vstack([self.basis[side], row / energy**0.5])
                self.images[side] = np.vstack([self.images[side], image / energy**0.5])

    def _ritz_pairs(self) -> tuple[Array, list[Array]]:
        """The frequencies, and for each side the coefficients that give f . g = 1."""
        overlap, *energies = grams(
            self.team, (self.basis[F], self.basis[-1]), *zip(self.basis, self.images, strict=True)
        )

        def solve() -> tuple[Array, list[Array]]:
            roots = [np.linalg.inv(np.linalg.cholesky((e + e.T) / 2)) for e in energies]
            left, values, right = np.linalg.svd(roots[F] @ overlap @ roots[-1].T)
            count = np.count_nonzero(values > _LEAST_OVERLAP * values.max(initial=0))
            pairs = zip((left.T, right), roots, strict=False)
            return 1 / values[:count], [
                weights[:count] @ root / np.sqrt(values[:count, None]) for weights, root in pairs
            ]

        return self.team.decide(solve)

    def _pair(
        self, omega: float, coefficients: list[Array], row: int
    ) -> tuple[Array, Array, float]:
        """A Ritz pair and its error, each with shape (sides, size), and its relative residual."""
        pair, error = (
            np.array(
                [weights[row] @ block for weights, block in zip(coefficients, blocks, strict=True)]
            )
            for blocks in (self.basis, self.images)
        )
        error -= omega * pair[::-1]
        self._deflate(error, G)
        squares = self.team.agreed_sum([np.vdot(error, error), np.vdot(pair, pair)])
        return pair, error, float(np.sqrt(squares[0] / squares[1]) / (1 + omega))

    def _deflate(self, pair: Array, first: int) -> None:
        """Its first row belongs to the side `first`, and a second one to the other."""
        for row, side in zip(pair[:, None], (first, 1 - first), strict=False):
            self.deflation.project(row, side)

    def _step(
        self, omega: float, coefficients: list[Array], row: int, limit: float
    ) -> Steps[Array]:
        """Solves the Jacobi-Davidson equation of a Ritz pair. Returns shape (sides, size)."""
        pair, error, residual = self._pair(omega, coefficients, row)
        own = flatten(pair[None])
        dual = flatten(pair[None, ::-1]) / len(pair)

        def shifted(step: Array) -> Array:
            step = step.copy()
            project_out(self.team, flatten(step[None]), own, dual)
            self._deflate(step, F)
            image = np.vstack([op(step[n : n + 1]) for n, op in enumerate(self.operators)])
            image -= omega * step[::-1]
            self._deflate(image, G)
            project_out(self.team, flatten(image[None]), dual, own)
            return image

        gain = newton_gain(residual, limit)
        return best_effort(minres(self.team, shifted, self.preconditioner_at(omega), error, gain))

    def _restarted(
        self, omega: Array, coefficients: list[Array], kept: Array, active: Array
    ) -> bool:
        """Cut a full basis down to the `kept` pairs and the neighbours of the active ones."""
        spare = spare_vectors(self.solver.dimension)
        rest = np.setdiff1d(np.arange(len(omega)), kept)
        if len(rest) < 2 * spare:
            return False
        distances = np.abs(np.log(omega[rest, None] / omega[active])).min(axis=1)
        kept = np.append(kept, rest[np.argsort(distances)[:spare]])
        for side, weights in enumerate(coefficients):
            unit = weights[kept] / np.sqrt(omega[kept, None])
            self.basis[side], self.images[side] = unit @ self.basis[side], unit @ self.images[side]
        return True
