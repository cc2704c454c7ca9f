"""The work on one grid of the ladder: the state, its stability, and its modes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from parbdg.analysis.assemble import Findings
from parbdg.analysis.bloch import BlochFindings
from parbdg.analysis.droplets import emission_threshold
from parbdg.analysis.ground import GroundObservables, observe_ground
from parbdg.analysis.roughness import Roughness
from parbdg.arrays import AXIS_NAMES, Array, as_rows
from parbdg.bdg.bloch.spectrum import BlochSpectrum, unfolded
from parbdg.bdg.progress import Progress
from parbdg.bdg.response import Response
from parbdg.bdg.saddle import Saddle, UnstableError
from parbdg.bdg.setup import is_begun_around, new_spectrum
from parbdg.bdg.spectrum import Spectrum
from parbdg.eigen.problem import NotConvergedError, Reason
from parbdg.errors import InputError, SolverError
from parbdg.grid.space import Piece, Space
from parbdg.grid.tails import rim_errors
from parbdg.parallel.monitor import Monitor
from parbdg.physics.axial import AxialDiscretisation
from parbdg.physics.probes import Probes
from parbdg.physics.problem import Discretisation
from parbdg.states.axial import AxialSearch
from parbdg.states.candidates import Candidates
from parbdg.states.energy import State
from parbdg.states.lowest import LowestSearch
from parbdg.states.nearest import NearestSearch
from parbdg.states.resolution import rim_shares, unresolved_shares
from parbdg.states.search import RungPosition, StateSearch, StationaryState
from parbdg.storage.checkpoint import Achieved

# Each descent breaks a mirror or a spin symmetry, and there are few of those.
_MOST_DESCENTS = 6
_ADVICE = {
    Reason.ITERATIONS: "Raise solver.max_iterations or loosen solver.tolerance",
    Reason.ROUNDING: "Loosen solver.tolerance",
    Reason.COUNT: "Check that the grid resolves the state, or move the parameters off a threshold",
    Reason.NOT_FINITE: "Check that the grid resolves the state",
}
# As a share of the energy.
_ENERGY_ROUNDING = 1e-13
# The modes of the rung below fit a state that has this overlap with their own.
_SAME_STATE = 0.9
# The keys of [solver] for the run that only shows a state to be stable.
_LOWEST_MODE = {"modes": 1, "up_to": None, "parity": None, "probe": None}
# The same where the case wants other modes than the lowest of its own box.
_CHECK = _LOWEST_MODE | {"quasi_momentum": None}


def _name(problem: Discretisation) -> str:
    if not isinstance(problem, AxialDiscretisation):
        return " x ".join(map(str, problem.finest))
    radial = f"{problem.space(problem.finest).axes[0].size} radial"
    return " x ".join([radial, *map(str, problem.finest[2:])])


def _search(
    problem: Discretisation, monitor: Monitor, position: RungPosition, start: Piece | None
) -> StateSearch:
    if isinstance(problem, AxialDiscretisation):
        return AxialSearch(problem, monitor, position, None)
    kind = NearestSearch if problem.case.state.find == "nearest" else LowestSearch
    return kind(problem, monitor, position, start)


class Rung:
    """Collective. It starts from what is `achieved`, and keeps that up to date."""

    def __init__(
        self,
        problem: Discretisation,
        position: RungPosition,
        achieved: Achieved,
        start: Piece | None,
        monitor: Monitor,
    ) -> None:
        self.problem, self.achieved, self.monitor = problem, achieved, monitor
        self.case, self.team, self.position = problem.case, problem.team, position
        self.name = _name(problem)
        self.search = _search(problem, monitor, position, start)
        self.states: list[State] = []
        """The candidates, the best first. There are none if this rung cannot hold the state."""
        self.stationary: StationaryState | None = None
        """The best of them, once it is converged to rounding."""
        self.spectrum: Spectrum | None = None
        self.check: Spectrum | None = None
        """The lowest mode, where the case selects others. It shows the state to be stable."""
        self._is_excited = False
        self._tolerance: float | None = None
        self._write_checkpoint: Callable[[], None] = lambda: None
        self._roughness: dict[Space, Roughness] = {}

    @property
    def is_complete(self) -> bool:
        """Whether the search for the state has tried all that it has to."""
        return bool(self.states) and self.achieved.candidates.record.is_complete

    @property
    def has_final_modes(self) -> bool:
        """Whether its modes are converged to the case's own tolerance."""
        return self.spectrum is not None and self.spectrum.is_final

    def find_state(self) -> None:
        below = self.achieved.candidates
        self.monitor.stage(f"ground state on {self.name}")
        with self.team.profile.phase("ground state"):
            if below.pieces and (real := self._without_imaginary_zeros(below.pieces[0])):
                below, self._is_excited = replace(below, pieces=(real,)), True
            self.states, record = self.search.advance(below)
        if not (self.states and below.pieces and self._continues(below.pieces[0])):
            self.achieved.forget_modes()
            self._is_excited = False
        self.achieved.candidates = Candidates(tuple(s.piece for s in self.states), record)
        if self._is_excited:
            self._remember(as_rows(self.states[0].vector))

    def take_state(self) -> None:
        """Relaxes the best state of another grid, without asking whether it still is the best."""
        piece = self.achieved.candidates.pieces[0]
        real = self._without_imaginary_zeros(piece)
        self._is_excited = real is not None
        self.states = [self.search.ranked(*self.search.carried(real or piece))]

    def _without_imaginary_zeros(self, piece: Piece) -> Piece | None:
        """A real state that is no minimum is kept with imaginary parts, which are all zero."""
        components = self.problem.model.components
        if self.case.state.find != "nearest" or len(piece.data) == components:
            return None
        imaginary = self.team.max(np.abs(piece.data[components:]).max(initial=0))
        is_real = self.problem.model.is_real and not imaginary
        return piece.rows(slice(components)) if is_real else None

    def _continues(self, piece: Piece) -> bool:
        state = self.states[0]
        space, vector = self.search.carried(piece)
        if space is not state.space or vector.shape != state.vector.shape:
            return False
        return space.dot(vector, state.vector) > _SAME_STATE

    def _remember(self, best: Array) -> None:
        candidates = self.achieved.candidates
        pieces = (self.states[0].space.piece(best), *(state.piece for state in self.states[1:]))
        self.achieved.candidates = replace(candidates, pieces=pieces)

    def _settle(self, stationary: StationaryState) -> None:
        """Takes this as the best state."""
        self.stationary, self.states[0] = stationary, stationary.state
        self._remember(stationary.state.vector)
        for stale in ("shares", "observed"):
            vars(self).pop(stale, None)

    @cached_property
    def shares(self) -> Array:
        """For each axis, the share of the best state that this grid leaves unresolved."""
        with self.team.profile.phase("ground state"):
            return unresolved_shares(self.problem, self.states[0])

    @cached_property
    def observed(self) -> GroundObservables:
        state = self.states[0]
        roughness = self._roughness_on(self.problem, state)
        return observe_ground(self.problem, state, roughness, self.shares)

    def state_errors(self) -> tuple[Array, Array]:
        """For each axis, the estimated errors that its spacing, and its width, leave in the state.

        The first covers the other candidates too, since their ranking rests on it.
        """
        observed = self.observed
        tails = np.max([observed.tails, *map(rim_shares, self.states[1:])], axis=0)
        spacing, box = rim_errors(tails, observed.edges, self.problem.axes)
        return spacing + observed.roughness, box

    def finish_state(self) -> StationaryState:
        with self.team.profile.phase("ground state"):
            record = self.achieved.candidates.record
            is_users = self.search.given is not None and record.start_place == 0
            keep_phases = self.achieved.has_modes or is_users
            stationary = self.search.finish(self.states[0], keep_phases)
        self._settle(_with_imaginary_parts(stationary) if self._is_excited else stationary)
        return stationary

    def find_modes(
        self, count: int, tolerance: float | None, write_checkpoint: Callable[[], None]
    ) -> None:
        """`count` modes are expected. A `tolerance` marks a rung that only leads to the next."""
        self._tolerance, self._write_checkpoint = tolerance, write_checkpoint
        settings, real = self.case.solver, self.finish_state()
        wanted = _LOWEST_MODE if settings.state_alone else {"modes": count}
        if self.case.bloch_axes:
            self._refuse_confined_bloch_axes()
            if not self.achieved.is_minimum:
                self._show_stability(_CHECK, real)
            self._solve_bloch(wanted)
        elif settings.selection:
            self._show_stability(_CHECK, real)
            # A probe's modes take nothing from a lower rung, so that has no use for them.
            if not (settings.probe and tolerance):
                self._solve(wanted)
        else:
            self._show_stability(wanted, real)

    def _show_stability(self, keys: dict[str, Any], real: StationaryState) -> None:
        """`real` is the state without imaginary parts that are all zero."""
        stable = self._solve_stable(keys)
        if self._is_excited and self._tolerance is None and not stable.negative_directions():
            # It was only a coarser grid that made this state a saddle.
            self._is_excited = False
            self._settle(real)
            self._solve_stable(keys)

    def _refuse_confined_bloch_axes(self) -> None:
        for axis in self.case.bloch_axes:
            if self._tolerance is None and self.observed.confined[axis]:
                raise InputError(
                    f"solver.quasi_momentum is for periodic axes, but along {AXIS_NAMES[axis]} the "
                    "cloud ends inside the box. If that is a cell of a deep lattice, set "
                    "grid.periodic to true there"
                )

    def _solve_bloch(self, keys: dict[str, Any]) -> None:
        """No state of this cell lies along a negative direction at q, so that is a result."""
        assert self.stationary is not None
        stationary = unfolded(self.problem, self.stationary)
        if stationary.state.is_complex:
            self._solve(keys, stationary)
            return
        indefinite = _with_imaginary_parts(stationary)
        if not is_begun_around(self.problem.asking(**keys), indefinite.state, self.achieved.modes):
            with suppress(UnstableError):
                self._solve(keys, stationary)
                return
        self._solve(keys, indefinite)

    def _solve_stable(self, keys: dict[str, Any]) -> Spectrum:
        """A state that proves to be a saddle is followed down, unless it is wanted as it is."""
        for descents in range(_MOST_DESCENTS + 1):
            try:
                return self._solve(keys)
            except UnstableError as error:
                saddle = error.saddle
            assert self.stationary is not None
            self.spectrum = self.check = None
            self.achieved.forget_modes()
            if self.case.state.find == "nearest":
                self._settle(_with_imaginary_parts(self.stationary))
            elif self._leaves_to_finer_rung(saddle):
                raise SolverError(f"this grid is too coarse to tell whether {saddle}")
            elif descents == _MOST_DESCENTS or not self._descend(self.stationary, saddle):
                break
        raise SolverError(
            f"the state is not a minimum: {saddle}, and no stable state lies along it. "
            "Check that the grid resolves the state, or try another solver.start"
        )

    def _leaves_to_finer_rung(self, saddle: Saddle) -> bool:
        """A curvature within a lower rung's own error may be the grid's, and not the state's."""
        if self._tolerance is None:
            return False
        spacing_errors, _ = self.state_errors()
        return bool(-saddle.curvature < spacing_errors.max())

    def _descend(self, stationary: StationaryState, saddle: Saddle) -> bool:
        """Says whether a lower state lies along the saddle's way down."""
        self.monitor.note(f"the state is a saddle ({saddle}); following it down")
        self.monitor.stage(f"ground state on {self.name}")
        with self.team.profile.phase("ground state"):
            lower = self.search.lower_along(stationary, saddle.direction, saddle.operator == "H-")
        energy = stationary.state.energy
        if lower.state.energy > energy + _ENERGY_ROUNDING * abs(energy):
            return False
        self._settle(lower)
        return True

    def _solve(self, keys: dict[str, Any], around: StationaryState | None = None) -> Spectrum:
        """Around the rung's state, or another form of it."""
        around = around or self.stationary
        assert around is not None
        problem, achieved = self.problem.asking(**keys), self.achieved
        is_check = keys is _CHECK
        # Only a probe needs to know which axes are confined.
        confined = self.observed.confined if problem.case.solver.probe else np.empty(0, bool)
        progress = achieved.check if is_check else achieved.modes
        with self.team.profile.phase("modes"):
            probes = Probes(problem.case, confined)
            spectrum = new_spectrum(
                problem, around, probes, progress, self.monitor, self._tolerance
            )
            if is_check:
                self.check, achieved.check = spectrum, spectrum.progress
            else:
                self.spectrum, achieved.modes = spectrum, spectrum.progress
            if isinstance(spectrum, Response):
                spectrum.continuum = emission_threshold(self.problem, around.state)
                achieved.modes = Progress()
                self.monitor.stage("modes that the probe excites")
            else:
                self.monitor.stage(f"modes on {self.name}")
            try:
                spectrum.solve(self._write_checkpoint)
            except NotConvergedError as error:
                raise self._failure(spectrum, error) from None
        return spectrum

    @property
    def lowest_modes(self) -> Spectrum | None:
        """The spectrum that rungs are compared by: the case's own, unless a probe picks that."""
        return self.check if self.case.solver.probe and self.check else self.spectrum

    def record_progress(self) -> None:
        """Brings `achieved` up to date with the eigensolvers, for a checkpoint."""
        if self.spectrum and self.spectrum.progress is self.achieved.modes:
            self.spectrum.snapshot()

    def hand_on(self) -> None:
        """Leaves in `achieved` what the next rung starts from."""
        if self.check:
            self.achieved.check = self.check.handed_on()
        if self.spectrum and not isinstance(self.spectrum, Response):
            self.achieved.modes = self.spectrum.handed_on()

    def findings(self, spectrum: Spectrum, complete: bool) -> Findings:
        """With `complete` false, they hold whatever has converged."""
        assert self.stationary is not None
        is_selection = self.check is not None and spectrum is not self.check
        kind = BlochFindings if isinstance(spectrum, BlochSpectrum) else Findings
        with self.team.profile.phase("labels"):
            return kind(
                self.problem,
                self.observed,
                self.stationary,
                spectrum,
                spectrum.finished_modes(for_result=complete),
                self._roughness_on(spectrum.problem, spectrum.stationary.state),
                complete,
                [str(remark) for remark in self.achieved.candidates.record.remarks],
                self.findings(self.check, False).stability if is_selection and self.check else {},
            )

    @cached_property
    def final_findings(self) -> Findings:
        spectrum, settings = self.spectrum, self.case.solver
        assert spectrum is not None
        if not (settings.up_to or settings.probe) and spectrum.cut() == inf:
            kind = "non-zero frequency and that parity" if settings.parity else "non-zero frequency"
            raise InputError(
                f"solver.modes is {settings.modes}, but this grid has only {spectrum.found()} "
                f"modes of {kind}"
            )
        self.monitor.stage("labels")
        findings = self.findings(spectrum, complete=True)
        if findings.catalogue.lacks_modes:
            raise self._failure(spectrum, NotConvergedError(reason=Reason.ROUNDING))
        return findings

    def _roughness_on(self, problem: Discretisation, state: State) -> Roughness:
        if state.space not in self._roughness:
            self._roughness[state.space] = Roughness(problem, state)
        return self._roughness[state.space]

    def _failure(self, spectrum: Spectrum, cause: NotConvergedError) -> NotConvergedError:
        """The error for modes that did not converge, with those that did."""
        error = NotConvergedError(
            f"the modes did not converge: {cause}. {_ADVICE[cause.reason]}", cause.reason
        )
        # The cell's own modes must not pass for those at a quasi-momentum.
        if spectrum.problem.case.bloch_axes == self.case.bloch_axes:
            error.converged = self.findings(spectrum, complete=False).computed()
        return error


def _with_imaginary_parts(stationary: StationaryState) -> StationaryState:
    """A real state that is no minimum needs the solver for complex frequencies."""
    state = replace(stationary.state, vector=as_rows(stationary.state.vector))
    return StationaryState(state, as_rows(stationary.seeds))
