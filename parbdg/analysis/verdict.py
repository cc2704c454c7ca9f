"""Whether a state is stable, as far as the errors of its modes allow to say."""

from collections.abc import Sequence

import numpy as np

from parbdg.analysis.grid_errors import GridErrors
from parbdg.analysis.mode_record import ModeRecord, column
from parbdg.arrays import Array
from parbdg.eigen.indefinite.modes import accounted_directions
from parbdg.states.energy import State
from parbdg.storage.result import stability_of

# A grid can make a free soliton or vortex grow or oscillate at up to this share of the state's
# energy scale. Faster growth is believed: a coarse grid's estimate of its error is far too high.
_PINNING = 1e-2


def verdict(
    records: Sequence[ModeRecord],
    errors: GridErrors,
    negative_directions: int,
    state: State,
    level_spacing: float,
) -> dict[str, Array]:
    """The datasets on stability by their path in the result file, with their own warnings."""
    omega = column(records, "omega")
    growth = column(records, "growth_rate")
    krein = column(records, "krein")
    pinning = _PINNING * max(level_spacing, state.kinetic_energy)
    noise = np.minimum(errors.total, errors.rounding + pinning)
    # A frequency within its noise of 0 may as well be a growth rate, and the other way round.
    undecided = np.where(growth > 0, growth, omega) <= noise
    sure_growth = np.where(undecided, 0, growth)
    warnings = []
    if state.is_complex and undecided.any():
        warnings.append(
            f"{np.count_nonzero(undecided)} mode(s) have a frequency or growth rate below their "
            "error, as a soliton has far from any wall. Whether they grow is undecided, and they "
            "do not count as a dynamical instability"
        )
    if sure_growth.any() and np.all(growth <= errors.total):
        warnings.append(
            "no growth rate exceeds its grid error, so the instability may be the grid's. "
            "Raise grid.points"
        )
    return {
        "ground/stability": np.array(stability_of(sure_growth, negative_directions), dtype="S"),
        "ground/negative_directions": np.array(negative_directions),
        "ground/accounted_directions": np.array(accounted_directions(omega, growth, krein)),
        "warnings": np.array([text.encode() for text in warnings], dtype="S"),
    }
