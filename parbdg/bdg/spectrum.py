"""The modes of all sectors on one rung, as far as they are found."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.labels import LabelledState, standardise
from parbdg.bdg.linearisation import Linearisation
from parbdg.bdg.modes import SectorModes
from parbdg.bdg.progress import Progress, frequencies
from parbdg.bdg.rounds import Rounds
from parbdg.bdg.sector_solver import SectorSolver
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.case import Solver
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.physics.probes import Probes
from parbdg.physics.problem import Discretisation
from parbdg.states.motions import Motions
from parbdg.states.search import StationaryState

T = TypeVar("T")


@dataclass(frozen=True)
class FinishedModes:
    """All that the analysis sees of the eigensolvers."""

    state: LabelledState
    by_sector: dict[int, SectorModes]
    """For the sectors of this rank's group."""


@dataclass(eq=False)
class Spectrum(ABC):
    """Collective over the `world`. `problem` and `stationary` are this rank's group's."""

    world: Team
    problem: Discretisation
    stationary: StationaryState
    motions: Motions
    sectors: list[Sector]
    mine: list[int]
    """The places in `sectors` of those that this group solves."""
    monitor: Monitor
    probes: Probes
    progress: Progress
    is_final: bool
    """Whether these modes may be the result. Otherwise they only lead to the next rung's."""
    solvers: dict[int, SectorSolver] = field(default_factory=dict)
    linearisation = Linearisation

    @abstractmethod
    def solve(self, write_checkpoint: Callable[[], None]) -> None:
        """Go on from `progress` until no wanted mode is left."""

    def snapshot(self) -> None:
        """Bring `progress` up to date with the eigensolvers, for a checkpoint."""
        return

    def handed_on(self) -> Progress:
        """What the next rung starts from."""
        return Progress()

    @property
    def settings(self) -> Solver:
        return self.problem.case.solver

    @property
    def is_whole(self) -> bool:
        """False if a lower rung has left the trouble of a sector to the next."""
        return not any(status.abandoned for status in self.progress.statuses)

    def cut(self) -> float:
        """The highest wanted frequency, or inf while too few are known."""
        return self.progress.cut(self.sectors, self.settings)

    def found(self) -> int:
        return len(frequencies(self.progress.statuses, self.sectors))

    def frequencies(self) -> Array:
        """The moduli of those that are wanted, ascending."""
        found = frequencies(self.progress.statuses, self.sectors)
        if self.settings.up_to:
            return found[found <= self.settings.up_to]
        return found[: self.settings.modes]

    def negative_directions(self) -> int:
        """Of the Hessian, in all sectors and their copies."""
        own = {index: solver.negative_directions for index, solver in self.solvers.items()}
        counts = self.of_all_groups(own)
        return sum(count * len(self.sectors[index].copies) for index, count in counts.items())

    def spinors(self, index: int) -> Array:
        """As columns, those that the components of a sector's u and v stand for."""
        state = self.stationary.state
        if state.is_complex:
            return np.eye(len(state.mu), dtype=complex)
        return self.sectors[index].channel.basis

    def pinning(self) -> Array:
        """omega^2 of the zero modes that the grid pins noticeably, in all sectors."""
        own = {index: solver.nullspace.pinning for index, solver in self.solvers.items()}
        return np.concatenate([np.empty(0), *self.of_all_groups(own).values()])

    def of_all_groups(self, own: dict[int, T]) -> dict[int, T]:
        """Each group's values for its sectors, joined, in the order of the sectors."""
        joined = {index: value for part in self.world.gather(own) for index, value in part.items()}
        return {index: joined[index] for index in sorted(joined)}

    def finished_modes(self, for_result: bool) -> FinishedModes:
        """Those `for_result` get their standard basis and signs, as the last step of the solve."""
        state = LabelledState(self.problem, self.stationary.state, self.motions)
        by_sector = {index: solver.modes() for index, solver in self.solvers.items()}
        if for_result:
            for modes in by_sector.values():
                standardise(modes, state)
        return FinishedModes(state, by_sector)

    def _linearise(self) -> Linearisation:
        channels = {self.sectors[index].channel for index in self.mine}
        return self.linearisation(
            self.problem, self.stationary, self.motions, channels, self.is_final
        )

    def _rounds(self, write_checkpoint: Callable[[], None]) -> Rounds:
        return Rounds(self.world, self.problem.team, self.mine, self.monitor, write_checkpoint)
