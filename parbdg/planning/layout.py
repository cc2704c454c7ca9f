"""How a case will split into sectors, read off a rough state on a few thousand points."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from math import ceil, pi, prod

import numpy as np

from parbdg.arrays import Array, flatten, mix
from parbdg.bdg.bloch.spectrum import bloch_folding, with_halves
from parbdg.bdg.symmetry.channels import Channel, single_channel
from parbdg.bdg.symmetry.sectors import Sector, find_sectors, has_parity, parity_sectors
from parbdg.case import Case, Parallel, Solver, sample_potential
from parbdg.grid.axis import NO_PARITY, ODD
from parbdg.grid.space import Parity
from parbdg.parallel.team import Team
from parbdg.physics.hessian import in_basis
from parbdg.physics.model import Model
from parbdg.physics.problem import Discretisation, case_axes
from parbdg.planning.extent import lowest_frequency
from parbdg.states.descent import descend
from parbdg.states.energy import Energy, State
from parbdg.states.seeds.starts import first_guesses

_POINTS_PER_AXIS = {1: 256, 2: 48, 3: 16}
# Enough to tell the phases apart, in a fraction of a second.
_STEPS_PER_START, _STEPS_IN_ALL = 40, 300
_ROUGH_RESIDUAL = 1e-3
# Beyond this many modes the parities' shares no longer change.
_MOST_COUNTED_MODES = 1000
# So many levels along each axis of a 3D trap, and of another, hold those modes.
_LEVELS_IN_3D, _LEVELS = 40, 200
# A channel without modes counts as having this many, so that no share is 0 / 0.
_EMPTY_CHANNEL = 1e-9
# Rough energies closer than this, in level spacings, are equal: the first start then wins.
_TIE = 10 * _ROUGH_RESIDUAL**2
# A generator that changes the rough state by less than this does not move it.
_LEAST_MOVE = 1e-7
# A generous energy scale, so that a rough chemical potential does not hide a symmetry.
_ROUGH_SCALE = 1e3


@dataclass(frozen=True)
class SectorLayout:
    folded: tuple[bool, ...]
    sectors: list[Sector]
    modes: list[float]
    """How many of the wanted modes each sector has to find."""
    null_vectors: int


def without_symmetry(case: Case) -> SectorLayout:
    """The costliest way that a case can turn out."""
    dimension, components = case.dimension, case.model.components
    (channel,) = single_channel(2 * components if may_be_complex(case) else components)
    sector = Sector(channel, (NO_PARITY,) * dimension, (tuple(range(dimension)),))
    modes = expected_modes(case) or 1
    return _at_quasi_momentum(
        case, SectorLayout((False,) * dimension, [sector], [modes], 2 * components)
    )


def _at_quasi_momentum(case: Case, layout: SectorLayout) -> SectorLayout:
    """Sectors that differ only along its axes become one, which has the modes of -q too."""
    if not case.bloch_axes:
        return layout
    folded = bloch_folding(case, layout.folded)
    modes: dict[Sector, float] = defaultdict(float)
    for sector, count in zip(layout.sectors, layout.modes, strict=True):
        for order in sector.copies:
            parity = tuple(
                sector.parity[a] if fold else NO_PARITY
                for a, fold in zip(order, folded, strict=True)
            )
            modes[Sector(sector.channel, parity, sector.copies[:1])] += 2 * count
    return SectorLayout(folded, with_halves(list(modes)), list(modes.values()), null_vectors=0)


def may_be_complex(case: Case) -> bool:
    return case.state.find == "nearest" or not Model(case).is_real


def _complex_layout(case: Case) -> SectorLayout:
    """Only the mirror along z is likely to survive."""
    small = _miniature(case)
    with ExitStack() as cleanup:
        even = Discretisation(small, Team(), cleanup).even_axes
    plane = (
        all("z" not in formula.variables for formula in case.state.formulas())
        and not case.solver.start
    )
    folded = tuple(
        case.solver.symmetry and kept and plane and axis == 2 for axis, kept in enumerate(even)
    )
    (channel,) = single_channel(2 * case.model.components)
    sectors = [
        Sector(channel, parity, copies) for parity, copies in parity_sectors(folded, set()).items()
    ]
    return SectorLayout(
        folded,
        sectors,
        [max(1, expected_modes(case)) / len(sectors)] * len(sectors),
        case.model.components,
    )


def predict_layout(case: Case) -> SectorLayout:
    """The grid must be settled. The cost does not depend on its size."""
    layout = _complex_layout(case) if may_be_complex(case) else _real_layout(case)
    return _at_quasi_momentum(case, layout)


def _real_layout(case: Case) -> SectorLayout:
    total = max(1, expected_modes(case)) * case.solver.dilution
    with ExitStack() as cleanup, np.errstate(all="ignore"):
        problem = Discretisation(_miniature(case), Team(), cleanup)
        state = _rough_state(problem)
        found = find_sectors(problem, state)
        channels = list(dict.fromkeys(sector.channel for sector in found))
        shares = _channel_modes(_census(problem, state, channels), total)
        counts = dict(zip(channels, shares, strict=True))
    # Axes that are equal in the miniature need not be so in the case.
    axes = case_axes(case)
    swaps = {
        (a, b)
        for a, b in combinations(range(case.dimension), 2)
        if axes[a] == axes[b]
        and not case.solver.selection
        and any(order[a] == b for s in found for order in s.copies)
    }
    families = parity_sectors(state.space.folded, swaps)
    sectors = [Sector(c, parity, copies) for c in channels for parity, copies in families.items()]
    levels = _ideal_levels(case)
    sectors = [sector for sector in sectors if has_parity(sector.parity, case.solver.parity)]
    modes = [counts[s.channel] * _share(levels, counts[s.channel], s.parity) for s in sectors]
    return SectorLayout(state.space.folded, sectors, modes, _count_null_vectors(problem, state))


def _miniature(case: Case) -> Case:
    """The case on every n-th point from the centre, which keeps its mirror symmetries."""
    slices, points, widths = [], [], []
    for axis in case_axes(case):
        centre, stride = axis.points // 2, ceil(axis.points / _POINTS_PER_AXIS[case.dimension])
        reach = centre // stride * stride
        slices.append(slice(centre - reach, centre + reach, stride))
        points.append(2 * reach // stride)
        widths.append(reach * axis.spacing)
    sampled = {row: sample_potential(case, tuple(slices), row) for row in case.trap.potentials}
    return replace(
        case,
        trap=case.trap.with_potentials(sampled),
        grid=case.grid.resized(points, widths),
        solver=Solver(1, _ROUGH_RESIDUAL, case.solver.symmetry, coarse_levels=False),
        parallel=Parallel(),
        lab=case.lab and replace(case.lab, half_width_um=None),
    )


def _rough_state(problem: Discretisation) -> State:
    """The best of the solver's starts after a few steps, which keep each one's symmetry."""
    starts = list(first_guesses(problem, problem.finest))
    scale = problem.energy_scale
    steps = min(_STEPS_PER_START, ceil(_STEPS_IN_ALL / len(starts)))
    states = []
    for space, vector in starts:
        energy = Energy(problem, space)
        states.append(
            descend(energy, vector, _ROUGH_RESIDUAL * scale, steps, lambda state: None).state
        )
    best = min(states, key=lambda state: state.energy)
    tie = _TIE * scale
    return next((state for state in states if state.energy <= best.energy + tie), best)


def _census(
    problem: Discretisation, state: State, channels: list[Channel]
) -> Callable[[float], Array]:
    """How many modes each channel has below a frequency, by the local Bogoliubov dispersion."""
    space = state.space
    matrices = [h.matrix for h in problem.mean_field(space, state.vector).hessians(state.mu)]
    gaps = [
        [np.linalg.eigvalsh(flatten(in_basis(m, c.basis), 2).T).clip(0) for m in matrices]
        for c in channels
    ]
    volumes = space.weights.ravel()
    ball = (2, pi, 4 * pi / 3)[space.dimension - 1] / (2 * pi) ** space.dimension

    def modes_below(omega: float) -> Array:
        # (kinetic + plus) (kinetic + minus) = omega^2, for twice the kinetic energy.
        squares = [(np.hypot(p - m, 2 * omega) - p - m).clip(0) for p, m in gaps]
        return np.array([ball * np.sum(volumes @ k2 ** (space.dimension / 2)) for k2 in squares])

    return modes_below


def expected_modes(case: Case) -> int:
    """How many the run will list. The grid must be settled."""
    solver = case.solver
    if not solver.up_to or solver.probe:
        return solver.modes
    with ExitStack() as cleanup, np.errstate(all="ignore"):
        problem = Discretisation(_miniature(case), Team(), cleanup)
        state = _rough_state(problem)
        count = _census(problem, state, single_channel(len(state.vector)))(solver.up_to).sum()
    most = case.model.components * prod(case.grid.points or ())
    return 1 + int(min(count * case.model.components / len(state.vector), most) / solver.dilution)


def _channel_modes(modes_below: Callable[[float], Array], modes: int) -> Array:
    highest = lowest_frequency(lambda omega: bool(modes_below(omega).sum() >= modes))
    counts = modes_below(highest) + _EMPTY_CHANNEL
    return counts * modes / counts.sum()


def _ideal_levels(case: Case) -> tuple[Array, ...]:
    """The quantum numbers along each axis of an ideal gas's lowest levels, ascending."""
    numbers = np.arange(_LEVELS_IN_3D if case.dimension == 3 else _LEVELS)
    ladders = [
        np.maximum(gamma * numbers, ((numbers + 1) // 2 * pi / axis.half_width) ** 2 / 2)
        for gamma, axis in zip(case.trap.gamma, case_axes(case), strict=True)
    ]
    energies = reduce(np.add.outer, ladders)
    return np.unravel_index(np.argsort(energies, axis=None)[:_MOST_COUNTED_MODES], energies.shape)


def _share(levels: tuple[Array, ...], modes: float, parity: Parity) -> float:
    matches = [
        (numbers[: ceil(modes) + 1] % 2 == (sign == ODD)) | (sign == NO_PARITY)
        for numbers, sign in zip(levels, parity, strict=True)
    ]
    return float(np.all(matches, axis=0).mean())


def _count_null_vectors(problem: Discretisation, state: State) -> int:
    still = [g for g in problem.model.generators(state.mu, _ROUGH_SCALE) if not g.omega]
    return sum(
        int(np.linalg.matrix_rank([mix(m, state.vector).ravel() for m in matrices], _LEAST_MOVE))
        for matrices in ([g.real for g in still], [g.imaginary for g in still])
    )
