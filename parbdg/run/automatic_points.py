"""The ladder of a case without grid.points: each rung's tails predict the next, axis by axis.

A rung is accepted when its estimated errors meet the goal, when it holds every wave that may go
soft, and when a rung of another spacing, which is no multiple of its own, agrees with it.
"""

from math import ceil, prod

import numpy as np
from numpy.typing import ArrayLike

from parbdg.arrays import Array
from parbdg.bdg.refinement import LOOSEST_TOLERANCE, is_worth_modes
from parbdg.case import Case
from parbdg.errors import SolverError
from parbdg.grid.sizes import MOST_POINTS, convenient
from parbdg.grid.tails import kink_errors
from parbdg.physics.problem import Discretisation, case_axes, ladder
from parbdg.planning import check_fits
from parbdg.run.grids import Grids, not_confined
from parbdg.run.rung import Rung
from parbdg.run.sizes import MOST_DOUBLINGS, collapse
from parbdg.run.verdict import AGREEMENT, Verdict, agree, changes, unexplained_change
from parbdg.states.search import CollapseError, RungPosition
from parbdg.storage.itinerary import Itinerary, Reading

# Far more than any case has taken; it only bounds the loop.
_MOST_RUNGS = 40
# The factors by which an axis's largest wavenumber may grow from one rung to the next.
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 1.85
# The growth of the coarsest axes when a rung cannot rank patterns, or pins vortices.
_BLIND_GROWTH = 1.4
# A prediction aims this far below its error, since a near miss costs a whole rung.
_MARGIN = 0.05
# A rung with this estimated error agrees with the last, since the estimates are cautious.
_COMPARABLE = 5 * AGREEMENT
# So does one whose change from a rung with this many times its error is as many times too large.
_MUCH_WORSE = 10.0
# The logarithm of a tail falls like a power of k: 1 for a soliton, and 2 for a Gaussian.
_USUAL_POWER, _LEAST_POWER, _MOST_POWER = 1.4, 1.0, 2.0
# A tail at the rim of k-space causes about this many times k^2 as an estimated error.
_ERROR_PER_TAIL = 10.0
# A grid has this much room beyond the shortest wave that may go soft.
_BEYOND_SOFT = 1.2
# Two spacings count as multiples if their ratio is this close to a whole number.
_COMMENSURATE = 0.02
# By dimension. Up to these sizes a finer grid is tried whatever it gains.
_CHEAP_POINTS = {1: 1 << 12, 2: 1 << 15, 3: 1 << 17}
# A bright soliton has died away at this many times its rms size.
_SOLITON_REACH = 24.0
# A box shrinks around one if it can lose this share at least, and by no more than that at a time.
_LEAST_SHRINKING, _MOST_SHRINKING = 0.75, 0.25
# Rough modes show their tails if they are converged to this share of the state's, as amplitudes.
_BELOW_TAILS = 0.03
# At this residual their frequencies have all the digits that a comparison needs.
_TIGHTEST = 1e-6
# Refining pays if the error falls faster than this power of the spacing. Beside a kink it does not.
_ORDER_THAT_PAYS = 3
# An estimate this large only says that a grid is useless, and not how fast its error falls.
_MEANINGLESS_ERROR = 1.0
# A count of points, or a ratio of spacings, that is whole but for rounding has so many digits.
_DIGITS = 6


class AutomaticPoints(Grids):
    def first_rung(self) -> Itinerary:
        case = self.reference
        # Further modes are not bound to a soliton, and fill the trap.
        has_few_modes = case.solver.modes <= case.dimension and not case.solver.up_to
        return Itinerary(
            list(ladder(case)[0]),
            list(case.grid.half_width or ()),
            may_shrink=self.may_widen and case.is_harmonic and has_few_modes,
        )

    def case(self) -> Case:
        return self.on_grid(self.itinerary.points)

    def problem(self) -> Discretisation:
        case = self.case()
        if prod(self.itinerary.points) > prod(self.reference.grid.points or ()):
            check_fits(case, self.team, self.output)
        return self.new_problem(case)

    def position(self) -> RungPosition:
        itinerary = self.itinerary
        is_fine = itinerary.is_finest or self._refinement() >= 1
        return RungPosition(
            itinerary.is_finest, is_fine, self.can_widen and not itinerary.is_finest
        )

    def _refinement(self) -> float:
        """How many times finer than the first guess this rung is, as a mean over the axes."""
        expected = [axis.largest_wavenumber for axis in case_axes(self.reference)]
        ratios = self._wavenumbers() / expected
        return round(float(prod(ratios) ** (1 / len(ratios))), _DIGITS)

    @property
    def most_points(self) -> int:
        return MOST_POINTS[self.reference.dimension]

    def _affords(self, wavenumbers: Array) -> bool:
        return prod(self._points_for(wavenumbers)) <= self.most_points

    def _wavenumbers(self) -> Array:
        return np.pi / 2 * np.divide(self.itinerary.points, self.itinerary.half_width)

    def may_end_on(self, rung: Rung) -> bool:
        if self.itinerary.is_finest or self.itinerary.is_inherited:
            return True
        if not (self.itinerary.reading and rung.achieved.has_modes and rung.is_complete):
            return False
        return bool(np.all(self._wavenumbers() >= self.itinerary.enough)) and self._suffices(rung)

    def wants_modes_on(self, rung: Rung) -> bool:
        verdict = self.verdict(rung)
        if not rung.is_complete or not verdict.confined[self._held_axes()].all():
            return False
        if np.any(verdict.soft > self._wavenumbers()):
            return False
        if self.itinerary.is_comparable and rung.achieved.has_modes and not self._suffices(rung):
            # Its modes would tell nothing that those of the rung below have not.
            return False
        everywhere = np.ones(rung.case.dimension, dtype=bool)
        return is_worth_modes(rung.problem, rung.states[0], rung.shares, everywhere)

    def _held_axes(self) -> Array:
        """Those along which the cloud has to end inside the box."""
        return np.full(self.reference.dimension, self.may_widen)

    def rough_tolerance(self, rung: Rung) -> float:
        """The modes have to show their frequencies and their tails, and nothing more."""
        tolerance = np.clip(_BELOW_TAILS * np.sqrt(rung.shares.max()), _TIGHTEST, LOOSEST_TOLERANCE)
        return max(float(tolerance), self.reference.solver.tolerance)

    def _suffices(self, rung: Rung) -> bool:
        """Whether nothing that is known so far speaks against this rung's grid."""
        verdict = self.verdict(rung)
        is_resolved = np.all(verdict.spacing <= self.goal)
        holds_soft_waves = np.all(verdict.soft <= self._wavenumbers())
        return bool(is_resolved and holds_soft_waves and np.all(self.stretches(rung) == 1))

    def ends_on(self, rung: Rung) -> bool:
        return rung.has_final_modes and (self.itinerary.is_finest or self._is_accepted(rung))

    def unconfirmed_error(self, rung: Rung) -> float:
        now, before = self.verdict(rung).reading, self.itinerary.reading
        return unexplained_change(now, before) if now and before else 0.0

    def _is_accepted(self, rung: Rung) -> bool:
        return self._suffices(rung) and bool(self._confirmed(rung).all())

    def _confirmed(self, rung: Rung) -> Array:
        """For each axis, whether rungs with different spacings along it agree, this one too."""
        if self.itinerary.is_inherited:
            return np.array(self.itinerary.confirmed)
        now, before = self.verdict(rung).reading, self.itinerary.reading
        if now is None or before is None or not agree(now, before):
            return np.zeros(rung.case.dimension, dtype=bool)
        differ = ~_are_multiples(self._wavenumbers(), np.array(before.largest_wavenumbers))
        return differ | np.array(self.itinerary.confirmed or False)

    def go_on_from(self, rung: Rung) -> None:
        itinerary, verdict = self.itinerary, self.verdict(rung)
        if self._is_accepted(rung):
            # It has proved better than expected, and only has to converge its modes.
            itinerary.enough = self._wavenumbers().tolist()
            self._count_rung()
            return
        if not rung.achieved.has_modes:
            # The reading was of another state.
            itinerary.reading = None
            itinerary.is_comparable = False
            itinerary.confirmed = []
        if verdict.reading:
            itinerary.confirmed = self._confirmed(rung).tolist()
            itinerary.is_comparable = _is_comparable(verdict.reading, itinerary.reading)
            itinerary.reading = verdict.reading
            itinerary.enough = self._predicted(rung, self.goal).tolist()
        stretches = self.stretches(rung)
        held = self._wavenumbers()
        wanted = self._wanted_wavenumbers(rung)
        pays = self._refining_pays(rung) or np.any(stretches > 1)
        self._remember_errors(verdict, changing=(wanted > held) | (stretches > 1))
        if not pays:
            itinerary.is_finest = True
            return
        before = list(itinerary.half_width)
        self.widen(rung, stretches)
        self._shrink(rung, wanted > held)
        is_reached = self._move_to(wanted, before)
        if not (is_reached or verdict.confined[self._held_axes()].all()):
            raise not_confined()

    def _remember_errors(self, verdict: Verdict, changing: Array) -> None:
        """An axis that stays as it is keeps what its last change has shown of the tail's decay."""
        itinerary = self.itinerary
        held, errors = self._wavenumbers(), verdict.state_spacing
        if itinerary.last_errors:
            held = np.where(changing, held, itinerary.last_wavenumbers)
            errors = np.where(changing, errors, itinerary.last_errors)
        itinerary.last_wavenumbers = held.tolist()
        itinerary.last_errors = errors.tolist()

    def go_on_without_state(self, rung: Rung, failure: SolverError | None) -> None:
        itinerary = self.itinerary
        is_collapse = isinstance(failure, CollapseError)
        finer = self._wavenumbers() * (2 if is_collapse else _BLIND_GROWTH)
        if failure and rung.position.is_fine:
            itinerary.failures += 1
        # One more try shows whether a fine grid was at fault. A collapse is given more.
        may_hold_yet = is_collapse and self._refinement() < 2**MOST_DOUBLINGS
        is_hopeless = itinerary.failures > 1 and not may_hold_yet
        if failure and (is_hopeless or itinerary.is_finest or not self._affords(finer)):
            raise collapse(itinerary.points) if is_collapse else failure
        self._move_to(finer, itinerary.half_width)

    def _wanted_wavenumbers(self, rung: Rung) -> Array:
        """The next rung's largest wavenumbers."""
        itinerary, verdict = self.itinerary, self.verdict(rung)
        held = self._wavenumbers()
        aims_at_goal = itinerary.is_comparable
        if aims_at_goal:
            wanted = np.maximum(self._predicted(rung, self.goal), itinerary.enough)
        else:
            wanted = self._predicted(rung, max(self.goal, _COMPARABLE))
        wanted = np.minimum(wanted, _MOST_GROWTH * held)
        wanted = np.maximum(wanted, np.where(verdict.soft > held, _BEYOND_SOFT * verdict.soft, 0))
        # What keeps a rung from having modes, as pinning does, is not told by any one axis.
        is_stuck = not (rung.is_complete and (aims_at_goal or verdict.reading))
        is_explained = np.any(wanted >= _BLIND_GROWTH * held) or np.any(self.stretches(rung) > 1)
        if is_stuck and not is_explained:
            wanted = np.maximum(wanted, _BLIND_GROWTH * held.min())
        if aims_at_goal or np.all(wanted == held):
            # Each axis has to be tried with another spacing.
            tried = np.array(itinerary.reading.largest_wavenumbers) if itinerary.reading else held
            is_confirmed = np.array(itinerary.confirmed or False)
            wanted = np.where(is_confirmed, wanted, np.maximum(wanted, _LEAST_GROWTH * tried))
        return wanted

    def _predicted(self, rung: Rung, target: float) -> Array:
        """For each axis, the largest wavenumber that should bring its error below a target."""
        verdict, held = self.verdict(rung), self._wavenumbers()
        # A box that cuts into the cloud spoils the spectrum too, so it comes first.
        faked = np.where(self.stretches(rung) > 1, kink_errors(verdict.box, rung.problem.axes), 0)
        is_coarse = verdict.spacing > np.maximum(target, faked)
        depths = _depth(_MARGIN * target, held) / _depth(verdict.spacing, held)
        growth = np.maximum(depths ** (1 / self._powers(verdict)), _LEAST_GROWTH)
        return np.where(is_coarse, growth * held, held)

    def _powers(self, verdict: Verdict) -> Array:
        """For each axis, the power of k by which the logarithm of the state's tail has fallen."""
        held, itinerary = self._wavenumbers(), self.itinerary
        powers = np.full(len(held), _USUAL_POWER)
        if itinerary.last_errors:
            lower = np.array(itinerary.last_wavenumbers)
            gains = _depth(verdict.state_spacing, held) / _depth(itinerary.last_errors, lower)
            grown = held > _LEAST_GROWTH * lower
            powers[grown] = np.log(gains[grown]) / np.log(held / lower)[grown]
        return np.clip(powers, _LEAST_POWER, _MOST_POWER)

    def _refining_pays(self, rung: Rung) -> bool:
        """Beside a jump or a kink in V, the error falls hardly faster than the work grows."""
        itinerary, dimension = self.itinerary, rung.case.dimension
        is_cheap = prod(itinerary.points) <= _CHEAP_POINTS[dimension]
        if is_cheap or not (rung.position.is_fine and itinerary.last_errors):
            return True
        errors = self.verdict(rung).state_spacing
        axis = np.argmax(errors)
        if rung.observed.roughness[axis] <= self.goal:
            # The grid resolves V, so the error will fall fast once it resolves the state's cores.
            return True
        growth = self._wavenumbers()[axis] / itinerary.last_wavenumbers[axis]
        if growth < _LEAST_GROWTH or not self.goal < errors[axis] < _MEANINGLESS_ERROR:
            return True
        return bool(errors[axis] * growth**_ORDER_THAT_PAYS < itinerary.last_errors[axis])

    def _shrink(self, rung: Rung, refined: Array) -> None:
        """A narrow soliton needs a fine spacing, but only a small box."""
        itinerary = self.itinerary
        for axis in np.flatnonzero(refined & itinerary.may_shrink & rung.position.is_fine):
            width = itinerary.half_width[axis]
            size = max(rung.observed.rms_size[axis], rung.problem.axes[axis].spacing)
            if _SOLITON_REACH * size < _LEAST_SHRINKING * width:
                shrunk = max(_SOLITON_REACH * size, _MOST_SHRINKING * width)
                itinerary.half_width[axis] = float(f"{shrunk:.2g}")

    def _points_for(self, wavenumbers: Array) -> list[int]:
        """The fewest that hold these waves, at a spacing that is no multiple of the last."""
        itinerary = self.itinerary
        chosen = []
        for axis, width in enumerate(itinerary.half_width):
            points = convenient(ceil(round(2 / np.pi * width * wavenumbers[axis], _DIGITS)))
            if itinerary.reading:
                tried = itinerary.reading.largest_wavenumbers[axis]
                held = np.pi / 2 * points / width
                if held > _LEAST_GROWTH * tried and _are_multiples(held, tried):
                    points = convenient(points + 1)
            chosen.append(points)
        return chosen

    def _move_to(self, wavenumbers: Array, last_half_width: list[float]) -> bool:
        """Says whether such a grid can be had. If not, the ladder ends as near to it as it can."""
        itinerary = self.itinerary
        self._count_rung()
        points = self._points_for(wavenumbers)
        if prod(points) <= self.most_points:
            itinerary.points = points
            return True
        itinerary.is_finest = True
        share = (self.most_points / prod(points)) ** (1 / len(points))
        largest = [2 * int(share * n / 2) for n in points]
        spacings = np.divide(itinerary.half_width, largest)
        if np.all(spacings <= np.divide(last_half_width, itinerary.points)):
            itinerary.points = largest
        else:
            itinerary.half_width = last_half_width
        return False

    def _count_rung(self) -> None:
        self.itinerary.rungs += 1
        if self.itinerary.rungs >= _MOST_RUNGS:
            self.itinerary.is_finest = True


def _is_comparable(now: Reading, before: Reading | None) -> bool:
    """Whether the last rung will agree with this one, by its estimate or by its change."""
    if max(now.spacing_errors) <= _COMPARABLE:
        return True
    if before is None or max(before.spacing_errors) < _MUCH_WORSE * max(now.spacing_errors):
        return False
    return bool(changes(now, before).max(initial=0) <= _MUCH_WORSE * AGREEMENT)


def _depth(errors: ArrayLike, wavenumbers: Array) -> Array:
    """Minus the logarithm of the tails that cause these errors, and at least 1."""
    tails = np.maximum(errors, np.finfo(float).tiny) / (_ERROR_PER_TAIL * wavenumbers**2)
    return np.maximum(-np.log(tails), 1.0)


def _are_multiples(finer: Array | float, coarser: Array | float) -> Array:
    ratios = np.maximum(finer, coarser) / np.minimum(finer, coarser)
    return np.abs(ratios - np.rint(ratios)) < _COMMENSURATE
