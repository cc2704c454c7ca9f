"""Choosing the next level, and how hard to work on it, from the tails on the last."""

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.level import SectorWork
from parbdg.bdg.progress import LOOSEST_TOLERANCE, Progress, Tally
from parbdg.grid.tails import spectral_tails
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation

# A level with smaller tails than this, as an amplitude, shows the next where its modes are.
_TRUSTED_TAIL = 3e-3


def _tails(work: SectorWork) -> Array:
    """Per axis, the larger amplitude at the rim of k-space: the state's or the highest mode's."""
    space, highest = work.space, np.argsort(work.solver.omega)[-1:]
    state = spectral_tails(space, work.level.ground.state.vector[None], space.even)
    mode = spectral_tails(space, work.locked().f.data[highest], work.sector.parity)
    return np.sqrt(np.vstack([state, mode]).max(axis=0))


def next_level(
    world: Team,
    problem: Discretisation,
    last: Progress,
    work: dict[int, SectorWork],
    ceiling: float,
) -> Progress:
    levels, wanted = problem.levels, problem.case.solver.tolerance
    refined = np.array(levels[last.level]) < levels[-1]
    tail = float(world.max(max(_tails(sector)[refined].max() for sector in work.values())))
    widths = np.array([axis.half_width for axis in problem.axes])
    wavenumbers = np.pi / 2 * np.array(levels[last.level]) / widths
    resolved = tail < _TRUSTED_TAIL and wavenumbers[refined].min() ** 2 / 2 > 2 * ceiling
    exact = tail < 1e-3 * wanted and last.tolerance <= wanted
    abandoned = [tally.abandoned for tally in last.tallies]
    return Progress(
        level=len(levels) - 1 if exact else last.level + 1,
        # Halving the spacing squares the tails, and the smooth part of the error is their square.
        tolerance=max(wanted, min(0.03 * tail**4, LOOSEST_TOLERANCE)),
        # A user's potential may have a narrow well that only the finest grid sees.
        trusted=bool(resolved) and not any(abandoned) and problem.case.trap.harmonic,
        tallies=[Tally() for _ in last.tallies],
        coarser_tallies=last.tallies,
        coarser={index: sector.locked() for index, sector in work.items() if not abandoned[index]},
    )
