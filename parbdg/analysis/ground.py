"""Observables of the ground state."""

from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.discretisation import Discretisation
from parbdg.ground.energy import State
from parbdg.models.base import interaction
from parbdg.parallel.axis import kinetic
from parbdg.resolution import edge_shares, spectral_tails
from parbdg.roughness import Roughness, wall_energies


@dataclass(frozen=True)
class GroundObservables:
    energy_terms: dict[str, float]
    phase: str
    rms_size: Array
    """About the centre of mass, per axis."""
    second_moments: Array
    virial: float
    confined: Array
    """The axes along which the trap, not the periodic box, holds the cloud."""
    tails: Array
    edges: Array
    roughness: Array
    walls: Array
    excess: float
    """The chemical potential without the potential energy."""
    mean_field: float
    """The largest interaction energy of one more atom."""


def observe_ground(
    problem: Discretisation, state: State, roughness: Roughness
) -> GroundObservables:
    space, model, trap = state.space, problem.model, problem.case.trap
    vector, density = state.vector, state.density_weights
    added = problem.added_potential(space)
    kinetic_by_axis = [
        space.dot(vector, space.along(index, kinetic(axis, space.even[index]), vector))
        for index, axis in enumerate(space.axes)
    ]
    terms = {
        "kinetic": sum(kinetic_by_axis),
        "potential": space.dot(problem.potential(space), density),
    }
    densities = model.energy_densities(state.phi)
    mean_field = 2 * interaction(densities) / (np.sum(state.phi**2, axis=0) + 1e-200)
    for name, values in densities.items():
        terms[name] = space.dot(values, space.root_weights**2)
    squares = np.array([space.dot(vector, vector * x**2) for x in space.coordinates])
    centre = np.array([space.dot(vector, vector * x) for x in space.odd_coordinates])
    centre[list(space.folded)] = 0

    confined = np.array(trap.gamma) > 0
    if trap.potential is not None:
        confined |= edge_shares(space, vector[None], rim=0.75)[0] < 1e-2
    # Stretching a confined axis leaves the energy stationary: 2 T + E_int = <x dV/dx>.
    virial = 0.0 if confined.any() else np.nan
    for axis in np.flatnonzero(confined).tolist():
        force = trap.gamma[axis] ** 2 * squares[axis]
        if trap.potential is not None:
            stretch = space.odd_coordinates[axis] * space.derivative(vector, axis, space.even)
            force -= space.dot(added * vector, vector + 2 * stretch)
        virial += 2 * kinetic_by_axis[axis] + interaction(terms) - force

    rows = flatten(vector)
    overlaps = space.team.agreed_sum(rows @ rows.T)
    shared = space.team.agreed_sum(np.abs(rows) @ np.abs(rows).T)
    present = np.flatnonzero(state.populations > 1e-14)
    sizes = np.sqrt(state.populations[present])
    separation = 1 - float((shared[np.ix_(present, present)] / np.outer(sizes, sizes)).min())
    return GroundObservables(
        energy_terms=terms,
        phase=model.phase(overlaps, separation),
        rms_size=np.sqrt(squares - centre**2),
        second_moments=squares,
        virial=float(virial),
        confined=confined,
        tails=spectral_tails(space, vector[None], space.even)[0],
        edges=edge_shares(space, vector[None])[0] * confined,
        roughness=roughness.errors(vector),
        walls=wall_energies(problem, space, density),
        excess=float(state.mu @ state.populations - terms["potential"] - terms.get("zeeman", 0)),
        mean_field=float(space.team.max(np.abs(mean_field).max(initial=0))),
    )
