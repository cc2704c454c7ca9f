"""Phases and zeros, put onto a smooth cloud: a user's imprint, and spin vortices."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from parbdg.arrays import Array, as_complex, as_rows, row_dots
from parbdg.case import sample_imprint
from parbdg.case.potential import from_formula
from parbdg.eigen.blocks import TINY
from parbdg.grid.space import Space
from parbdg.physics.cloud import Cloud
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

# In grid spacings: where an imprint's slope is measured, and over what distance.
_OFF_THE_POINTS, _TINY_STEP = 0.382, 1e-5
# The inverse square of a healing length is at least this share of the energy scale, so that it
# stays finite in a uniform, ideal gas.
_LEAST_STIFFNESS = 0.1
# A component with a smaller population counts as empty.
_EMPTY = 1e-12


def healing_length(problem: Discretisation, smooth: State) -> float:
    """About the width of a core: from the interaction, or in a weak gas from the cloud's size."""
    interaction, _ = problem.mean_field(smooth.space, smooth.vector).interaction()
    mean_interaction = abs(smooth.space.dot(interaction, smooth.density_weights))
    kinetic_per_axis = smooth.kinetic_energy / len(problem.axes)
    stiffness = 2 * (mean_interaction + kinetic_per_axis) + _LEAST_STIFFNESS * problem.energy_scale
    return float(stiffness**-0.5)


def _slope(values: Array, axis: int) -> Array:
    return np.gradient(values, axis=axis)


def imprinted(problem: Discretisation, smooth: State) -> Array:
    """Each component has the cloud's profile and the imprint's phase, and heals at its zeros."""
    space = smooth.space
    with space.team.together():
        values = sample_imprint(problem.resized_case(space.points), space.box)
    slopes = (
        space.along(index, _slope, values) / axis.spacing for index, axis in enumerate(space.axes)
    )
    steepness = sum(np.abs(slope) ** 2 for slope in slopes)
    sizes = np.abs(values) ** 2 + healing_length(problem, smooth) ** 2 * steepness
    fields = np.sqrt(smooth.density_weights) * values / np.sqrt(sizes + TINY)
    is_complex = space.team.max(np.abs(fields.imag).max(initial=0)) > 0
    return as_rows(fields) if is_complex else fields.real


def imprint_wavenumbers(problem: Discretisation, space: Space, profile: Array) -> Array:
    """For each axis, the largest rms wavenumber over a cloud of any component's imprint.

    It comes from the formula's own slope, so a grid cannot alias it.
    """
    # Between the points, where formulas seldom have their jumps and poles.
    places = [
        x + _OFF_THE_POINTS * axis.spacing
        for x, axis in zip(space.coordinates, space.axes, strict=True)
    ]
    density = np.sum(profile**2, axis=0)

    def mean_square(values: Array) -> float:
        squares = np.abs(values) ** 2 * density
        return float(space.team.agreed_sum(np.sum(squares, where=np.isfinite(squares))))

    wavenumbers = np.zeros(space.dimension)
    for formula, (index, axis) in product(problem.case.state.formulas(), enumerate(space.axes)):
        step = _TINY_STEP * axis.spacing
        ahead = list(places)
        ahead[index] = places[index] + step
        with np.errstate(all="ignore"):
            here, there = (from_formula(problem.case, formula, at) for at in (places, ahead))
            size, slope = mean_square(here), mean_square((there - here) / step)
        if size:
            wavenumbers[index] = max(wavenumbers[index], np.sqrt(slope / size))
    return wavenumbers


def cloud_of(problem: Discretisation, smooth: State) -> Cloud:
    model, case = problem.model, problem.case
    return Cloud(
        smooth.space,
        smooth.vector,
        model.masses,
        smooth.populations,
        healing_length(problem, smooth),
        model.levels,
        filled_axes=np.equal(case.trap.gamma, 0) & case.is_harmonic,
    )


def unit_vortex(x: Array, y: Array, healing: float) -> Array:
    """The factor that puts a vortex of winding 1 at the origin."""
    return (x + 1j * y) / np.sqrt(x**2 + y**2 + 2 * healing**2)


def texture_seeds(problem: Discretisation, smooth: State) -> Iterator[Array]:
    """Spin vortices: each component winds once more, or once less, than the next."""
    count = problem.model.components
    x, y = smooth.space.coordinates[:2]
    turn = unit_vortex(x, y, healing_length(problem, smooth))
    for sense, unwound, angle in product((1, -1), (count // 2, 0), (1, 1j)):
        windings = sense * (np.arange(count) - unwound)
        factors = [
            angle**m * (turn if w > 0 else turn.conj()) ** abs(w) for m, w in enumerate(windings)
        ]
        yield as_rows(np.sqrt(smooth.density_weights) * np.array(np.broadcast_arrays(*factors)))


def twists(space: Space, vector: Array, components: int) -> Array:
    """For each component, how far it is from having one phase everywhere; 0 if it is empty."""
    psi = as_complex(vector, components)
    means = row_dots(np.abs(psi), psi)
    real, imaginary, norms = space.team.agreed_sum(
        [means.real, means.imag, row_dots(psi, psi).real]
    )
    return (norms - np.hypot(real, imaginary)) / (norms + _EMPTY)


def _overlaps(space: Space, first: Array, second: Array, components: int) -> tuple[Array, ...]:
    """For each component: the overlap's size, its size if the phases agreed, and both norms."""
    a, b = (as_complex(rows, components) for rows in (first, second))
    overlaps = row_dots(a, b)
    sizes = [row_dots(abs(p), abs(q)) for p, q in ((a, b), (a, a), (b, b))]
    real, imaginary, *sizes = space.team.agreed_sum([overlaps.real, overlaps.imag, *sizes])
    return np.hypot(real, imaginary), *sizes


def likeness(space: Space, first: Array, second: Array, components: int) -> float:
    """The overlap of two states, whatever the phase of each component."""
    overlaps, _, left, right = _overlaps(space, first, second, components)
    return float(overlaps.sum() / np.sqrt(left.sum() * right.sum()))


def likeness_of_phases(space: Space, first: Array, second: Array, components: int) -> float:
    """The same, whatever the profile of each component."""
    overlaps, most, left, right = _overlaps(space, first, second, components)
    shares = np.sqrt(left * right / left.sum() / right.sum())
    return float(shares @ (overlaps / (most + TINY)))
