"""What is known of one mode, beside its fields."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parbdg.analysis.roughness import Roughness
from parbdg.arrays import Array, as_complex, flatten, mix, row_dots
from parbdg.bdg.labels import LabelledState, Labeller
from parbdg.bdg.modes import Eigenvalue, SectorModes
from parbdg.bdg.symmetry.sectors import Permutation
from parbdg.grid.tails import edge_shares, spectral_tails
from parbdg.parallel.team import complex_sum

# Labels that agree to this many decimals are equal but for the error of the grid.
LABEL_DECIMALS = 3
_BY_AXIS = ("parity", "first_moments", "second_moments", "tails", "edges", "roughness")


@dataclass(frozen=True)
class ModeRecord(Eigenvalue):
    """The arrays from `parity` to `roughness` have a value for each axis."""

    sector: int
    number: int
    """Among the modes of its sector."""
    branch_weights: Array
    angular_momentum: int
    l_z: float
    depletion: float
    parity: Array
    first_moments: Array
    """Of the density fluctuation."""
    second_moments: Array
    tails: Array
    """The share of the mode at the rim of k-space."""
    edges: Array
    """The same at the edge of the box."""
    roughness: Array
    """The error of its potential energy."""
    overlaps: Array
    """Of the density fluctuation with each of solver.probe."""
    order: Permutation = ()
    """The transpose that turns the sector's mode into this one."""

    @property
    def branch(self) -> int:
        return int(np.argmax(np.round(self.branch_weights, LABEL_DECIMALS)))

    def transposed(self, order: Permutation) -> "ModeRecord":
        by_axis = {name: getattr(self, name)[list(order)] for name in _BY_AXIS}
        return replace(self, order=order, **by_axis)


def column(records: Sequence[ModeRecord], name: str, *shape: int) -> Array:
    """One field of all records, with the shape (len(records), *shape) even if there are none."""
    return np.array([getattr(record, name) for record in records]).reshape(len(records), *shape)


def converged_records(
    index: int, modes: SectorModes, state: LabelledState, roughness: Roughness, probes: Array
) -> Iterator[ModeRecord]:
    """Of the sector at `index`. `probes` has each one's part of the sector's parity. Collective."""
    recorder = _Recorder(index, modes, state, roughness, probes)
    krein = np.array([eigenvalue.krein for eigenvalue in modes.eigenvalues])
    residuals = np.array([eigenvalue.residual for eigenvalue in modes.eigenvalues])
    for sign in np.unique(krein).tolist():
        chosen = np.flatnonzero((krein == sign) & (residuals <= modes.around.tolerance))
        for numbers in modes.batches(chosen):
            yield from recorder.records(numbers, sign)


class _Recorder:
    """Measures a block of modes at a time, since each sum over the ranks costs a message."""

    def __init__(
        self,
        index: int,
        modes: SectorModes,
        state: LabelledState,
        roughness: Roughness,
        probes: Array,
    ) -> None:
        self._index = index
        self._modes = modes
        self._roughness = roughness
        self._probes = flatten(probes)
        self._labeller = Labeller(modes, state)
        psi = as_complex(modes.around.state.vector, len(modes.basis))
        team = modes.space.team
        self._has_phase = np.iscomplexobj(psi) and bool(team.max(np.abs(psi.imag).max(initial=0)))
        self._psi = mix(modes.basis.T, psi)
        self._labelled_psi = mix(modes.basis.T, state.psi)

    def records(self, numbers: Array, krein: int) -> Iterator[ModeRecord]:
        """Of modes with one Krein sign."""
        modes, labelled_space = self._modes, self._labeller.space
        pairs = modes.pairs_on(modes.space, numbers)
        columns = self._on_own_grid(pairs, krein)
        if labelled_space is not modes.space:
            pairs = modes.pairs_on(labelled_space, numbers)
        columns |= self._labels(pairs, krein)
        for row, number in enumerate(numbers.tolist()):
            own = {name: values[row] for name, values in columns.items()}
            eigenvalue = vars(modes.eigenvalues[number])
            yield ModeRecord(**eigenvalue, **own, sector=self._index, number=number)

    def _on_own_grid(self, pairs: Array, krein: int) -> dict[str, Any]:
        """Fields of `ModeRecord`, each with a row for each mode."""
        space, parity = self._modes.space, self._modes.sector.parity
        # u tells the grid's error alone, unless v is as large or a phase shifts their waves apart.
        tested = pairs[:, 0]
        if self._has_phase or krein < 1:
            tested = pairs.reshape(len(pairs), pairs.shape[1] * pairs.shape[2], *space.shape)
        if np.iscomplexobj(tested):
            tested = np.hstack([tested.real, tested.imag])
        overlaps = np.empty((len(pairs), 0))
        if len(self._probes):
            fluctuations = flatten(_fluctuations(self._psi, pairs))
            overlaps = complex_sum(space.team, fluctuations @ self._probes.T)
        return {
            "tails": spectral_tails(space, tested, parity),
            "edges": edge_shares(space, tested),
            "roughness": self._roughness.errors(tested),
            "overlaps": overlaps,
        }

    def _labels(self, pairs: Array, krein: int) -> dict[str, Any]:
        """The other fields, from the modes on the grid of the labels."""
        labeller = self._labeller
        space, team = labeller.space, labeller.team
        fluctuations = _fluctuations(self._labelled_psi, pairs)
        moments = complex_sum(team, [space.moments(one, labeller.parity) for one in fluctuations])
        parities = labeller.parities(pairs)
        whole, signed = labeller.angular_momenta(pairs, krein, parities)
        return {
            "branch_weights": labeller.branch_weights(pairs, krein),
            "angular_momentum": whole.tolist(),
            "l_z": signed.tolist(),
            "depletion": team.agreed_sum(row_dots(pairs[:, 1:], pairs[:, 1:]).real).tolist(),
            "parity": parities,
            "first_moments": moments[:, 0],
            "second_moments": moments[:, 1],
        }


def _fluctuations(psi: Array, pairs: Array) -> Array:
    """Of the density: conj(psi) u + psi v, summed over the components."""
    fluctuations = np.einsum("c...,kc...->k...", psi.conj(), pairs[:, 0])
    if pairs.shape[1] > 1:
        fluctuations += np.einsum("c...,kc...->k...", psi, pairs[:, 1])
    return fluctuations
