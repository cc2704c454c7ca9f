"""What the modes of one rung are worth to the next."""

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.progress import Progress, RungBelow
from parbdg.bdg.sector_solver import SectorSolver
from parbdg.grid.tails import edge_shares, spectral_tails
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import Energy, State

# A rung with smaller tails than this, as an amplitude, shows the next where its modes are.
_RESOLVED_TAIL = 3e-3
# If more than this share of the state is unresolved, the modes are no better than a coarse space's.
_USEFUL_SHARE = 1e-4
# In units of 1 / healing length. With fewer waves a grid pins vortices, which fakes instabilities.
_FREE_CORE = 1.2
# A lattice of vortices has soft modes, which the least pinning spoils.
_FREE_LATTICE = 3 * _FREE_CORE
# A grid that leaves less than this share of the state unresolved pins nothing.
_UNPINNED_SHARE = 1e-10
# V is represented if it hides nothing deeper than this share of the highest frequency.
_HIDDEN = 0.01
# The wanted modes reach no place where V exceeds mu by this many times the highest frequency,
_REACHED_HEIGHT = 4
# and hold little of the waves whose energy is this many times that frequency.
_REACHED_WAVES = 2
# A lower rung converges its modes at least this far, which tells them apart.
LOOSEST_TOLERANCE = 1e-3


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
    interaction_energy, _ = problem.mean_field(state.space, state.vector).interaction()
    inverse_healing_length = np.sqrt(2 * state.space.team.max(interaction_energy.max(initial=0)))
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
    space = state.space
    added = problem.added_potential(space)
    is_reached = problem.potential(space) < state.mu.max() + _REACHED_HEIGHT * ceiling
    if problem.model.varying:
        landscape = problem.model.landscape(space.coordinates, state.peak_density)
        added = np.concatenate([added, landscape])
        by_any = np.broadcast_to(is_reached.any(axis=0), landscape.shape)
        is_reached = np.concatenate([is_reached, by_any])
    depth = 0.0
    for axis in space.resolved_axes:
        coarsening = problem.largest_wavenumbers[axis] / held[axis]
        roughness = space.along(axis, _fourth_differences, added)[is_reached].max(initial=0)
        # The error of interpolation grows as the fourth power of the spacing.
        depth = max(depth, roughness * (coarsening / 4) ** 4)
    return depth


def waves_show_all(
    world: Team, problem: Discretisation, state: State, held: Array, top: float, ceiling: float
) -> bool:
    """Whether waves up to the energy `top` show every mode below a ceiling.

    They have seen V on a grid whose largest wavenumbers are `held`.
    """
    hidden = world.max(_hidden_depth(problem, state, held, ceiling))
    attraction = 0.0
    if problem.model.attractive:
        # It lowers short waves, as to a roton.
        attraction = float(world.max(problem.mean_field(state.space, state.vector).attraction()))
    return bool(hidden <= _HIDDEN * ceiling and top > _REACHED_WAVES * ceiling + attraction)


def rung_below_saw_all(
    world: Team, problem: Discretisation, state: State, progress: Progress, ceiling: float
) -> bool:
    """Whether the rung below has seen every mode of this one, up to a ceiling."""
    below = progress.below
    if below is None or any(status.abandoned for status in progress.coarser_statuses):
        return False
    if below.half_width != [axis.half_width for axis in problem.axes]:
        # A wider box may take in another well.
        is_alike = problem.case.is_harmonic and below.edge < _RESOLVED_TAIL
        if not is_alike or problem.model.unbound_axes.any():
            return False
    held = np.array(below.largest_wavenumbers)
    refined = held < problem.largest_wavenumbers
    if np.any(np.array(below.tails)[refined] >= _RESOLVED_TAIL):
        return False
    top = np.min(held[refined] ** 2 / 2, initial=np.inf)
    return waves_show_all(world, problem, state, held, top, ceiling)


def _highest_mode(solver: SectorSolver) -> Array:
    """Its first row, as a block of one field; or of none, if the sector has no mode."""
    return solver.locked().f.data[np.argsort(solver.eigensolver.omega)[-1:]]


def _tails(solver: SectorSolver) -> Array:
    """Per axis, the larger amplitude at the rim of k-space: the state's or the highest mode's."""
    space = solver.space
    state = spectral_tails(space, solver.around.state.vector[None], space.even)
    mode = spectral_tails(space, _highest_mode(solver), solver.sector.parity)
    return np.sqrt(np.vstack([state, mode]).max(axis=0))


def _edge(solver: SectorSolver) -> float:
    """The highest mode's amplitude at the edge of the box."""
    return float(np.sqrt(edge_shares(solver.space, _highest_mode(solver)).max(initial=0)))


def hand_on(
    world: Team,
    problem: Discretisation,
    last: Progress,
    solvers: dict[int, SectorSolver],
    ceiling: float,
) -> Progress:
    """The next rung's start, from this one's finished search."""
    tails = np.max([np.zeros(problem.case.dimension), *map(_tails, solvers.values())], axis=0)
    edge = max(map(_edge, solvers.values()), default=0.0)
    below = RungBelow(
        largest_wavenumbers=problem.largest_wavenumbers.tolist(),
        half_width=[axis.half_width for axis in problem.axes],
        tails=world.max(tails).tolist(),
        edge=float(world.max(edge)),
        tolerance=problem.case.solver.tolerance,
    )
    finished = {i: solver for i, solver in solvers.items() if not last.statuses[i].abandoned}
    return Progress(
        last.signature,
        last.owners,
        below,
        coarser_statuses=last.statuses,
        coarser={i: solver.pairs_for_next_rung(ceiling) for i, solver in finished.items()},
        hints={i: solver.hints_for_next_rung() for i, solver in finished.items()},
    )
