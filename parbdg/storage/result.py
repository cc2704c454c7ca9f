"""A solved case, whether it has just been computed or is read from a file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from operator import index
from typing import Any, Protocol

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array, Box
from parbdg.case import Case
from parbdg.errors import InputError
from parbdg.parallel.timing import Profile
from parbdg.physics.gases import build_gas

STABILITIES = ("minimum", "energetically unstable", "dynamically unstable")
BRANCHES = ("density", "spin", "quadrupolar")


def stability_of(growth_rate: Array, negative_directions: int) -> str:
    return STABILITIES[2 if growth_rate.any() else min(negative_directions, 1)]


class Source(Protocol):
    """Where a result's data lives. Paths are those of the result file."""

    box: Box
    table: dict[str, Array]
    """The small datasets."""
    partial: bool

    def read(self, path: str, row: int | None = None) -> Array: ...

    def save(self, path: str | os.PathLike[str], force: bool) -> None: ...

    def picklable_case(self) -> Case: ...


def _below(table: Mapping[str, Array], group: str, leaf: str = "") -> dict[str, Array]:
    return {
        path.removeprefix(group).removesuffix(leaf): values
        for path, values in table.items()
        if path.startswith(group) and path.endswith(leaf)
    }


class GroundState:
    def __init__(self, source: Source, case: Case) -> None:
        self._has_own = case.trap.component_potentials is not None
        table, self._source = source.table, source
        self.energy = float(table["ground/energy"])
        self.mu: Array = table["ground/mu"]
        self.residual = float(table["ground/residual"])
        self.phase: str = table["ground/phase"].item().decode()
        self.populations: Array = table["ground/populations"]
        self.rms_size: Array = table["ground/rms_size"]
        self.virial = float(table["ground/virial"])
        self.stability: str = table.get("ground/stability", np.array(b"minimum")).item().decode()
        self.negative_directions = int(table.get("ground/negative_directions", 0))
        self.accounted_directions = int(table.get("ground/accounted_directions", 0))
        self.angular_momentum = float(table.get("ground/angular_momentum", 0))
        self.vortices: Array = table.get("ground/vortices", np.empty((0, 4)))
        """In 2D, a row for each: x, y, its charge, and the index of its component."""
        self.peaks, self.contrast, self.superfluid_fraction = (
            table[path].item() if (path := f"ground/{name}") in table else None
            for name in ("peaks", "contrast", "superfluid_fraction")
        )
        self.energy_terms = {k: float(v) for k, v in _below(table, "ground/energy_terms/").items()}

    @cached_property
    def phi(self) -> Array:
        """Shape (C, *grid)."""
        return self._source.read("ground/phi")

    @cached_property
    def potential(self) -> Array:
        return self._source.read("ground/potential")

    @cached_property
    def current(self) -> Array:
        """Of all components together, with the shape (axes, *grid)."""
        axes = range(len(self.rms_size))
        if "ground/angular_momentum" not in self._source.table:
            return np.zeros((len(axes), *self.phi.shape[1:]))
        return np.array([self._source.read("ground/current", axis) for axis in axes])

    @cached_property
    def component_potentials(self) -> Array | None:
        """What each component feels beside `potential`, if the case has that."""
        return self._source.read("ground/component_potentials") if self._has_own else None


@dataclass(frozen=True, eq=False)
class Mode:
    """One excitation. The integral of |u|^2 - |v|^2 is `krein`."""

    number: int
    omega: float
    residual: float
    error: float
    """An estimate of the grid's error in omega."""
    parity: tuple[int, ...]
    """+1 or -1 along each axis; 0 where there is no mirror symmetry."""
    branch: str
    branch_weights: dict[str, float]
    multiplet: int
    angular_momentum: int | None
    """l in a spherical trap, |m| in a round one."""
    depletion: float
    """The integral of v^2."""
    depletion_share: float
    """Of the depletion by all modes of the result."""
    strengths: dict[str, float]
    _result: "Result" = field(repr=False)
    growth_rate: float = 0.0
    krein: int = 1
    """+1; -1 for a mode of negative energy; 0 for one that grows."""

    @cached_property
    def u(self) -> Array:
        """Shape (C, *grid), read when first used."""
        return self._result._amplitude("modes/u", self.number)

    @cached_property
    def v(self) -> Array:
        return self._result._amplitude("modes/v", self.number)

    @property
    def density_fluctuation(self) -> Array:
        """The density changes by the real part of 2 epsilon exp(-i omega t) times this."""
        return np.sum(self._changes(), axis=0)

    def _changes(self) -> Array:
        phi = self._result.ground.phi
        return phi.conj() * self.u + phi * self.v

    @property
    def spin_fluctuation(self) -> Array:
        """The same for the first component's density minus the last one's."""
        changes = self._changes()
        return changes[0] - changes[-1]


@dataclass(frozen=True)
class ZeroMode:
    """A null vector of one operator. The other maps `partner` to `coupling` times `vector`.

    A complex or unstable state has one operator, K, which maps it to i times that.
    """

    operator: str
    vector: Array
    partner: Array
    coupling: float


class Result:
    """The ground state and the modes of a case.

    After a run on several ranks, each rank sees its own `box` of every field, and all ranks
    must ask for a field together.
    """

    def __init__(self, case: Case, source: Source, profile: Profile | None = None) -> None:
        self.case, self._source, table = case, source, source.table
        self.box = source.box
        self.partial = source.partial
        """Whether the run failed, so that modes may be missing between those that are here."""
        self.axes: tuple[Array, ...] = tuple(
            table[f"grid/{n}"] for n in AXIS_NAMES[: case.dimension]
        )
        self.component_names = build_gas(case).labels
        self.omega: Array = table["modes/omega"]
        self.growth_rate: Array = table.get("modes/growth_rate", 0 * self.omega)
        self.krein: Array = table.get("modes/krein", np.ones(len(self.omega), dtype=int))
        self.residual: Array = table["modes/residual"]
        self.selection = case.solver.selection
        """In words, why the modes are not all the lowest ones. Empty if they are."""
        self.stored = tuple(case.output.stored(len(self.omega)))
        """The numbers of the modes that have u and v."""
        self.ground = GroundState(source, case)
        self.f_sum_shares = {
            k: float(v) for k, v in _below(table, "response/", "/f_sum_share").items()
        }
        self.warnings: tuple[str, ...] = tuple(text.decode() for text in table["warnings"])
        self.profile = profile
        """Time by phase and counts of work, for a result that was just computed."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"case": self._source.picklable_case()}

    def __repr__(self) -> str:
        grid = " x ".join(str(len(axis)) for axis in self.axes)
        return f"<parbdg.Result: {self.ground.phase}, grid {grid}, {len(self.omega)} modes>"

    def _amplitude(self, path: str, number: int) -> Array:
        if number not in self.stored:
            kept = f"those of mode {', '.join(map(str, self.stored))}" if self.stored else "none"
            raise InputError(
                f"this result lacks u and v of mode {number}, because output.fields kept {kept}. "
                f"Solve it again with output.fields = [{number}], or true"
            )
        return self._source.read(path, self.stored.index(number))

    def mode(self, number: int) -> Mode:
        """Modes are numbered from 1."""
        if not len(self.omega):
            raise IndexError(f"there is no mode {number}: this result holds the state alone")
        if not 1 <= index(number) <= len(self.omega):
            raise IndexError(f"there is no mode {number}: they run from 1 to {len(self.omega)}")
        table, row = self._source.table, number - 1
        momentum, depletion = int(table["modes/angular_momentum"][row]), table["modes/depletion"]
        return Mode(
            number=number,
            omega=float(self.omega[row]),
            residual=float(self.residual[row]),
            error=float(table["modes/error"][row]),
            parity=tuple(table["modes/parity"][row].tolist()),
            branch=table["modes/branch"][row].decode(),
            branch_weights=dict(
                zip(BRANCHES, table["modes/branch_weights"][row].tolist(), strict=True)
            ),
            multiplet=int(table["modes/multiplet"][row]),
            angular_momentum=momentum if momentum >= 0 else None,
            depletion=float(depletion[row]),
            depletion_share=float(depletion[row] / max(depletion.sum(), 1e-12)),
            strengths={
                k: float(v[row]) for k, v in _below(table, "response/", "/strength").items()
            },
            _result=self,
            growth_rate=float(self.growth_rate[row]),
            krein=int(self.krein[row]),
        )

    @property
    def modes(self) -> list[Mode]:
        """Every mode's labels; its fields are read only when used."""
        return [self.mode(number) for number in range(1, len(self.omega) + 1)]

    def nullspace(self) -> list[ZeroMode]:
        if not self.case.keeps_nullspace:
            raise InputError(
                "this result lacks its zero modes, which need output.fields = true, "
                "solver.modes above 0, and neither solver.parity nor solver.probe"
            )
        return [
            ZeroMode(
                operator,
                self._source.read(f"nullspace/{name}", row),
                self._source.read(f"nullspace/{name}_partner", row),
                float(coupling),
            )
            for operator, name in (("H+", "plus"), ("H-", "minus"), ("K", "full"))
            for row, coupling in enumerate(self._source.table.get(f"nullspace/{name}_coupling", ()))
        ]

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write the result file. An existing file is replaced only with `force`."""
        self._source.save(path, force)
