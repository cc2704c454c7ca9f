"""Steps of fourth order that treat the kinetic term exactly, and choose their own length.

A step solves the free motion under the remainder's value at its start exactly: this is Krogstad's
generalised integrating factor. Kutta's 3/8 rule then adds the effect of the remainder's change.
The value at the end, which the next step needs anyway, gives a rule of third order, and the two
differ by the error estimate. Unlike the classical rule it looks at four different times, so that
it also notices a sudden change of the potential.
"""

from math import ceil, inf, isfinite, sqrt

import numpy as np

from parbdg.arrays import Array
from parbdg.case.units import time_text
from parbdg.dynamics.equation import Equation
from parbdg.errors import SolverError

# The rule is stable while a frequency times the step is below 2.83.
_STABLE_ANGLE = 2.8
# The next step aims at this share of the longest one that would pass, within these factors.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.2, 4.0
# The error estimate goes with this power of the step.
_ORDER = 4
# A change of the field by less than this is rounding, or the residual of a stationary state.
FAINT = 1e-12
# As a share of the time that it leads to. A shorter step would be lost in rounding.
_SHORTEST_STEP = 1e-14


def _square(field: Array) -> float:
    return float(np.vdot(field, field).real)


class Integrator:
    """Collective. `step` is the length that the next step tries."""

    def __init__(
        self, equation: Equation, time: float, chi: Array, step: float, tolerance: float
    ) -> None:
        self.equation, self.time, self.chi, self.step = equation, time, chi, step
        self._tolerance = tolerance
        equation.accept(chi)
        self._first = equation.remainder(time, chi.copy())

    def _change_of_remainder(self, time: float, chi: Array, step: float) -> Array:
        change = self.equation.remainder(time, chi)
        change -= self._first
        change *= step
        return change

    def _trial(self, end: float) -> tuple[Array, Array, float, float]:
        """The field and the remainder at `end`, the error, and how far the field has moved.

        Fields are changed in place, and dropped as soon as they are spent.
        """
        start, step = self.time, end - self.time
        turn, push = self.equation.waves.propagators(step / 3)
        push = push * self._first
        chi = turn * self.chi
        chi += push
        second = self._change_of_remainder(start + step / 3, chi.copy(), step)

        chi *= turn
        chi += push
        second *= turn
        third = self._change_of_remainder(end - step / 3, chi + second, step)

        chi *= turn
        chi += push
        second *= turn
        third *= turn
        del turn, push
        # Eight times the error is third - second + fourth - 4/3 of the change at the end.
        error = third - second
        second += third
        del third
        fourth = self._change_of_remainder(end, chi + error, step)

        error += fourth
        second *= 3
        second += fourth
        second *= 1 / 8
        chi += second
        del second, fourth
        last = self.equation.remainder(end, chi.copy())
        error -= (4 / 3 * step) * (last - self._first)
        squares = self.equation.space.team.agreed_sum([_square(error), _square(chi - self.chi)])
        return chi, last, sqrt(squares[0]) / 8, sqrt(squares[1])

    def _allowed(self, motion: float) -> float:
        """A weak excitation has to be right in proportion to its own size, too."""
        return min(self._tolerance, max(sqrt(self._tolerance) * motion, FAINT))

    def advance(self, goal: float) -> None:
        """One step towards a time. Steps of equal length would end there."""
        shortest = _SHORTEST_STEP * goal
        while True:
            rate = self.equation.fastest_rate
            wanted = max(min(self.step, _STABLE_ANGLE / rate if rate else inf), shortest)
            count = max(ceil((goal - self.time) / wanted), 1)
            step = (goal - self.time) / count
            end = goal if count == 1 else self.time + step
            # A step that is far too long may overflow. It is then tried again.
            with np.errstate(all="ignore"):
                chi, last, error, motion = self._trial(end)
            allowed = self._tolerance if wanted == shortest else self._allowed(motion)
            self.step = step * _growth(error, allowed)
            if error <= allowed:
                self.time, self.chi, self._first = end, chi, last
                self.equation.accept(chi)
                return
            del chi, last
            if wanted == shortest:
                raise SolverError(
                    f"at {time_text(self.time, self.equation.units)} no step is short enough "
                    "for the tolerance: a term has no finite value there, or grows without bound"
                )


def _growth(error: float, allowed: float) -> float:
    """The next step over this one."""
    if not isfinite(error):
        return _MOST_SHRINKING
    ideal = _SAFETY * (allowed / error) ** (1 / _ORDER) if error else inf
    return min(max(ideal, _MOST_SHRINKING), _MOST_GROWTH)
