"""What the analysis of a state in (r, z) has to do in its own way: mostly, return to x and y."""

from contextlib import ExitStack
from dataclasses import replace
from math import isqrt, prod

import numpy as np

from parbdg.analysis.mode_record import ModeRecord
from parbdg.arrays import Array, as_complex, as_rows, whole_box
from parbdg.bdg.symmetry.sectors import Permutation
from parbdg.grid.axial.fields import AxialField, on_plane
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.axis import Axis
from parbdg.grid.folded import FoldedField
from parbdg.grid.sizes import MOST_POINTS, convenient
from parbdg.grid.space import Spaces
from parbdg.grid.tails import SMALLEST_GOAL, rim_errors, spectral_tails
from parbdg.parallel.exchange import redistribute
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

# By their paths in the result file.
Fields = dict[str, list[FoldedField]]

# x and y of a result grow by this factor, while that leaves less than this share of their error.
_GROWTH, _LEAST_GAIN = 1.2, 0.5
# cos(pi / 2) is 0 to so many decimals.
_EXACT_DECIMALS = 15


def with_sine(record: ModeRecord, order: Permutation) -> ModeRecord:
    """The mode that goes as sin(m theta), from the one that goes as cos(m theta)."""
    parity, first_moments = record.parity.copy(), record.first_moments[list(order)]
    parity[:2] *= -1
    second_moments = np.zeros_like(record.second_moments)
    return replace(
        record,
        order=order,
        parity=parity,
        first_moments=first_moments,
        second_moments=second_moments,
    )


def summed_on(across: Axis, space: AxialSpace, fields: Fields) -> Fields:
    """The same fields, ready to be read on a Cartesian grid with this x and y."""
    windings = np.array(space.windings)
    # v goes with the conjugate of the state, and a current has no phase.
    special = {"modes/v": -windings, "ground/current": np.zeros(1, int)}

    def summable(field: FoldedField, own: Array) -> FoldedField:
        basis = field.basis.astype(complex) if own.any() else field.basis
        parts = vars(field) | {"basis": basis}
        return AxialField(**parts, across=across, windings=tuple(own.tolist()))

    summed = {
        path: [summable(field, special.get(path, windings)) for field in rows]
        for path, rows in fields.items()
    }
    if space.azimuth.folded and (current := summed.get("ground/current")):
        current[1] = replace(current[1], order=(1, 0, *current[1].order[2:]))
    return summed


def _whole(space: AxialSpace, values: Array) -> Array:
    """On all ranks, at the first point of the azimuth: the shape is (..., r) or (..., r, z)."""
    sizes = whole_box(tuple(axis.size for axis in space.axes))
    return np.take(redistribute(space.team, values, space.box, sizes), 0, 1 - space.dimension)


def densest_plane(state: State, across: Axis) -> Array:
    """The components on the plane in x and y where the density peaks: shape (C, x, y)."""
    space = state.space
    assert isinstance(space, AxialSpace)
    psi = as_complex(_whole(space, state.phi), len(state.mu))
    if space.dimension == 3:
        psi = psi[..., np.argmax(np.sum(np.abs(psi) ** 2, axis=0).max(axis=0))]
    rows = zip(psi, space.windings, strict=True)
    return np.array([on_plane(space.radius, across, row, winding) for row, winding in rows])


def column_amplitude(state: State, across: Axis) -> Array:
    """The root of the density, integrated along z, on a plane in x and y."""
    space = state.space
    assert isinstance(space, AxialSpace)
    column = _whole(space, state.density_weights).reshape(space.radius.size, -1).sum(axis=1)
    return on_plane(space.radius, across, np.sqrt(column) / space.radius.root_weights)


def output_problem(problem: Discretisation, state: State) -> Discretisation:
    """The case on the Cartesian grid that a result's fields are given on.

    The radius's points crowd at the axis, so that x and y may need more to resolve a vortex.
    """
    if not isinstance(state.space, AxialSpace):
        return problem
    x, _, *z = problem.axes
    room = isqrt(MOST_POINTS[problem.case.dimension] // prod(axis.points for axis in z))
    across, error = x, _spacing_error(state, x)
    while error > max(problem.case.solver.tolerance, SMALLEST_GOAL):
        finer = replace(x, points=convenient(_GROWTH * across.points))
        finer_error = _spacing_error(state, finer)
        # A kink in V, or the end of the radius, leaves an error that hardly falls.
        if finer.points > room or finer_error > _LEAST_GAIN * error:
            break
        across, error = finer, finer_error
    case = problem.resized_case((across.points, across.points, *problem.finest[2:]))
    return Discretisation(case, problem.team, problem.cleanup)


def _spacing_error(state: State, across: Axis) -> float:
    """The estimate that a Cartesian rung would make of the state's densest plane."""
    space = Spaces(Team(), ExitStack(), (across.points,) * 2)[across, across]
    tails = spectral_tails(space, as_rows(densest_plane(state, across))[None], space.even)[0]
    spacing_errors, _ = rim_errors(tails, np.zeros(2), space.axes)
    return float(state.space.team.share(spacing_errors.max()))


def compact_form(space: AxialSpace, fields: Fields) -> dict[str, Array]:
    """The datasets of /axial. Collective."""
    ascending = slice(None, None, -1)
    (phi,) = fields["ground/phi"]
    table = {
        "axial/r": space.radius.coordinates[ascending],
        "axial/weights": 2 * np.pi * space.radius.root_weights[ascending] ** 2,
        "axial/windings": np.array(space.windings),
        "axial/phi": _cosine_and_sine(space, phi)[:, 0, ascending],
    }
    if modes := fields.get("modes/u"):
        table["axial/m"] = np.array([field.parity[0] for field in modes])
        for name in ("u", "v"):
            rows = [_cosine_and_sine(space, field) for field in fields[f"modes/{name}"]]
            table[f"axial/{name}"] = np.array(rows)[:, :, :, ascending]
    return table


def _cosine_and_sine(space: AxialSpace, field: FoldedField) -> Array:
    """a and b of a cos(m theta) + b sin(m theta), with the shape (C, 2, r, z)."""
    assert isinstance(field, AxialField)
    order, compact = field.parity[0], field.compact(space.team)
    angles = np.array([0, np.pi / 2 / order if order else 0])
    waves = np.array(space.azimuth.waves(order, angles, field.is_sine)).round(_EXACT_DECIMALS)
    if order == 0:
        waves[:, 1] = 0
    return np.einsum("crp...,pa->car...", compact, waves)
