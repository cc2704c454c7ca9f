"""The independent problems that the symmetries leave: a channel and a parity each."""

from dataclasses import dataclass
from itertools import combinations, permutations, product

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.bdg.symmetry.channels import Channel, find_channels, single_channel
from parbdg.bdg.symmetry.orders import frequency_bounds
from parbdg.errors import InputError
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.axis import EVEN, NO_PARITY, ODD
from parbdg.grid.space import Parity
from parbdg.physics.invariance import swap
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

Permutation = tuple[int, ...]

# The share of the tolerance that a coupling may have and still be left out.
_NEGLIGIBLE = 0.02
# An asymmetry of up to this many times the state's residual is only the state's error.
_STATE_ERROR = 10


@dataclass(frozen=True)
class Sector:
    channel: Channel
    parity: Parity
    copies: tuple[Permutation, ...]
    """Transposing a mode by each of these gives one of equal frequency; the identity is first.

    In (r, z), the exchange of x and y stands for the mode with a sine in place of the cosine.
    """
    lower_bound: float = 0.0
    """No mode lies below this. If it is positive, there is no zero mode or instability either."""

    @property
    def cost(self) -> int:
        """Relative to other sectors: its modes and its unknowns both grow with the width."""
        operators = 1 if self.channel.equal else 2
        return operators * self.channel.width**2


def parity_sectors(
    folded: tuple[bool, ...], swaps: set[tuple[int, int]]
) -> dict[Parity, tuple[Permutation, ...]]:
    """One parity for each family that axis swaps connect, and the transposes to its members."""
    allowed = [
        order
        for order in permutations(range(len(folded)))
        if all(a == b or (min(a, b), max(a, b)) in swaps for a, b in enumerate(order))
    ]
    families: dict[Parity, tuple[Permutation, ...]] = {}
    seen: set[Parity] = set()
    for parity in product(*[(EVEN, ODD) if fold else (NO_PARITY,) for fold in folded]):
        copies = []
        for order in allowed:
            if (member := tuple(parity[axis] for axis in order)) not in seen:
                seen.add(member)
                copies.append(order)
        if copies:
            families[parity] = tuple(copies)
    return families


def find_sectors(problem: Discretisation, state: State) -> list[Sector]:
    space, settings = state.space, problem.case.solver
    negligible = _NEGLIGIBLE * settings.tolerance
    channels = single_channel(len(state.vector))
    if settings.symmetry and not state.is_complex:
        hessians = problem.mean_field(space, state.vector).hessians(state.mu)
        channels = find_channels(hessians, state, negligible)
    swaps = set()
    if isinstance(space, AxialSpace):
        return _angular_sectors(problem, state, channels)
    if settings.symmetry and not settings.selection:
        pairs = combinations(range(space.dimension), 2)
        swaps = {pair for pair in pairs if _is_swappable(problem, state, pair, negligible)}
    families = parity_sectors(space.folded, swaps)
    return [
        Sector(channel, parity, copies)
        for channel in channels
        for parity, copies in families.items()
    ]


def _is_swappable(
    problem: Discretisation, state: State, pair: tuple[int, int], negligible: float
) -> bool:
    """Whether exchanging two folded axes changes the Hessian by no more than `negligible`."""
    space = state.space
    first, second = (space.axes[axis] for axis in pair)
    if first != second or not first.folded or not problem.terms_keep(swap(space.dimension, pair)):
        return False
    potential = problem.potential(space)
    if not problem.alike(potential, space.swap(potential, pair)):
        return False
    change = space.swap(state.vector, pair) - state.vector
    coupling = np.sqrt(space.dot(change, change)) * (1 + abs(state.mu).max())
    return bool(coupling <= max(negligible, _STATE_ERROR * state.residual))


def _angular_sectors(
    problem: Discretisation, state: State, channels: list[Channel]
) -> list[Sector]:
    """For every order that the grid can hold, ascending. Most will never have to be solved."""
    space = state.space
    assert isinstance(space, AxialSpace)
    hessians = problem.mean_field(space, state.vector).hessians(state.mu)
    along_z = parity_sectors((False, False, *space.folded[2:]), set())
    kinds = list(product(channels, along_z))

    def bounds(channel: Channel, parity: Parity) -> Array:
        own = [hessian.in_basis(channel.basis) for hessian in hessians]
        return frequency_bounds(own, parity, problem.energy_scale)

    by_order = space.team.decide(lambda: np.transpose([bounds(*kind) for kind in kinds]))
    itself = tuple(range(space.dimension))
    with_sine = (1, 0, *itself[2:])
    sectors = []
    for order, row in enumerate(by_order):
        copies = (itself, with_sine) if order and space.azimuth.folded else (itself,)
        for (channel, parity), bound in zip(kinds, row, strict=True):
            sectors.append(Sector(channel, space.with_order(order, parity), copies, float(bound)))
    return sectors


def signature(sectors: list[Sector]) -> Array:
    """Numbers that tell whether two runs or rungs have split a problem in the same way."""
    rows = [(*s.channel.basis.ravel(), *s.parity, len(s.copies), s.channel.equal) for s in sectors]
    return np.array([value for row in rows for value in row], dtype=float)


def has_parity(parity: Parity, letters: str | None) -> bool:
    """Whether a sector is among those that solver.parity spells."""
    signs = zip(parity, letters or "", strict=False)
    return all(
        letter == "n" or sign in (NO_PARITY, EVEN if letter == "e" else ODD)
        for sign, letter in signs
    )


def check_parity(letters: str | None, folded: tuple[bool, ...]) -> None:
    """Refuse a solver.parity along an axis that has none."""
    for name, letter, fold in zip(AXIS_NAMES, letters or "", folded, strict=False):
        if letter != "n" and not fold:
            raise InputError(
                f"solver.parity is {letters}, but the trap or the state is not even along {name}. "
                "Write n for that axis"
            )
