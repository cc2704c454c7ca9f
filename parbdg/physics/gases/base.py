"""What the solver asks of a gas, beside the terms of its energy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array


@dataclass(frozen=True)
class Start:
    """A first guess: the amplitude of each component, and whether they may separate in space."""

    amplitudes: tuple[float, ...]
    may_separate: bool = False


class Gas(ABC):
    labels: tuple[str, ...]
    """A name for each component."""
    charges: Array
    """The conserved quantities, one row each, as weights of the components' populations."""
    targets: Array
    """Their values."""
    vacant: tuple[int, ...] = ()
    """The components that the constraints keep empty."""
    attractive: bool
    """Whether some state has a negative interaction energy."""
    is_cohesive = False
    """Whether no two components repel each other."""

    @abstractmethod
    def rescaling(self, populations: Array) -> Array:
        """Factors for the components that restore the constraints."""

    @abstractmethod
    def starts(self) -> list[Start]:
        """Guesses, simplest first, one of which leads to the ground state."""

    @abstractmethod
    def phase(self, overlaps: Array, separation: float, spinors: Array) -> str:
        """Name a state from the integral of psi psi^H and how far its components separate.

        The columns of `spinors` are its unit spinors at some points inside the cloud.
        """

    def limiting_mu(self, mu: Array, levels: dict[int, float]) -> Array:
        """Chemical potentials in the limit from inside, given each vacant one's lowest level."""
        return np.array([levels.get(component, value) for component, value in enumerate(mu)])

    def spin_directions(self, spinor: Array) -> list[Array] | None:
        """How spin rotations move a unit spinor. None: every relative change counts as spin."""
        return None
