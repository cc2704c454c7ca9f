"""The spin-1 condensate, with components m = +1, 0, -1."""

from math import sqrt

import numpy as np

from parbdg.arrays import Array, mix
from parbdg.case import Spin1
from parbdg.physics.gases.base import Gas, Start
from parbdg.physics.spin import spin_matrices

M = np.array([1.0, 0.0, -1.0])
# A population below this is rounding.
_EMPTY = 1e-14


class Spin1Gas(Gas):
    labels = ("m = +1", "m = 0", "m = -1")

    def __init__(self, settings: Spin1) -> None:
        self.beta_n, self.beta_s, self.q = settings.beta_n, settings.beta_s, settings.q
        self.magnetization = settings.magnetization
        # Counting m from the nearest of -1, 0, 1 keeps the constraints well apart as |M| -> 1.
        self.charges = np.array([np.ones(3), M - round(self.magnetization)])
        self.targets = np.array([1, self.magnetization - round(self.magnetization)])
        if abs(self.magnetization) == 1:
            self.vacant = tuple(int(m) for m in np.flatnonzero(self.charges[1]))
        self.attractive = self.beta_n + min(self.beta_s, 0) < 0

    def rescaling(self, populations: Array) -> Array:
        """Scale by exp(a + b m), which moves the state normal to the constraints."""
        size = abs(self.magnetization)
        order = slice(None, None, 1 if self.magnetization >= 0 else -1)
        major, middle, minor = populations[order]
        if size == 1:
            squares = np.array([1.0, 0.0, 0.0])
        elif major == 0 or (size == 0 and minor == 0):
            squares = np.array([0.0, 1.0, 0.0])
        else:
            # The positive root of (1 - M) n_1 t^2 - M n_0 t - (1 + M) n_-1 = 0.
            root = sqrt((size * middle) ** 2 + 4 * (1 - size) * (1 + size) * major * minor)
            t = (size * middle + root) / (2 * (1 - size) * major)
            squares = np.array([t, 1.0, 1 / t if t else 0.0])
        total = squares @ populations[order]
        return np.sqrt(squares[order] / total) if total > 0 else np.zeros(3)

    def starts(self) -> list[Start]:
        m = self.magnetization
        ferro = ((1 + m) / 2, sqrt((1 - m) * (1 + m) / 2), (1 - m) / 2)
        axial = (sqrt((1 + m) / 2), 0.0, sqrt((1 - m) / 2))
        if self.vacant or (self.q == 0 and self.beta_s <= 0):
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

    def limiting_mu(self, mu: Array, levels: dict[int, float]) -> Array:
        # mu_m = mu + m lambda, with the lambda at which the first vacant component starts to fill.
        full = 1 - round(self.magnetization)
        steps = np.abs(np.arange(3) - full)
        slope = max((mu[full] - level) / steps[index] for index, level in levels.items())
        return mu[full] - slope * steps

    def spin_directions(self, spinor: Array) -> list[Array]:
        return [mix(matrix.real + matrix.imag, spinor) for matrix in spin_matrices(3)]

    def phase(self, overlaps: Array, separation: float) -> str:
        up, middle, down = np.diag(overlaps) > _EMPTY
        if self.vacant or (self.q == 0 and self.beta_s < 0):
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
