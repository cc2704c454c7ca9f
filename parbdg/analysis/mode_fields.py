"""The modes' u and v, and the zero modes, as fields that unfold when they are read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parbdg.analysis.mode_record import ModeRecord
from parbdg.arrays import Array, as_complex, empty_box
from parbdg.bdg.modes import Terms
from parbdg.bdg.spectrum import FinishedModes, Spectrum
from parbdg.bdg.symmetry.sectors import Permutation
from parbdg.grid.folded import FoldedField

# Imaginary parts are dropped if that adds less than this share of the tolerance to a residual.
_NEGLIGIBLE = 0.1


@dataclass(frozen=True)
class ZeroModeFields:
    vectors: list[FoldedField]
    partners: list[FoldedField]
    couplings: Array


NO_ZERO_MODES = ZeroModeFields([], [], np.empty(0))


def amplitude_fields(
    spectrum: Spectrum, finished: FinishedModes, records: Sequence[ModeRecord]
) -> tuple[list[FoldedField], list[FoldedField]]:
    """u and v of each record. Collective."""
    u_fields, v_fields = [], []
    for record in records:
        modes = finished.by_sector.get(record.sector)
        u, v = modes.terms(record.number) if modes else ([], [])
        u_fields.append(_field(spectrum, record.sector, record.order, u))
        v_field = _field(spectrum, record.sector, record.order, v)
        if spectrum.sectors[record.sector].channel.equal:
            v_field = replace(v_field, basis=np.zeros_like(v_field.basis))
        v_fields.append(v_field)
    return _real_if_all_are(spectrum, u_fields), _real_if_all_are(spectrum, v_fields)


def zero_mode_fields(spectrum: Spectrum, side: int) -> ZeroModeFields:
    """The nullspace of one side of the Hessian, in all sectors. Collective."""
    state = spectrum.stationary.state
    own = {
        index: solver.nullspace.zero_modes(side)
        for index, solver in spectrum.solvers.items()
        if solver.nullspace.partners
    }

    def terms(index: int, row: Array) -> Terms:
        field = row.reshape(spectrum.sectors[index].channel.width, *state.space.shape)
        return [(1.0, as_complex(field, len(state.mu)) if state.is_complex else field)]

    vectors, partners, couplings = [], [], []
    by_sector = spectrum.of_all_groups({index: zero.couplings for index, zero in own.items()})
    for index, values in by_sector.items():
        for row, coupling in enumerate(values):
            vector = terms(index, own[index].vectors[row]) if index in own else []
            partner = terms(index, own[index].partners[row]) if index in own else []
            for order in spectrum.sectors[index].copies:
                vectors.append(_field(spectrum, index, order, vector))
                partners.append(_field(spectrum, index, order, partner))
                couplings.append(coupling)
    return ZeroModeFields(
        _real_if_all_are(spectrum, vectors),
        _real_if_all_are(spectrum, partners),
        np.array(couplings, dtype=float),
    )


def _field(spectrum: Spectrum, index: int, order: Permutation, terms: Terms) -> FoldedField:
    """Of the sector at `index`. Ranks of other groups have no `terms`."""
    sector, state = spectrum.sectors[index], spectrum.stationary.state
    basis = spectrum.spinors(index)
    box = state.space.box if terms else empty_box(state.space.dimension)
    return FoldedField(tuple(terms), box, state.space.axes, sector.parity, basis, order)


def _real_if_all_are(spectrum: Spectrum, fields: list[FoldedField]) -> list[FoldedField]:
    state = spectrum.stationary.state
    if not state.is_complex:
        return fields
    values = [term for field in fields for _, term in field.terms]
    imaginary = max((np.abs(term.imag).max(initial=0) for term in values), default=0.0)
    size = max((np.abs(term).max(initial=0) for term in values), default=0.0)
    imaginary, size = spectrum.world.max(np.array([imaginary, size]))
    if imaginary * (1 + np.abs(state.mu).max()) > _NEGLIGIBLE * spectrum.settings.tolerance * size:
        return fields
    return [
        replace(
            field,
            terms=tuple((weight, term.real) for weight, term in field.terms),
            basis=field.basis.real,
        )
        for field in fields
    ]
