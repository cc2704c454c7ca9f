"""First guesses for the ground state."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array, flatten, row_dots
from parbdg.grid.space import Space
from parbdg.physics.gases.base import Start
from parbdg.physics.problem import Discretisation, Points
from parbdg.physics.variational import profile
from parbdg.states.seeds.domains import Arrangement, layered, simple_arrangements


def cloud(problem: Discretisation, space: Space, spinor: Array) -> Array:
    """A Thomas-Fermi profile with a soft edge, positive everywhere: one for each row of V."""
    potential, model = problem.potential(space), problem.model
    height = potential + space.team.max(-flatten(potential).min(axis=1, initial=np.inf)).reshape(
        -1, *[1] * space.dimension
    )
    if model.centrifugal.any():
        pulls = zip(model.centrifugal, space.coordinates, strict=True)
        height = height - sum(square * x**2 / 2 for square, x in pulls)
        height += space.team.max(-height.min(initial=np.inf))
    height /= problem.energy_scale
    coupling = model.coupling(spinor) if model.is_thomas_fermi else problem.gaussians[0].coupling
    strength = max(coupling, 0) / problem.energy_scale
    volumes = np.broadcast_to(space.weights / len(height), height.shape)
    depth = 0.0
    # Newton's method on the convex atom number, from above.
    if strength:
        depth = float(space.team.max(height.max(initial=0))) + strength / float(
            space.team.agreed_sum(volumes.sum())
        )
        for _ in range(100):
            inside = height < depth
            atoms, slope = space.team.agreed_sum(
                [np.vdot(np.maximum(depth - height, 0), volumes), np.vdot(inside, volumes)]
            )
            if not slope or atoms < 1.001 * strength:
                break
            depth -= (atoms - strength) / slope
    floor = 1e-30 / (1 + height) ** 2
    return np.sqrt(np.logaddexp(0, 2 * (depth - height)) + floor) * space.root_weights


def guess(
    problem: Discretisation,
    points: Points,
    start: Start,
    arrangement: Arrangement | None = None,
    widths: Array | None = None,
) -> tuple[Space, Array]:
    """A start on a grid, folded as far as it allows."""
    direction = arrangement.direction if arrangement else [0] * len(points)
    folded = tuple(
        problem.case.solver.symmetry and even and not weight
        for even, weight in zip(problem.even_axes, direction, strict=True)
    )
    space, spinor = problem.space(points, folded), np.array(start.amplitudes)
    if widths is None and problem.model.unbound_axes.any():
        widths = problem.gaussians[0].widths
    shape = cloud(problem, space, spinor) if widths is None else profile(space, widths)[None]
    if arrangement:
        return space, layered(space, shape.max(axis=0), spinor, arrangement)
    shape /= np.sqrt(space.team.agreed_sum(row_dots(shape, shape))).reshape(
        -1, *[1] * space.dimension
    )
    return space, spinor.reshape(-1, *[1] * space.dimension) * shape


def separating_starts(problem: Discretisation) -> list[Start]:
    """Those of the model's starts that are worth laying out in domains."""
    case, model = problem.case, problem.model
    starts = [start for start in model.gas.starts() if start.may_separate]
    if not (case.is_harmonic and all(model.unbound_axes | np.greater(case.trap.gamma, 0))):
        return starts
    # Components that do not repel each other sit together in the middle, as one alone does.
    if model.gas.is_cohesive and model.pointwise and model.is_real:
        return []
    return [start for start in starts if np.count_nonzero(start.amplitudes) > 1]


def first_guesses(problem: Discretisation, points: Points) -> Iterator[tuple[Space, Array]]:
    """The model's starts, the most symmetric first."""
    starts = problem.model.gas.starts()
    yield from (guess(problem, points, start) for start in starts)
    model = problem.model
    if (
        model.attractive
        and not model.is_thomas_fermi
        and problem.case.is_harmonic
        and not model.unbound_axes.any()
    ):
        yield from (guess(problem, points, starts[0], None, g.widths) for g in problem.gaussians)
    for start in separating_starts(problem):
        for arrangement in simple_arrangements(problem.even_axes, np.square(start.amplitudes)):
            yield guess(problem, points, start, arrangement)
