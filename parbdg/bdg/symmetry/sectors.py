"""The independent problems that the symmetries leave: a channel and a parity each."""

from dataclasses import dataclass
from itertools import combinations, permutations, product

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.bdg.symmetry.channels import Channel, find_channels, single_channel
from parbdg.errors import InputError
from parbdg.grid.axis import EVEN, NO_PARITY, ODD
from parbdg.grid.space import Parity
from parbdg.physics.invariance import swap
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

Permutation = tuple[int, ...]

# The share of the tolerance that a coupling may have and still be left out.
_NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class Sector:
    channel: Channel
    parity: Parity
    copies: tuple[Permutation, ...]
    """Transposing a mode by each of these gives one of equal frequency; the identity is first."""

    @property
    def cost(self) -> int:
        return self.channel.width**2 * (1 if self.channel.equal else 2)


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
    swaps = set()
    if settings.symmetry and not state.is_complex:
        hessians = problem.mean_field(space, state.vector).hessians(state.mu)
        channels = find_channels(hessians, state, negligible)
    if settings.symmetry and not settings.selection:
        potential = problem.potential(space)
        for pair in combinations(range(space.dimension), 2):
            first, second = (space.axes[axis] for axis in pair)
            if (
                first == second
                and first.folded
                and problem.terms_keep(swap(space.dimension, pair))
                and problem.alike(potential, space.swap(potential, pair))
            ):
                change = space.swap(state.vector, pair) - state.vector
                if space.dot(change, change) ** 0.5 * (1 + abs(state.mu).max()) <= max(
                    negligible, 10 * state.residual
                ):
                    swaps.add(pair)
    families = parity_sectors(space.folded, swaps)
    return [Sector(c, parity, copies) for c in channels for parity, copies in families.items()]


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
    for name, letter, fold in zip(AXIS_NAMES, letters or "", folded, strict=False):
        if letter != "n" and not fold:
            raise InputError(
                f"solver.parity is {letters}, but the trap or the state is not even along {name}. "
                "Write n for that axis"
            )
