"""The spin-1 condensate."""

from math import sqrt

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Spin1
from parbdg.physics.gases.base import Start
from parbdg.physics.gases.spinor import EMPTY, SpinorGas
from parbdg.physics.spin import spin_matrices

# A squared spin that is this close to 1 is 1 but for rounding.
_FULL_SPIN = 1 - 1e-9


class Spin1Gas(SpinorGas):
    def __init__(self, settings: Spin1) -> None:
        super().__init__(settings)
        self.attractive = settings.beta_n + min(self.beta_s, 0) < 0

    def starts_at(self, magnetization: float) -> list[Start]:
        m, ferro = magnetization, self.tilted(magnetization).amplitudes
        axial = (sqrt((1 + m) / 2), 0.0, sqrt((1 - m) / 2))
        if self.q == 0 and self.beta_s <= 0:
            return [Start(ferro)]
        if self.q <= 0 and self.beta_s >= 0:
            return [Start(axial)]
        if self.q < 0:
            # In the wall between two domains the spin may turn through m = 0.
            wall = (1 - abs(m)) / 50
            domains = (sqrt((1 + m - wall) / 2), sqrt(wall), sqrt((1 - m - wall) / 2))
            return [Start(axial), Start(domains, may_separate=True)]
        polar = (sqrt(max(m, 0)), sqrt(1 - abs(m)), sqrt(max(-m, 0)))
        if self.beta_s == 0 or (self.beta_s > 0 and m == 0):
            return [Start(polar)]
        if self.beta_s < 0:
            return [Start(polar), Start(ferro)] if m == 0 else [Start(ferro)]
        # Spin exchange lowers an antiferromagnet's energy when m = +1 and -1 differ in sign.
        return [Start(axial), Start((ferro[0], ferro[1], -ferro[2]), may_separate=True)]

    def phase(self, overlaps: Array, separation: float, spinors: Array) -> str:
        up, middle, down = np.diag(overlaps).real > EMPTY
        spins = np.einsum("ix,aij,jx->ax", spinors.conj(), spin_matrices(3), spinors).real
        if (
            self.vacant
            or (self.q == 0 and self.beta_s < 0 and (up or down))
            or (self.magnetization is None and np.mean(spins**2) * 3 > _FULL_SPIN)
        ):
            return "ferromagnetic"
        if self.beta_s == 0 and self.q == 0:
            return "degenerate"
        if not (up or down):
            return "polar"
        if self.beta_s < 0:
            return "easy-axis" if self.q < 0 else "broken-axisymmetry"
        if middle:
            return "mixed"
        return "easy-plane" if self.q < 0 else "antiferromagnetic"
