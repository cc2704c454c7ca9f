"""The finished modes of a sector, in the one form that labels and results are made from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array, batches, clusters, flatten, on_parts
from parbdg.bdg.linearisation import Linearisation
from parbdg.bdg.progress import same_frequency
from parbdg.bdg.sector_hessian import SectorHessian
from parbdg.grid.space import Space
from parbdg.parallel.team import complex_sum

# Fields with their weights, whose sum is u or v.
Terms = list[tuple[float, Array]]


@dataclass(frozen=True)
class Eigenvalue:
    """A mode's frequency, and how well the eigensolver knows it."""

    omega: float
    growth_rate: float
    krein: int
    """The sign of |u|^2 - |v|^2, which is 0 for a mode that grows."""
    residual: float
    stiffness: float
    """2 omega (|u|^2 + |v|^2): the sum of two energies whose product is omega^2."""
    uncertainty: float
    """How far the frequency may be off, where rounding or a collision of modes hides it."""

    @property
    def modulus(self) -> float:
        return float(np.hypot(self.omega, self.growth_rate))


def metric(krein: int, sides: int) -> Array:
    """The signs of |u|^2 and of |v|^2 in a mode's norm, which is 1. `sides` is 1 if v = 0."""
    return np.array([krein, -krein] if krein else [1, 1])[:sides]


class SectorModes(ABC):
    """Collective. Each mode has a number, in no special order.

    Only `mix`, `scale` and `repair` change the modes, perhaps inside the eigensolver.
    """

    basis: Array
    """Shape (C, width): the spinors that the components of `amplitudes` stand for."""
    eigenvalues: list[Eigenvalue]

    def __init__(self, hessian: SectorHessian, around: Linearisation) -> None:
        self.hessian = hessian
        self.around = around
        self.sector = hessian.sector
        self.space = around.space
        self._restricted: dict[int, Array] = {}

    @abstractmethod
    def amplitudes(self, number: int) -> Array:
        """u and v, with the shape (2, width, *box). Where v = 0, it is left out.

        They are real around a real minimum.
        """

    @abstractmethod
    def terms(self, number: int) -> tuple[Terms, Terms]:
        """The same u and v, without a copy of either."""

    @abstractmethod
    def _mix(self, numbers: Array, rotation: Array) -> None: ...

    @abstractmethod
    def _scale(self, number: int, phase: complex) -> None: ...

    def _gram(self, pairs: Array, krein: int) -> Array:
        """The products between modes of one Krein sign, from the shape (modes, 2, width, *box)."""
        pairs = flatten(pairs, 2)
        signed = pairs * metric(krein, pairs.shape[1])[:, None]
        return complex_sum(self.space.team, flatten(pairs).conj() @ flatten(signed).T)

    def repair(self) -> bool:
        """Converge the modes that mixing has pushed beyond the tolerance. Says if there were any.

        They may have other numbers afterwards.
        """
        return False

    def batches(self, numbers: Array) -> list[Array]:
        """These modes, in runs that are worked on at once."""
        size = self.space.batch(2 * self.sector.channel.width)
        return [numbers[part] for part in batches(len(numbers), size)]

    def pairs_on(self, space: Space, numbers: Array) -> Array:
        """The `amplitudes` of some modes as one block, on this or on one coarser grid."""
        if space is self.space:
            return _stacked([self.amplitudes(number) for number in numbers])

        def received(part: Array) -> Array:
            return space.receive(self.space.piece(part, self.sector.parity))

        missing = np.array([number for number in numbers if number not in self._restricted], int)
        for run in self.batches(missing):
            pairs = on_parts(received, self.pairs_on(self.space, run))
            self._restricted |= zip(run.tolist(), pairs, strict=True)
        return _stacked([self._restricted[number] for number in numbers])

    def multiplets(self) -> list[Array]:
        """The numbers of modes that may be mixed, ascending in each list."""
        omega = np.array([complex(e.omega, e.growth_rate) for e in self.eigenvalues])
        krein = np.array([eigenvalue.krein for eigenvalue in self.eigenvalues])
        return multiplets_of(omega, krein, self.around.tolerance)

    def mix(self, numbers: Array, rotation: Array) -> None:
        """Replace a multiplet by the combinations that are the rows of a unitary matrix."""
        self._mix(numbers, rotation)
        if self._restricted:
            old = [self._restricted[number] for number in numbers]
            self._restricted |= zip(numbers.tolist(), np.tensordot(rotation, old, 1), strict=True)

    def scale(self, number: int, phase: complex) -> None:
        """Multiply a mode by a number of modulus 1, which is real for a real mode."""
        self._scale(number, phase)
        if self._restricted:
            self._restricted[number] *= phase


def _stacked(pairs: list[Array]) -> Array:
    """One pair alone may be large, and is not copied."""
    return pairs[0][None] if len(pairs) == 1 else np.array(pairs)


def multiplets_of(omega: Array, krein: Array, tolerance: float) -> list[Array]:
    """The places of equal, perhaps complex, frequencies of one Krein sign. Each list ascends."""
    multiplets = []
    for sign in np.unique(krein):
        places = np.flatnonzero(krein == sign)
        places = places[np.argsort(np.abs(omega[places]), kind="stable")]
        way = np.cumsum(np.abs(np.diff(omega[places], prepend=0)))
        gaps = same_frequency(np.abs(omega[places]), tolerance)
        multiplets += [np.sort(places[tied]) for tied in clusters(way, gaps)]
    return multiplets
