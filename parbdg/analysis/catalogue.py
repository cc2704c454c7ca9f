"""The modes of all sectors as one ascending list, with their observables."""

from dataclasses import replace

import numpy as np

from parbdg.analysis.complex_modes import ComplexModes
from parbdg.analysis.entry import Entry, column, moments
from parbdg.analysis.roughness import Roughness
from parbdg.arrays import Array, as_complex, clusters, empty_box, flatten, mix, row_dots
from parbdg.bdg.complex_work import ComplexWork
from parbdg.bdg.progress import same_frequency
from parbdg.bdg.real_work import SectorWork
from parbdg.bdg.response import COVERED
from parbdg.bdg.spectrum import Spectrum
from parbdg.bdg.symmetry.branches import branch_directions
from parbdg.bdg.symmetry.labels import Labeller, label_grid
from parbdg.bdg.symmetry.sectors import Permutation
from parbdg.eigen.definite.response import strongest
from parbdg.grid.folded import FoldedField
from parbdg.grid.tails import edge_shares, spectral_tails
from parbdg.states.energy import State

# A repair may turn the basis again, but rarely twice.
_ATTEMPTS_AT_A_STANDARD_BASIS = 3
# A smaller share of an f-sum rule is no response.
_FAINT = 1e-6


def _describe(
    work: SectorWork,
    index: int,
    standardise: bool,
    roughness: Roughness,
    state: State,
    directions: list[Array],
    probes: Array,
) -> list[Entry]:
    """`state` and its `branch_directions` are on the grid where labels are worked out."""
    solver, space, parity = work.solver, state.space, work.sector.parity
    labeller, shape = Labeller(work, state, directions), (work.field_shape[0], *space.shape)
    for _ in range(_ATTEMPTS_AT_A_STANDARD_BASIS if standardise else 0):
        if labeller.standardise():
            break
        for _ in solver.repair():
            pass
    condensate = mix(work.sector.channel.basis.T, state.vector)
    kicks = flatten(
        probes[:, None] * mix(work.sector.channel.basis.T, work.level.stationary.state.vector)
    )
    entries = []
    for row in range(len(work.omega)):
        if not (mode := work.mode(row)).residual <= solver.tolerance:
            continue
        pair = labeller.pair(row, *(mode.f, mode.g)[: solver.deflation.sides])
        f, g, u = pair[0], pair[-1], (mode.f + mode.g).reshape(1, *work.field_shape)
        fluctuation = np.sum(condensate * f.reshape(shape), axis=0)
        depletion, *sums = space.team.agreed_sum(
            [row_dots(f - g, f - g)[0] / 4, *moments(space, parity, fluctuation)]
        )
        parities = labeller.parities(f, g)[0]
        entries.append(
            Entry(
                sector=index,
                row=row,
                omega=float(mode.omega),
                residual=float(mode.residual),
                doubt=float(mode.doubt),
                stiffness=mode.stiffness,
                branch_weights=labeller.branch_weights(f, g)[0],
                angular_momentum=labeller.angular_momentum(f, parities),
                depletion=float(depletion),
                parity=parities,
                first_moments=np.array(sums[: space.dimension]),
                second_moments=np.array(sums[space.dimension :]),
                tails=spectral_tails(work.space, u, parity)[0],
                edges=edge_shares(work.space, u)[0],
                roughness=roughness.errors(u[0]),
                overlaps=space.team.agreed_sum(kicks @ mode.f[0]) if len(kicks) else np.empty(0),
            )
        )
    return entries


class Catalogue:
    """Collective over all ranks. With `complete` false, it lists whatever has converged."""

    def __init__(self, spectrum: Spectrum, roughness: Roughness, complete: bool) -> None:
        self._spectrum = spectrum
        state = label_grid(spectrum.problem, spectrum.stationary.state)
        self._real = {i: work for i, work in spectrum.work.items() if isinstance(work, SectorWork)}
        self._complex = {
            i: ComplexModes(w) for i, w in spectrum.work.items() if isinstance(w, ComplexWork)
        }
        own = []
        directions = branch_directions(spectrum.problem.model.gas, state) if self._real else []
        for index, work in spectrum.work.items():
            probes = spectrum.probes.on(work.space, work.sector.parity)
            if isinstance(work, SectorWork):
                own += _describe(work, index, complete, roughness, state, directions, probes)
            else:
                own += self._complex[index].entries(index, roughness, probes)
        own = [entry for entry in own if entry.residual <= spectrum.settings.tolerance]
        cut = spectrum.cut()
        found = sum(np.count_nonzero(work.omega <= cut) for work in spectrum.work.values())
        listed = np.count_nonzero(column(own, "modulus") <= cut + 1e-9 * (1 + cut))
        self.lacks_modes = any(spectrum.world.gather(listed < found))
        counts = {i: len(modes.work.solver.curvatures) for i, modes in self._complex.items()}
        counts = {i: n for report in spectrum.world.gather(counts) for i, n in report.items()}
        self.negative_directions = sum(
            n * len(spectrum.sectors[i].copies) for i, n in counts.items()
        )
        reports = spectrum.world.gather(own if spectrum.problem.team.leads else [])
        entries = [
            entry.transposed(order)
            for report in reports
            for entry in report
            for order in spectrum.sectors[entry.sector].copies
        ]
        entries.sort(key=lambda entry: entry.modulus)
        moduli = np.array([entry.modulus for entry in entries])
        # Inside a multiplet rounding would decide the order, so the labels do.
        ordered = []
        for tied in clusters(moduli, same_frequency(moduli, spectrum.settings.tolerance)):
            members = zip(
                sorted((entries[i] for i in tied), key=_place_in_multiplet), tied, strict=True
            )
            ordered += [e if e.growth_rate else replace(e, omega=moduli[i]) for e, i in members]
        self.entries: list[Entry] = _wanted(ordered, spectrum)

    def _field(
        self, index: int, order: Permutation, terms: list[tuple[float, Array]], zero: bool = False
    ) -> FoldedField:
        sector, space = self._spectrum.sectors[index], self._spectrum.stationary.state.space
        shape = (sector.channel.width, *space.shape)
        return FoldedField(
            tuple((weight, term.reshape(shape)) for weight, term in terms),
            space.box if terms else empty_box(space.dimension),
            space.axes,
            sector.parity,
            sector.channel.basis * (not zero),
            order,
        )

    def _complex_fields(
        self, found: list[tuple[int, Permutation, Array | None]]
    ) -> list[FoldedField]:
        """From their sectors, transposes and values, which other groups lack. Real if all are."""
        spectrum, space = self._spectrum, self._spectrum.stationary.state.space
        sizes = [
            (np.abs(f.imag).max(initial=0), np.abs(f).max(initial=0))
            for *_, f in found
            if f is not None
        ]
        stray, size = spectrum.world.max(np.max([(0, 0), *sizes], axis=0))
        real = stray <= 0.1 * spectrum.settings.tolerance * size / (
            1 + abs(spectrum.stationary.state.mu).max()
        )
        basis = np.eye(len(spectrum.stationary.state.mu), dtype=float if real else complex)
        return [
            FoldedField(
                () if values is None else ((1.0, values.real if real else values),),
                empty_box(space.dimension) if values is None else space.box,
                space.axes,
                spectrum.sectors[index].parity,
                basis,
                order,
            )
            for index, order, values in found
        ]

    def complex_nullspace(self) -> tuple[list[FoldedField], list[FoldedField], Array]:
        spectrum, state = self._spectrum, self._spectrum.stationary.state
        own = {
            index: modes.work.nullspace.zero_modes(modes.work.solver)
            for index, modes in self._complex.items()
        }
        reports = spectrum.world.gather({index: found[2] for index, found in own.items()})
        couplings = sorted({i: c for report in reports for i, c in report.items()}.items())
        rows = [
            (i, order, row, c)
            for i, values in couplings
            for row, c in enumerate(values)
            for order in spectrum.sectors[i].copies
        ]
        vectors, partners = (
            self._complex_fields(
                [
                    (
                        i,
                        order,
                        as_complex(own[i][kind][row].reshape(state.vector.shape), len(state.mu))
                        if i in own
                        else None,
                    )
                    for i, order, row, _ in rows
                ]
            )
            for kind in (0, 1)
        )
        return vectors, partners, np.array([c for *_, c in rows], dtype=float)

    def amplitudes(self, sign: int) -> list[FoldedField]:
        """u for sign +1, v for sign -1."""
        if self._spectrum.stationary.state.is_complex:
            pairs = {i: modes.pairs for i, modes in self._complex.items()}
            return self._complex_fields(
                [
                    (
                        e.sector,
                        e.order,
                        pairs[e.sector][e.row][(1 - sign) // 2] if e.sector in pairs else None,
                    )
                    for e in self.entries
                ]
            )
        fields = []
        for entry in self.entries:
            work = self._real.get(entry.sector)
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
            for index, work in self._real.items()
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


def _wanted(entries: list[Entry], spectrum: Spectrum) -> list[Entry]:
    settings, probes = spectrum.settings, spectrum.probes
    rows, most = np.arange(len(entries)), settings.modes
    if settings.up_to:
        moduli = column(entries, "modulus")
        rows, most = (
            rows[moduli - same_frequency(moduli, settings.tolerance) <= settings.up_to],
            len(rows),
        )
    if settings.probe:
        strengths = np.abs(column(entries, "overlaps", len(probes.shapes))) ** 2
        shares = (
            strengths
            * (column(entries, "omega") * column(entries, "krein"))[:, None]
            / probes.whole
        )
        goals = np.full(len(probes.shapes), COVERED)
        rows = rows[strongest(np.round(shares[rows], 9), goals, most)]
        rows = rows[shares[rows].max(axis=1) > _FAINT]
    chosen = set(rows[:most].tolist())
    return [entry for n, entry in enumerate(entries) if n in chosen or entry.krein < 1]


def _place_in_multiplet(entry: Entry) -> tuple[object, ...]:
    branch = int(np.argmax(np.round(entry.branch_weights, 3)))
    return (
        -entry.krein,
        branch,
        entry.angular_momentum,
        np.nan_to_num(-np.round(entry.l_z, 3)),
        tuple(-entry.parity),
        entry.sector,
        entry.order,
        entry.row,
    )
