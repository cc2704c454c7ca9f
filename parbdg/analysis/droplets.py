"""Droplets that hold themselves: whether there is one, and which of its modes are bound."""

from math import inf

import numpy as np

from parbdg.analysis.ground import GroundObservables
from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case import Case, Scalar
from parbdg.case.lab.conversion import key_to_change
from parbdg.case.units import frequency_text
from parbdg.physics.model import Model
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

# The fewest atoms of a 3D droplet, in units of its density times its healing length cubed:
# D. S. Petrov, Phys. Rev. Lett. 115, 155302 (2015).
_CRITICAL_NUMBER = 18.65


def atoms_lacking(case: Case) -> float | None:
    """The critical atom number over the case's, where that is known."""
    model = case.model
    if not isinstance(model, Scalar) or case.dimension < 3 or any(case.trap.gamma):
        return None
    if case.terms or not Model(case).pointwise:
        return None
    density = (5 * model.beta / (6 * model.lhy)) ** 2
    return float(_CRITICAL_NUMBER * density * (3 / abs(model.beta * density)) ** 1.5)


def no_droplet(case: Case) -> str:
    """The message for a gas that does not hold itself together."""
    text = "there is no self-bound droplet: the atom number is below the critical one"
    factor = atoms_lacking(case)
    if factor is not None and factor > 1:
        text += f", which is {factor:.3g} times as large"
    return text + ". Add atoms, strengthen the attraction, or add a trap"


def emission_threshold(problem: Discretisation, state: State) -> float:
    """A droplet's modes above this frequency are free atoms."""
    if not problem.model.unbound_axes.any():
        return inf
    zero_point = sum(problem.case.trap.gamma) / 2 / np.sqrt(problem.model.masses)
    outside = zero_point + sum(term.far_potential for term in problem.model.terms)
    return float(np.min((outside - state.mu)[state.populations > 0]))


def droplet_warnings(
    problem: Discretisation, observed: GroundObservables, state: State, omega: Array
) -> list[str]:
    case = problem.case
    if np.any(problem.model.unbound_axes & ~observed.confined):
        if (atoms_lacking(case) or inf) < 1:
            width = key_to_change("grid.half_width", case.from_lab)
            return [f"the droplet fills the box. Raise {width}, or leave it out"]
        return [f"the cloud fills the box. Unless that is too small, {no_droplet(case)}"]
    is_loose = ~observed.confined & np.logical_not(case.grid.periodic)
    if is_loose.any() and not problem.model.pointwise:
        return [
            f"the cloud fills the box along {AXIS_NAMES[is_loose.argmax()]}, where non-local terms "
            "take it to be isolated. Widen the box, or set grid.periodic to true for that axis"
        ]
    threshold = emission_threshold(problem, state)
    in_continuum = np.flatnonzero(omega > threshold)
    if not len(in_continuum):
        return []
    value = frequency_text(threshold, case.units, ".4g")
    if not case.units:
        value = f"omega = {value}"
    limit = key_to_change("solver.up_to" if case.solver.up_to else "solver.modes", case.from_lab)
    return [
        f"the modes from {in_continuum[0] + 1} on lie above the droplet's threshold for emitting "
        f"atoms, {value}, and depend on the box. Lower {limit} to leave them out"
    ]
