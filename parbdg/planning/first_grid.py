"""A first choice of the grid keys that a case leaves out."""

from collections.abc import Iterable
from dataclasses import replace
from math import factorial, pi, prod, sqrt
from math import gamma as gamma_function

import numpy as np

from parbdg.case import Case
from parbdg.grid.sizes import convenient
from parbdg.physics.model import Model
from parbdg.physics.variational import Gaussian, gaussians
from parbdg.planning.extent import extent_in_potential

# In units of the length over which a mode dies away beyond its turning point.
_MARGIN_IN_SPACE, _MARGIN_IN_K = 7.0, 3.5
# In units of 1 / healing length. With fewer waves, a soliton is pinned where it was imprinted.
_AROUND_IMPRINT = 3.0
# However near to its limit a trap is spun, it keeps this share of its frequency.
_WEAKEST = 0.2
# The chemical potential of a cloud, over the mean interaction energy of a Gaussian of its size.
_MU_OVER_INTERACTION = 1.2
# A grid grows by this factor until the wanted modes are a small part of all that it has.
_GROWTH, _UNKNOWNS_PER_MODE = 1.25, 4
# A droplet's surface lies within so many rms sizes, and its box ends so many decay lengths beyond.
_DROPLET_RADIUS, _DROPLET_TAILS = 2.5, 12.0
# Along a trapped axis it has died away at so many rms sizes.
_TRAPPED_REACH = 6.0
# From this aspect ratio on, its surface is thicker at the ends.
_LONG_DROPLET = 3.0
_POINTS_PER_SURFACE = 1.5


def _rounded(widths: Iterable[float]) -> tuple[float, ...]:
    return tuple(float(f"{width:.2g}") for width in widths)


def _around_droplet(case: Case, cloud: Gaussian) -> Case:
    """A flat top with a surface one healing length thick, and a tail that dies away like it."""
    healing = np.minimum(cloud.widths, 2 / sqrt(cloud.peak))
    tail = np.maximum(healing, 1 / sqrt(2 * abs(cloud.interaction)))
    free_reach = _DROPLET_RADIUS * cloud.widths + _DROPLET_TAILS * tail
    reach = np.where(case.trap.gamma, _TRAPPED_REACH * cloud.widths, free_reach)
    widths = case.grid.half_width or _rounded(reach)
    # Along a long droplet the density changes slowly.
    surface = healing * np.maximum(1, cloud.widths / cloud.widths.min() / _LONG_DROPLET)
    needed = 2 * np.array(widths) * _POINTS_PER_SURFACE / surface
    points = case.grid.points or list(map(convenient, needed))
    return replace(case, grid=case.grid.resized(points, widths))


def _effective_trap(case: Case, model: Model) -> list[float]:
    """The frequencies of a harmonic trap that stands in for the case's."""
    widths = case.grid.half_width
    # An axis without a trap counts as the trap whose cloud would fill it.
    gamma = [
        value or (1.0 if widths is None else (pi / widths[axis]) ** 2)
        for axis, value in enumerate(case.trap.gamma)
    ]
    weakened = np.square(gamma) - model.centrifugal
    if np.any(weakened <= 0):
        # It is the added potential that holds the cloud.
        return gamma
    return list(np.maximum(np.sqrt(weakened), _WEAKEST * np.array(gamma)))


def _highest_level(gamma: list[float], levels: float) -> float:
    """Of so many of an ideal gas, along the axes that are soft enough to be excited."""
    soft = sorted(gamma)
    counts = range(1, len(soft) + 1)
    return float(min((factorial(n) * prod(soft[:n]) * levels) ** (1 / n) for n in counts))


def first_grid(case: Case) -> Case:
    """The case with a grid that fits its Thomas-Fermi cloud, healing length and modes."""
    points, widths = case.grid.points, case.grid.half_width
    if points is not None and widths is not None:
        return case
    model, dimension = Model(case), case.dimension
    gamma = _effective_trap(case, model)
    if model.is_thomas_fermi:
        coupling = max(model.coupling(np.array(model.gas.starts()[0].amplitudes)), 0)
        ball = (2 * pi) ** (dimension / 2) / gamma_function(dimension / 2 + 2)
        mu = (coupling * prod(gamma) / ball) ** (2 / (dimension + 2))
    else:
        cloud = gaussians(case)[0]
        if cloud.interaction < 0 and model.unbound_axes.any():
            return _around_droplet(case, cloud)
        coupling = max(cloud.coupling, 0)
        mu = max(_MU_OVER_INTERACTION * cloud.interaction, 0)
    per_component = max(1, case.solver.modes) * case.solver.dilution / model.components
    highest = case.solver.up_to or _highest_level(gamma, per_component)
    frequencies = np.array(gamma)
    radii = np.sqrt(2 * (mu + highest) + frequencies) / frequencies
    surfaces = (2 * frequencies**2 * radii) ** (-1 / 3)
    if widths is None:
        box = radii + _MARGIN_IN_SPACE * surfaces
        if not case.trap.harmonic:
            extent = extent_in_potential(case, coupling, per_component + 1, box)
            if extent:
                box, mu, highest = extent.half_width, extent.depth, extent.highest
        widths = _rounded(box)
    if points is None:
        healing_wavenumber = sqrt(2 * mu * model.masses.max())
        if case.state.imprint:
            healing_wavenumber *= _AROUND_IMPRINT
        of_modes = np.sqrt(2 * highest + frequencies) + _MARGIN_IN_K / surfaces
        wavenumbers = np.maximum(of_modes, healing_wavenumber)
        for term in model.terms:
            wavenumbers = wavenumbers + term.added_wavenumbers(radii)
        points = tuple(map(convenient, 2 * np.array(widths) * wavenumbers / pi))
        while prod(points) * model.components < _UNKNOWNS_PER_MODE * case.solver.modes:
            points = tuple(convenient(_GROWTH * n) for n in points)
    return replace(case, grid=case.grid.resized(points, widths))
