"""Choosing the next level, and how hard to work on it, from the tails on the last."""

from dataclasses import replace

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.level import Work
from parbdg.bdg.progress import LOOSEST_TOLERANCE, Progress, Tally
from parbdg.grid.tails import edge_shares, spectral_tails
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation, Points
from parbdg.states.energy import Energy, State

# A level with smaller tails than this, as an amplitude, shows the next where its modes are.
_TRUSTED_TAIL = 3e-3
# With larger tails than this, its modes are no better than those of a core.
_USEFUL_TAIL = 1e-2
# In units of 1 / healing length. With fewer waves a grid pins vortices, which fakes instabilities.
_FREE_CORE = 1.2
# A tail, and an amplitude at the edge, of this many tolerances leave a finer grid nothing to do.
_FINISHING, _HARMLESS_EDGE = 0.2, 2.0
# V is represented if it hides nothing deeper than this share of the highest frequency.
_HIDDEN = 0.01


def _highest_mode(work: Work) -> Array:
    return work.locked().f.data[np.argsort(work.solver.omega)[-1:]]


def _tails(work: Work) -> Array:
    """Per axis, the larger amplitude at the rim of k-space: the state's or the highest mode's."""
    space = work.space
    state = spectral_tails(space, work.level.ground.state.vector[None], space.even)
    mode = spectral_tails(space, _highest_mode(work), work.sector.parity)
    return np.sqrt(np.vstack([state, mode]).max(axis=0))


def _edge(work: Work) -> float:
    return float(np.sqrt(edge_shares(work.space, _highest_mode(work)).max(initial=0)))


def pins(problem: Discretisation, state: State, points: Points) -> bool:
    """Whether a coarse level is too coarse for the vortices that a complex state may have."""
    if not state.is_complex:
        return False
    each = problem.mean_field(state.space, state.vector).interaction()[0]
    needed = _FREE_CORE * np.sqrt(2 * state.space.team.max(each.max(initial=0)))
    # A lattice has soft modes, which the least pinning spoils.
    needed *= 3 if problem.case.trap.rotation else 1
    axes = zip(points, problem.axes, strict=True)
    if any(n < a.points and a.largest_wavenumber * n / a.points < needed for n, a in axes):
        return True
    space = problem.space(points, state.space.folded)
    return not is_of_use(problem, replace(state, space=space, vector=space.receive(state.piece)))


def is_of_use(problem: Discretisation, state: State) -> bool:
    """Whether a coarse level would give better guesses than the next level's cores."""
    space = state.space
    if space.dimension == 1 or Energy(problem, space).scales(state).corrugated:
        return True
    refined = np.array([axis.points for axis in space.axes]) < problem.finest
    return bool(
        spectral_tails(space, state.vector[None], space.even)[0, refined].max() < _USEFUL_TAIL**2
    )


def _fourth_differences(values: Array, axis: int) -> Array:
    pads = [(2, 2) if index == values.ndim + axis else (0, 0) for index in range(values.ndim)]
    return np.pad(np.abs(np.diff(values, 4, axis)), pads, mode="edge")


def _hidden_depth(problem: Discretisation, state: State, points: Points, ceiling: float) -> float:
    """How deep a feature of V may lie between a level's points, where low modes could reach it."""
    if problem.case.trap.harmonic:
        return 0.0
    space, worst = state.space, 0.0
    added, low = (
        problem.added_potential(space),
        problem.potential(space) < state.mu.max() + 4 * ceiling,
    )
    for axis, (fine, coarse) in enumerate(zip(problem.finest, points, strict=True)):
        rough = space.along(axis, _fourth_differences, added)[low].max(initial=0)
        worst = max(worst, rough * (fine / coarse / 4) ** 4)
    return worst


def vouches(
    world: Team, problem: Discretisation, state: State, points: Points, top: float, ceiling: float
) -> bool:
    """Whether waves up to the energy `top`, on these points, show every mode below a ceiling."""
    hidden = world.max(_hidden_depth(problem, state, points, ceiling))
    # Attraction lowers short waves, as to a roton.
    field = problem.mean_field(state.space, state.vector)
    attraction = world.max(field.attraction()) if problem.model.attractive else 0
    return bool(hidden <= _HIDDEN * ceiling and top > 2 * ceiling + attraction)


def next_level(
    world: Team,
    problem: Discretisation,
    state: State,
    last: Progress,
    work: dict[int, Work],
    ceiling: float,
) -> Progress:
    levels, wanted = problem.levels, problem.case.solver.tolerance
    refined = np.array(levels[last.level]) < levels[-1]
    tail = float(world.max(max(_tails(sector)[refined].max() for sector in work.values())))
    widths = np.array([axis.half_width for axis in problem.axes])
    wavenumbers = np.pi / 2 * np.array(levels[last.level]) / widths
    top = wavenumbers[refined].min() ** 2 / 2
    resolved = (
        vouches(world, problem, state, levels[last.level], top, ceiling) and tail < _TRUSTED_TAIL
    )
    exact = tail < 1e-2 * wanted and last.tolerance <= wanted
    following = len(levels) - 1 if exact else last.level + 1
    # A level less than twice as fine pays only if it finishes the work.
    if following == len(levels) - 2 and np.all(
        np.array(levels[following])[refined] < 1.8 * np.array(levels[last.level])[refined]
    ):
        # What the edge of the box cuts off falls only slowly with the spacing.
        edge = float(world.max(max(map(_edge, work.values()))))
        following += tail**1.5 > _FINISHING * wanted or edge > _HARMLESS_EDGE * wanted
    abandoned = [tally.abandoned for tally in last.tallies]
    return Progress(
        level=following,
        # Halving the spacing squares the tails, and the smooth part of the error is their square.
        tolerance=max(wanted, min(0.03 * tail**4, LOOSEST_TOLERANCE)),
        trusted=bool(resolved) and not any(abandoned),
        tallies=[Tally() for _ in last.tallies],
        coarser_tallies=last.tallies,
        coarser={
            i: sector.worth_keeping(ceiling) for i, sector in work.items() if not abandoned[i]
        },
    )
