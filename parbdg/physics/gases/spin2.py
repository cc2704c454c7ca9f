"""The spin-2 condensate."""

from math import sqrt

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Spin2
from parbdg.physics.gases.base import Start
from parbdg.physics.gases.spinor import SpinorGas
from parbdg.physics.spin import SINGLET, spin_matrices

# An order parameter this close to 0 or to its largest value counts as such.
_CLOSE = 1e-6
# Where the interactions favour the cyclic phase, a state keeps that name until its singlet
# density is half way to that of a nematic one.
_STILL_CYCLIC = 0.5


def _pair(upper: int, lower: int, magnetization: float, may_separate: bool) -> list[Start]:
    """Two levels, if they can have this magnetization."""
    share = (magnetization - lower) / (upper - lower)
    if not 0 <= share <= 1:
        return []
    amplitudes = [0.0] * 5
    amplitudes[2 - upper], amplitudes[2 - lower] = sqrt(share), sqrt(1 - share)
    return [Start(tuple(amplitudes), may_separate and 0 < share < 1)]


class Spin2Gas(SpinorGas):
    def __init__(self, settings: Spin2) -> None:
        super().__init__(settings)
        # The spin energy of a unit spinor in each phase, times 2.
        energies = {"ferro": 4 * self.beta_s, "nematic": settings.beta_p / 5, "cyclic": 0.0}
        self._favoured = min(energies, key=energies.__getitem__)
        self.attractive = settings.beta_n + energies[self._favoured] < 0

    def starts_at(self, magnetization: float) -> list[Start]:
        m = magnetization
        sign = 1 if magnetization >= 0 else -1
        ferro = self._favoured == "ferro"
        if ferro and not self.q:
            return [self.tilted(m)]
        levels = [(2, -2), (2 * sign, -sign), (sign, 0), (2 * sign, 0), (2 * sign, sign), (1, -1)]
        if self._favoured == "cyclic":
            levels.insert(0, levels.pop(1))
        elif not m and self.beta_s > 0:
            # Mean-field theory leaves the nematic states degenerate. Fluctuations choose this one.
            levels.insert(0, levels.pop(2))
        apart = {(2, -2)} if self.q < 0 and ferro else {(2 * sign, 0)} if self.q > 0 else set()
        starts = [start for pair in levels for start in _pair(*pair, m, pair in apart)]
        if not (m or self.q or self.rabi):
            return starts[:1]
        tilted = np.array(self.tilted(m).amplitudes)
        patterns = [
            (1, 1, 1, 1, 1),
            (1, 0, 1, 0, 1),
            (1, 0, 1, 0, -1),
            (1, 1, 1, -1, 1),
            (1, 1, -1, 1, -1),
        ]
        for spinor in tilted * patterns:
            starts.append(Start(tuple(spinor * self.rescaling(spinor**2))))
        return list(dict.fromkeys(starts))

    def phase(self, overlaps: Array, separation: float, spinors: Array) -> str:
        spins = np.einsum("ix,aij,jx->ax", spinors.conj(), matrices := spin_matrices(5), spinors)
        spin = np.mean(np.sum(spins.real**2, axis=0)) / 4
        singlet = np.mean(np.abs(np.einsum("ix,ij,jx->x", spinors, SINGLET, spinors)) ** 2) * 5
        if spin > 1 - _CLOSE or (self._favoured == "ferro" and spin > _CLOSE):
            return "ferromagnetic"
        if singlet < (_STILL_CYCLIC if self._favoured == "cyclic" else _CLOSE):
            return "cyclic" if self._favoured == "cyclic" or spin < _CLOSE else "mixed"
        # The nematic tensor's axes.
        low, middle, high = np.linalg.eigvalsh(
            np.einsum("aij,bjk,ki->ab", matrices, matrices, overlaps).real
        )
        return "uniaxial nematic" if high - middle < _CLOSE < middle - low else "biaxial nematic"
