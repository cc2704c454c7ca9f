"""Removing what is left of components, or of spinors, that are dying out.

An iteration only ever shrinks them. Once they are exactly zero, the modes split into spin channels.
"""

import numpy as np

from parbdg.arrays import Array, flatten, mix
from parbdg.states.energy import Energy, Iterate, State

# A smaller population changes the energy by no more than rounding.
_DYING = 1e-14
# A complex state is purified without a check, so only of amplitudes that are close to rounding.
_DEAD = 1e-24
# The constraints may demand a small component, as when M is close to 1. So a removal may change
# no amplitude and no charge by more than this share, and a charge of zero by no more than this.
_ALLOWED_SHARE, _ALLOWED_CHARGE = 1e-6, 1e-20


def purified(energy: Energy, iterate: Iterate) -> Iterate:
    state = iterate.state
    if state.is_complex:
        is_dead = (state.populations > 0) & (state.populations < _DEAD)
        if not is_dead.any():
            return iterate
        return energy.evaluate(state.vector * energy.per_component(~is_dead, state.vector))
    rows = flatten(state.vector)
    overlaps = energy.team.agreed_sum(rows @ rows.T)
    for projector in _projectors(energy, state, overlaps):
        kept = np.diag(projector @ overlaps @ projector)
        if np.abs(energy.gas.rescaling(kept)[kept > 0] - 1).max() < _ALLOWED_SHARE:
            pure = energy.evaluate(mix(projector, iterate.state.vector))
            if _is_as_good(energy, pure.state, iterate.state):
                iterate = pure
    return iterate


def _projectors(energy: Energy, state: State, overlaps: Array) -> list[Array]:
    """Matrices between the components: onto the only spinor that lives, and onto those that do."""
    populations = state.populations
    projectors = []
    if np.count_nonzero(populations) > 1:
        shares, spinors = energy.team.decide(lambda: tuple(np.linalg.eigh(overlaps)))
        if shares[-2] < _DYING:
            # Through the overlaps, an empty component stays exactly empty.
            spinor = overlaps @ spinors[:, -1] / shares[-1]
            projectors.append(np.outer(spinor, spinor))
    if np.any((populations > 0) & (populations < _DYING)):
        projectors.append(np.diag(np.where(populations < _DYING, 0.0, 1.0)))
    return projectors


def _is_as_good(energy: Energy, pure: State, state: State) -> bool:
    """Whether it has the same charges, and at most twice the residual."""
    charges = energy.gas.charges
    drift = np.abs(charges @ (pure.populations - state.populations))
    allowed = _ALLOWED_SHARE * np.abs(charges @ state.populations) + _ALLOWED_CHARGE
    is_as_close = pure.residual <= max(2 * state.residual, energy.rounding(state))
    return is_as_close and bool(np.all(drift <= allowed))
