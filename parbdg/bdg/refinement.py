"""What the modes of one rung are worth to the next."""

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.level import Work
from parbdg.bdg.progress import Progress, RungBelow
from parbdg.grid.tails import edge_shares, spectral_tails
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import Energy, State

# A rung with smaller tails than this, as an amplitude, shows the next where its modes are.
_TRUSTED_TAIL = 3e-3
# If it leaves more than this share of the state unresolved, its modes are no better than a coarse
# space's.
_USEFUL_SHARE = 1e-4
# In units of 1 / healing length. With fewer waves a grid pins vortices, which fakes instabilities.
_FREE_CORE = 1.2
# A lattice of vortices has soft modes, which the least pinning spoils.
_FREE_LATTICE = 3 * _FREE_CORE
# A grid that leaves less than this share of the state unresolved pins nothing.
_UNPINNED_SHARE = 1e-10
# V is represented if it hides nothing deeper than this share of the highest frequency.
_HIDDEN = 0.01
# A lower rung converges its modes at least this far, which tells them apart.
LOOSEST_TOLERANCE = 1e-3


def _highest_mode(work: Work) -> Array:
    return work.locked().f.data[np.argsort(work.solver.omega)[-1:]]


def _tails(work: Work) -> Array:
    """Per axis, the larger amplitude at the rim of k-space: the state's or the highest mode's."""
    space = work.space
    state = spectral_tails(space, work.level.stationary.state.vector[None], space.even)
    mode = spectral_tails(space, _highest_mode(work), work.sector.parity)
    return np.sqrt(np.vstack([state, mode]).max(axis=0))


def _edge(work: Work) -> float:
    return float(np.sqrt(edge_shares(work.space, _highest_mode(work)).max(initial=0)))


def is_worth_modes(problem: Discretisation, state: State, shares: Array, refined: Array) -> bool:
    """Whether a lower rung's modes would help the next.

    It leaves `shares` of the state unresolved, and the next has more points on the `refined` axes.
    """
    if state.is_complex:
        pinned = refined & (problem.largest_wavenumbers < _unpinning_wavenumber(problem, state))
        if np.any(shares[pinned] > _UNPINNED_SHARE):
            return False
    # Where no coarse space can be built, even rough modes are the best guesses to be had.
    if state.space.dimension == 1 or Energy(problem, state.space).scales(state).corrugated:
        return True
    return bool(np.all(shares[refined] < _USEFUL_SHARE))


def _unpinning_wavenumber(problem: Discretisation, state: State) -> float:
    each = problem.mean_field(state.space, state.vector).interaction()[0]
    inverse_healing_length = np.sqrt(2 * state.space.team.max(each.max(initial=0)))
    return inverse_healing_length * (_FREE_LATTICE if problem.model.makes_vortices else _FREE_CORE)


def _fourth_differences(values: Array, axis: int) -> Array:
    pads = [(2, 2) if index == values.ndim + axis else (0, 0) for index in range(values.ndim)]
    return np.pad(np.abs(np.diff(values, 4, axis)), pads, mode="edge")


def _hidden_depth(problem: Discretisation, state: State, held: Array, ceiling: float) -> float:
    """How deep a feature of V or a term may lie between the points of a grid with waves to `held`.

    Only places that the low modes can reach count.
    """
    if problem.case.is_harmonic:
        return 0.0
    space, worst = state.space, 0.0
    added = problem.added_potential(space)
    low = problem.potential(space) < state.mu.max() + 4 * ceiling
    if problem.model.varying:
        landscape = problem.model.landscape(space.coordinates, state.peak_density)
        added = np.concatenate([added, landscape])
        low = np.concatenate([low, np.broadcast_to(low.any(axis=0), landscape.shape)])
    for axis, ratio in enumerate(problem.largest_wavenumbers / held):
        rough = space.along(axis, _fourth_differences, added)[low].max(initial=0)
        worst = max(worst, rough * (ratio / 4) ** 4)
    return worst


def vouches(
    world: Team, problem: Discretisation, state: State, held: Array, top: float, ceiling: float
) -> bool:
    """Whether waves up to the energy `top` show every mode below a ceiling.

    They have seen V on a grid whose largest wavenumbers are `held`.
    """
    hidden = world.max(_hidden_depth(problem, state, held, ceiling))
    # Attraction lowers short waves, as to a roton.
    field = problem.mean_field(state.space, state.vector)
    attraction = world.max(field.attraction()) if problem.model.attractive else 0
    return bool(hidden <= _HIDDEN * ceiling and top > 2 * ceiling + attraction)


def trusts(
    world: Team, problem: Discretisation, state: State, progress: Progress, ceiling: float
) -> bool:
    """Whether the rung below has seen every mode of this one, up to a ceiling."""
    below = progress.below
    if below is None or any(tally.abandoned for tally in progress.coarser_tallies):
        return False
    if below.half_width != [axis.half_width for axis in problem.axes]:
        # A wider box may take in another well.
        is_alike = problem.case.is_harmonic and below.edge < _TRUSTED_TAIL
        if not is_alike or problem.model.unbound_axes.any():
            return False
    held = np.array(below.largest_wavenumbers)
    refined = held < problem.largest_wavenumbers
    if np.any(np.array(below.tails)[refined] >= _TRUSTED_TAIL):
        return False
    top = np.min(held[refined] ** 2 / 2, initial=np.inf)
    return vouches(world, problem, state, held, top, ceiling)


def hand_on(
    world: Team, problem: Discretisation, last: Progress, work: dict[int, Work], ceiling: float
) -> Progress:
    """The next rung's start, from this one's finished work."""
    below = RungBelow(
        largest_wavenumbers=problem.largest_wavenumbers.tolist(),
        half_width=[axis.half_width for axis in problem.axes],
        tails=world.max(np.max(list(map(_tails, work.values())), axis=0)).tolist(),
        edge=float(world.max(max(map(_edge, work.values())))),
        tolerance=problem.case.solver.tolerance,
    )
    finished = {i: sector for i, sector in work.items() if not last.tallies[i].abandoned}
    return Progress(
        last.signature,
        last.owners,
        below,
        coarser_tallies=last.tallies,
        coarser={index: sector.worth_keeping(ceiling) for index, sector in finished.items()},
        partners={index: sector.partners for index, sector in finished.items()},
    )
