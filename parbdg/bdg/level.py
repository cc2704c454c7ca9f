"""The BdG problem on one grid of the ladder, and the work on one sector of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.bdg.correction.corrector import Corrector
from parbdg.bdg.correction.method import Method
from parbdg.bdg.symmetry.channels import Channel
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.eigen.guesses import Guesses
from parbdg.eigen.solver import Eigensolver
from parbdg.grid.row_teams import RowTeams
from parbdg.grid.space import Piece
from parbdg.physics.hessian import Hessian
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import Energy, resolved_on
from parbdg.states.motions import Motions
from parbdg.states.search import StationaryState

# A grid on which the state has smaller tails than this is good enough for a coarse space.
_COARSE_SPACE_TAIL = 1e-2


@dataclass(frozen=True)
class Pairs:
    """Modes of one sector on one grid, with f . g = 1."""

    omega: Array
    f: Piece
    g: Piece


def _by_channel(both: list[Hessian], channels: set[Channel]) -> dict[Channel, list[Hessian]]:
    return {c: [h.in_basis(c.basis) for h in both[: 2 - c.equal]] for c in channels}


class Level:
    """What all sectors of a rung share: the Hessians, the symmetries and the size of rounding."""

    def __init__(
        self,
        problem: Discretisation,
        stationary: StationaryState,
        motions: Motions,
        channels: set[Channel],
        is_final: bool,
    ) -> None:
        self.problem, self.stationary, self.motions = problem, stationary, motions
        self.is_final = is_final
        state = stationary.state
        self.space, self.scale = state.space, problem.energy_scale
        self.generators = problem.model.generators(state.mu, self.scale)
        energy = Energy(problem, self.space)
        field = energy.around(state)
        sizes = state.space.team.max([np.abs(n).max(initial=0) for n in field.densities.values()])
        idle = [
            t
            for t, n in zip(field.densities, sizes, strict=True)
            if t.interacts and n < 1e-10 * sizes.max()
        ]
        # A term that vanishes on the state may leave it more freedom than its symmetries do.
        self.accidental = problem.model.generators(state.mu, self.scale, idle) if idle else []
        self.noise, self.scales = energy.rounding(state), energy.scales(state)
        tolerance = min(problem.case.solver.tolerance, 1e-9) * min(self.scale, 1)
        self.unresolved = max(0.1 * tolerance, 4 * (self.noise + state.residual))
        """An eigenvalue of H+ or H- up to this size cannot be told from zero."""
        both = field.hessians(state.mu)
        self.hessians = self.cheap = _by_channel(both, channels)
        if any(h.distant or len(h.linear) > 1 for h in both):
            coarse = resolved_on(problem, state, _COARSE_SPACE_TAIL)
            if coarse is not state:
                self.cheap = _by_channel(
                    problem.mean_field(coarse.space, coarse.vector).hessians(state.mu), channels
                )


class Work(ABC):
    """One sector on one level: its operators, its nullspace and its solver.

    Each kind has a generator `set_up`, which has to be run first.
    """

    solver: Eigensolver
    pinning: Array
    """omega^2 of zero modes, where the grid pins them noticeably."""
    shift = 0.0

    def __init__(self, level: Level, sector: Sector) -> None:
        self.level, self.sector, self.space = level, sector, level.space
        self.field_shape = level.hessians[sector.channel][0].matrix.shape[1:]
        self.method = Method(
            shape=tuple(axis.size for axis in self.space.axes),
            width=self.field_shape[0],
            is_complex=level.stationary.state.is_complex,
            has_vortices=level.problem.model.makes_vortices,
        )
        self.corrector: Corrector | None = None
        self.partners: list[Piece] = []
        """What the next level takes over, beside the modes."""

    @property
    @abstractmethod
    def omega(self) -> Array:
        """The modulus of every frequency found so far, ascending."""

    @property
    def unaccounted(self) -> int:
        """Negative directions of the Hessian that no mode explains yet."""
        return 0

    @abstractmethod
    def estimate(self) -> tuple[Array, float]:
        """The frequencies in the coarse space, and the energy up to which it has all waves."""

    def coarse_space_guesses(self, highest: float) -> Guesses:
        assert self.corrector is not None
        return self.corrector.guesses(highest)

    def row_teams(self) -> RowTeams:
        return self.level.problem.row_teams(self.space, self.method.window(corrected=True))

    def adopt(self, coarser: Pairs, guesses: Guesses) -> Iterator[None]:
        """Take the coarser level's modes, the first of `guesses`, if they need only a check."""
        yield from ()

    def prepare(self) -> Iterator[float]:
        yield from ()

    @abstractmethod
    def take_over(self, pairs: Pairs, floor: float) -> None:
        """Lock the pairs that an earlier run found on this level."""

    @abstractmethod
    def find_partners(self, coarser: list[Piece]) -> Iterator[None]: ...

    def piece(self, block: Array) -> Piece:
        return self.space.piece(block.reshape(len(block), *self.field_shape), self.sector.parity)

    def pairs(self, omega: Array, f: Array, g: Array) -> Pairs:
        f_piece = self.piece(f)
        return Pairs(omega, f_piece, f_piece if self.sector.channel.equal else self.piece(g))

    def locked(self) -> Pairs:
        return self.pairs(self.solver.omega, self.solver.f, self.solver.g)

    def worth_keeping(self, ceiling: float) -> Pairs:
        """For the next level."""
        return self.locked()

    def guesses(self, pairs: Pairs, highest: float = np.inf) -> Guesses:
        """Modes of any level up to a frequency, interpolated when the window asks for them."""
        order = np.argsort(pairs.omega, kind="stable")[: np.count_nonzero(pairs.omega <= highest)]

        def fetch(rows: slice) -> tuple[Array, Array]:
            f = flatten(self.level.problem.carry(self.space, pairs.f.rows(order[rows])))
            if self.sector.channel.equal:
                return f, f
            return f, flatten(self.level.problem.carry(self.space, pairs.g.rows(order[rows])))

        return Guesses(len(order), fetch)
