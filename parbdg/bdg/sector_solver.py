"""One sector on one rung: its Hessian, its nullspace, its corrector and its eigensolver."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.bdg.correction.corrector import Corrector
from parbdg.bdg.correction.method import Method
from parbdg.bdg.linearisation import Linearisation
from parbdg.bdg.modes import SectorModes
from parbdg.bdg.nullspace.nullspace import Nullspace
from parbdg.bdg.progress import Hints, Pairs
from parbdg.bdg.sector_hessian import SectorHessian
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.eigen.guesses import Guesses
from parbdg.eigen.problem import Operator
from parbdg.eigen.solver import Eigensolver
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.row_teams import RowTeams
from parbdg.grid.space import Piece
from parbdg.parallel.threads import once
from parbdg.physics.hessian import Hessian
from parbdg.physics.preconditioner import inverse_of

# Beside a coarse space's inverse, the plain one counts this much. Both act on the short waves.
_PLAIN_WEIGHT = 0.5


class SectorSolver(ABC):
    """Collective over the sector's group. There is one kind for each eigensolver.

    `set_up` has to be run before anything else.
    """

    eigensolver: Eigensolver
    shift = 0.0
    """By how much the eigensolver's operators lie above the true ones."""

    def __init__(
        self, around: Linearisation, sector: Sector, expected_modes: float, hints: Hints
    ) -> None:
        self.around = around
        self.sector = sector
        self.space = around.space
        self.expected_modes = expected_modes
        """So many the corrector is made for."""
        self.hints = hints
        self.unknowns = sector.channel.width * self.space.unknowns(sector.parity)
        self.method = Method(
            shape=tuple(axis.size for axis in self.space.axes),
            width=sector.channel.width,
            is_complex=around.state.is_complex,
            has_vortices=around.problem.model.makes_vortices,
            is_axial=isinstance(self.space, AxialSpace),
            modes=expected_modes,
            ranks=self.space.team.size,
            may_hold_whole=around.problem.may_hold_whole(self.space),
        )
        self.hessian = self._sector_hessian()
        self.nullspace = Nullspace(self.hessian, around)
        self.corrector: Corrector | None = None

    def _sector_hessian(self) -> SectorHessian:
        around, parity = self.around, self.sector.parity
        hessians = around.hessians[self.sector.channel]
        operators = [hessian.operator(parity) for hessian in hessians]
        preconditioners = [self._preconditioner(hessian) for hessian in hessians]
        if self.sector.channel.equal:
            # One object as both operators tells the eigensolver that they are equal.
            operators *= 2
            preconditioners *= 2
        return SectorHessian(self.space, self.sector, operators, preconditioners)

    def _preconditioner(self, hessian: Hessian) -> Operator:
        """It is made when it is first applied. Beside a corrector, that may be never."""
        parity, scales = self.sector.parity, self.around.scales
        inverse = once(partial(inverse_of, hessian, parity, scales, self.method.avoids_factors))
        return lambda block: inverse()(block)

    def set_up(self) -> Iterator[None]:
        """Converge the nullspace, which may take long, and make the eigensolver."""
        guessed = len(self.nullspace.drift)
        self.corrector = self._new_corrector()
        yield from self.nullspace.refine(self._with_coarse_space())
        if len(self.nullspace.drift) < guessed:
            # The grid pins a motion into a mode, which the corrector must not leave out.
            self.corrector = self._new_corrector()
        self._start_eigensolver()

    @abstractmethod
    def _new_corrector(self) -> Corrector | None:
        """One that leaves out the nullspace as it is known now."""

    @abstractmethod
    def _start_eigensolver(self) -> None: ...

    def _with_coarse_space(self) -> SectorHessian:
        """The Hessian with preconditioners that know its soft directions, if there is a corrector.

        The plain inverse makes up for the rough copy of the nullspace that the corrector lacks.
        """
        corrector, hessian = self.corrector, self.hessian
        if corrector is None or self.sector.channel.equal:
            return hessian

        def precondition(side: int, block: Array) -> Array:
            plain = hessian.preconditioners[side](block)
            return corrector.inverse(block, side) + _PLAIN_WEIGHT * plain

        return replace(hessian, preconditioners=[partial(precondition, s) for s in hessian.sides])

    def find_partners(self) -> Iterator[None]:
        """Of the null vectors, starting from those of the rung below."""
        guesses = [self.carried(piece) for piece in self.hints.partners]
        self.hints = Hints()
        # A single row keeps only one row team busy with the coarse space. That pays where soft
        # modes slow the solve down, as those of vortices and of supersolids do.
        is_non_local = not self.around.problem.model.pointwise
        may_be_soft = self.hessian.is_complex or is_non_local
        hessian = self._with_coarse_space() if may_be_soft else self.hessian
        yield from self.nullspace.find_partners(hessian, guesses)

    @property
    @abstractmethod
    def omega(self) -> Array:
        """The modulus of every frequency found so far, ascending."""

    @abstractmethod
    def modes(self) -> SectorModes:
        """Those found so far."""

    @property
    def negative_directions(self) -> int:
        """Of the Hessian, as far as they are counted."""
        return 0

    @property
    def unaccounted(self) -> int:
        """Negative directions that no mode explains yet."""
        return 0

    @property
    def window_width(self) -> int:
        return self.method.window(corrected=self.corrector is not None)

    @abstractmethod
    def coarse_spectrum(self) -> tuple[Array, float]:
        """The frequencies in the coarse space, and the energy up to which it has all waves."""

    def coarse_space_guesses(self, highest: float) -> Guesses:
        assert self.corrector is not None
        return self.corrector.guesses(highest)

    def row_teams(self) -> RowTeams:
        return self.around.problem.row_teams(self.space, self.method.row_teams)

    def adopt(self, coarser: Pairs, guesses: Guesses) -> Iterator[None]:
        """Lock the rung below's modes, the first of `guesses`, if they need only a check."""
        yield from ()

    def prepare(self) -> Iterator[float]:
        """What has to come before each search for further modes. Yields residuals."""
        yield from ()

    def end_search(self) -> None:
        """After each search. It fails if negative directions can no longer be accounted for."""
        return

    @abstractmethod
    def take_over(self, pairs: Pairs, lower_bound: float) -> None:
        """Lock the pairs that an earlier run found on this rung."""

    def piece(self, block: Array) -> Piece:
        fields = block.reshape(len(block), self.sector.channel.width, *self.space.shape)
        return self.space.piece(fields, self.sector.parity)

    def carried(self, piece: Piece) -> Array:
        """Fields of any rung, as rows of this one."""
        return flatten(self.around.problem.carry(self.space, piece))

    def pairs(self, omega: Array, f: Array, g: Array) -> Pairs:
        f_piece = self.piece(f)
        return Pairs(omega, f_piece, f_piece if self.sector.channel.equal else self.piece(g))

    def locked(self) -> Pairs:
        return self.pairs(self.eigensolver.omega, self.eigensolver.f, self.eigensolver.g)

    def pairs_for_next_rung(self, ceiling: float) -> Pairs:
        return self.locked()

    def hints_for_next_rung(self) -> Hints:
        return Hints(partners=tuple(map(self.piece, self.nullspace.partners)))

    def guesses(self, pairs: Pairs, highest: float = np.inf) -> Guesses:
        """Modes of any rung up to a frequency, interpolated when the window asks for them."""
        order = np.argsort(pairs.omega, kind="stable")[: np.count_nonzero(pairs.omega <= highest)]

        def fetch(rows: slice) -> tuple[Array, Array]:
            f = self.carried(pairs.f.rows(order[rows]))
            if self.sector.channel.equal:
                return f, f
            return f, self.carried(pairs.g.rows(order[rows]))

        return Guesses(len(order), fetch)
