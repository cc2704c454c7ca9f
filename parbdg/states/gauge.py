"""The phases that cost no energy: choosing them so that a state is real, or at least repeatable."""

from itertools import product

import numpy as np

from parbdg.arrays import Array, as_complex, as_rows, mix, row_dots
from parbdg.states.energy import Energy, State


def _sum(state: State, local: Array) -> Array:
    real, imaginary = state.space.team.agreed_sum([local.real, local.imag])
    return real + 1j * imaginary


def made_real(energy: Energy, state: State) -> State | None:
    """The same state up to its components' phases, if that can be real."""
    psi = as_complex(state.vector, len(state.populations))
    squares = _sum(state, row_dots(psi.conj(), psi))
    if np.sum(state.populations - np.abs(squares)) > 1e-12:
        return None
    real = mix(np.diag(np.exp(-0.5j * np.angle(squares))), psi).real
    real = mix(np.diag(np.where(_sum(state, row_dots(real, np.abs(real))).real < 0, -1, 1)), real)
    for signs in product((1.0, -1.0), repeat=len(real) - 1):
        other = energy.evaluate(mix(np.diag((1.0, *signs)), real))[0]
        if other.residual < max(10 * state.residual, 1e-6 * energy.scale):
            return other
    return None


def standard_phases(energy: Energy, state: State, generic: Array) -> State:
    """Each conserved charge's phase is chosen by the overlap with a fixed field."""
    psi, charges = as_complex(state.vector, len(state.populations)), energy.gas.charges
    overlaps = _sum(state, row_dots(generic, psi))
    # As many of the largest components as there are charges get a positive overlap.
    leading = np.argsort(-np.round(state.populations, 6), kind="stable")[: len(charges)]
    angles = (
        np.linalg.lstsq(charges[:, leading].T, np.angle(overlaps[leading]), rcond=None)[0] @ charges
    )
    return energy.evaluate(as_rows(mix(np.diag(np.exp(-1j * angles)), psi)))[0]
