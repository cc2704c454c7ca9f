"""Ways to lay out components that separate: simple ones, random ones, and exchanges."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise, permutations

import numpy as np

from parbdg.arrays import Array, as_complex, row_dots
from parbdg.grid.space import Space
from parbdg.states.energy import State

# Every order of three components, and half of those of four. Random starts reach the rest.
_MOST_ORDERS = 12
# A prime, so that the bins do not line up with the grid.
_BINS = 509
# The thickness of a first domain wall, as a share of the atoms.
_WALL = 0.03
# Every component starts with this amplitude everywhere, so that a domain may grow anywhere.
_BACKGROUND = 0.02
# The bins reach this many times as far as the box, so that rounding leaves no point out.
_BIN_MARGIN = 1.01
# Domains are read off where the density has this share of its peak. The tails only hold ripples.
_INSIDE = 1e-3
# Separations that agree to these digits count as equal, so that rounding does not choose the axis.
_SEPARATION_DIGITS = 6
# Random starts split a component into at most so many domains. This parameter of Dirichlet's
# distribution makes a sliver unlikely.
_MOST_DOMAINS, _EVENNESS = 2, 2.0
# A domain that is split keeps a share in this range, so that neither part is a sliver.
_KEPT_SHARES = (0.2, 0.9)
# Walls are shifted by resizing each domain by about this share.
_RESIZING = 0.25

Layer = tuple[int, float]
"""A component, and the share of the atoms in this domain of it."""


@dataclass(frozen=True)
class Arrangement:
    """Domains in layers: across `direction`, or as shells where that is all zeros."""

    direction: tuple[float, ...]
    layers: tuple[Layer, ...]


def _directions(dimension: int) -> list[tuple[float, ...]]:
    """Shells, each axis, and the diagonals of the first two and three axes."""
    return list(map(tuple, [np.zeros(dimension), *np.eye(dimension), *np.tri(dimension)[1:]]))


def simple_arrangements(even_axes: tuple[bool, ...], populations: Array) -> Iterator[Arrangement]:
    """One domain for each component, in every order and direction."""
    layers = [(m, float(share)) for m, share in enumerate(populations) if share]
    orders = list(islice(permutations(layers), _MOST_ORDERS))
    for direction in _directions(len(even_axes)):
        mirrored = any(direction) and all(np.array(even_axes)[np.flatnonzero(direction)])
        for index, order in enumerate(orders):
            if not (mirrored and order[::-1] in orders[:index]):
                yield Arrangement(direction, order)


def random_arrangement(
    dimension: int, populations: Array, random: np.random.Generator
) -> Arrangement:
    layers = []
    for m, population in enumerate(populations):
        domains = random.integers(1, _MOST_DOMAINS + 1)
        shares = random.dirichlet(np.full(domains, _EVENNESS))
        if population:
            layers += [(m, float(population * share)) for share in shares]
    direction = random.standard_normal(dimension)
    return Arrangement(tuple(direction), tuple(layers[i] for i in random.permutation(len(layers))))


def _layers_of(state: State) -> Arrangement:
    """The state's domains, across the axis along which its components are furthest apart."""
    lines = state.space.marginals(np.abs(as_complex(state.vector, len(state.mu))) ** 2)
    separations = [round(line.max(axis=0).sum(), _SEPARATION_DIGITS) for line in lines]
    index = int(np.argmax(separations))
    line, axis = lines[index], state.space.axes[index]
    if axis.folded:
        line = np.hstack([line, line[:, ::-1]]) / 2
    line = line[:, line.sum(axis=0) > _INSIDE * line.max()]
    owners = line.argmax(axis=0)
    ends = [0, *(np.flatnonzero(np.diff(owners)) + 1), len(owners)]
    layers = [(int(owners[a]), float(line[:, a:b].sum())) for a, b in pairwise(ends)]
    layers += [(m, float(n)) for m, n in enumerate(state.populations) if n and m not in owners]
    return Arrangement(tuple(np.eye(len(lines))[index]), tuple(layers))


def exchanges(state: State, random: np.random.Generator) -> Iterator[Arrangement]:
    """Without end: the state's domains with one moved or split, two exchanged, or all resized."""
    found = _layers_of(state)
    while True:
        layers = list(found.layers)
        first, second = random.choice(len(layers), 2, replace=len(layers) < 2)
        match random.integers(4):
            case 0:
                layers.insert(second, layers.pop(first))
            case 1:
                layers[first], layers[second] = layers[second], layers[first]
            case 2:
                component, share = layers[first]
                kept = random.uniform(*_KEPT_SHARES)
                layers[first] = (component, share * kept)
                layers.insert(random.integers(len(layers) + 1), (component, share * (1 - kept)))
            case _:
                layers = [(m, share * random.lognormal(0, _RESIZING)) for m, share in layers]
        yield Arrangement(found.direction, tuple(layers))


def _share_before(space: Space, profile: Array, direction: tuple[float, ...]) -> Array:
    """At each point, the share of the cloud that lies before it in a direction."""
    widths = [axis.half_width for axis in space.axes]
    if any(direction):
        place = sum(w * x for w, x in zip(direction, space.coordinates, strict=True))
        reach = float(np.abs(direction) @ widths)
    else:
        place = np.sqrt(sum(x**2 for x in space.coordinates))
        reach = float(np.linalg.norm(widths))
    place = np.broadcast_to(place, space.shape)
    reach *= _BIN_MARGIN
    atoms, edges = np.histogram(place, _BINS, (-reach, reach), weights=profile**2)
    before = np.cumsum([0, *space.team.agreed_sum(atoms)])
    return np.interp(place, edges, before / before[-1])


def layered(space: Space, profile: Array, spinor: Array, arrangement: Arrangement) -> Array:
    """The profile, shared out among the components. Each has the norm of its amplitude."""
    before = _share_before(space, profile, arrangement.direction)
    fields = np.full((len(spinor), *space.shape), _BACKGROUND)
    components, shares = zip(*arrangement.layers, strict=True)
    ends = np.cumsum([0, *shares]) / sum(shares)
    for component, (low, high) in zip(components, pairwise(ends), strict=True):
        outside = np.maximum(np.maximum(low - before, before - high), 0)
        fields[component] += np.exp(-((outside / _WALL) ** 2))
    fields *= profile
    factors = spinor / np.sqrt(space.team.agreed_sum(row_dots(fields, fields)))
    return fields * factors.reshape(-1, *[1] * space.dimension)
