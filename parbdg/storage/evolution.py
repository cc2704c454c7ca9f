"""The numbers and frames of an evolution, just computed or read from a file."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isnan
from operator import index
from pathlib import Path
from typing import Any

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case import Units
from parbdg.case.lab.table import laboratory
from parbdg.physics.gases import build_gas
from parbdg.storage.columns import Columns
from parbdg.storage.evolution_file import Record, array_names, frame_blocks, write_evolution
from parbdg.storage.files import check_output
from parbdg.storage.frames import Frames
from parbdg.storage.writer import Block


class EvolutionData:
    """Arrays have a row for each frame. `parbdg.Evolution` adds a table and pictures."""

    def __init__(self, record: Record, frames: Frames, warnings: Sequence[str]) -> None:
        self._record, self._frames = record, frames
        self.case = record.case
        """The case of the result that was evolved, without the overrides."""
        self.settings = record.identity
        """What was asked for, as text."""
        self.partial = not record.is_finished
        """Whether frames are missing at the end."""
        self.axes = record.axes
        self.box = frames.box
        self.component_names = build_gas(self.case).labels
        self.times: Array = record.fixed["times"][: record.frames_done]
        """The time of each frame, from 0."""
        self.energy = record.done("energy")
        """The energy per atom in each frame."""
        self.populations = record.done("populations")
        """The norm of each component, with a row for each frame."""
        self.norm: Array = self.populations.sum(axis=1)
        """The total norm in each frame."""
        self.centre = record.done("centre")
        """The centre of mass, with a row for each frame and a column for each axis."""
        self.rms_size = record.done("rms_size")
        """The root-mean-square width, with the shape of `centre`."""
        self.steps = int(record.done("steps").sum())
        """The number of time steps taken."""
        self.norm_drift = record.norm_drift
        """The largest change of the norm, as a share of it."""
        self.energy_drift = record.energy_drift
        """That of the energy, over 1 + |energy|. NaN if the equation depends on the time."""
        self.warnings = tuple(warnings)

    def __getstate__(self) -> dict[str, Any]:
        """A potential that is a function may not pickle, and no frame needs it."""
        case = replace(self.case, trap=self.case.trap.with_potentials(array_names(self.case)))
        return vars(self) | {"case": case, "_record": replace(self._record, case=case)}

    def psi(self, frame: int) -> Array:
        """The wave function at `times[frame]`, with the shape (C, *grid)."""
        count = len(self.times)
        if not -count <= index(frame) < count:
            raise IndexError(f"there is no frame {frame}: they run from 0 to {count - 1}")
        return self._frames.read(index(frame) % count)

    @property
    def drift_text(self) -> str:
        energy = f"{self.energy_drift:.1e}"
        if isnan(self.energy_drift):
            energy = "not defined under a drive"
        return f"drift of the norm {self.norm_drift:.1e}, of the energy {energy}"

    def _units(self, quantity: str) -> Units:
        return laboratory(self.case.lab, quantity).units

    @property
    def times_ms(self) -> Array:
        """`times` in milliseconds."""
        return self.times * self._units("times_ms").milliseconds

    @property
    def energy_hz(self) -> Array:
        """`energy` over h, in Hz."""
        return self.energy * self._units("energy_hz").hertz

    @property
    def centre_um(self) -> Array:
        """`centre` in micrometres."""
        return self.centre * self._units("centre_um").micrometres

    @property
    def rms_size_um(self) -> Array:
        """`rms_size` in micrometres."""
        return self.rms_size * self._units("rms_size_um").micrometres

    @property
    def axes_um(self) -> tuple[Array, ...]:
        return tuple(axis * self._units("axes_um").micrometres for axis in self.axes)

    @property
    def atoms(self) -> Array:
        """The number of atoms in each component, with a row for each frame."""
        return self.populations * laboratory(self.case.lab, "atoms").atom_number

    def columns(self) -> Columns:
        def per_axis(name: str, values: Array, unit: str = "") -> dict[str, Array]:
            return {f"{name}_{a}{unit}": v for a, v in zip(AXIS_NAMES, values.T, strict=False)}

        columns = {"time": self.times, "energy": self.energy, "norm": self.norm}
        columns |= {f"population_{n + 1}": values for n, values in enumerate(self.populations.T)}
        columns |= per_axis("centre", self.centre) | per_axis("rms_size", self.rms_size)
        if self.case.lab:
            columns |= {"time_ms": self.times_ms, "energy_hz": self.energy_hz}
            columns |= per_axis("centre", self.centre_um, "_um")
            columns |= per_axis("rms_size", self.rms_size_um, "_um")
        return {name: values.tolist() for name, values in columns.items()}

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write the file that `parbdg evolve` writes. One that exists is replaced with `force`."""
        team, target = self._frames.team, Path(path)
        team.decide(lambda: check_output(target, force, "force=True"))

        def blocks() -> Iterator[Block]:
            for frame in range(len(self.times)):
                yield from frame_blocks((frame,), self.box, self.psi(frame))

        write_evolution(team, target, force, self._record, blocks)
