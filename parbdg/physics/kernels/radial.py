"""Functions of the radius that have jumps or kinks: where these lie, and the Fourier transform."""

from collections.abc import Callable

import numpy as np
import scipy

from parbdg.arrays import BATCH_ENTRIES, Array, batches
from parbdg.physics.kernels.shells import NotIntegrableError

Radial = Callable[[Array], Array]

# A panel is halved until a Chebyshev series of this degree fits it, to this share of the integral.
_DEGREE, _GOAL = 24, 1e-13
# That takes some 45 halvings at a jump. A ripple without end is given up at this many panels.
_MOST_HALVINGS, _MOST_PANELS = 50, 4096
# The first panels are octaves, so many below the largest radius.
_OCTAVES = 70
# The function is rough where a panel is narrower than this share of its radius.
_NARROW = 0.05
# Gauss's rule with so many nodes integrates such a series times a wave that turns this far.
_GAUSS_NODES, _TURN = 20, 8.0
# A spline of this degree follows a wave to 1e-12, if its knots are so many radians apart.
_SPLINE_DEGREE, _KNOT_STEP = 7, 0.2
# By dimension: the surface of the unit sphere, and the mean of a plane wave over it.
_SPHERES: dict[int, tuple[float, Radial]] = {
    1: (2.0, np.cos),
    2: (2 * np.pi, lambda x: scipy.special.j0(x)),
    3: (4 * np.pi, lambda x: np.sinc(x / np.pi)),
}


def _smooth_panels(function: Radial, dimension: int, top: float, scale_radius: float) -> Array:
    """Rows of a start and an end, on each of which the function is a polynomial.

    A misfit is weighed against the largest octave inside it, or inside `scale_radius`.
    """
    ends = top / 2.0 ** np.arange(_OCTAVES)[::-1]
    panels = np.column_stack([ends / 2, ends])
    found = []
    shares = (1 + np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2

    def sampled(panels: Array) -> Array:
        """Times the volume, at Chebyshev's points, which include both ends."""
        radii = panels[:, :1] + np.diff(panels) * shares
        return function(radii) * radii ** (dimension - 1) * np.diff(panels)

    sizes = np.abs(sampled(panels)).max(axis=1)
    scales = np.maximum(np.maximum.accumulate(sizes), sizes[ends <= scale_radius].max(initial=0))
    for _ in range(_MOST_HALVINGS):
        tails = np.abs(scipy.fft.dct(sampled(panels), 1)[:, -2:]).max(axis=1) / _DEGREE
        fits = tails <= _GOAL * scales
        found.append(panels[fits])
        starts, ends = panels[~fits].T
        middles = (starts + ends) / 2
        panels = np.column_stack([np.r_[starts, middles], np.r_[middles, ends]])
        scales = np.tile(scales[~fits], 2)
        if not 0 < len(panels) < _MOST_PANELS:
            break
    return np.vstack([*found, panels])


def rough_radius(function: Radial, dimension: int, top: float, box: float) -> float:
    """The radius of the outermost jump or kink up to `top`; 0 if there is none."""
    starts, ends = _smooth_panels(function, dimension, top, box).T
    return float(ends[ends - starts < _NARROW * starts].max(initial=0))


def radial_transform(function: Radial, dimension: int, reach: float, highest: float) -> Radial:
    """The Fourier transform up to the wavenumber `highest`, of a function cut off at `reach`."""
    from scipy.interpolate import PPoly, make_interp_spline

    pieces = [
        np.linspace(start, end, 2 + int((end - start) * highest / _TURN))
        for start, end in _smooth_panels(function, dimension, reach, reach)
    ]
    starts = np.concatenate([edges[:-1] for edges in pieces])[:, None]
    halves = np.concatenate([np.diff(edges) for edges in pieces])[:, None] / 2
    nodes, weights = scipy.special.roots_legendre(_GAUSS_NODES)
    radii = starts + halves * (1 + nodes)
    surface, mean_wave = _SPHERES[dimension]
    masses = surface * function(radii) * radii ** (dimension - 1) * halves * weights
    if np.abs(masses[starts.argmin()]).sum() > np.sqrt(_GOAL) * np.abs(masses).sum():
        raise NotIntegrableError
    # A spline is less exact at its ends, so these lie beyond the wavenumbers that are asked for.
    margin = 3 * _SPLINE_DEGREE
    knots = np.arange(-margin, highest * reach / _KNOT_STEP + margin) * (_KNOT_STEP / reach)
    values = [
        mean_wave(np.outer(knots[rows], radii)) @ masses.ravel()
        for rows in batches(len(knots), 1 + BATCH_ENTRIES // radii.size)
    ]
    return PPoly.from_spline(make_interp_spline(knots, np.concatenate(values), _SPLINE_DEGREE))
