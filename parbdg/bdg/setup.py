"""Setting up the search for modes: the sectors, and the groups of ranks that solve them."""

from dataclasses import replace
from itertools import chain

import numpy as np

from parbdg.arrays import empty_box
from parbdg.bdg.bloch.spectrum import BlochSpectrum, keeping_quasi_momentum, with_halves
from parbdg.bdg.groups import assign, count_groups
from parbdg.bdg.lowest_modes import LowestModes
from parbdg.bdg.progress import Pairs, Progress
from parbdg.bdg.response import Response
from parbdg.bdg.spectrum import Spectrum
from parbdg.bdg.symmetry.sectors import Sector, check_parity, find_sectors, has_parity, signature
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.space import Piece, Space
from parbdg.parallel.exchange import group_of, redistribute
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.physics.probes import Probes
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State
from parbdg.states.motions import find_motions
from parbdg.states.search import StationaryState

# Spin channels that agree this well share their guesses, and this well their locked modes.
_SIMILAR_CHANNELS, _SAME_CHANNELS = 1e-3, 1e-11


def new_spectrum(
    problem: Discretisation,
    stationary: StationaryState,
    probes: Probes,
    progress: Progress,
    monitor: Monitor,
    tolerance: float | None,
) -> Spectrum:
    """Collective. A `tolerance` marks a lower rung; without one, the case's own holds."""
    world, state, settings = problem.team, stationary.state, problem.case.solver
    sectors = find_sectors(problem, state)
    motions = find_motions(problem, state)
    check_parity(settings.parity, state.space.folded)
    if settings.probe:
        hessian = problem.mean_field(state.space, state.vector).hessians(state.mu)[-1]
        probes.weigh(hessian, state.vector, {sector.parity for sector in sectors})
    sectors = _wanted(problem, sectors)
    owners = _owners(problem, state.space, sectors)
    groups = max(owners) + 1
    own = group_of(world.rank, world.size, groups)
    if groups > 1:
        problem, stationary = _in_group(problem, stationary, own)
    mine = [index for index, owner in enumerate(owners) if owner == own]
    if isinstance(state.space, AxialSpace):
        progress = progress.for_orders(sectors, owners)
    if not _fits(progress, sectors):
        progress = Progress()
    elif progress.owners != owners:
        _deal_out(world, problem, progress, sectors, mine)
    progress.signature = signature(sectors)
    progress.owners = owners
    is_final = tolerance is None
    if is_final:
        monitor.note(_layout(stationary.state.space, len(sectors), groups))
    else:
        problem = problem.asking(tolerance=tolerance)
    # Around a complex state the lowest modes are needed anyway, to account for negative directions.
    kind: type[Spectrum] = Response if settings.probe and not state.is_complex else LowestModes
    if problem.case.bloch_axes:
        kind = BlochSpectrum
        motions = keeping_quasi_momentum(problem.case, motions)
    return kind(
        world, problem, stationary, motions, sectors, mine, monitor, probes, progress, is_final
    )


def is_begun_around(problem: Discretisation, state: State, progress: Progress) -> bool:
    """Whether an earlier rung or run has split the problem as this state does. Collective."""
    return _fits(progress, _wanted(problem, find_sectors(problem, state)))


def _wanted(problem: Discretisation, sectors: list[Sector]) -> list[Sector]:
    case = problem.case
    sectors = [sector for sector in sectors if has_parity(sector.parity, case.solver.parity)]
    return with_halves(sectors) if case.bloch_axes else sectors


def _owners(problem: Discretisation, space: Space, sectors: list[Sector]) -> list[int]:
    """The group of each sector."""
    ranks, wish = problem.team.size, problem.case.parallel.groups
    if isinstance(space, AxialSpace):
        # One rank holds such a sector whole. Those of low order, which have the modes, take turns.
        groups = min(wish or ranks, ranks)
        return [index % groups for index in range(len(sectors))]
    costs = [sector.cost for sector in sectors]
    shape = tuple(axis.size for axis in space.axes)
    return assign(costs, count_groups(shape, ranks, costs, wish))


def _layout(space: Space, sectors: int, groups: int) -> str:
    if isinstance(space, AxialSpace):
        return f"one angular momentum at a time, {groups} group(s) of ranks"
    cuts = " x ".join(map(str, space.pencils.cuts))
    return f"{sectors} sector(s), {groups} group(s) of ranks, process grid {cuts}"


def _in_group(
    problem: Discretisation, stationary: StationaryState, own: int
) -> tuple[Discretisation, StationaryState]:
    """The problem and the state, spread over this rank's group alone."""
    world, state = problem.team, stationary.state
    group = problem.shared_by(problem.cleanup.enter_context(world.split(own)))
    space = group.spaces[state.space.axes]
    vector, seeds = (
        redistribute(world, values, state.space.box, space.box)
        for values in (state.vector, stationary.seeds)
    )
    return group, StationaryState(replace(state, space=space, vector=vector), seeds)


def _fits(progress: Progress, sectors: list[Sector]) -> bool:
    """Whether an earlier rung or run split the problem in the same way."""
    wanted = signature(sectors)
    if progress.signature.shape != wanted.shape:
        return False
    allowed = _SAME_CHANNELS if progress.statuses else _SIMILAR_CHANNELS
    return bool(np.abs(progress.signature - wanted).max() <= allowed)


def _deal_out(
    world: Team, group: Discretisation, progress: Progress, sectors: list[Sector], mine: list[int]
) -> None:
    """Moves each sector's fields to the group that now solves it."""

    def moved(piece: Piece | None, index: int) -> Piece:
        """`piece` is None on ranks that hold none of it, which learn its shape from the others."""
        outline = [(piece.data.shape[: -len(piece.axes)], piece.axes)] if piece else []
        leading, axes = next(chain.from_iterable(world.gather(outline)))
        nowhere = empty_box(len(axes))
        box = group.spaces[axes].box if index in mine else nowhere
        data = piece.data if piece else np.empty((*leading, *[0] * len(axes)))
        data = redistribute(world, data, piece.box if piece else nowhere, box)
        return Piece(data, box, axes, sectors[index].parity)

    for held in (progress.coarser, progress.locked, progress.unconverged):
        reports = world.gather({index: pairs.omega for index, pairs in held.items()})
        known = {index: omega for report in reports for index, omega in report.items()}
        for index, omega in sorted(known.items()):
            pairs = held.pop(index, None)
            f = moved(pairs.f if pairs else None, index)
            g = f if sectors[index].channel.equal else moved(pairs.g if pairs else None, index)
            if index in mine:
                held[index] = Pairs(omega, f, g)
    progress.hints = {}
