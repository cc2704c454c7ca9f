"""What a rung's state and modes say of its grid."""

from dataclasses import dataclass

import numpy as np

from parbdg.analysis.droplets import emission_threshold
from parbdg.arrays import Array
from parbdg.physics.axial import AxialDiscretisation
from parbdg.run.rung import Rung
from parbdg.states.soft_waves import mode_wavenumbers
from parbdg.storage.itinerary import Reading

# By dimension. Closer to the threshold for emitting atoms, a droplet's mode needs too wide a box.
_WELL_BOUND = {1: 0.98, 2: 0.9, 3: 0.75}
# Axes along which the cloud's sizes agree this well are equivalent.
_SAME_SIZE = 1e-3
# Two rungs agree if each change is within this many times their estimated errors,
_ALLOWANCE = 3.0
# or within rounding, as a share of the value; and if none exceeds this share of 1 + omega.
_ROUNDING, AGREEMENT = 1e-10, 1e-3


@dataclass(frozen=True)
class Verdict:
    """Each array has a value for each axis. The errors are estimates, over 1 + omega."""

    spacing: Array
    state_spacing: Array
    """The part that is known before the modes are."""
    box: Array
    confined: Array
    soft: Array
    """The largest wavenumber of a wave that may grow, or be among the wanted modes."""
    reading: Reading | None = None
    """If the rung has modes."""


def state_verdict(rung: Rung) -> Verdict:
    """From the state alone."""
    spacing, box = rung.state_errors()
    soft = mode_wavenumbers(rung.problem, rung.states[0], rung.case.solver.up_to or 0.0)
    equal = _equivalent_axes(rung)
    spacing = _shared(spacing, equal)
    return Verdict(spacing, spacing, _shared(box, equal), rung.observed.confined, soft)


def verdict_on(rung: Rung) -> Verdict:
    """From the state, and from the modes if the rung has all that are wanted."""
    own = state_verdict(rung)
    compared = rung.lowest_modes
    if compared is None or not compared.is_whole or compared.cut() == np.inf:
        return own
    state = rung.states[0]
    equal = _equivalent_axes(rung)
    is_result = compared.is_final and compared is rung.spectrum
    findings = rung.final_findings if is_result else rung.findings(compared, complete=False)
    errors = (rung.final_findings if compared.is_final else findings).errors
    bound = _WELL_BOUND[rung.case.dimension] * emission_threshold(rung.problem, state)
    spacing = _shared(errors.worst(errors.spacing), equal)
    box = _shared(errors.worst(errors.box, below=bound), equal)
    is_bound = findings.errors.omega < bound
    # A frequency's error is about the square of its residual.
    unconverged = compared.settings.tolerance**2 * (1 + findings.errors.omega) ** 2
    reading = Reading(
        largest_wavenumbers=rung.problem.largest_wavenumbers.tolist(),
        energy=state.energy,
        energy_error=float(own.spacing.sum() + own.box.sum()),
        omega=findings.errors.omega[is_bound].tolist(),
        errors=(findings.errors.total + unconverged)[is_bound].tolist(),
        negative_directions=compared.negative_directions(),
        spacing_errors=spacing.tolist(),
    )
    soft = mode_wavenumbers(rung.problem, state, compared.cut())
    spacing, box = np.maximum(spacing, own.spacing), np.maximum(box, own.box)
    return Verdict(spacing, own.spacing, box, own.confined, soft, reading)


def _equivalent_axes(rung: Rung) -> Array:
    """A matrix that marks the pairs of axes that are to keep equal grids."""
    trap, sizes = rung.case.trap, rung.observed.rms_size
    settings = list(zip(rung.problem.axes, trap.gamma, strict=True))
    equal = np.array([[first == second for first in settings] for second in settings])
    if isinstance(rung.problem, AxialDiscretisation):
        is_across = np.arange(rung.case.dimension) < 2
        return np.equal.outer(is_across, is_across)
    if rung.case.is_harmonic:
        return equal
    return equal & np.isclose(sizes, sizes[:, None], _SAME_SIZE, 0, equal_nan=True)


def _shared(errors: Array, equal: Array) -> Array:
    """Equivalent axes differ only by a state's orientation, or where a multiplet is cut."""
    return np.max(np.where(equal, errors, 0), axis=1)


def changes(now: Reading, before: Reading) -> Array:
    """Of the frequencies that both rungs list."""
    count = min(len(now.omega), len(before.omega))
    return np.abs(np.subtract(now.omega[:count], before.omega[:count]))


def unexplained_change(now: Reading, before: Reading) -> float:
    """The largest change of the energy or a frequency that the estimated errors do not allow."""
    moved = changes(now, before)
    count = len(moved)
    moved = np.append(moved, abs(now.energy - before.energy))
    sizes = 1 + np.abs([*now.omega[:count], now.energy])
    errors = np.add(now.errors[:count], before.errors[:count])
    errors = np.append(errors, now.energy_error + before.energy_error)
    return float(moved[moved > _ALLOWANCE * errors + _ROUNDING * sizes].max(initial=0))


def agree(now: Reading, before: Reading) -> bool:
    """Whether the changes between two rungs are small, and their estimated errors explain them."""
    moved = changes(now, before)
    is_small = np.all(moved <= AGREEMENT * (1 + np.array(now.omega[: len(moved)])))
    is_as_stable = now.negative_directions == before.negative_directions
    return bool(is_small and is_as_stable and not unexplained_change(now, before))
