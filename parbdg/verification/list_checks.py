"""The checks of the list of modes, which need none of their fields."""

from collections.abc import Iterator

import numpy as np

from parbdg.eigen.indefinite.modes import accounted_directions
from parbdg.result import Result
from parbdg.storage.result import STABILITIES, stability_of
from parbdg.verification.check import Check, largest, worst

# A multiplet at solver.up_to is completed, which a loose tolerance stretches by up to this share.
_BEYOND_THE_LIMIT = 1e-2
# Growing modes of one multiplet are ordered by their labels, and their moduli agree this well.
_SAME_MODULUS = 1e-9


def list_checks(result: Result) -> Iterator[Check]:
    solver = result.case.solver
    moduli = np.hypot(result.omega, result.growth_rate)
    if solver.up_to:
        # Anomalous modes are listed wherever they lie.
        excess = np.where(result.krein > 0, np.maximum(moduli / solver.up_to - 1, 0), 0)
        yield worst("frequencies up to the limit", excess, _BEYOND_THE_LIMIT)
    elif not solver.probe:
        count = len(moduli) - int(np.count_nonzero(result.krein[solver.modes :] < 1))
        yield Check("count of modes", abs(count - solver.modes), 0, f"{count} of {solver.modes}")
    usable = np.isfinite(moduli) & (result.omega >= 0) & (result.growth_rate >= 0)
    yield worst("positive, finite frequencies", ~usable, 0)
    drops = np.maximum(0, -np.diff(moduli, prepend=0))
    yield worst("ascending order", drops, _SAME_MODULUS if result.growth_rate.any() else 0.0)
    yield _stability_check(result)
    yield worst("stored residuals", np.abs(result.residual), solver.tolerance)


def _stability_check(result: Result) -> Check:
    ground = result.ground
    accounted = accounted_directions(result.omega, result.growth_rate, result.krein)
    # A growth rate below its error may or may not count.
    errors = np.array([mode.error for mode in result.modes])
    sure_growth = np.where(result.growth_rate > errors, result.growth_rate, 0)
    mildest = STABILITIES.index(stability_of(sure_growth, accounted))
    gravest = STABILITIES.index(stability_of(result.growth_rate, accounted))
    if result.case.bloch_axes:
        # A listed mode shares its directions with -q.
        accounted = (accounted + 1) // 2
    if result.selection or result.case.bloch_axes:
        # The other sectors' modes are not in the file.
        accounted = max(accounted, ground.accounted_directions)
        gravest = len(STABILITIES)
    faults = [
        ground.negative_directions - accounted,
        ground.accounted_directions - accounted,
        0 if ground.stability in STABILITIES[mildest : gravest + 1] else 1,
    ]
    note = f"{accounted} of {ground.negative_directions}"
    return Check("negative directions accounted for", largest(faults), 0, note)
