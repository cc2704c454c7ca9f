"""The directions among the components that make a mode a density, spin or quadrupolar one."""

import numpy as np

from parbdg.arrays import Array, as_complex, flatten
from parbdg.physics.gases.base import Gas
from parbdg.states.energy import State

# Below this share of the peak amplitude, the local spinor is rounding noise.
_FAINT = 1e-7
# Two components that overlap less than this have no relative phase.
_UNRELATED = 1e-6
# Further decimals must not choose among equal populations.
_POPULATION_DECIMALS = 6
# Only from this many components on can a rotation change a unit spinor at a rate above 1.
_SPIN_2 = 5


def _mean_spinor(state: State, psi: Array) -> Array:
    """Of unit length. Sizes and phases are averaged apart, since a vortex cancels a plain mean."""
    team, rows = state.space.team, flatten(psi)
    sizes = team.agreed_sum(np.abs(rows) @ state.density_weights.ravel())
    largest = np.argmax(np.round(state.populations, _POPULATION_DECIMALS))
    overlaps = rows @ rows[largest].conj()
    real, imaginary = team.agreed_sum([overlaps.real, overlaps.imag])
    mean = sizes * np.exp(1j * np.arctan2(imaginary, real + _UNRELATED)) / np.linalg.norm(sizes)
    return mean if state.is_complex else mean.real


def _at_most_unit(turns: Array) -> Array:
    """Combinations of the turns in which no direction counts more than once, point by point."""
    values, vectors = np.linalg.eigh(np.einsum("ac...,bc...->...ab", turns.conj(), turns))
    weights = vectors / np.sqrt(np.maximum(values, 1))[..., None, :]
    return np.einsum("...ab,ac...->bc...", weights, turns)


def branch_directions(gas: Gas, state: State) -> list[Array]:
    """The local unit spinor, and then how spin rotations turn it. Each has the shape (C, *box)."""
    space, psi = state.space, as_complex(state.vector, len(state.mu))
    phi = psi / space.root_weights
    # Where the cloud ends, and in the core of a vortex, the mean spinor takes over.
    faint = _FAINT * space.team.max(np.abs(phi).max(initial=0))
    spinor = phi + faint * _mean_spinor(state, psi).reshape(-1, *[1] * space.dimension)
    spinor /= np.linalg.norm(spinor, axis=0)
    turns = [
        turn - spinor * np.sum(spinor.conj() * turn, axis=0)
        for turn in gas.spin_directions(spinor) or ()
    ]
    if turns and len(spinor) >= _SPIN_2:
        return [spinor, *_at_most_unit(np.array(turns))]
    return [spinor, *turns]


def branch_weights(shares: Array) -> Array:
    """Density, spin and quadrupolar weights, from the shares of a norm along those directions."""
    density = shares[0]
    spin = shares[1:].sum(axis=0) if len(shares) > 1 else 1 - density
    return np.stack([density, spin, 1 - density - spin], axis=-1)
