"""The numbers that a result holds for each mode."""

from collections.abc import Sequence

import numpy as np

from parbdg.analysis.ground import GroundObservables
from parbdg.analysis.mode_record import ModeRecord, column
from parbdg.arrays import Array
from parbdg.bdg.labels import NO_ANGULAR_MOMENTUM
from parbdg.physics.probes import Probes, named_probes
from parbdg.storage.modes import BRANCHES

# Without an angular momentum, only what the default grid error can split is one multiplet.
_SAME_MULTIPLET = 1e-7
# A cubic grid splits a multiplet of a round trap by up to this much before it is warned about.
_SPLIT_MULTIPLET = 1e-4


def _multiplets(omega: Array, kinds: Array, momentum: Array, tolerance: float) -> Array:
    """Numbered from 1: equal frequencies, or one kind and angular momentum split by the grid.

    `kinds` has a row of labels for each mode.
    """
    numbers = np.zeros(len(omega), dtype=int)
    for index, value in enumerate(omega):
        gaps = (value - omega[:index]) / (1 + value)
        same = gaps <= tolerance
        if momentum[index] == NO_ANGULAR_MOMENTUM:
            same |= gaps <= _SAME_MULTIPLET
        else:
            is_kin = np.all(kinds[:index] == kinds[index], axis=1)
            is_kin &= momentum[:index] == momentum[index]
            # Without angular momentum a level has one mode, so nothing splits.
            same |= is_kin & (gaps <= (_SPLIT_MULTIPLET if momentum[index] else 0))
        numbers[index] = numbers[:index][same][-1] if same.any() else numbers.max() + 1
    return numbers


def mode_table(
    records: Sequence[ModeRecord], observed: GroundObservables, probes: Probes, tolerance: float
) -> dict[str, Array]:
    """The small datasets of /modes, and those of /response, by their path in the result file."""
    dimension = len(observed.confined)
    omega = column(records, "omega").astype(float)
    krein = column(records, "krein").astype(int)
    weights = column(records, "branch_weights", len(BRANCHES))
    branch = column(records, "branch").astype(int)
    momentum = column(records, "angular_momentum").astype(int)
    l_z = column(records, "l_z").astype(float)
    kinds = np.column_stack([branch, krein, np.sign(np.nan_to_num(l_z))])
    table = {
        "modes/omega": omega,
        "modes/growth_rate": column(records, "growth_rate").astype(float),
        "modes/krein": krein,
        "modes/residual": column(records, "residual"),
        "modes/parity": column(records, "parity", dimension).astype(int),
        "modes/branch": np.array(BRANCHES, dtype="S")[branch],
        "modes/branch_weights": weights,
        "modes/multiplet": _multiplets(column(records, "modulus"), kinds, momentum, tolerance),
        "modes/angular_momentum": momentum,
        "modes/l_z": l_z,
        "modes/depletion": column(records, "depletion"),
    }
    return table | _responses(records, observed, probes)


def _responses(
    records: Sequence[ModeRecord], observed: GroundObservables, probes: Probes
) -> dict[str, Array]:
    """For the case's probes and the named ones: each mode's strength, and their f-sum share."""
    first = column(records, "first_moments", len(observed.confined))
    second = column(records, "second_moments", len(observed.confined))
    overlaps = column(records, "overlaps", len(probes.shapes)).T
    responses = dict(zip(probes.shapes, zip(overlaps, probes.whole, strict=True), strict=True))
    for name, (linear, square) in named_probes(observed.confined).items():
        # The f-sum rule: sum of omega * strength = <|grad probe|^2> / 2.
        whole_sum = (
            linear @ linear * observed.mobility / 2 + 2 * square**2 @ observed.second_moments
        )
        responses[name] = (first @ linear + second @ square, whole_sum)
    energies = column(records, "krein") * column(records, "omega")
    table = {}
    for name, (overlap, whole_sum) in responses.items():
        strength = np.abs(overlap) ** 2
        table[f"response/{name}/strength"] = strength
        table[f"response/{name}/f_sum_share"] = np.array(energies @ strength / whole_sum)
    return table
