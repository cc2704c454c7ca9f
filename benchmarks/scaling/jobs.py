"""One timed run of a case: by `parbdg run`, or from a known state beside a peer."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np

from benchmarks.peers.solvers import TITLES
from benchmarks.shared.children import CHECKOUT, MeasurementError, Record, ask, run_module
from benchmarks.shared.report import grid_text
from parbdg import load, read_case
from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case.tables.settings import FEWEST_POINTS
from parbdg.planning.first_grid import first_grid

_BYTE_UNITS = ("B", "KiB", "MiB", "GiB", "TiB")
# Relative to the trap's frequency.
_EXACT_DIPOLE = 1e-4


@dataclass(frozen=True)
class Job:
    example: str
    """A packaged one, or a case file beside this module."""
    points: int | None = None
    """On each axis. By default the solver chooses the grid."""
    ranks: int = 2
    modes: int = 40
    symmetry: bool = True
    trap_of: str | None = None
    """An example that lends its trap and its box."""
    changes: tuple[str, ...] = ()
    threads: int = 1
    released: bool = False
    peer: str | None = None

    @property
    def file(self) -> Path:
        """Not a name, since the release lacks some examples."""
        own = Path(__file__).resolve().with_name(f"{self.example}.toml")
        return own if own.exists() else CHECKOUT / "parbdg" / "case" / "examples" / own.name

    @property
    def grid(self) -> list[int]:
        return [self.points] * read_case(self.file).dimension if self.points else []

    @property
    def settings(self) -> list[str]:
        own = [f"grid.points={self.grid}"] * bool(self.points) + [f"solver.modes={self.modes}"]
        if self.trap_of:
            other = read_case(self.trap_of)
            own += [
                f"trap.gamma={list(other.trap.gamma)}",
                f"trap.potential={other.trap.potential}",
                f"grid.half_width={list(other.grid.half_width or ())}",
            ]
        return [*own, f"solver.symmetry={str(self.symmetry).lower()}", *self.changes]

    @property
    def case(self) -> str:
        words = [f"{self.example}{f' in the trap of {self.trap_of}' * bool(self.trap_of)}"]
        words += [grid_text(self.grid)] if self.points else []
        words += [f"{self.modes} modes"] * (self.modes != Job.modes)
        words += ["symmetry = false"] * (not self.symmetry)
        return ", ".join([*words, *(change.replace("=", " = ") for change in self.changes)])

    @property
    def way(self) -> str:
        if self.peer:
            return TITLES[self.peer]
        cores = "one core" if self.threads == 1 else f"{self.threads} threads"
        return "release, " * self.released + (f"{self.ranks} ranks" if self.ranks > 1 else cores)

    def shrunk(self, factor: int) -> "Job":
        if factor == 1:
            return self
        points = self.points or max(first_grid(read_case(self.file)).grid.points or ())
        points = max(FEWEST_POINTS, 2 * (points // (2 * factor)))
        return replace(self, points=points, modes=max(1, self.modes // factor))


def read_summary(log: str) -> Record:
    """The times and the memory that `parbdg run` prints at its end."""

    def seconds(heading: str) -> dict[str, float]:
        line = log.rpartition(heading)[2].partition("\n")[0]
        return {name: float(time) for name, time in re.findall(r"(\w[\w ]*) ([\d.]+) s", line)}

    if not (memory := re.search(r"([\d.]+) (\w+) on all", log)):
        raise MeasurementError("the run printed no summary")
    return {
        "peak_gib": float(memory[1]) * 1024.0 ** (_BYTE_UNITS.index(memory[2]) - 3),
        "phases": seconds("time by phase:"),
        "kernels": seconds("of which:"),
    }


def dipole_errors(omega: Array, strengths: list[Array], trap: tuple[float, ...]) -> Record:
    """Of the mode that responds most, for each axis whose frequency the list reaches.

    So does a list that holds more than half of that axis's f-sum rule, which is 1 / 2.
    """
    return {
        axis: float(abs(omega[strength.argmax()] / exact - 1))
        for axis, strength, exact in zip(AXIS_NAMES, strengths, trap, strict=False)
        if exact <= omega.max() or omega @ strength > 1 / 4
    }


def _findings(output: Path) -> Record:
    """What shows that a run solved the case that it is timed for."""
    result = load(output)
    case, ground, modes = result.case, result.ground, result.modes
    found: Record = {}
    notes = [grid_text(map(len, result.axes))] if case.lab else []
    if case.trap.rotation:
        found["vortices"] = len(ground.vortices)
        notes.append(f"{len(ground.vortices)} vortices")
    if case.dipoles and case.trap.harmonic:
        axes = AXIS_NAMES[: case.dimension]
        strengths = [np.array([m.strengths[f"dipole_{axis}"] for m in modes]) for axis in axes]
        errors = found["dipole_errors"] = dipole_errors(result.omega, strengths, case.trap.gamma)
        found["sound"] = all(error <= _EXACT_DIPOLE for error in errors.values())
        notes.append(ground.phase)
        notes += [
            f"dipole {a} off by {errors[a]:.0e}" if a in errors else f"dipole {a} above the list"
            for a in axes
        ]
    if case.solver.probe == ("breathing",):
        share = found["f_sum_share"] = result.f_sum_shares["breathing"]
        notes.append(f"{len(modes)} modes hold {share:.1%} of the f-sum rule")
    return found | {"notes": notes, "warnings": list(result.warnings)}


def run_job(job: Job, program: Path, launch: list[str], folder: Path, time_limit: float) -> Record:
    with TemporaryDirectory(dir=folder.resolve()) as scratch:
        output = Path(scratch, "result.h5")
        words = ["run", str(job.file), "-o", str(output), *(f"--set={s}" for s in job.settings)]
        child = run_module("parbdg", words, time_limit, launch, program, job.threads)
        with h5py.File(output) as file:
            omega = file["modes/omega"][:].tolist()
        run = {"seconds": child.wall_seconds, "omega": omega} | _findings(output)
    return run | read_summary(child.stderr)


def run_beside(job: Job, peer: str, time_limit: float) -> tuple[Record, Record]:
    """parbdg, and then the peer on its ground state, for the same eigenvalues."""
    with TemporaryDirectory() as scratch:

        def turn(solver: str, modes: int) -> Record:
            request = {
                "solver": solver,
                "example": str(job.file),
                "settings": replace(job, modes=modes).settings,
                "state_file": str(Path(scratch, "state.npz")),
            }
            run = ask("benchmarks.peers.runs", request, time_limit)
            return run | {"peak_gib": run["peak_bytes"] / 2**30}

        ours = turn("parbdg", job.modes)
        # Beyond the wanted modes parbdg may list anomalous ones. The peer lists a quartet twice.
        omega, growth = (np.array(ours[name][: job.modes]) for name in ("omega", "growth_rate"))
        copies = 1 + (omega * growth > 0)
        ours["omega"], ours["growth_rate"] = (v.repeat(copies).tolist() for v in (omega, growth))
        return ours, turn(peer, int(copies.sum()))
