"""An approximate inverse of the Hessian, for the descent and for Newton's linear solves."""

from dataclasses import replace

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.eigen.problem import Operator
from parbdg.physics.preconditioner import Scales, approximate_inverse, inverse_of
from parbdg.states.energy import Energy, State

# Far from a minimum the soft directions are not yet known, so the lowest levels are taken to lie
# higher by this many times the residual. Without that, descents take a tenth more steps.
_LIFT_PER_RESIDUAL = 30
# Where the stiffness falls below this share of the level spacing, the local spinor is noise.
_FADING_STIFFNESS = 0.1
# Added to the density, so that an empty point gets the potential of the first component.
_EMPTY_DENSITY = 1e-200


def preconditioner(energy: Energy, state: State, couples: bool = False) -> Operator:
    """It acts on changes of the shape of `state.vector`.

    With `couples`, the Hessian on a line is inverted between all components. That takes a
    factorisation, which only a long iteration repays.
    """
    scales = energy.scales(state)
    lift = _LIFT_PER_RESIDUAL * min(state.residual, scales.spacing)
    scales = replace(scales, lowest=scales.lowest + lift)
    is_coupled = couples and energy.space.dimension == 1 and len(state.vector) > 1
    if is_coupled or not energy.has_alike_components:
        return _from_hessian(energy, state, scales, is_coupled)
    return _along_and_across_spinor(energy, state, scales)


def _from_hessian(energy: Energy, state: State, scales: Scales, is_coupled: bool) -> Operator:
    hessian = energy.around(state).hessian(state.mu)
    if not is_coupled:
        hessian.matrix[~np.eye(len(state.vector), dtype=bool)] = 0
    inverse = inverse_of(hessian, energy.space.even, scales, brief=not is_coupled)
    return lambda change: inverse(flatten(change[None])).astype(float).reshape(change.shape)


def _along_and_across_spinor(energy: Energy, state: State, scales: Scales) -> Operator:
    """Stiff along the local spinor, where a change compresses the gas, and soft across it.

    No component is singled out, so an empty one stays empty and a common spinor stays as it is.
    """
    space, phi = energy.space, state.phi
    field = energy.around(state)
    density = np.sum(phi**2, axis=0) + _EMPTY_DENSITY
    matrix = field.matrix(slice(0, len(phi)))
    potential = np.einsum("i...,ij...,j...->...", phi, matrix, phi) + _EMPTY_DENSITY * matrix[0, 0]
    potential = potential / density - state.mu @ state.populations
    stiffness = np.maximum(field.interaction()[1], 0)

    def inverse(diagonal: Array) -> Operator:
        return approximate_inverse(space, space.even, diagonal[None, None], scales, brief=True)

    stiff = inverse(potential + stiffness)
    if len(phi) == 1:
        # Nothing lies across one real component. The soft inverse is nearly singular, so that
        # its rounding errors would hide the curvature of a nearly free soliton.
        return lambda change: stiff(flatten(change)).astype(float).reshape(change.shape)
    soft = inverse(potential)
    fading = stiffness / (stiffness + _FADING_STIFFNESS * scales.spacing)
    spinor = flatten(phi * np.sqrt(fading / density))

    def along(change: Array) -> Array:
        return np.einsum("cx,cx->x", spinor, change)[None]

    def apply(change: Array) -> Array:
        rows = flatten(change)
        part = along(rows)
        across = soft(rows - spinor * part).astype(float)
        return (across + spinor * (stiff(part) - along(across))).reshape(change.shape)

    return apply
