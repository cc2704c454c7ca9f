"""Whether the corrector will take a trap: its own tests, made on a sampled Thomas-Fermi cloud."""

from math import ceil, gamma, pi, prod

import numpy as np

from parbdg.arrays import Array, sum_over_axes
from parbdg.bdg.correction.corrector import LARGEST_MISFIT
from parbdg.bdg.correction.method import Method
from parbdg.bdg.correction.trap_basis import HIGHEST_WALL
from parbdg.case import Case
from parbdg.physics.model import Model
from parbdg.physics.problem import Points, capped_potential, case_axes
from parbdg.planning.extent import thomas_fermi_mu
from parbdg.planning.layout import SectorLayout

# By dimension, the points on each axis at which the trap is looked at.
_SAMPLES = {2: 128, 3: 32}
# The misfit is only estimated, and too much memory is the safer error.
_MISFIT_MARGIN = 0.85


def is_smooth(case: Case, layout: SectorLayout, shape: Points) -> bool:
    axes, dimension = case_axes(case), case.dimension
    if dimension == 1:
        return False
    potential = _sampled_potential(case)
    if np.ptp(potential) > HIGHEST_WALL * sum(axis.largest_wavenumber**2 / 2 for axis in axes):
        return False
    model = Model(case)
    cell = prod(2 * axis.half_width for axis in axes) / potential.size
    coupling = max(model.coupling(np.array(model.gas.starts()[0].amplitudes)), 0)
    felt = np.maximum(potential - thomas_fermi_mu(potential, cell, coupling), 0)
    everywhere = set(range(dimension))
    fit = sum_over_axes([felt.min(axis=tuple(everywhere - {kept})) for kept in range(dimension)])
    # The smallest coarse space has to reach this energy. Phase space tells how many functions
    # that takes.
    top = np.max((felt - fit) / (_MISFIT_MARGIN * LARGEST_MISFIT) - fit)
    volume = cell * np.sum((np.maximum(top - fit, 0) / (2 * pi)) ** (dimension / 2))
    return bool(volume / gamma(dimension / 2 + 1) <= _fewest_functions(layout, shape))


def _sampled_potential(case: Case) -> Array:
    axes = case_axes(case)
    box = tuple(slice(0, a.points, ceil(a.points / _SAMPLES[case.dimension])) for a in axes)
    lines = []
    for axis, part, frequency in zip(axes, box, case.trap.gamma, strict=True):
        # Not axis.coordinates, which a grid that is about to be refused has no room for.
        places = (np.arange(*part.indices(axis.points)) - axis.points / 2) * axis.spacing
        lines.append((frequency * places) ** 2 / 2)
    added = 0.0 if case.trap.harmonic else capped_potential(case, box).max(axis=0)
    return sum_over_axes(lines) + added


def _fewest_functions(layout: SectorLayout, shape: Points) -> float:
    """In the smallest coarse space, for one component and for all parities together."""
    sizes = []
    for sector, modes in zip(layout.sectors, layout.modes, strict=True):
        method = Method(shape, sector.channel.width, is_complex=False, has_vortices=False)
        sizes.append(method.coarse_space_size(modes) / method.width)
    return float(2 ** layout.folded.count(True) * min(sizes))
