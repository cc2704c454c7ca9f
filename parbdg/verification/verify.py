"""The checks of a result, from its file alone."""

from collections.abc import Iterator
from math import inf, prod
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array, batches, mix, whole_box
from parbdg.bdg.nullspace.drift import pinning_limit
from parbdg.case import sample_potential, stored_inputs
from parbdg.eigen.indefinite.modes import accounted_directions
from parbdg.eigen.problem import OPERATOR_NAMES
from parbdg.errors import InputError
from parbdg.physics.problem import wall_height
from parbdg.result import Result, load
from parbdg.storage.reader import PARTIAL, RESULT, open_ours
from parbdg.storage.result import STABILITIES, stability_of
from parbdg.verification.check import Check, largest, worst
from parbdg.verification.complex_checks import complex_checks
from parbdg.verification.exact import ExactMode, exact_pairs, grid_limit, stored_pair
from parbdg.verification.problem import PlainProblem

# Modes that meet the default tolerance are this orthogonal.
_BIORTHONORMAL = 1e-8
_SLAB_ENTRIES = 1 << 23


def _setting_checks(result: Result, problem: PlainProblem, file: Any) -> Iterator[Check]:
    case = result.case
    shifts = [
        largest(a / x.max() - x.ravel() / x.max())
        for a, x in zip(result.axes, problem.x, strict=True)
    ]
    yield Check("grid", largest(shifts), 1e-12)
    paths, own = (
        {row: path for path, row in stored_inputs(case).items()},
        result.ground.component_potentials,
    )
    stored = {None: problem.potential - problem.harmonic} | dict(
        enumerate(() if own is None else own)
    )
    errors = []
    for row, values in stored.items():
        added = (
            file[paths[row]][()]
            if row in paths
            else sample_potential(case, whole_box(problem.points), row)
        )
        added, values = np.minimum([added, values], wall_height(case))
        errors.append(largest((values - added) / (1 + problem.harmonic + np.abs(added))))
    yield Check("potential", largest(errors), 1e-10)


def _ground_checks(result: Result, problem: PlainProblem) -> Iterator[Check]:
    case, ground, model, phi = result.case, result.ground, problem.model, problem.phi
    terms, gradient = problem.field.energies_and_gradient()
    error = gradient - mix(np.diag(np.resize(problem.mu, len(phi))), phi)
    # The chemical potentials are multipliers of the conserved quantities, not free numbers.
    stray = problem.mu - np.linalg.pinv(model.gas.charges) @ (model.gas.charges @ problem.mu)
    limit = max(1e-2 * case.solver.tolerance, 100 * problem.rounding) + 100 * problem.rounding
    yield Check("ground state residual", problem.length(error) + largest(stray), limit)

    populations = (
        np.array([problem.dot(part, part) for part in phi]).reshape(-1, len(problem.mu)).sum(axis=0)
    )
    faults = [
        *(model.gas.charges @ populations - model.gas.targets),
        *(populations - ground.populations),
    ]
    yield Check("norm and populations", largest(faults), 1e-10)

    energy = sum(terms.values()) * problem.cell
    yield Check("energy", abs(energy - ground.energy), limit + 1e-11 * problem.scale)

    # The least would not do: a mode that a symmetry protects does not feel the grid.
    errors = [mode.error for mode in result.modes]
    for axis in problem.free_axes(case) if errors else ():
        virials = [term.virial(problem.space, phi, axis) for term in model.terms]
        virial = abs(sum(virials)) / np.abs(virials).sum()
        yield Check(f"virial {AXIS_NAMES[axis]}", virial, grid_limit(result, median(errors), 0.0))


def _nullspace_checks(
    result: Result, problem: PlainProblem, bases: list[list[Array]]
) -> Iterator[Check]:
    """Fills `bases` with orthonormal null vectors of H+ and of H-."""
    residuals, partner_residuals, lengths = [], [], []
    pinned = pinning_limit(problem.scale, result.ground.energy_terms["kinetic"])
    for zero in result.nullspace():
        side = OPERATOR_NAMES.index(zero.operator)
        image, size = problem.apply(side, zero.vector), problem.length(zero.partner)
        pinning = problem.dot(zero.partner, image) / size**2
        if side == 0 and zero.coupling and abs(pinning) < pinned**2:
            image -= pinning * zero.partner
        residuals.append(problem.length(image))
        error = problem.apply(1 - side, zero.partner) - zero.coupling * zero.vector
        partner_residuals.append(problem.length(error) / size)
        new = problem.without(bases[side], zero.vector)
        independent = problem.length(new) > 1e-3
        lengths.append(abs(problem.length(zero.vector) - 1) if independent else 1.0)
        if independent:
            bases[side].append(new / problem.length(new))
    limit = max(1e-8 * problem.scale, 1e4 * problem.rounding)
    yield worst("null vectors", np.maximum(residuals, lengths), limit, "zero mode")
    limit = max(limit, result.case.solver.tolerance * problem.scale)
    yield worst("partners", partner_residuals, limit, "zero mode")
    distances = [
        problem.length(problem.without(basis, mix(matrix, problem.phi)))
        for generator in problem.generators
        if not generator.omega
        for basis, matrix in zip(bases, (generator.real, generator.imaginary), strict=True)
    ]
    yield Check("symmetries in the nullspace", largest(distances), 1e-6)


def _list_checks(result: Result) -> Iterator[Check]:
    omega, solver = np.hypot(result.omega, result.growth_rate), result.case.solver
    if solver.up_to:
        excess = np.maximum(omega / solver.up_to - 1, 0) * (result.krein > 0)
        yield worst("frequencies up to the limit", excess, 1e-2)
    elif not solver.probe:
        count = len(omega) - int(np.count_nonzero(result.krein[solver.modes :] < 1))
        yield Check("count of modes", abs(count - solver.modes), 0, f"{count} of {solver.modes}")
    usable = np.isfinite(omega) & (result.omega >= 0) & (result.growth_rate >= 0)
    yield worst("positive, finite frequencies", ~usable, 0)
    yield worst(
        "ascending order",
        np.maximum(0, -np.diff(omega, prepend=0)),
        1e-9 * result.growth_rate.any(),
    )
    ground, found = (
        result.ground,
        accounted_directions(result.omega, result.growth_rate, result.krein),
    )
    # A growth rate below its error may or may not count.
    errors = np.array([mode.error for mode in result.modes])
    sure_growth = np.where(result.growth_rate > errors, result.growth_rate, 0)
    least, most = (
        STABILITIES.index(stability_of(rates, found)) for rates in (sure_growth, result.growth_rate)
    )
    if result.selection:
        # The other sectors' modes are not in the file.
        found, most = max(found, ground.accounted_directions), len(STABILITIES)
    faults = [
        ground.negative_directions - found,
        ground.accounted_directions - found,
        ground.stability not in STABILITIES[least : most + 1],
    ]
    yield Check(
        "negative directions accounted for",
        largest(faults),
        0,
        f"{found} of {ground.negative_directions}",
    )
    yield worst("stored residuals", np.abs(result.residual), result.case.solver.tolerance)


def _biorthonormality(file: Any, group: str, cell: float) -> Iterator[Check]:
    """All pairs of modes in one pass over the file, a slab of each mode at a time."""
    u, v = file[f"{group}/u"], file[f"{group}/v"]
    count, *shape = u.shape
    cut = next(n for n in range(1, len(shape) + 1) if count * prod(shape[n:]) <= _SLAB_ENTRIES)
    gram, squares = np.zeros((count, count)), np.zeros(count)
    for outer in np.ndindex(*shape[: cut - 1]):
        for rows in batches(shape[cut - 1], _SLAB_ENTRIES // (count * prod(shape[cut:]))):
            a, b = (data[(slice(None), *outer, rows)].reshape(count, -1) for data in (u, v))
            gram += (a + b) @ (a - b).T * cell
            squares += np.vecdot(a, a) * cell
    # Only a very soft mode has so large a u and v that their rounding counts.
    limits = _BIORTHONORMAL + 100 * np.finfo(float).eps * np.sqrt(np.outer(squares, squares))
    for name, errors in (
        ("u u - v v = delta", (gram + gram.T) / 2 - np.eye(count)),
        ("u v - v u = 0", (gram - gram.T) / 2),
    ):
        pair = np.unravel_index(np.argmax(np.abs(errors) / limits), errors.shape)
        note = f"modes {pair[0] + 1} and {pair[1] + 1}"
        yield Check(f"bi-orthonormality {name}", abs(errors[pair]), limits[pair], note)


def _mode_checks(result: Result, problem: PlainProblem, null: list[list[Array]]) -> Iterator[Check]:
    pairs = exact_pairs(result.case, problem) if result.case.keeps_nullspace else ()
    exact = [ExactMode(*found, problem, null) for found in pairs]
    residuals = np.zeros(len(result.omega))
    for number in result.stored:
        (f, g), omega = stored_pair(result, number), result.omega[number - 1]
        error = problem.length(problem.apply(0, f) - omega * g, problem.apply(1, g) - omega * f)
        residuals[number - 1] = error / ((1 + abs(omega)) * problem.length(f, g))
        for mode in exact:
            mode.expand(f, g)
    check = worst("residuals", residuals, result.case.solver.tolerance + 10 * problem.rounding)
    yield check
    for mode in exact if len(residuals) and check.passed else ():
        yield from mode.checks(result, check.deviation)


def _check_shapes(path: Path, result: Result, file: Any) -> None:
    points, components = result.case.grid.points or (), result.case.model.components
    expected = {"ground/phi": (components, *points), "ground/potential": points}
    expected |= {f"grid/{name}": (n,) for name, n in zip(AXIS_NAMES, points, strict=False)}
    for name, shape in (expected | {"ground/mu": (components,)}).items():
        if file[name].shape != shape:
            raise InputError(
                f"{path} is damaged: /{name} has the shape {file[name].shape}, "
                f"but its case needs {shape}"
            )


def verify(path: Path) -> Iterator[Check]:
    """The checks, each as soon as it is done. Memory does not grow with the number of modes."""
    result = load(path, partial=True)
    # A number that is not finite fails the check that it reaches.
    with open_ours(path, RESULT, PARTIAL) as file, np.errstate(all="ignore"):
        _check_shapes(path, result, file)
        if result.partial:
            yield Check("whole result", 1, 0, "partial: its run did not converge")
        problem, null = PlainProblem(result), list[list[Array]]([[], []])
        yield from _setting_checks(result, problem, file)
        yield from _ground_checks(result, problem)
        yield from _list_checks(result)
        if lacking := len(result.omega) - len(result.stored):
            yield Check(
                "modes without u and v", lacking, inf, "not checked: output.fields left them out"
            )
        if problem.is_complex:
            yield from complex_checks(result, problem)
            return
        if result.case.keeps_nullspace:
            yield from _nullspace_checks(result, problem, null)
        if not result.stored:
            return
        group = "partial_modes" if result.partial else "modes"
        yield from _biorthonormality(file, group, problem.cell)
        yield from _mode_checks(result, problem, null)
