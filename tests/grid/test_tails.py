"""Telling a box that cuts into a field from the ripples of a coarse spacing."""

from contextlib import ExitStack

import numpy as np

from parbdg.grid.axis import Axis, change_points
from parbdg.grid.space import Spaces
from parbdg.grid.tails import edge_shares, rim_errors, ripple_errors, spectral_tails
from parbdg.parallel.team import Team


def errors(axis, values):
    space = Spaces(Team(), ExitStack(), (axis.points,))[(axis,)]
    block = values[None, None]
    tails, edges = spectral_tails(space, block, space.even)[0], edge_shares(space, block)[0]
    spacing, box = rim_errors(tails, edges, space.axes)
    return spacing[0], box[0], ripple_errors(spacing, space.axes)[0]


def test_cut_shows_while_the_spacing_is_still_the_greater_error():
    axis = Axis(48, 4.0)
    x = axis.coordinates
    spacing, box, ripples = errors(axis, np.exp(-(x**2) / 2.8) + 0.05 * np.exp(-24 * x**2))
    assert ripples < box < spacing


def test_ripples_of_an_unresolved_peak_are_no_cut():
    peak = 1 / np.cosh(6 * Axis(1024, 10.0).coordinates)
    _, box, ripples = errors(Axis(48, 10.0), change_points(peak, 48, -1))
    assert 1e-6 < box < ripples
