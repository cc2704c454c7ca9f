"""First guesses for the state."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array, flatten, row_dots
from parbdg.grid.space import Space
from parbdg.physics.gases.base import Start
from parbdg.physics.problem import Discretisation, Points
from parbdg.physics.variational import profile
from parbdg.states.seeds.domains import Arrangement, layered, simple_arrangements

# The depth of a Thomas-Fermi cloud is found to this share of its atoms, in fewer steps than these.
_ATOMS_ERROR, _MOST_STEPS = 1e-3, 100
# A density that keeps the profile positive, so that a descent can fill any well.
_FAINT = 1e-30


def _per_row(values: Array, space: Space) -> Array:
    return values.reshape(-1, *[1] * space.dimension)


def cloud(problem: Discretisation, space: Space, spinor: Array) -> Array:
    """A Thomas-Fermi profile with a soft edge, not normalised. Its shape is (rows of V, *box)."""
    model = problem.model
    height = _height(problem, space)
    coupling = model.coupling(spinor) if model.is_thomas_fermi else problem.gaussians[0].coupling
    depth = _depth(space, height, coupling / problem.energy_scale) if coupling > 0 else 0.0
    density = np.logaddexp(0, 2 * (depth - height)) + _FAINT / (1 + height) ** 2
    return np.sqrt(density) * space.root_weights


def _height(problem: Discretisation, space: Space) -> Array:
    """V above its bottom, less the centrifugal potential, in units of the energy scale."""
    potential = problem.potential(space)
    bottoms = -space.team.max(-flatten(potential).min(axis=1, initial=np.inf))
    height = potential - _per_row(bottoms, space)
    if problem.model.centrifugal.any():
        pulls = zip(problem.model.centrifugal, space.coordinates, strict=True)
        height = height - sum(square * x**2 / 2 for square, x in pulls)
        height += space.team.max(-height.min(initial=np.inf))
    return height / problem.energy_scale


def _depth(space: Space, height: Array, coupling: float) -> float:
    """The chemical potential, by Newton's method from above: the atom number is convex in it."""
    team = space.team
    volumes = np.broadcast_to(space.weights / len(height), height.shape)
    top = float(team.max(height.max(initial=0)))
    depth = top + coupling / float(team.agreed_sum(volumes.sum()))
    for _ in range(_MOST_STEPS):
        filling = np.maximum(depth - height, 0)
        atoms, volume = team.agreed_sum([np.vdot(filling, volumes), volumes[filling > 0].sum()])
        if not volume or atoms < (1 + _ATOMS_ERROR) * coupling:
            break
        depth -= (atoms - coupling) / volume
    return depth


def guess(
    problem: Discretisation,
    points: Points,
    start: Start,
    arrangement: Arrangement | None = None,
    widths: Array | None = None,
) -> tuple[Space, Array]:
    """A start on a grid, folded as far as it allows. With `widths`, its profile is a Gaussian."""
    direction = arrangement.direction if arrangement else [0] * len(points)
    folded = tuple(
        problem.case.solver.symmetry and even and not weight
        for even, weight in zip(problem.even_axes, direction, strict=True)
    )
    space = problem.space(points, folded)
    spinor = np.array(start.amplitudes)
    if widths is None and problem.model.unbound_axes.any():
        widths = problem.gaussians[0].widths
    shape = cloud(problem, space, spinor) if widths is None else profile(space, widths)[None]
    if arrangement:
        return space, layered(space, shape.max(axis=0), spinor, arrangement)
    shape /= _per_row(np.sqrt(space.team.agreed_sum(row_dots(shape, shape))), space)
    return space, _per_row(spinor, space) * shape


def plain_guess(problem: Discretisation) -> tuple[Space, Array]:
    """The model's simplest start, on this rung."""
    return guess(problem, problem.finest, problem.model.gas.starts()[0])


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
    model = problem.model
    starts = model.gas.starts()
    for start in starts:
        yield guess(problem, points, start)
    may_form_droplet = model.attractive and not model.is_thomas_fermi
    is_in_harmonic_trap = problem.case.is_harmonic and not model.unbound_axes.any()
    if may_form_droplet and is_in_harmonic_trap:
        for gaussian in problem.gaussians:
            yield guess(problem, points, starts[0], widths=gaussian.widths)
    for start in separating_starts(problem):
        for arrangement in simple_arrangements(problem.even_axes, np.square(start.amplitudes)):
            yield guess(problem, points, start, arrangement)
