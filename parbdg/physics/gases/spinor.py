"""What the gases of any spin F share. The components are m = F ... -F."""

from abc import abstractmethod
from math import comb, exp, log, sqrt

import numpy as np

from parbdg.arrays import Array, mix
from parbdg.case import Spin1, Spin2
from parbdg.physics.gases.base import Gas, Start
from parbdg.physics.spin import spin_matrices

# A population below this is rounding.
EMPTY = 1e-14
# Newton's steps for an exponent: a longer one could overflow, and after a shorter one only its
# square is left.
_LONGEST_STEP, _SHORTEST_STEP = 5.0, 1e-9


class SpinorGas(Gas):
    def __init__(self, settings: Spin1 | Spin2) -> None:
        self.beta_s, self.q, self.rabi = settings.beta_s, settings.q, settings.rabi
        self.spin = settings.components // 2
        self.m = np.arange(self.spin, -self.spin - 1, -1.0)
        self.labels = tuple(f"m = {m:+.0f}" if m else "m = 0" for m in self.m)
        self._added: list[Start] = []
        held = settings.magnetization
        self.magnetization = None if isinstance(held, str) else held
        self.charges, self.targets = np.ones((1, len(self.m))), np.ones(1)
        if not isinstance(held, str):
            # Counting m from the nearest level keeps the constraints well apart as |M| -> F.
            self.charges = np.array([self.charges[0], self.m - round(held)])
            self.targets = np.array([1, held - round(held)])
        if held in (self.spin, -self.spin):
            self.vacant = tuple(int(m) for m in np.flatnonzero(self.charges[1]))

    @abstractmethod
    def starts_at(self, magnetization: float) -> list[Start]:
        """The starts if this magnetization were held."""

    def tilted(self, magnetization: float) -> Start:
        """All spins parallel."""
        up, down = (1 + magnetization / self.spin) / 2, (1 - magnetization / self.spin) / 2
        n = 2 * self.spin
        return Start(tuple(sqrt(comb(n, k) * up ** (n - k) * down**k) for k in range(n + 1)))

    def add_full_start(self, may_separate: bool) -> None:
        """One with every component, for terms that `starts_at` does not reckon with."""
        if not self.vacant:
            self._added = [Start(self.tilted(self.magnetization or 0.0).amplitudes, may_separate)]

    def starts(self) -> list[Start]:
        return list(dict.fromkeys(self._usual_starts() + self._added))

    def _usual_starts(self) -> list[Start]:
        if self.magnetization is not None:
            return (
                [self.tilted(self.magnetization)]
                if self.vacant
                else self.starts_at(self.magnetization)
            )
        # A Rabi coupling turns the spin against itself.
        signs = (-1.0 if self.rabi > 0 else 1.0) ** self.m
        tilts = (self.tilted(share * self.spin) for share in (-1, 1, 0, -0.6, 0.6))
        spinors = [start.amplitudes for start in (*self.starts_at(0.0), *tilts)]
        spinors += map(tuple, np.eye(len(self.m))[1:-1])
        return [Start(tuple(signs * spinor)) for spinor in dict.fromkeys(spinors)]

    def rescaling(self, populations: Array) -> Array:
        """Scale by exp(a + b m), which moves the state normal to the constraints."""
        squares = np.ones(len(self.m))
        if self.magnetization is not None:
            offsets = self.m - self.magnetization
            pulls = [
                (d, abs(d) * n)
                for d, n in zip(offsets.tolist(), populations.tolist(), strict=True)
                if n
            ]
            sides = [[(d, pull) for d, pull in pulls if sign * d > 0] for sign in (1, -1)]
            if all(sides):
                squares = np.where(populations > 0, np.exp(_balance(sides) * offsets), 0.0)
            else:
                squares = np.where(offsets == 0, 1.0, 0.0)
        total = squares @ populations
        return np.sqrt(squares / total) if total > 0 else 0 * squares

    def limiting_mu(self, mu: Array, levels: dict[int, float]) -> Array:
        # mu_m = mu + m lambda, with the lambda at which the first vacant component starts to fill.
        steps = np.abs(self.charges[1])
        full = mu[np.argmin(steps)]
        return full - steps * max((full - level) / steps[index] for index, level in levels.items())

    def spin_directions(self, spinor: Array) -> list[Array]:
        return [mix(matrix.real + matrix.imag, spinor) for matrix in spin_matrices(len(spinor))]


def _balance(sides: list[list[tuple[float, float]]]) -> float:
    """The b at which both sides have the same sum of pull * exp(b * offset), by Newton's method."""
    b = 0.0
    for _ in range(100):
        terms = [[(d, pull * exp(b * d)) for d, pull in side] for side in sides]
        up, down = (sum(value for _, value in side) for side in terms)
        rise, fall = (sum(d * value for d, value in side) for side in terms)
        step = (log(up) - log(down)) / (rise / up - fall / down)
        b -= max(-_LONGEST_STEP, min(_LONGEST_STEP, step))
        if abs(step) < _SHORTEST_STEP:
            break
    return b
