"""The radius, the Hankel convolution and the sums on a Cartesian grid, against what is exact."""

from contextlib import ExitStack

import numpy as np
import pytest
from scipy.special import erf

from parbdg.arrays import whole_box
from parbdg.grid.axial.axes import Radius, axial_axes
from parbdg.grid.axial.fields import AxialField
from parbdg.grid.axial.space import AxialSpaces
from parbdg.grid.axis import EVEN, Axis
from parbdg.grid.folded import FoldedField
from parbdg.parallel.team import Team
from parbdg.physics.kernels.dipolar import DipolarKernel

ACROSS = Axis(56, 8.0)


def axial_space(windings=(0,), mirrored=True):
    axes = axial_axes((ACROSS, ACROSS, Axis(48, 8.0, folded=True)), windings, mirrored)
    return AxialSpaces(Team(), ExitStack(), (56, 56, 48))[axes]


@pytest.mark.parametrize("order", [0, 1, 2, 7])
def test_one_radius_has_the_oscillators_levels_for_every_order(order):
    radius = Radius(64, 9.0)
    levels = np.linalg.eigvalsh(radius.laplacian(order**2) + np.diag(radius.coordinates**2 / 2))
    np.testing.assert_allclose(levels[:4], order + 1 + 2 * np.arange(4), rtol=0, atol=1e-8)


def test_dipolar_potential_of_a_round_gaussian():
    space = axial_space()
    r, _, z = space.coordinates
    distance = np.hypot(r, z)
    density = np.exp(-(distance**2))
    kernel = DipolarKernel(np.diag([0.0, 0.0, 1.0])[None, None], (True, True, False), ())
    weighted = (density * space.root_weights)[None, None]
    potential = space.convolve(kernel, weighted, space.even)[0, 0] / space.root_weights
    # A round cloud acts like one dipole of the atoms that lie further in, less the local ones.
    inside = np.pi**1.5 * erf(distance) - 2 * np.pi * distance * density
    radial = 3 * inside / (4 * np.pi * distance**3) - density
    exact = (1 - 3 * (z / distance) ** 2) * radial
    in_cloud = (distance > 0.1) & (distance < 5)
    np.testing.assert_allclose(potential[in_cloud], exact[in_cloud], rtol=0, atol=1e-9)


def test_sum_has_the_winding_and_both_waves_of_its_order():
    space = axial_space(windings=(1,), mirrored=False)
    r, _, z = space.coordinates
    waves = np.array([1, 1j]).reshape(2, 1)
    piece = space.piece(
        (r**3 * np.exp(-(r**2) - z**2) * waves * space.root_weights)[None], (2, 2, EVEN)
    )
    field = AxialField(**vars(FoldedField.of(piece)), across=ACROSS, windings=(1,))
    x, y, z = np.meshgrid(*[ACROSS.coordinates] * 2, Axis(48, 8.0).coordinates, indexing="ij")
    exact = (x + 1j * y) ** 3 * np.exp(-(x**2) - y**2 - z**2)
    np.testing.assert_allclose(field.values(Team(), whole_box(x.shape))[0], exact, atol=1e-9)
