"""The work on one sector around a real minimum."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from parbdg.arrays import Array, flatten, row_dots
from parbdg.bdg.correction.corrector import corrector_for
from parbdg.bdg.level import Pairs, Work
from parbdg.bdg.nullspace import SectorNullspace
from parbdg.eigen.definite.solver import BlockSolver
from parbdg.eigen.guesses import Guesses
from parbdg.eigen.pairs import F, G
from parbdg.eigen.problem import LinearResponse, Operator
from parbdg.grid.space import Piece
from parbdg.physics.preconditioner import inverse_of

# Within a narrow band, further steps of a correction gain less than a new iteration.
_STEPS_IN_A_LATTICE = 4


@dataclass(frozen=True)
class FoundMode:
    """f and g are blocks of one row."""

    omega: float
    f: Array
    g: Array
    residual: float
    stiffness: float
    """omega (f . f + g . g): the sum of two levels of H+ and H- whose product is omega^2."""
    doubt: float = 0.0
    """How much higher a frequency may be that rounding errors hide."""


class SectorWork(Work):
    solver: BlockSolver

    def set_up(self, tolerance: float, modes: float, vouched_for: bool) -> Iterator[None]:
        """Find the nullspace, which may take long, and make the solver."""
        level, sector = self.level, self.sector
        hessians = level.hessians[sector.channel]
        operators = [hessian.operator(sector.parity) for hessian in hessians]
        preconditioners = [inverse_of(h, sector.parity, level.scales) for h in hessians]
        plus, minus = operators[0], operators[-1]
        smoothers: list[Operator] = [preconditioners[0], preconditioners[-1]]
        self.nullspace = nullspace = SectorNullspace(
            sector, level.stationary, [plus, minus], smoothers, level.scale, level.noise
        )
        yield from nullspace.add_internal(level.generators, level.accidental)
        yield from nullspace.add_motions(level.motions.broken, level.is_final)
        self._problem = LinearResponse(
            plus,
            minus,
            nullspace.size,
            smoothers[F],
            smoothers[G],
            nullspace.deflated(F),
            nullspace.deflated(G),
            dimension=sector.channel.width * self.space.unknowns(sector.parity),
            noise=level.unresolved,
        )
        self.pinning = nullspace.pinning
        self.solver = self._new_solver(self._problem, tolerance)
        size = self.method.coarse_space_size(modes, shows_gaps=not vouched_for)
        row_teams, null = self.row_teams(), self.solver.deflation.null_pairs()
        self.corrector = self.solver.corrector = corrector_for(
            hessians, level.cheap[sector.channel], sector.parity, null, size, row_teams, self.method
        )
        if self.corrector and level.scales.corrugated:
            self.corrector.most_steps = _STEPS_IN_A_LATTICE

    def _new_solver(self, problem: LinearResponse, tolerance: float) -> BlockSolver:
        iterations = self.level.problem.case.solver.max_iterations
        solver = BlockSolver(problem, self.space.team, tolerance, iterations)
        solver.deflation.fixed.append(*self.nullspace.soft)
        solver.corrector = self.corrector
        exact = not (
            len(self.nullspace.drifting[F]) or len(self.nullspace.soft_omega) or self.shift
        )
        solver.images_hold = exact and tolerance > 300 * self.level.noise
        return solver

    def lift(self) -> None:
        """Start again with both operators raised just above zero, which the tolerance allows."""
        problem, self.shift = self._problem, 2 * self.level.unresolved

        def lifted(operator: Operator) -> Operator:
            return lambda block: operator(block) + self.shift * block

        plus = lifted(problem.plus)
        minus = plus if problem.minus is problem.plus else lifted(problem.minus)
        problem = replace(problem, plus=plus, minus=minus, noise=self.shift / 4)
        self.solver = self._new_solver(problem, self.solver.tolerance)

    def mode(self, row: int) -> FoundMode:
        """One of the locked pairs, which the soft ones follow, under the true operators."""
        solver, soft = self.solver, self.nullspace.soft
        if row >= len(solver.omega):
            rows = slice(row - len(solver.omega), row - len(solver.omega) + 1)
            omega, f, g = self.nullspace.soft_omega[rows], soft[F][rows], soft[G][rows]
            return self._found(omega[0], f, g, solver.true_residual(omega, f, g)[0])
        rows = slice(row, row + 1)
        found = self._found(solver.omega[row], solver.f[rows], solver.g[rows], solver.residual[row])
        return self._lowered(found) if self.shift else found

    def vectors(self, row: int) -> tuple[Array, Array]:
        if self.shift or row >= len(self.solver.omega):
            return (found := self.mode(row)).f, found.g
        return self.solver.f[row : row + 1], self.solver.g[row : row + 1]

    def _found(self, omega: float, f: Array, g: Array, residual: float) -> FoundMode:
        squares = self.space.team.agreed_sum([np.vdot(f, f), np.vdot(g, g)])
        return FoundMode(omega, f, g, residual, float(omega * squares.sum()))

    def _lowered(self, lifted: FoundMode) -> FoundMode:
        dot, pair = self.space.dot, (lifted.f, lifted.g)
        images = (self._problem.plus(lifted.f), self._problem.minus(lifted.g))
        energies, squares = (np.array(list(map(dot, pair, other))) for other in (images, pair))
        lost = bool(np.any(energies < self.level.unresolved * squares))
        if lost:
            # As omega tends to zero, the longer vector grows and the other one shrinks.
            growth = max(1.0, lifted.omega / (0.3 * self.solver.tolerance)) ** 0.5
            omega, factor = 0.0, growth if squares[F] > squares[G] else 1 / growth
        else:
            omega, factor = np.sqrt(energies.prod()), (energies[G] / energies[F]) ** 0.25
        f, g = lifted.f * factor, lifted.g / factor
        errors = (images[F] * factor - omega * g, images[G] / factor - omega * f)
        residual = np.sqrt(sum(map(dot, errors, errors)) / (dot(f, f) + dot(g, g))) / (1 + omega)
        soft = np.any(energies < 100 * self.shift * squares)
        return FoundMode(omega, f, g, residual, lifted.stiffness, (lifted.omega - omega) * soft)

    @property
    def omega(self) -> Array:
        return np.sort(np.append(self.solver.omega, self.nullspace.soft_omega))

    def estimate(self) -> tuple[Array, float]:
        assert self.corrector is not None
        coarse_space = self.corrector.coarse_space
        omega = np.append(coarse_space.omega[: self.corrector.reach + 1], self.nullspace.soft_omega)
        return np.sort(omega), coarse_space.top

    def adopt(self, coarser: Pairs, guesses: Guesses) -> Iterator[None]:
        if 0 < guesses.count <= len(coarser.omega) and not len(self.solver.omega):
            for _ in self.solver.adopt(np.sort(coarser.omega), guesses):
                yield

    def take_over(self, pairs: Pairs, floor: float) -> None:
        f, g = flatten(pairs.f.data), flatten(pairs.g.data)
        longest = self.space.team.agreed_sum([row_dots(f, f), row_dots(g, g)]).max(axis=0)
        if np.any(pairs.omega < 4 * self.level.unresolved * longest):
            self.lift()
        self.solver.lock(pairs.omega, f, g)
        self.solver.lower_bound = floor

    def find_partners(self, coarser: list[Piece]) -> Iterator[None]:
        """The conjugate partners of both nullspaces, starting from those of a coarser level."""
        partners = []
        for side in (F, G):
            usable = coarser and len(coarser[side].data)
            guesses = (
                flatten(self.level.problem.carry(self.space, coarser[side])) if usable else None
            )
            unpaired = self.solver.deflation.unpaired[1 - side]
            goal = 0.1 * self.solver.tolerance
            rows = yield from self.nullspace.partners(side, unpaired, guesses, goal)
            partners.append(self.piece(rows))
            yield
        self.partners = partners

    def partner_rows(self, side: int) -> Array:
        return flatten(self.partners[side].data)
