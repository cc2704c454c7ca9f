"""Folded and whole grids hold the same fields, and their maps agree with NumPy's FFT."""

from contextlib import ExitStack
from itertools import product

import numpy as np
import pytest

from parbdg.arrays import whole_box
from parbdg.grid import axis as lines
from parbdg.grid.axis import EVEN, NO_PARITY, ODD, Axis
from parbdg.grid.convolution import KernelPart, wavenumbers_of
from parbdg.grid.folded import FoldedField
from parbdg.grid.space import Spaces
from parbdg.grid.tails import edge_shares, spectral_tails
from parbdg.parallel.team import Team

# The first axis is short enough for matrices, and the second takes transforms even when folded.
POINTS, HALF_WIDTHS = (48, 2 * lines.LONGEST_DENSE_LINE + 8), (8.0, 9.0)
PARITIES = list(product([EVEN, ODD, NO_PARITY], repeat=2))
X, Y = np.meshgrid(
    *(Axis(*line).coordinates for line in zip(POINTS, HALF_WIDTHS, strict=True)), indexing="ij"
)


@pytest.fixture
def space_for():
    with ExitStack() as cleanup:
        spaces = Spaces(Team(), cleanup, POINTS)

        def space_for(parity, points=POINTS):
            folded = [sign != NO_PARITY for sign in parity]
            return spaces[tuple(map(Axis, points, HALF_WIDTHS, folded))]

        yield space_for


def cloud(x, y, parity):
    along_x, along_y = (
        {EVEN: 1 + z**2, ODD: z, NO_PARITY: 1 + z}[sign]
        for z, sign in zip((x, y), parity, strict=True)
    )
    return along_x * along_y * np.exp(-(x**2 + y**2) / 2)


def stored(space, parity):
    """Shape (1, *box), with the weights."""
    return (cloud(*space.coordinates, parity) * space.root_weights * space.inside(parity))[None]


def unfolded(space, field, parity, box=None):
    return FoldedField.of(space.piece(field, parity)).values(Team(), box or whole_box(POINTS))[0]


def filtered(values, symbol):
    kx, ky = (
        2 * np.pi * np.fft.fftfreq(n, 2 * half_width / n)
        for n, half_width in zip(POINTS, HALF_WIDTHS, strict=True)
    )
    return np.fft.ifft2(symbol(kx[:, None], ky) * np.fft.fft2(values)).real


@pytest.mark.parametrize("parity", PARITIES, ids=str)
def test_folding_keeps_the_values_and_the_norm(space_for, parity):
    space = space_for(parity)
    field, whole = stored(space, parity), cloud(X, Y, parity)
    np.testing.assert_allclose(unfolded(space, field, parity), whole, atol=1e-11)
    for box in (np.s_[20:30, 150:200], np.s_[26:40, 0:3]):
        np.testing.assert_allclose(unfolded(space, field, parity, box), whole[box], atol=1e-11)
    cell = np.prod([axis.spacing for axis in space.axes])
    assert space.dot(field, field) == pytest.approx(np.sum(whole**2) * cell, rel=1e-12)
    assert space.unknowns(parity) == np.count_nonzero(space.inside(parity))


@pytest.mark.parametrize("parity", PARITIES, ids=str)
def test_derivatives_are_spectral(space_for, parity):
    space = space_for(parity)
    field, whole = stored(space, parity), cloud(X, Y, parity)
    kinetic = unfolded(space, space.kinetic(field, parity), parity)
    np.testing.assert_allclose(kinetic, filtered(whole, lambda p, q: (p**2 + q**2) / 2), atol=1e-9)
    slope = unfolded(space, space.derivative(field, 1, parity), (parity[0], -parity[1]))
    np.testing.assert_allclose(slope, filtered(whole, lambda p, q: 1j * q), atol=1e-9)


@pytest.mark.parametrize("parity", PARITIES, ids=str)
def test_transforms_undo_each_other(space_for, parity):
    space = space_for(parity)
    field = np.random.default_rng(0).standard_normal((2, *space.shape)) * space.inside(parity)
    there, back = (
        [lines.transform(*line, inverse) for line in zip(space.axes, parity, strict=True)]
        for inverse in (False, True)
    )
    np.testing.assert_allclose(space.backward(back, space.forward(there, field)), field, atol=1e-12)


@pytest.mark.parametrize("parity", PARITIES, ids=str)
def test_a_field_moves_to_a_whole_grid_of_other_points(space_for, parity):
    source, target = space_for(parity), space_for((NO_PARITY, NO_PARITY), (64, 60))
    moved = target.receive(source.piece(stored(source, parity), parity))[0] / target.root_weights
    np.testing.assert_allclose(moved, cloud(*target.coordinates, parity), atol=1e-10)


class GaussianKernel:
    """exp(-r^2 / (2 width^2)), wide enough for a cloud to feel its periodic images."""

    width = 2.5

    def __init__(self, periodic):
        self.periodic = (periodic, periodic)

    def parts(self, axes, orders):
        kx, ky = map(wavenumbers_of, axes, self.periodic, orders)
        return [KernelPart(np.eye(1), (), self.symbol(kx[:, None], ky))]

    def symbol(self, kx, ky):
        return 2 * np.pi * self.width**2 * np.exp(-(self.width**2) * (kx**2 + ky**2) / 2)


@pytest.mark.parametrize("parity", PARITIES, ids=str)
@pytest.mark.parametrize("periodic", [True, False])
def test_convolution_has_images_only_along_periodic_axes(space_for, parity, periodic):
    space, kernel = space_for(parity), GaussianKernel(periodic)
    whole = cloud(X, Y, parity)
    if periodic:
        expected = filtered(whole, kernel.symbol)
    else:
        along_x, along_y = (
            np.exp(-(np.subtract.outer(z, z) ** 2) / (2 * kernel.width**2)) * (z[1] - z[0])
            for z in (X[:, 0], Y[0])
        )
        expected = along_x @ whole @ along_y
    found = unfolded(space, space.convolve(kernel, stored(space, parity)[None], parity)[0], parity)
    # The points at -L stand for +L as well.
    np.testing.assert_allclose(found[1:, 1:], expected[1:, 1:], atol=1e-9)


@pytest.mark.parametrize("sign", [EVEN, NO_PARITY])
def test_tails_belong_to_their_axis(space_for, sign):
    parity = (sign, sign)
    space = space_for(parity)
    x, y = space.coordinates
    shortest_wave = np.cos(np.pi * x / space.axes[0].spacing)
    field = (shortest_wave * np.exp(-(y**2)) * space.root_weights)[None]
    np.testing.assert_allclose(spectral_tails(space, field, parity), [[1, 0]], atol=1e-12)
    np.testing.assert_allclose(edge_shares(space, field), [[3 / POINTS[0], 0]], atol=1e-12)
