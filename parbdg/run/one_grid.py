"""One case on one grid, from the ground state to the result."""

from contextlib import ExitStack
from dataclasses import replace
from math import inf
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from parbdg.analysis.assemble import Findings
from parbdg.analysis.ground import GroundObservables, observe_ground
from parbdg.analysis.leaks import refuse_leaks
from parbdg.analysis.roughness import Roughness
from parbdg.arrays import Array, as_rows
from parbdg.bdg.groups import assign, count_groups
from parbdg.bdg.response import Response
from parbdg.bdg.rounds import Saddle, UnstableError
from parbdg.bdg.sectors import check_parity, find_sectors, has_parity
from parbdg.bdg.spectrum import Spectrum
from parbdg.case import Case
from parbdg.eigen.problem import NotConvergedError
from parbdg.errors import InputError, SolverError
from parbdg.grid.generic import generic_field
from parbdg.grid.space import Piece, Space
from parbdg.parallel.exchange import group_of, redistribute
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.physics.probes import Probes
from parbdg.physics.problem import Discretisation
from parbdg.planning.sketch import expected_modes
from parbdg.states.motions import find_motions
from parbdg.states.search import Ground, GroundSearch
from parbdg.storage.checkpoint import SavedRun, Snapshot, write_checkpoint
from parbdg.storage.files import WriteError

# Each descent breaks a mirror or a spin symmetry, and there are few of those.
_MOST_DESCENTS = 6


class Calculation:
    """Collective over `team`. `cleanup` frees the MPI resources; results outlive them."""

    def __init__(
        self, case: Case, team: Team, monitor: Monitor, checkpoint: Path | None, cleanup: ExitStack
    ) -> None:
        self.case, self.team, self.monitor, self.checkpoint = case, team, monitor, checkpoint
        self.problem = Discretisation(case, team, cleanup)
        self.search = GroundSearch(self.problem, monitor)
        self.ground: Ground | None = None
        self.own_start = False
        """Whether a start comes from another grid or point, so that it may lose without a word."""
        self.spectrum: Spectrum | None = None
        self._fingerprint = np.zeros(2)
        self._stability: dict[str, Array] = {}
        self._keeps_checkpoint = False
        self._roughness: dict[Space, Roughness] = {}
        self._observed: tuple[Ground, GroundObservables] | None = None
        refuse_leaks(self.problem)
        if not case.trap.harmonic:
            space = self.problem.space(self.problem.finest)
            rows = (None, *range(len(case.trap.component_potentials or ())))
            given = [self.problem.given_potential(space, row) for row in rows]
            added, probe = np.arcsinh(np.minimum(given, 1e100)), generic_field(space, len(rows))
            self._fingerprint = team.agreed_sum([np.abs(added).sum(), np.vdot(added, probe)])

    def find_ground(self, start: Piece | None, saved: SavedRun | None, settled: bool) -> Ground:
        """A start that is `settled` has no rivals."""
        self.monitor.stage("ground state")
        with self.team.profile.phase("ground state"):
            if saved:
                saved.check_potential(self._fingerprint)
            if saved and (piece := saved.ground(self.problem)):
                energy = self.search.energy(self.problem.spaces[piece.axes])
                self.ground = self.search.complete(energy.evaluate(piece.data)[0])
            elif start and settled:
                self.ground = self.search.nearest(start)
            else:
                self.ground = self.search.find(start, quiet=self.own_start)
        return self.ground

    def find_modes(self, saved: SavedRun | None) -> Findings:
        settings, changes = self.case.solver, dict[str, Any]()
        if settings.state_alone or settings.selection:
            changes = {"modes": 1, "up_to": None, "parity": None, "probe": None}
        # A selection's checkpoint is not replaced by one of the check for stability.
        self._keeps_checkpoint = bool(settings.selection and saved)
        self._solve_stable(changes, None if settings.selection else saved)
        if settings.selection:
            self._stability = self._findings(complete=False).stability
            self._keeps_checkpoint = False
            self._solve({}, saved)
        assert self.spectrum is not None
        counted = not (settings.up_to or settings.probe)
        if counted and self.spectrum.cut() == inf:
            raise InputError(
                f"solver.modes is {settings.modes}, but this grid has only {self.spectrum.found()} "
                "modes of non-zero frequency" + " and that parity" * bool(settings.parity)
            )
        self.monitor.stage("labels")
        with self.team.profile.phase("labels"):
            findings = self._findings(complete=True)
        if findings.catalogue.lacks_modes:
            raise self._failure("rounding errors keep a residual above the tolerance")
        return findings

    def _solve_stable(self, changes: dict[str, Any], saved: SavedRun | None) -> None:
        """A state that proves to be a saddle is first followed down."""
        assert self.ground is not None
        for descents in range(_MOST_DESCENTS + 1):
            try:
                return self._solve(changes, None if descents else saved)
            except UnstableError as error:
                self.spectrum = None
                if self.case.state.find == "nearest":
                    # No minimum, so that it needs the solver for complex frequencies.
                    state = replace(self.ground.state, vector=as_rows(self.ground.state.vector))
                    self.ground = Ground(state, as_rows(self.ground.seeds))
                else:
                    self._follow(self.ground, error.saddle, last_try=descents == _MOST_DESCENTS)

    def _solve(self, changes: dict[str, Any], saved: SavedRun | None) -> None:
        assert self.ground is not None
        if self.case.solver.up_to and not changes:
            changes = {"modes": self.team.decide(lambda: expected_modes(self.case))}
        try:
            with self.team.profile.phase("modes"):
                self.spectrum = self._new_spectrum(self.ground, changes, saved)
                self.spectrum.solve(self._try_checkpoint)
        except NotConvergedError as error:
            raise self._failure(str(error)) from None

    def _rough(self, problem: Discretisation, space: Space) -> Roughness:
        if space not in self._roughness:
            self._roughness[space] = Roughness(problem, space)
        return self._roughness[space]

    def observed(self) -> GroundObservables:
        assert self.ground is not None
        if self._observed is None or self._observed[0] is not self.ground:
            state = self.ground.state
            roughness = self._rough(self.problem, state.space)
            self._observed = (self.ground, observe_ground(self.problem, state, roughness))
        return self._observed[1]

    def _findings(self, complete: bool) -> Findings:
        spectrum = self.spectrum
        assert self.ground is not None and spectrum is not None
        roughness = self._rough(spectrum.problem, spectrum.ground.state.space)
        return Findings(
            self.problem,
            self.observed(),
            self.ground,
            spectrum,
            roughness,
            complete,
            self.search.remarks,
            self._stability,
        )

    def write_checkpoint(self) -> None:
        if self.checkpoint is None or self._keeps_checkpoint:
            return
        start = perf_counter()
        snapshot = Snapshot(
            self.case, self._fingerprint, self.ground.state.piece if self.ground else None
        )
        # Only what a later run can go on from: neither a check, nor the modes of a probe.
        if type(self.spectrum) is Spectrum and (self._stability or not self.case.solver.selection):
            snapshot.sectors, snapshot.progress = self.spectrum.sectors, self.spectrum.snapshot()
        write_checkpoint(self.team, self.checkpoint, snapshot)
        self.monitor.checkpoint_written(perf_counter() - start)

    def _try_checkpoint(self) -> None:
        """A disk that is full for now is no reason to give up the work."""
        try:
            self.write_checkpoint()
        except WriteError as error:
            self.monitor.checkpoint_failed(str(error))

    def _new_spectrum(
        self, ground: Ground, changes: dict[str, Any], saved: SavedRun | None
    ) -> Spectrum:
        problem, team, state = self.problem.asking(**changes), self.team, ground.state
        sectors, motions = find_sectors(problem, state), find_motions(problem, state)
        settings, probes = problem.case.solver, Probes(problem.case, self.observed().confined)
        check_parity(settings.parity, state.space.folded)
        if settings.probe:
            hessian = problem.mean_field(state.space, state.vector).hessians(state.mu)[-1]
            probes.weigh(hessian, state.vector, {sector.parity for sector in sectors})
        sectors = [sector for sector in sectors if has_parity(sector.parity, settings.parity)]
        shape = tuple(axis.size for axis in state.space.axes)
        costs = [sector.cost for sector in sectors]
        groups = count_groups(shape, team.size, costs, self.case.parallel.groups)
        own = group_of(team.rank, team.size, groups)
        if groups > 1:
            group = problem.cleanup.enter_context(team.split(own))
            problem = Discretisation(self.case, group, problem.cleanup).asking(**changes)
            space = problem.spaces[state.space.axes]
            vector, seeds = (
                redistribute(team, values, state.space.box, space.box)
                for values in (state.vector, ground.seeds)
            )
            ground = Ground(replace(state, space=space, vector=vector), seeds)
        owners = assign(costs, groups)
        mine = [index for index, owner in enumerate(owners) if owner == own]
        kind = Response if settings.probe and not state.is_complex else Spectrum
        spectrum = kind(team, problem, ground, motions, sectors, mine, self.monitor, probes)
        if saved and kind is Spectrum:
            spectrum.progress = saved.progress(problem, sectors, mine)
        self.monitor.note(
            f"{len(sectors)} sector(s), {groups} group(s) of ranks, process grid "
            + " x ".join(map(str, ground.state.space.pencils.cuts))
        )
        return spectrum

    def _follow(self, ground: Ground, saddle: Saddle, last_try: bool) -> None:
        verdict = f"{saddle.operator} has the negative direction {saddle.curvature:.2g}"
        if not last_try:
            self.monitor.note(f"the state is a saddle ({verdict}); following it down")
            self.monitor.stage("ground state")
            with self.team.profile.phase("ground state"):
                self.ground = self.search.lower_along(
                    ground, saddle.direction, saddle.operator == "H-"
                )
            if self.ground.state.energy <= ground.state.energy + 1e-13 * abs(ground.state.energy):
                return
        raise SolverError(
            f"the state is not a minimum: {verdict}, and no stable state lies along it. "
            "Check that the grid resolves the state, or try another solver.start"
        )

    def _failure(self, reason: str) -> NotConvergedError:
        """The error for modes that did not converge, with those that did."""
        advice = (
            "Check that the grid resolves the state, or move the parameters off a threshold"
            if "negative direction" in reason
            else "Loosen solver.tolerance"
            if "rounding" in reason
            else "Raise solver.max_iterations or loosen solver.tolerance"
        )
        error = NotConvergedError(f"the modes did not converge: {reason}. {advice}")
        error.converged = self._findings(complete=False).computed()
        return error
