"""A first choice of the grid keys that a case leaves out."""

from dataclasses import replace
from math import ceil, factorial, pi, prod, sqrt
from math import gamma as gamma_function

import numpy as np
from scipy.fft import next_fast_len

from parbdg.case import Case
from parbdg.grid.axis import LONGEST_DENSE_LINE
from parbdg.physics.model import Model
from parbdg.physics.variational import Gaussian, gaussians
from parbdg.planning.extent import extent_in_potential

# In units of the length over which a mode dies away beyond its turning point.
_MARGIN_IN_SPACE, _MARGIN_IN_K = 7.0, 3.5
# In units of 1 / healing length. With fewer waves, a soliton is pinned where it was imprinted.
_CORE = 3.0
# However near to its limit a trap is spun, it keeps this share of its frequency.
_WEAKEST = 0.2


def convenient(points: float) -> int:
    """The next even number that transforms quickly, and no less than a grid's least size."""
    if points <= LONGEST_DENSE_LINE:
        return 4 * max(4, ceil(points / 4))
    return 2 * next_fast_len(ceil(points / 2), real=True)


def _around_droplet(case: Case, cloud: Gaussian) -> Case:
    """A flat top with a surface one healing length thick, and a tail that dies away like it."""
    healing = np.minimum(cloud.widths, 2 / sqrt(cloud.peak))
    tail = np.where(case.trap.gamma, 0, np.maximum(healing, 1 / sqrt(2 * abs(cloud.interaction))))
    reach = np.maximum(2.5 * cloud.widths + 12 * tail, 6 * cloud.widths * (tail == 0))
    widths = case.grid.half_width or [float(f"{value:.2g}") for value in reach]
    # Along a long droplet the density changes slowly.
    surface = healing * np.maximum(1, cloud.widths / cloud.widths.min() / 3)
    points = case.grid.points or list(map(convenient, 3 * np.array(widths) / surface))
    return replace(case, grid=case.grid.resized(points, widths))


def first_grid(case: Case) -> Case:
    """The case with a grid that fits its Thomas-Fermi cloud, healing length and modes."""
    points, widths = case.grid.points, case.grid.half_width
    if points is not None and widths is not None:
        return case
    model, dimension = Model(case), case.dimension
    # An axis without a trap counts as the trap whose cloud would fill it.
    gamma = [
        value or (1.0 if widths is None else (pi / widths[axis]) ** 2)
        for axis, value in enumerate(case.trap.gamma)
    ]
    # Where nothing is left of the harmonic trap, it is the added potential that holds the cloud.
    weakened = np.square(gamma) - model.centrifugal
    if np.all(weakened > 0):
        gamma = np.maximum(np.sqrt(weakened), _WEAKEST * np.array(gamma)).tolist()
    coupling = max(model.coupling(np.array(model.gas.starts()[0].amplitudes)), 0)
    ball = (2 * pi) ** (dimension / 2) / gamma_function(dimension / 2 + 2)
    mu = (coupling * prod(gamma) / ball) ** (2 / (dimension + 2))
    cloud = None if model.is_thomas_fermi else gaussians(case)[0]
    if cloud:
        mu, coupling = max(1.2 * cloud.interaction, 0), max(cloud.coupling, 0)
    per_component = max(1, case.solver.modes) * case.solver.dilution / model.components
    # The ideal gas's count of levels, along the axes that are soft enough to be excited.
    soft = sorted(gamma)
    highest = case.solver.up_to or min(
        (factorial(n) * prod(soft[:n]) * per_component) ** (1 / n) for n in range(1, dimension + 1)
    )
    radii = [sqrt(2 * (mu + highest) + value) / value for value in gamma]
    surfaces = [
        (2 * value**2 * radius) ** (-1 / 3) for value, radius in zip(gamma, radii, strict=True)
    ]
    if cloud and cloud.interaction < 0 and model.unbound_axes.any():
        return _around_droplet(case, cloud)
    if widths is None:
        box = np.add(radii, _MARGIN_IN_SPACE * np.array(surfaces))
        if not case.trap.harmonic:
            extent = extent_in_potential(case, coupling, per_component + 1, box)
            if extent:
                box, mu, highest = extent.half_width, extent.depth, extent.highest
        widths = tuple(float(f"{width:.2g}") for width in box)
    if points is None:
        healing_wavenumber = sqrt(2 * mu * model.masses.max()) * (
            _CORE if case.state.imprint else 1
        )
        wavenumbers = [
            max(sqrt(2 * highest + value) + _MARGIN_IN_K / surface, healing_wavenumber)
            for value, surface in zip(gamma, surfaces, strict=True)
        ]
        for term in model.terms:
            wavenumbers = list(wavenumbers + term.added_wavenumbers(np.array(radii)))
        points = tuple(convenient(2 * w * k / pi) for w, k in zip(widths, wavenumbers, strict=True))
        while prod(points) * model.components < 4 * case.solver.modes:
            points = tuple(convenient(1.25 * n) for n in points)
    return replace(case, grid=case.grid.resized(points, widths))
