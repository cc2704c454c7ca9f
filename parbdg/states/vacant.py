"""Components that the constraints keep empty, as at full magnetization.

The state does not fix their chemical potentials. Those are taken as the limit from inside, where
one atom sits in the lowest orbital of such a component.
"""

from dataclasses import replace

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case, Scalar, Solver, Trap
from parbdg.physics.model import Model
from parbdg.states.energy import Energy, State, Watch
from parbdg.states.minimise import minimise
from parbdg.states.seeds.starts import cloud

# A level meets its chemical potential if they agree to this share, which is rounding.
_SAME_LEVEL = 1e-11


def with_vacant_components(
    energy: Energy, state: State, most_steps: int, watch: Watch
) -> tuple[State, Array]:
    """The state with all its chemical potentials, and an array of the shape of its vector.

    That has the orbital of each vacant component that would start to fill, and zeros elsewhere.
    """
    orbitals = np.zeros_like(state.vector)
    if not energy.gas.vacant:
        return state, orbitals
    potentials = energy.around(state).hessians(np.zeros_like(state.mu))[-1].matrix
    profiles = cloud(energy.problem, state.space, np.sqrt(state.populations))
    levels = {}
    for m in energy.gas.vacant:
        # T / mass + U = (T + mass U) / mass.
        mass = energy.problem.model.masses[m]
        one_atom = _ideal_gas(energy, mass * potentials[m, m])
        lowest = minimise(one_atom, profiles[[m % len(profiles)]], 0.0, most_steps, watch)
        levels[m] = float(lowest.mu[0] / mass)
        orbitals[m] = lowest.vector[0]
    mu = energy.gas.limiting_mu(state.mu, levels)
    for m, level in levels.items():
        if abs(level - mu[m]) >= _SAME_LEVEL * (abs(level) + energy.scale):
            orbitals[m] = 0
    return replace(state, mu=mu), orbitals


def _ideal_gas(energy: Energy, potential: Array) -> Energy:
    """The energy of one component without interactions, in this potential, on the same grid."""
    case = energy.problem.case
    model = Model(
        Case(Scalar(0.0), Trap(case.trap.gamma), case.grid, Solver(0)), lambda space: potential
    )
    ideal = Energy(energy.problem, energy.space)
    ideal.gas = model.gas
    ideal.terms = model.terms
    return ideal
