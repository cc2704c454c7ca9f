"""The superfluid fraction along periodic axes, from the energy that a twist of the phase costs.

With exp(i k x) on the state, the energy is E + k <B> + k^2 <1 / m> / 2, where B is the operator of
the velocity. The state gives way to the force k B psi, which takes k^2 B psi . K^-1 B psi off.
"""

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array, flatten, mix
from parbdg.eigen.blocks import project_out
from parbdg.eigen.indefinite.symplectic import times_i
from parbdg.eigen.krylov import best_effort, finished, solve_indefinite
from parbdg.physics.bloch import first_order_forms
from parbdg.physics.hessian import Hessian
from parbdg.physics.preconditioner import inverse_of
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import Energy, State

# The residual, in units of the wavenumber of the energy scale. The fraction's error is its square.
_GOAL = 1e-7
# Rounding, or a zero mode that the grid pins, may stop the solve this many times above its goal.
_ACCEPTED = 1e3


def phase_stiffness(problem: Discretisation, state: State, confined: Array) -> dict[int, float]:
    """By periodic axis. It is NaN where the solve has failed. Collective."""
    axes = [axis for axis in problem.case.cell_axes if not confined[axis]]
    if not axes:
        return {}
    hessian = problem.mean_field(state.space, state.vector).hessians(state.mu)[-1]
    mobility = float(state.populations @ (1 / problem.model.masses))
    return {axis: 1 - 2 * _given_way(problem, state, hessian, axis) / mobility for axis in axes}


def stiffness_warnings(fractions: dict[int, float]) -> list[str]:
    return [
        f"the phase stiffness along {AXIS_NAMES[axis]} did not converge, and is given as NaN"
        for axis, fraction in fractions.items()
        if np.isnan(fraction)
    ]


def _force(state: State, hessian: Hessian, axis: int) -> Array:
    """B psi as one row. Of a real state it is imaginary, and that part is given."""
    space = state.space
    slope = mix(hessian.mobility, space.derivative(state.vector, axis, space.even))
    if state.is_complex:
        gain = first_order_forms(hessian, np.eye(space.dimension)[axis]).imag
        return times_i(flatten((mix(gain, state.vector) - slope)[None]))
    return flatten(-slope[None])


def _given_way(problem: Discretisation, state: State, hessian: Hessian, axis: int) -> float:
    """B psi . K^-1 B psi, at fixed charges."""
    space, energy = state.space, Energy(problem, state.space)
    force = _force(state, hessian, axis)
    goal = _GOAL * np.sqrt(problem.energy_scale)
    if energy.length(force) <= goal:
        return 0.0
    parity = space.moved_parity(space.even, (axis,))
    # An odd change keeps the charges by itself.
    fixed = energy.normals_and_phases(state) if parity == space.even else force[:0]

    def project(block: Array) -> Array:
        project_out(space.team, block, fixed, fixed)
        return block

    operator = hessian.operator(parity)
    inverse = inverse_of(hessian, parity, energy.scales(state), brief=space.dimension > 1)
    steps = solve_indefinite(space.team, operator, inverse, project, force, goal)
    change = finished(best_effort(steps))
    residual = project(force - operator(change))
    if not energy.length(residual) <= _ACCEPTED * goal:
        return np.nan
    # This form is stationary at the solution.
    return space.dot(change, force + residual)
