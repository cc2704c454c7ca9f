"""The shortest waves that may be among the low modes, whether or not the grid holds them.

Each of a few places in the cloud is taken as a uniform gas. There a plane wave feels its kinetic
energy, the Hessian's matrix at that place, and the most that the other terms can lower it by.
"""

from functools import reduce

import numpy as np

from parbdg.arrays import Array, flatten, spread
from parbdg.physics.hessian import Hessian
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

# The places have these shares of the peak density. Spins and rotons soften at different ones.
_DENSITIES = (1.0, 0.7, 0.4, 0.1)
# By dimension, how many wavenumbers are tried along each axis.
_WAVES = {1: 200, 2: 40, 3: 12}


def soft_wavenumbers(problem: Discretisation, state: State, highest: float) -> Array:
    """For each axis, the largest |k| of a wave that may grow, or lie below the frequency `highest`.

    Around a real state it is 0 if all of them are well within the grid.
    """
    space = state.space
    hessians = problem.mean_field(space, state.vector).hessians(state.mu)
    places = _places(state)
    gases = [_UniformGas(hessian, places) for hessian in hessians]
    held = np.array([axis.largest_wavenumber for axis in space.axes])
    reach = max(gas.stiff_from(highest) for gas in gases)
    if reach < held.min() and not state.is_complex:
        return np.zeros(space.dimension)

    def search() -> Array:
        line = np.linspace(0, reach, _WAVES[space.dimension] + 1)
        levels = [gas.levels([line] * space.dimension) for gas in gases]
        # The squared frequency is the product of the energies of a density and of a phase wave.
        first = levels[0][..., 0]
        second = levels[0][..., 1] if state.is_complex else levels[1][..., 0]
        is_soft = (np.minimum(first, second) < 0) | (first * second < highest**2)
        orders = np.argwhere(is_soft.any(axis=-1))
        return line[orders.max(axis=0, initial=0)]

    return space.team.decide(search)


def mode_wavenumbers(problem: Discretisation, state: State, highest: float) -> Array:
    """The same for both parts of a mode. In a flow p, a wave k in u goes with 2 p - k in v."""
    soft = soft_wavenumbers(problem, state, highest)
    if not state.is_complex:
        return soft
    space = state.space
    real, imaginary = np.split(state.vector, 2)
    for axis, line in enumerate(space.axes):
        if line.folded or not line.is_periodic:
            continue
        momentum = 2 * space.dot(real, space.derivative(imaginary, axis, space.even))
        soft[axis] += 2 * abs(momentum)
    return soft


def _places(state: State) -> list[Array]:
    """For each of the chosen densities, a point's index on the rank that has it, and else none."""
    team = state.space.team
    density = np.sum(state.phi**2, axis=0).ravel()
    peak = team.max(density.max(initial=0))
    places = []
    for share in _DENSITIES:
        distances = np.abs(density - share * peak)
        owner = np.argmin(team.gather(distances.min(initial=np.inf)))
        places.append(np.argsort(distances)[:1] if team.rank == owner else np.empty(0, int))
    return places


class _UniformGas:
    """A Hessian's pointwise parts at some places. It is the same on all ranks."""

    def __init__(self, hessian: Hessian, places: list[Array]) -> None:
        team, dimension = hessian.space.team, hessian.space.dimension

        def at_places(fields: Array) -> Array:
            """From the shape (m, n, *box) to (places, m, n)."""
            return team.agreed_sum([flatten(fields, 2)[..., place].sum(-1) for place in places])

        self.matrices = at_places(hessian.matrix)
        self.mobility = hessian.mobility
        self.speeds = np.array(
            [sum(term.drift_speed(axis) for term, _ in hessian.linear) for axis in range(dimension)]
        )
        self.distant = []
        for term, _, turned in hessian.distant:
            rows = at_places(turned)
            self.distant.append((term, 2 * rows.swapaxes(1, 2) @ rows))

    def stiff_from(self, highest: float) -> float:
        """A wavenumber beyond which every wave has more energy than `highest`."""
        lowered = self.matrices - sum(term.deepest * pull for term, pull in self.distant)
        depth = max(highest - np.linalg.eigvalsh(lowered).min(), 0)
        mass = 1 / np.linalg.eigvalsh(self.mobility).min()
        recoil = mass * np.linalg.norm(self.speeds)
        return float(recoil + np.sqrt(recoil**2 + 2 * mass * depth))

    def levels(self, wavenumbers: list[Array]) -> Array:
        """Lower bounds on the energies of plane waves, of the shape (*waves, places, levels)."""
        lines = [spread(k, axis, len(wavenumbers)) for axis, k in enumerate(wavenumbers)]
        kinetic = reduce(np.add, [k**2 / 2 for k in lines])
        drift = reduce(np.add, [speed * k for speed, k in zip(self.speeds, lines, strict=True)])
        matrices = self.matrices + np.multiply.outer(kinetic, self.mobility[None])
        for term, pull in self.distant:
            attraction = np.minimum(term.lowest_coupling(wavenumbers), 0)
            matrices = matrices + np.multiply.outer(attraction, pull)
        return np.linalg.eigvalsh(matrices) - drift[..., None, None]
