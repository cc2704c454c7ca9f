"""The modes of all sectors as one ascending list, with their observables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parbdg.analysis.roughness import Roughness
from parbdg.arrays import Array, clusters, empty_box, mix, row_dots
from parbdg.bdg.labels import Labeller, label_grid
from parbdg.bdg.level import SectorWork
from parbdg.bdg.progress import same_frequency
from parbdg.bdg.sectors import Permutation
from parbdg.bdg.spectrum import Spectrum
from parbdg.grid.axis import EVEN, ODD
from parbdg.grid.folded import FoldedField
from parbdg.grid.tails import edge_shares, spectral_tails
from parbdg.states.energy import State

# A repair may turn the basis again, but rarely twice.
_ATTEMPTS_AT_A_STANDARD_BASIS = 3


@dataclass(frozen=True)
class Entry:
    """One mode. The arrays from `parity` on have a value for each axis."""

    sector: int
    row: int
    omega: float
    residual: float
    doubt: float
    stiffness: float
    branch_weights: Array
    angular_momentum: int
    depletion: float
    parity: Array
    first_moments: Array
    """Of the density fluctuation."""
    second_moments: Array
    tails: Array
    edges: Array
    roughness: Array
    order: Permutation = ()

    def transposed(self, order: Permutation) -> "Entry":
        names = ("parity", "first_moments", "second_moments", "tails", "edges", "roughness")
        return replace(self, order=order, **{n: getattr(self, n)[list(order)] for n in names})


def column(entries: Sequence[Entry], name: str, *shape: int) -> Array:
    return np.array([getattr(entry, name) for entry in entries]).reshape(len(entries), *shape)


def _describe(
    work: SectorWork, index: int, standardise: bool, roughness: Roughness, state: State
) -> list[Entry]:
    """`state` is on the grid where labels are worked out."""
    solver, space, parity = work.solver, state.space, work.sector.parity
    labeller, shape = Labeller(work, state), (work.field_shape[0], *space.shape)
    for _ in range(_ATTEMPTS_AT_A_STANDARD_BASIS if standardise else 0):
        if labeller.standardise():
            break
        for _ in solver.repair():
            pass
    condensate = mix(work.sector.channel.basis.T, state.vector)
    odd_axes = [axis for axis, sign in enumerate(parity) if sign == ODD]
    entries = []
    for row in range(len(work.omega)):
        if not (mode := work.mode(row)).residual <= solver.tolerance:
            continue
        pair = labeller.pair(row, *(mode.f, mode.g)[: solver.deflation.sides])
        f, g, u = pair[0], pair[-1], (mode.f + mode.g).reshape(1, *work.field_shape)
        fluctuation = np.sum(condensate * f.reshape(shape), axis=0)
        # A moment vanishes unless its integrand is even along every folded axis.
        first = [
            np.sum(fluctuation * x)
            * (odd_axes == [axis] or (not odd_axes and parity[axis] != EVEN))
            for axis, x in enumerate(space.odd_coordinates)
        ]
        second = [np.sum(fluctuation * x**2) * (not odd_axes) for x in space.coordinates]
        depletion, *moments = space.team.agreed_sum(
            [row_dots(f - g, f - g)[0] / 4, *first, *second]
        )
        entries.append(
            Entry(
                sector=index,
                row=row,
                omega=float(mode.omega),
                residual=float(mode.residual),
                doubt=float(mode.doubt),
                stiffness=mode.stiffness,
                branch_weights=labeller.branch_weights(f, g)[0],
                angular_momentum=int(labeller.angular_momenta(f)[0]),
                depletion=float(depletion),
                parity=labeller.parities(f, g)[0],
                first_moments=np.array(moments[: space.dimension]),
                second_moments=np.array(moments[space.dimension :]),
                tails=spectral_tails(work.space, u, parity)[0],
                edges=edge_shares(work.space, u)[0],
                roughness=roughness.errors(u[0]),
            )
        )
    return entries


class Catalogue:
    """Collective over all ranks. With `complete` false, it lists whatever has converged."""

    def __init__(self, spectrum: Spectrum, roughness: Roughness, complete: bool) -> None:
        self._spectrum = spectrum
        state = label_grid(spectrum.problem, spectrum.ground.state)
        own = [
            e
            for i, work in spectrum.work.items()
            for e in _describe(work, i, complete, roughness, state)
        ]
        reports = spectrum.world.gather(own if spectrum.problem.team.leads else [])
        entries = [
            entry.transposed(order)
            for report in reports
            for entry in report
            for order in spectrum.sectors[entry.sector].copies
        ]
        entries.sort(key=lambda entry: entry.omega)
        omega = np.array([entry.omega for entry in entries])
        # Inside a multiplet rounding would decide the order, so the labels do.
        ordered = []
        for tied in clusters(omega, same_frequency(omega, spectrum.settings.tolerance)):
            members = sorted((entries[i] for i in tied), key=_place_in_multiplet)
            ordered += [replace(e, omega=omega[i]) for e, i in zip(members, tied, strict=True)]
        self.entries: list[Entry] = ordered[: spectrum.settings.modes]

    def _field(
        self, index: int, order: Permutation, terms: list[tuple[float, Array]], zero: bool = False
    ) -> FoldedField:
        sector, space = self._spectrum.sectors[index], self._spectrum.ground.state.space
        shape = (sector.channel.width, *space.shape)
        return FoldedField(
            tuple((weight, term.reshape(shape)) for weight, term in terms),
            space.box if terms else empty_box(space.dimension),
            space.axes,
            sector.parity,
            sector.channel.basis * (not zero),
            order,
        )

    def amplitudes(self, sign: int) -> list[FoldedField]:
        """u for sign +1, v for sign -1."""
        fields = []
        for entry in self.entries:
            work = self._spectrum.work.get(entry.sector)
            pair = work and work.vectors(entry.row)
            terms = [(0.5, pair[0]), (0.5 * sign, pair[1])] if pair else []
            zero = sign < 0 and self._spectrum.sectors[entry.sector].channel.equal
            fields.append(self._field(entry.sector, entry.order, terms, zero))
        return fields

    def nullspace(self, side: int) -> tuple[list[FoldedField], list[FoldedField], Array]:
        """The null vectors of H+ (side F) or H- (side G), their partners and their couplings."""
        spectrum = self._spectrum
        own = {
            index: work.nullspace.zero_modes(side, work.partner_rows(side))
            for index, work in spectrum.work.items()
            if work.partners
        }
        reports = spectrum.world.gather({index: zero.couplings for index, zero in own.items()})
        vectors, partners, couplings = [], [], []
        for index, values in sorted(
            {i: c for report in reports for i, c in report.items()}.items()
        ):
            for row, coupling in enumerate(values):
                for order in spectrum.sectors[index].copies:
                    zero = own.get(index)
                    vectors.append(
                        self._field(index, order, [(1.0, zero.vectors[row])] if zero else [])
                    )
                    partners.append(
                        self._field(index, order, [(1.0, zero.partners[row])] if zero else [])
                    )
                    couplings.append(coupling)
        return vectors, partners, np.array(couplings, dtype=float)


def _place_in_multiplet(entry: Entry) -> tuple[object, ...]:
    branch = int(np.argmax(np.round(entry.branch_weights, 3)))
    return (
        branch,
        entry.angular_momentum,
        tuple(-entry.parity),
        entry.sector,
        entry.order,
        entry.row,
    )
