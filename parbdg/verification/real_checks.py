"""The checks of the zero modes and the modes around a real minimum."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from parbdg.arrays import Array, batches, mix
from parbdg.bdg.nullspace.drift import pinning_limit
from parbdg.eigen.pairs import F, G
from parbdg.eigen.problem import OPERATOR_NAMES
from parbdg.result import Result
from parbdg.verification.check import BIORTHONORMAL, IN_NULLSPACE, Check, largest, worst
from parbdg.verification.exact import ExactMode, exact_pairs, stored_pair
from parbdg.verification.problem import PlainProblem

# A null vector is as good as the state: to this share of the energy scale, or so many rounding
# errors.
_NULL_RESIDUAL, _NULL_ROUNDING_ERRORS = 1e-8, 1e4
# A null vector with less than this length outside the earlier ones repeats them.
_INDEPENDENT = 1e-3
# The rounding errors of a product of two modes, relative to their lengths.
_PRODUCT_ROUNDING = 100 * np.finfo(float).eps
# So many values of u are read at a time.
_SLAB_ENTRIES = 1 << 23


def real_checks(result: Result, problem: PlainProblem, file: Any) -> Iterator[Check]:
    null: list[list[Array]] = [[], []]
    if result.case.keeps_nullspace:
        yield from _nullspace_checks(result, problem, null)
    if result.stored:
        group = "partial_modes" if result.partial else "modes"
        yield from _biorthonormality(file[f"{group}/u"], file[f"{group}/v"], problem.cell)
        yield from _mode_checks(result, problem, null)


def _nullspace_checks(
    result: Result, problem: PlainProblem, bases: list[list[Array]]
) -> Iterator[Check]:
    """Fills `bases` with orthonormal null vectors of H+ and of H-."""
    residuals, partner_residuals, length_errors = [], [], []
    pinned = pinning_limit(problem.scale, result.ground.energy_terms["kinetic"])
    for zero in result.nullspace():
        side = OPERATOR_NAMES.index(zero.operator)
        image = problem.apply(side, zero.vector)
        partner_length = problem.length(zero.partner)
        pinning = problem.dot(zero.partner, image) / partner_length**2
        if side == F and zero.coupling and abs(pinning) < pinned**2:
            # The grid pins a translation or a rotation, which makes it a very soft mode.
            image -= pinning * zero.partner
        residuals.append(problem.length(image))
        error = problem.apply(1 - side, zero.partner) - zero.coupling * zero.vector
        partner_residuals.append(problem.length(error) / partner_length)
        new = problem.without(bases[side], zero.vector)
        if problem.length(new) > _INDEPENDENT:
            bases[side].append(new / problem.length(new))
            length_errors.append(abs(problem.length(zero.vector) - 1))
        else:
            length_errors.append(1.0)
    limit = max(_NULL_RESIDUAL * problem.scale, _NULL_ROUNDING_ERRORS * problem.rounding)
    yield worst("null vectors", np.maximum(residuals, length_errors), limit, "zero mode")
    limit = max(limit, result.case.solver.tolerance * problem.scale)
    yield worst("partners", partner_residuals, limit, "zero mode")
    distances = [
        problem.length(problem.without(basis, mix(matrix, problem.phi)))
        for generator in problem.generators
        if not generator.omega
        for basis, matrix in zip(bases, (generator.real, generator.imaginary), strict=True)
    ]
    yield Check("symmetries in the nullspace", largest(distances), IN_NULLSPACE)


def _slabs(shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    """Indices that cut a dataset of modes into slabs, each with a part of every mode."""
    count, *field = shape
    cut = next(n for n in range(len(field)) if count * prod(field[n + 1 :]) <= _SLAB_ENTRIES)
    thickness = _SLAB_ENTRIES // (count * prod(field[cut + 1 :]))
    for outer in np.ndindex(*field[:cut]):
        for rows in batches(field[cut], thickness):
            yield (slice(None), *outer, rows)


def _biorthonormality(all_u: Any, all_v: Any, cell: float) -> Iterator[Check]:
    """All pairs of modes, in one pass over the two datasets."""
    count = len(all_u)
    gram = np.zeros((count, count))
    squares = np.zeros(count)
    for slab in _slabs(all_u.shape):
        u = all_u[slab].reshape(count, -1)
        v = all_v[slab].reshape(count, -1)
        gram += (u + v) @ (u - v).T * cell
        squares += np.vecdot(u, u) * cell
    # Only a very soft mode has so large a u and v that their rounding counts.
    limits = BIORTHONORMAL + _PRODUCT_ROUNDING * np.sqrt(np.outer(squares, squares))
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
        f, g = stored_pair(result, number)
        omega = result.omega[number - 1]
        error = problem.length(problem.apply(F, f) - omega * g, problem.apply(G, g) - omega * f)
        residuals[number - 1] = error / ((1 + abs(omega)) * problem.length(f, g))
        for mode in exact:
            mode.expand(f, g)
    check = worst("residuals", residuals, problem.residual_limit)
    yield check
    if check.passed:
        for mode in exact:
            yield from mode.checks(result, check.deviation)
