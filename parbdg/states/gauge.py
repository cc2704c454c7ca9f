"""The phases that cost no energy: choosing them so that a state is real, or at least repeatable."""

from itertools import product

import numpy as np

from parbdg.arrays import Array, as_complex, as_rows, mix, row_dots
from parbdg.parallel.team import complex_sum
from parbdg.states.energy import Energy, State

# A state has one phase in each component if no more than this share of it is out of phase.
_OUT_OF_PHASE = 1e-12
# Wrong signs between components give a residual of order 1. Right ones leave less than this many
# times the state's own, or than the amplitude that was out of phase.
_RESIDUAL_GROWTH = 10
# Populations that agree to these digits count as equal, so that rounding does not order them.
_POPULATION_DIGITS = 6


def made_real(energy: Energy, state: State) -> State | None:
    """The same state up to its components' phases, if that can be real."""
    psi = as_complex(state.vector, len(state.populations))
    squares = complex_sum(state.space.team, row_dots(psi.conj(), psi))
    if np.sum(state.populations - np.abs(squares)) > _OUT_OF_PHASE:
        return None
    real = mix(np.diag(np.exp(-0.5j * np.angle(squares))), psi).real
    real = real * prevailing_signs(energy, real)
    allowed = max(_RESIDUAL_GROWTH * state.residual, _OUT_OF_PHASE**0.5 * energy.scale)
    for signs in product((1.0, -1.0), repeat=len(real) - 1):
        other = energy.evaluate(mix(np.diag((1.0, *signs)), real)).state
        if other.residual < allowed:
            return other
    return None


def prevailing_signs(energy: Energy, vector: Array) -> Array:
    """1 or -1 for each row of a real vector, shaped to multiply it."""
    balance = energy.team.agreed_sum(row_dots(vector, np.abs(vector)))
    return energy.per_component(np.where(balance < 0, -1.0, 1.0), vector)


def standard_phases(energy: Energy, state: State, generic: Array) -> State:
    """The same state, with each conserved charge's phase chosen by the overlap with `generic`."""
    psi = as_complex(state.vector, len(state.populations))
    charges = energy.gas.charges
    phases = np.angle(complex_sum(state.space.team, row_dots(generic, psi)))
    # As many of the largest components as there are charges get a positive overlap.
    by_size = np.argsort(-np.round(state.populations, _POPULATION_DIGITS), kind="stable")
    leading = by_size[: len(charges)]
    angles = np.linalg.lstsq(charges[:, leading].T, phases[leading], rcond=None)[0] @ charges
    return energy.evaluate(as_rows(mix(np.diag(np.exp(-1j * angles)), psi))).state
