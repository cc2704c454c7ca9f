"""An evolution under way: its steps, and what is measured at each frame."""

from collections.abc import Callable
from contextlib import ExitStack
from math import inf, prod, sqrt

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array, as_rows
from parbdg.case.units import time_text
from parbdg.dynamics.equation import Equation
from parbdg.dynamics.integrator import FAINT, Integrator
from parbdg.dynamics.settings import Settings
from parbdg.dynamics.start import carried, disturbed_state, imprinted, noise_warnings
from parbdg.errors import InputError
from parbdg.grid.generic import generic_field
from parbdg.grid.space import Space, Spaces
from parbdg.grid.tails import edge_shares, filled_axes, spectral_tails
from parbdg.parallel.exchange import redistribute
from parbdg.parallel.monitor import Monitor, stop_if_asked
from parbdg.parallel.resources import available_memory, format_bytes
from parbdg.physics.problem import case_axes
from parbdg.storage.evolution_file import Position, Record, empty_rows
from parbdg.storage.result import ResultData
from parbdg.storage.result_file import output_box

# A cloud may touch an edge and return between two frames. A look costs less than a step.
_STEPS_BETWEEN_LOOKS = 8
# A step needs room for about this many complex fields, or more with a non-local term.
_FIELDS_IN_A_STEP = 10

# It is given this rank's part of the next frame.
Keeper = Callable[[Array], None]


def _check_memory(space: Space, components: int) -> None:
    team = space.team
    field = np.dtype(complex).itemsize * components * prod(space.shape)
    needed = _FIELDS_IN_A_STEP * field * team.ranks_on_node()
    with team.together():
        if needed > (limit := available_memory()).bytes:
            raise InputError(
                f"a step on this grid needs {format_bytes(needed)} on a node, but {limit.source} "
                f"allows {format_bytes(limit.bytes)}; use fewer points or more nodes"
            )


def _speck(space: Space, vector: Array) -> Array:
    """A faint field inside the cloud, without any symmetry.

    Rounding keeps an empty component empty and a uniform axis uniform, however unstable they are.
    """
    amplitude = np.sqrt(np.sum(np.abs(vector) ** 2, axis=0))
    return FAINT * np.exp(1j * generic_field(space, len(vector))) * amplitude


class Trajectory:
    """Collective over the result's team."""

    def __init__(self, result: ResultData, settings: Settings, cleanup: ExitStack) -> None:
        self._result, self._settings = result, settings
        self.team = result.team
        case = settings.quench.start
        axes = case_axes(case)
        points = tuple(axis.points for axis in axes)
        self._space = Spaces(self.team, cleanup, points, case.parallel.process_grid)[axes]
        _check_memory(self._space, case.model.components)
        self.box = output_box(points, self.team)
        """This rank's part of a frame."""
        self._root_cell = sqrt(prod(axis.spacing for axis in axes))
        self._equation = Equation(
            settings.quench, self._space, result.ground.mu, settings.tolerance
        )
        self._landmarks = np.append(settings.quench.landmarks(settings.time), inf)
        """A step ends at each, or a long one could pass over a short pulse without seeing it."""
        self._first_frame: Array | None = None
        self._integrator: Integrator
        self.record: Record

    def begin(self, identity: dict[str, str]) -> None:
        result, settings = self._result, self._settings
        equation, space, case = self._equation, self._space, settings.quench.start
        psi = disturbed_state(result, settings.excite, settings.noise)
        vector = carried(result, psi, space)
        del psi
        # A gas that fills an axis without a trap is meant to reach round the box.
        is_ring = filled_axes(space, as_rows(vector)) & np.equal(result.case.trap.gamma, 0)
        self._first_frame = vector = imprinted(case, space, vector)
        chi = equation.chi(0.0, vector + _speck(space, vector))
        equation.accept(chi)
        equation.centre_on(chi)
        first_step = 1 / equation.waves.highest_energy
        self._integrator = Integrator(equation, 0.0, chi, first_step, settings.tolerance)
        remarks = noise_warnings(result, settings.noise)
        fixed = {
            **{f"grid/{n}": a.coordinates for n, a in zip(AXIS_NAMES, space.axes, strict=False)},
            "grid/periodic": is_ring | case.grid.periodic,
            "times": np.linspace(0, settings.time, settings.frames + 1),
            "is_driven": np.array(settings.quench.is_driven),
            "remarks": np.array([text.encode() for text in remarks], dtype="S"),
        }
        rows = empty_rows(settings.frames + 1, len(vector), space.dimension)
        self.record = Record(result.case, identity, fixed, rows)

    def resume(self, record: Record, position: Position) -> None:
        self.record = record
        equation = self._equation
        equation.mu, equation.ceiling = position.mu, position.ceiling
        vector = redistribute(self.team, position.psi, self.box, self._space.box) * self._root_cell
        chi = equation.chi(position.time, vector)
        tolerance = self._settings.tolerance
        self._integrator = Integrator(equation, position.time, chi, position.step, tolerance)

    def position(self) -> Position:
        integrator, equation = self._integrator, self._equation
        return Position(
            time=integrator.time,
            step=integrator.step,
            mu=equation.mu,
            ceiling=equation.ceiling,
            psi=self._as_frame(self._vector()),
        )

    def _vector(self) -> Array:
        return self._equation.vector(self._integrator.time, self._integrator.chi)

    def _as_frame(self, vector: Array) -> Array:
        return redistribute(self.team, vector, self._space.box, self.box) / self._root_cell

    def advance(self, keep: Keeper, monitor: Monitor) -> None:
        """Goes on to the end, or until a checkpoint is due. Raises Interrupted if asked to stop."""
        record, integrator = self.record, self._integrator
        times = record.fixed["times"]
        if self._first_frame is not None:
            self._take_frame(self._first_frame, keep)
            self._first_frame = None
        while not record.is_finished:
            frame = record.frames_done
            landmark = self._landmarks[np.searchsorted(self._landmarks, integrator.time, "right")]
            integrator.advance(float(min(times[frame], landmark)))
            record.rows["steps"][frame] += 1
            if integrator.time == times[frame]:
                self._take_frame(self._vector(), keep)
            elif record.rows["steps"][frame] % _STEPS_BETWEEN_LOOKS == 0:
                self._look_at_edges(self._vector())
            monitor.progress(
                integrator.time / times[-1], time_text(integrator.time, self._equation.units)
            )
            if record.is_finished:
                return
            stop_if_asked(self.team, monitor)
            if self.team.share(monitor.checkpoint_due()):
                return

    def _look_at_edges(self, vector: Array) -> None:
        space, block = self._space, as_rows(vector)[None]
        shares = {
            "edge": edge_shares(space, block)[0],
            "tail": spectral_tails(space, block, space.even)[0],
        }
        for name, share in shares.items():
            largest = self.record.rows[name][self.record.frames_done]
            np.maximum(largest, share, out=largest)

    def _take_frame(self, vector: Array, keep: Keeper) -> None:
        space, record = self._space, self.record
        frame, rows = record.frames_done, record.rows
        self._look_at_edges(vector)
        rows["energy"][frame] = self._equation.energy(self._integrator.time, vector)
        densities = np.abs(vector) ** 2
        populations = self.team.agreed_sum([density.sum() for density in densities])
        moments = self.team.agreed_sum(space.moments(densities.sum(axis=0), space.even))
        centre, squares = moments / populations.sum()
        rows["populations"][frame] = populations
        rows["centre"][frame] = centre
        rows["rms_size"][frame] = np.sqrt(np.maximum(squares - centre**2, 0))
        keep(self._as_frame(vector))
        record.frames_done += 1
