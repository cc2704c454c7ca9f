"""The wanted modes of all sectors as one ascending list."""

from dataclasses import replace

import numpy as np

from parbdg.analysis.axial import with_sine
from parbdg.analysis.mode_record import LABEL_DECIMALS, ModeRecord, column, converged_records
from parbdg.analysis.roughness import Roughness
from parbdg.arrays import clusters
from parbdg.bdg.progress import same_frequency
from parbdg.bdg.response import COVERED
from parbdg.bdg.spectrum import FinishedModes, Spectrum
from parbdg.bdg.symmetry.sectors import Permutation
from parbdg.eigen.definite.response import strongest
from parbdg.grid.axial.space import AxialSpace

# A smaller share of an f-sum rule is no response.
_FAINT = 1e-6
# Further decimals of such a share are rounding, which must not choose among equal modes.
_SHARE_DECIMALS = 9
# Finishing a mode may move it across the cut by this share of 1 + omega.
_AT_THE_CUT = 1e-9


class Catalogue:
    """Collective over all ranks. It lists the modes that have converged."""

    def __init__(self, spectrum: Spectrum, finished: FinishedModes, roughness: Roughness) -> None:
        own: list[ModeRecord] = []
        for index, modes in finished.by_sector.items():
            probes = spectrum.probes.on(modes.space, modes.sector.parity)
            own += converged_records(index, modes, finished.state, roughness, probes)
        self.lacks_modes = any(spectrum.world.gather(_lacks_modes(spectrum, own)))
        """Whether a mode that the search has found misses the tolerance."""
        self.negative_directions = spectrum.negative_directions()
        reports = spectrum.world.gather(own if spectrum.problem.team.leads else [])
        with_copies = [
            _copy_of(record, order, spectrum)
            for report in reports
            for record in report
            for order in spectrum.sectors[record.sector].copies
        ]
        self.records = _wanted(_in_order(with_copies, spectrum.settings.tolerance), spectrum)


def _copy_of(record: ModeRecord, order: Permutation, spectrum: Spectrum) -> ModeRecord:
    is_sine = isinstance(spectrum.stationary.state.space, AxialSpace) and order[0] != 0
    return with_sine(record, order) if is_sine else record.transposed(order)


def _lacks_modes(spectrum: Spectrum, own: list[ModeRecord]) -> bool:
    cut = spectrum.cut()
    found = sum(np.count_nonzero(solver.omega <= cut) for solver in spectrum.solvers.values())
    listed = np.count_nonzero(column(own, "modulus") <= cut + _AT_THE_CUT * (1 + cut))
    return bool(listed < found)


def _in_order(records: list[ModeRecord], tolerance: float) -> list[ModeRecord]:
    """By modulus. Inside a multiplet rounding would decide the order, so the labels do."""
    records = sorted(records, key=lambda record: record.modulus)
    moduli = column(records, "modulus")
    ordered = []
    for tied in clusters(moduli, same_frequency(moduli, tolerance)):
        members = sorted((records[place] for place in tied), key=_place_in_multiplet)
        for record, modulus in zip(members, moduli[tied], strict=True):
            # The frequencies stay where they are, so that they still ascend.
            ordered.append(record if record.growth_rate else replace(record, omega=modulus))
    return ordered


def _place_in_multiplet(record: ModeRecord) -> tuple[object, ...]:
    return (
        -record.krein,
        record.branch,
        record.angular_momentum,
        np.nan_to_num(-np.round(record.l_z, LABEL_DECIMALS)),
        tuple(-record.parity),
        record.sector,
        record.order,
        record.number,
    )


def _wanted(records: list[ModeRecord], spectrum: Spectrum) -> list[ModeRecord]:
    """Those that [solver] asks for, and all anomalous ones."""
    settings, probes = spectrum.settings, spectrum.probes
    places = np.arange(len(records))
    most = len(records) if settings.up_to else settings.modes
    if settings.up_to:
        moduli = column(records, "modulus")
        places = places[moduli - same_frequency(moduli, settings.tolerance) <= settings.up_to]
    if settings.probe:
        strengths = np.abs(column(records, "overlaps", len(probes.shapes))) ** 2
        energies = column(records, "omega") * column(records, "krein")
        shares = strengths * energies[:, None] / probes.whole
        goals = np.full(len(probes.shapes), COVERED)
        places = places[strongest(np.round(shares[places], _SHARE_DECIMALS), goals, most)]
        places = places[shares[places].max(axis=1) > _FAINT]
    chosen = set(places[:most].tolist())
    return [record for place, record in enumerate(records) if place in chosen or record.krein < 1]
