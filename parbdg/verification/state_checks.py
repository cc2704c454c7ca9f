"""The checks of the grid, the potential and the stationary state."""

from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, mix, whole_box
from parbdg.case import sample_potential, stored_inputs
from parbdg.physics.problem import wall_height
from parbdg.result import Result
from parbdg.verification.check import Check, largest
from parbdg.verification.exact import grid_limit
from parbdg.verification.problem import PlainProblem

# What is only worked out again may differ by rounding, relative to its size: coordinates; a formula
# or a sum over the grid; and the energy, relative to the energy scale.
_COORDINATE_ROUNDING, _VALUE_ROUNDING, _ENERGY_ROUNDING = 1e-12, 1e-10, 1e-11
# The state is converged to this share of the modes' tolerance, or to so many rounding errors. As
# many again may come from these plain transforms.
_SHARE_OF_TOLERANCE, _ROUNDING_ERRORS = 1e-2, 100


def setting_checks(result: Result, problem: PlainProblem, file: Any) -> Iterator[Check]:
    case = result.case
    shifts = [
        largest((stored - x.ravel()) / x.max())
        for stored, x in zip(result.axes, problem.x, strict=True)
    ]
    yield Check("grid", largest(shifts), _COORDINATE_ROUNDING)

    # By component. None stands for the potential that is common to all.
    stored: dict[int | None, Any] = {None: problem.potential - problem.harmonic}
    if result.ground.component_potentials is not None:
        stored.update(enumerate(result.ground.component_potentials))
    paths = {component: path for path, component in stored_inputs(case).items()}
    errors = []
    for component, values in stored.items():
        if component in paths:
            given = file[paths[component]][()]
        else:
            given = sample_potential(case, whole_box(problem.points), component)
        given, values = np.minimum([given, values], wall_height(case))
        errors.append(largest((values - given) / (1 + problem.harmonic + np.abs(given))))
    yield Check("potential", largest(errors), _VALUE_ROUNDING)


def state_checks(result: Result, problem: PlainProblem) -> Iterator[Check]:
    case, gas, phi = result.case, problem.model.gas, problem.phi
    terms, gradient = problem.field.energies_and_gradient()
    error = gradient - mix(np.diag(np.resize(problem.mu, len(phi))), phi)
    # The chemical potentials are multipliers of the conserved quantities, not free numbers.
    stray = problem.mu - np.linalg.pinv(gas.charges) @ (gas.charges @ problem.mu)
    rounding = _ROUNDING_ERRORS * problem.rounding
    limit = max(_SHARE_OF_TOLERANCE * case.solver.tolerance, rounding) + rounding
    yield Check("ground state residual", problem.length(error) + largest(stray), limit)

    by_row = np.array([problem.dot(row, row) for row in phi])
    populations = by_row.reshape(-1, len(problem.mu)).sum(axis=0)
    faults = [
        *(gas.charges @ populations - gas.targets),
        *(populations - result.ground.populations),
    ]
    yield Check("norm and populations", largest(faults), _VALUE_ROUNDING)

    energy = sum(terms.values()) * problem.cell
    limit += _ENERGY_ROUNDING * problem.scale
    yield Check("energy", abs(energy - result.ground.energy), limit)

    if not result.modes:
        return
    # The least would not do: a mode that a symmetry protects does not feel the grid.
    limit = grid_limit(result, median(mode.error for mode in result.modes), 0.0)
    for axis in problem.free_axes(case):
        virials = [term.virial(problem.space, phi, axis) for term in problem.model.terms]
        yield Check(f"virial {AXIS_NAMES[axis]}", abs(sum(virials)) / np.abs(virials).sum(), limit)
