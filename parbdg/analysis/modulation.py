"""How non-local terms modulate a cloud: its peaks, their contrast, the superfluid fraction."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from parbdg.analysis.axial import column_amplitude
from parbdg.arrays import Array, whole_box
from parbdg.eigen.blocks import TINY
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.axis import EVEN, Axis, change_points
from parbdg.parallel.exchange import redistribute
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

# A peak below this share of the highest belongs to the halo, and a shallower dip is a ripple.
_FAINT, _RIPPLE = 0.1, 1e-3
# Below this superfluid fraction the droplets count as isolated.
_ISOLATED = 0.01
# In 2D an attraction collapses a gas from this strength on.
_TOWNES = 5.85
# Lines through the cloud get this many points for each of the grid's, until there are so many.
_FINER, _ENOUGH_POINTS = 4, 1 << 20
# The way between two peaks is sampled at so many points.
_POINTS_ON_THE_WAY = 200


@dataclass(frozen=True)
class Modulation:
    peaks: int
    contrast: float
    """(high - low) / (high + low) on the way from the highest peak to the nearest other."""
    superfluid_fraction: float
    """Leggett's upper bound, along the axis where it is lowest."""


def _line_of_sight(problem: Discretisation, state: State) -> int:
    """The terms' choice, or else the axis along which the cloud is thinnest."""
    for term in problem.model.non_local:
        if term.line_of_sight is not None:
            return term.line_of_sight
    lines = zip(state.space.marginals(state.density_weights), state.space.axes, strict=True)
    sizes = np.array([line @ axis.coordinates**2 for line, axis in lines])
    return int(np.flatnonzero(sizes <= (1 + _RIPPLE) * sizes.min())[-1])


def _column_density(problem: Discretisation, state: State) -> tuple[Array, list[int]]:
    """On the whole grid, finely, with the axes that it shows."""
    space, density = state.space, state.density_weights
    if isinstance(space, AxialSpace):
        across = problem.axes[0]
        finer = Axis(min(_FINER * across.points, isqrt(_ENOUGH_POINTS)), across.half_width)
        return column_amplitude(state, finer) ** 2, [0, 1]
    shown = list(range(space.dimension))
    sizes = [axis.size for axis in space.axes]
    if space.dimension == 3:
        hidden = shown.pop(_line_of_sight(problem, state))
        plane = np.zeros([sizes[axis] for axis in shown])
        plane[tuple(space.box[axis] for axis in shown)] = density.sum(axis=hidden)
        density = space.team.agreed_sum(plane)
    else:
        density = redistribute(space.team, density, space.box, whole_box(tuple(sizes)))
    for index, axis in enumerate(space.axes[axis] for axis in shown):
        source, factors = axis.unfolding(EVEN)
        density = np.moveaxis(np.moveaxis(density, index, -1)[..., source] * factors**2, -1, index)
    root = np.sqrt(density)
    for index, size in enumerate(root.shape):
        points = size * _FINER if root.size < _ENOUGH_POINTS else size
        root = change_points(root, points, index - root.ndim)
    return root**2, shown


def _peaks(density: Array) -> Array:
    """The indices of each peak as a row, the highest first."""
    from scipy import ndimage

    is_peak = density == ndimage.maximum_filter(density, 3, mode="wrap")
    is_peak &= density > _FAINT * density.max()
    return np.argwhere(is_peak)[np.argsort(-density[is_peak], kind="stable")]


def _contrast(density: Array, peaks: Array, spacings: Array) -> float:
    """Between the highest peak and the nearest other. 0 if no dip lies between them."""
    from scipy import ndimage

    if len(peaks) < 2:
        return 0.0
    distances = np.linalg.norm((peaks[1:] - peaks[0]) * spacings, axis=1)
    places = np.linspace(peaks[0], peaks[1 + np.argmin(distances)], _POINTS_ON_THE_WAY)
    way = ndimage.map_coordinates(density, places.T, order=1)
    if way.min() >= (1 - _RIPPLE) * way[-1]:
        return 0.0
    return float((way[0] - way.min()) / (way[0] + way.min()))


def _contrast_with_image(density: Array, peak: Array, spacings: Array, axes: list[int]) -> float:
    """Between a cell's only peak and its nearest image along these periodic axes."""
    repeats = [2 if axis in axes else 1 for axis in range(density.ndim)]
    images = peak + np.diag(density.shape)[axes]
    return _contrast(np.tile(density, repeats), np.vstack([peak, images]), spacings)


def measure_modulation(problem: Discretisation, state: State) -> Modulation:
    density, shown = _column_density(problem, state)
    peaks = _peaks(density)
    widths = np.array([2 * problem.axes[axis].half_width for axis in shown])
    contrast = _contrast(density, peaks, widths / density.shape)
    if len(peaks) == 1:
        periodic = [index for index, axis in enumerate(shown) if problem.case.grid.periodic[axis]]
        contrast = _contrast_with_image(density, peaks[0], widths / density.shape, periodic)
    # The crest of a ring, or of a uniform gas, has peaks by rounding alone.
    if not contrast:
        return Modulation(1, 0.0, 1.0)
    bounds = []
    for index, axis in enumerate(shown):
        line = np.moveaxis(density, index, 0).reshape(density.shape[index], -1).sum(axis=1)
        if not problem.case.grid.periodic[axis]:
            line = line[peaks[:, index].min() : peaks[:, index].max() + 1]
        bounds.append(1 / (line.mean() * np.mean(1 / (line + TINY))))
    if len(peaks) == 1 and min(bounds) <= _ISOLATED:
        # One cloud that is cut off from its images is no crystal.
        return Modulation(1, 0.0, 1.0)
    return Modulation(len(peaks), contrast, float(min(bounds)))


def modulated_phase(
    problem: Discretisation, modulation: Modulation, binding: float, phase: str
) -> str:
    """`binding` is the mean interaction energy of one more atom; `phase` is the gas's own name."""
    model, dimension = problem.model, problem.case.dimension
    if modulation.contrast and model.attractive:
        phase = "supersolid" if modulation.superfluid_fraction > _ISOLATED else "droplet array"
    elif binding < 0 and not model.may_collapse and model.attractive:
        phase = "droplet"
    softest = min(term.softest for term in model.non_local)
    unbounded = model.may_collapse and (dimension == 3 or (dimension == 2 and softest < -_TOWNES))
    return f"{phase}, metastable" if unbounded else phase
