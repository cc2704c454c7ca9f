"""A user's non-local interaction of the total density: the double integral of n U n / 2."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from math import floor, log, pi, prod, sqrt

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.grid.convolution import lowest_symbol
from parbdg.physics.kernels.fourier import FourierKernel
from parbdg.physics.kernels.pair import PairKernel
from parbdg.physics.kernels.profile import Profile
from parbdg.physics.terms.base import CONTACT_POWER, NonLocalTerm, PairTerm, Term, real_forms
from parbdg.physics.terms.contact import contact_matrix

# By dimension, how many wavenumbers along each axis are searched for the strongest attraction.
_WAVES = {1: 400, 2: 60, 3: 28}
# They run from that of the box, or from the first of these while that is open, up to the second.
_LONG_WAVE, _SHORT_WAVE = 1 / 16, 1e3
# The transform of a jump at the radius R is deepest well below this wavenumber over R.
_RIPPLES = 30.0
# An attraction that is left at this wavenumber acts like a contact term.
_CONTACT_WAVE = 1e7
# A smaller share of a pair's largest coupling is an error of the quadrature.
_QUADRATURE = 1e-9
# A smaller share of the strongest attraction is as good as none.
_NEGLIGIBLE = 1e-6
# The sizes of the clouds that it might bind, and the share to which their energies are known.
_SIZES, _ROUGH = np.geomspace(0.1, 1e3, 14), 0.05


@lru_cache(maxsize=16)
def _extremes(kernel: FourierKernel | PairKernel, longest_wave: float) -> tuple[float, bool]:
    """The strongest attraction on any wave, and whether some is left on the shortest."""
    dimension = len(kernel.periodic)
    rough = kernel.rough_radius([pi] * dimension) if isinstance(kernel, PairKernel) else 0.0
    highest = _RIPPLES / rough if rough else _SHORT_WAVE
    line = np.r_[0, np.geomspace(min(longest_wave, highest / _RIPPLES), highest, _WAVES[dimension])]
    if not rough:
        line = np.append(line, _CONTACT_WAVE)
    couplings = lowest_symbol(kernel, [line] * dimension)
    deepest = -float(couplings.min())
    noise = _QUADRATURE * np.abs(couplings).max() if isinstance(kernel, PairKernel) else 0.0
    if deepest <= noise:
        return 0.0, False
    shortest = min(np.take(couplings, -1, axis).min() for axis in range(dimension))
    return deepest, not rough and shortest < -_NEGLIGIBLE * deepest


class Interaction(NonLocalTerm):
    sets_size = True
    kernel: FourierKernel | PairKernel

    def __init__(self, case: Case, name: str, kernel: FourierKernel | PairKernel) -> None:
        forms = real_forms([np.eye(case.model.components)])
        super().__init__(name, forms, np.ones((1, 1)), kernel)
        # Estimates reach beyond any grid, to where a formula may overflow.
        lenient = replace(kernel.profile, must_be_finite=False)
        self._unbounded = replace(kernel, profile=lenient, periodic=(True,) * case.dimension)
        self.symbols = (1, len(kernel.profile.odd_axes) - 1)
        if isinstance(kernel, PairKernel):
            self.far_potential = kernel.at_infinity()
        widths = case.grid.half_width
        # Rounded, so that the boxes of one run share the search.
        longest_wave = 4.0 ** floor(log(pi / max(widths), 4)) if widths else _LONG_WAVE
        self.deepest, acts_like_contact = _extremes(self._unbounded, longest_wave)
        contact = contact_matrix(case)
        self.softest = float(np.linalg.eigvalsh(contact - self.deepest)[0])
        softest_contact = float(np.linalg.eigvalsh(contact)[0])
        # Components that repel each other may be unstable already, without any attraction.
        is_softened = self.softest < min(softest_contact, 0) - _NEGLIGIBLE * self.deepest
        self.binds = self._pulls_inwards(float(contact.min()))
        self.attracts = self.binds or (self.deepest > 0 and is_softened)
        if self.attracts and acts_like_contact:
            self.collapse_power = CONTACT_POWER
            self.binds = True

    def _pulls_inwards(self, contact: float) -> bool:
        """Whether the interaction energy of a round Gaussian rises with its size, at some size."""
        dimension = self.kernel.profile.dimension
        couplings = [contact + self._coupling(np.full(dimension, size)) for size in _SIZES]
        energies = np.array(couplings) / _SIZES**dimension
        return bool(np.any(np.diff(energies) > _ROUGH * np.abs(energies[1:])))

    def _coupling(self, widths: Array) -> float:
        """The contact coupling that gives a Gaussian of these rms sizes the same energy."""
        profile = self.kernel.profile
        if isinstance(self.kernel, FourierKernel):
            return profile.gaussian_mean(1 / (sqrt(2) * widths))
        return profile.gaussian_mean(sqrt(2) * widths) * prod(2 * sqrt(pi) * widths)

    def lowest_coupling(self, wavenumbers: Sequence[Array]) -> Array:
        return lowest_symbol(self._unbounded, wavenumbers)

    def keeps(self, motion: Array) -> bool:
        return self.keeps_periodic_axes(motion) and self.kernel.profile.keeps(motion)

    def around_gaussian(self, widths: Array) -> Term:
        return PairTerm(self.name, self.forms, np.array([[self._coupling(widths)]]))


def terms_of(case: Case) -> Iterator[Term]:
    for name in case.term_names("kernel", "pair"):
        (formula,) = case.terms[name].formulas(name, case.model.components)
        expression = formula.bound(case.constants)
        profile = Profile(formula.key, expression, formula.own_names, case.dimension)
        kernel = FourierKernel if case.terms[name].kernel else PairKernel
        yield Interaction(case, name, kernel(profile, case.grid.periodic))
