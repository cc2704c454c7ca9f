"""What is known of one mode, beside its fields."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parbdg.analysis.roughness import Roughness
from parbdg.arrays import Array, as_complex, as_rows, flatten, mix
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
    space, parity, team = modes.space, modes.sector.parity, modes.space.team
    labeller = Labeller(modes, state)
    psi = as_complex(modes.around.state.vector, len(modes.basis))
    has_phase = np.iscomplexobj(psi) and bool(team.max(np.abs(psi.imag).max(initial=0)))
    psi, labelled_psi = mix(modes.basis.T, psi), mix(modes.basis.T, state.psi)
    for number, eigenvalue in enumerate(modes.eigenvalues):
        if not eigenvalue.residual <= modes.around.tolerance:
            continue
        krein, pair = eigenvalue.krein, modes.amplitudes(number)
        # u tells the grid's error alone, unless v is as large or a phase shifts their waves apart.
        tested = np.concatenate(pair) if has_phase or krein < 1 else pair[0]
        tested = as_rows(tested) if np.iscomplexobj(tested) else tested
        overlaps = np.empty(0)
        if len(probes):
            overlaps = complex_sum(team, flatten(probes) @ _fluctuation(psi, pair).ravel())

        if state.space is not space:
            pair = modes.amplitudes_on(state.space, number)
        moments = state.space.moments(_fluctuation(labelled_psi, pair), parity)
        first_moments, second_moments = complex_sum(team, moments)
        parities = labeller.parities(pair)
        yield ModeRecord(
            **vars(eigenvalue),
            sector=index,
            number=number,
            branch_weights=labeller.branch_weights(pair, krein),
            angular_momentum=labeller.angular_momentum(pair, krein, parities),
            l_z=labeller.l_z(pair),
            depletion=float(team.agreed_sum(np.vdot(pair[1:], pair[1:]).real)),
            parity=parities,
            first_moments=first_moments,
            second_moments=second_moments,
            tails=spectral_tails(space, tested[None], parity)[0],
            edges=edge_shares(space, tested[None])[0],
            roughness=roughness.errors(tested),
            overlaps=overlaps,
        )


def _fluctuation(psi: Array, pair: Array) -> Array:
    """Of the density: conj(psi) u + psi v, summed over the components."""
    fluctuation = np.einsum("c...,c...->...", psi.conj(), pair[0])
    if len(pair) > 1:
        fluctuation += np.einsum("c...,c...->...", psi, pair[1])
    return fluctuation
