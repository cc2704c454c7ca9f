"""An interaction that is given by its Fourier transform.

Along a periodic axis the transform is simply sampled. Along an open one, sampling would give the
cloud images two boxes away, which a long range reaches. There the transform is integrated over
the grid's wavenumbers. That gives the interaction between any two points, and so the symbol.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from parbdg.arrays import Array, spread
from parbdg.errors import InputError
from parbdg.grid.axis import Axis
from parbdg.grid.convolution import KernelPart, wavenumbers_of
from parbdg.physics.kernels.profile import Profile
from parbdg.physics.kernels.shells import NotIntegrableError, NotSmoothError, Waves, wave_integrals

# It stands for a wavenumber of 0, where a formula such as sin(kx) / kx has only a limit.
_ALMOST_ZERO = 1e-30
# The limit at k = 0 is that of a polynomial of this degree, if it fits to this share.
_DEGREE, _FITS = 15, 1e-6


def _from_distances(axis: Axis, orders: Array, integrals: Array, is_odd: bool) -> Array:
    """From pi times the interaction at 0, 1, ... N spacings, to these padded orders."""
    if is_odd:
        symbols = np.zeros_like(integrals)
        symbols[1:-1] = scipy.fft.dst(integrals[1:-1], 1, axis=0)
    else:
        symbols = scipy.fft.dct(integrals, 1, axis=0)
    return symbols[orders] * (axis.spacing / np.pi)


def open_symbols(
    transform: Callable[[Sequence[Array]], Array],
    odd_axes: Sequence[tuple[int, ...]],
    axes: Sequence[Axis],
    orders: Sequence[Array],
    periodic: Sequence[bool],
    reach: float = np.inf,
) -> list[Array]:
    """Each part's symbol, where some axis is open. The interaction is 0 beyond `reach`.

    `transform` gives the parts at wave vectors without a negative component.
    """
    dimension = len(axes)
    # The padding keeps the images out of a short reach.
    summed = [a for a in range(dimension) if not periodic[a] and reach > 2 * axes[a].half_width]
    sampled = [a for a in range(dimension) if a not in summed]

    def line(axis: int, chosen: Array) -> Array:
        return np.maximum(wavenumbers_of(axes[axis], periodic[axis], chosen), _ALMOST_ZERO)

    if not summed:
        return list(transform(np.ix_(*(line(axis, orders[axis]) for axis in sampled))))
    # Every rank samples all orders, so that all take the same nodes along the other axes.
    highest = {a: axes[a].points // 2 if periodic[a] else axes[a].points for a in sampled}
    # Those of a Bloch wave lie between the whole numbers.
    all_orders = {a: np.union1d(np.arange(highest[a] + 1), orders[a]) for a in sampled}
    fixed = {
        axis: spread(line(axis, all_orders[axis]), place, dimension)
        for place, axis in enumerate(sampled)
    }

    def integrand(nodes: list[Array]) -> Array:
        vector = fixed | dict(zip(summed, nodes, strict=True))
        return transform([vector[axis] for axis in range(dimension)])

    waves = [
        Waves(
            top=axes[a].largest_wavenumber,
            frequencies=np.arange(axes[a].points + 1) * axes[a].spacing,
            highest=2 * axes[a].half_width,
            finish=partial(_from_distances, axes[a], orders[a]),
        )
        for a in summed
    ]
    odd_places = [[summed.index(a) for a in odd if a in summed] for odd in odd_axes]
    wanted = np.ix_(*(np.searchsorted(all_orders[axis], orders[axis]) for axis in sampled))
    return [
        symbol[wanted].transpose(np.argsort(sampled + summed))
        for symbol in wave_integrals(integrand, waves, odd_places)
    ]


@dataclass(frozen=True)
class FourierKernel:
    profile: Profile
    periodic: tuple[bool, ...]

    def parts(self, axes: Sequence[Axis], orders: Sequence[Array]) -> list[KernelPart]:
        profile = self.profile
        if all(self.periodic):
            symbols = list(self._sampled(axes, orders))
        else:
            symbols = self._integrated(axes, orders)
        # Along two odd axes, a KernelPart brings the factor i * i.
        return [
            KernelPart(np.array([[-1.0 if odd else 1.0]]), odd, symbol)
            for odd, symbol in zip(profile.odd_axes, symbols, strict=True)
        ]

    def _integrated(self, axes: Sequence[Axis], orders: Sequence[Array]) -> list[Array]:
        profile = self.profile
        try:
            return open_symbols(profile.finite_parts, profile.odd_axes, axes, orders, self.periodic)
        except NotIntegrableError:
            raise InputError(
                f"{profile.key} has no integral around k = 0, which an isolated cloud needs; give "
                "the interaction as a pair, or make every axis periodic"
            ) from None
        except NotSmoothError as error:
            raise InputError(
                f"{profile.key} has a jump, a kink or too fine a ripple near k = "
                f"{error.args[0]:.2g}; smooth it, give the interaction as a pair, or make every "
                "axis periodic"
            ) from None

    def _sampled(self, axes: Sequence[Axis], orders: Sequence[Array]) -> Array:
        lines = [wavenumbers_of(axis, True, line) for axis, line in zip(axes, orders, strict=True)]
        values = self.profile.parts(np.ix_(*(np.maximum(line, _ALMOST_ZERO) for line in lines)))
        origin = np.ix_(*(np.flatnonzero(line == 0) for line in lines))
        values[0][origin] = self._at_origin(min(np.pi / axis.half_width for axis in axes))
        for odd_part in values[1:]:
            odd_part[origin] = 0
        return self.profile.checked(values, np.ix_(*lines))

    def _at_origin(self, lowest_wavenumber: float) -> float:
        """The value, or the limit along the axes. Without one it is 0, as in a neutral plasma."""
        profile = self.profile
        value = profile([np.zeros(1)] * profile.dimension).item()
        if np.isfinite(value):
            return float(value)

        def mean_over_axes(k: Array) -> Array:
            lines = (list(np.outer(unit, k)) for unit in np.eye(profile.dimension))
            return np.mean(list(map(profile, lines)), axis=0)

        with np.errstate(all="ignore"):
            fit = np.polynomial.Chebyshev.interpolate(
                mean_over_axes, _DEGREE, (0, lowest_wavenumber / 4)
            )
        has_limit = np.abs(fit.coef[-2:]).max() <= _FITS * np.abs(fit.coef).max()
        return float(fit(0)) if has_limit else 0.0
