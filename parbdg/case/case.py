"""A whole case: its tables, checked against each other and spread over the axes."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import pi, prod, sqrt
from typing import Any

from parbdg.arrays import AXIS_NAMES
from parbdg.case.arrays.placement import own_rulers
from parbdg.case.arrays.samples import COMPONENT_POTENTIALS, POTENTIAL, Wanted, potential_key
from parbdg.case.arrays.sources import ArrayFile, Source
from parbdg.case.entries import Entries, by_table, is_quiet_default, tables_of, term_entries
from parbdg.case.formulas.coupling_matrix import CouplingMatrix
from parbdg.case.formulas.energy_density import EnergyDensity, energy_density
from parbdg.case.formulas.expression import Expression
from parbdg.case.formulas.formula import POSITION_NAMES, UNIT_NAMES, Formula
from parbdg.case.formulas.places import scattered_points
from parbdg.case.keys import AXIS_KEYS, CELL_KEYS, KEYS, PERIODIC_KEYS, SETTINGS
from parbdg.case.lab.conversion import OPTIONAL, SOURCES, dimensionless
from parbdg.case.lab.table import Lab
from parbdg.case.overrides import Overrides, apply_overrides
from parbdg.case.tables.dipoles import Dipoles
from parbdg.case.tables.models import KINDS, Model, Spinor, freed
from parbdg.case.tables.own_terms import Term, checked_parameters, checked_terms, linked_components
from parbdg.case.tables.settings import FEWEST_POINTS, Grid, Parallel, Trap, is_formula
from parbdg.case.tables.state import IMPRINT, State
from parbdg.case.tables.wanted import PROBE, QUASI_MOMENTUM, Output, Solver
from parbdg.case.units import Units, unit_size
from parbdg.case.values import (
    EveryAxis,
    Implied,
    assign,
    is_left_out,
    per_component,
    shown,
    spread,
    suggestion,
)
from parbdg.errors import InputError

# At so many points a local energy is followed down to zero density.
_VACUUM_POINTS = 64


@dataclass(frozen=True)
class Case:
    """One problem: a gas, its trap, and what to compute. It cannot be changed once built.

    Each argument is one table of a case file. A built case holds numbers in trap units, and a value
    for every axis.

    Attributes:
        model: The gas: a `Scalar`, `Mixture`, `Spin1` or `Spin2`.
        lab: Laboratory values, from which the interactions and the trap are worked out.
        parameters: Numbers that any formula may use, by name.
        terms: Your own terms of the energy, by name.
    """

    model: Model
    trap: Trap = field(default_factory=Trap)
    grid: Grid = field(default_factory=Grid)
    solver: Solver = field(default_factory=Solver)
    parallel: Parallel = field(default_factory=Parallel)
    lab: Lab | None = None
    dipoles: Dipoles | None = None
    state: State = field(default_factory=State)
    output: Output = field(default_factory=Output)
    parameters: Mapping[str, float] = field(default_factory=dict)
    terms: Mapping[str, Term] = field(default_factory=dict)
    # What `lab` has set. dataclasses.replace hands it on, which tells it from a user's values.
    from_lab: dict[str, Any] = field(default_factory=dict, repr=False, compare=False, kw_only=True)
    # What an array potential has set, handed on in the same way.
    from_array: dict[str, Any] = field(
        default_factory=dict, repr=False, compare=False, kw_only=True
    )
    # The table that lab.a_dd = 0 has switched off, for a copy that switches it on again.
    idle_dipoles: Dipoles | None = field(default=None, repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        self._check_types()
        self._resolve_names()
        self._take_grid_from_potential()
        dimension = self._find_dimension()
        self._convert_lab(dimension)
        self._free_linked_components()
        self._check_model(dimension)
        if isinstance(self.model, Spinor):
            self._set("model.q", float(self.model.q))
        for key in AXIS_KEYS:
            if values := self._get(key):
                self._set(key, [float(value) for value in spread(values, dimension)])
        self._resolve_periodic_axes()
        self._resolve_dipoles()
        self._check_trap()
        self._check_rotation()
        self._check_imprint()
        self._check_selection()
        self._check_formulas()
        self._check_own_terms()
        self._resolve_cell_keys()
        self._check_bloch_modes()
        self._check_relaxed_cell()
        self._check_modes()

    def __repr__(self) -> str:
        """The keys that differ from their defaults, on one line."""
        usual = {f"solver.{name}": value for name, value in vars(Solver()).items()}
        usual |= {"model.q": 0, "model.magnetization": 0}
        unusual = {key: value for key, value in self.entries().items() if value != usual.get(key)}
        return f"<parbdg.Case: {', '.join(f'{key} = {shown(v)}' for key, v in unusual.items())}>"

    @classmethod
    def from_entries(cls, entries: Entries) -> "Case":
        return cls(**tables_of(entries))

    def entries(self) -> Entries:
        """What is needed to make the case again: nothing that it derives, and no quiet default."""
        entries = {}
        for key in KEYS:
            value = self._listed(key)
            is_derived = key in self.from_lab or isinstance(value, Implied)
            if not (is_derived or is_quiet_default(key, value)):
                entries[key] = value
        if self.state.find == self.state.usual_find:
            del entries["state.find"]
        entries |= {f"parameters.{name}": value for name, value in self.parameters.items()}
        for name, term in self.terms.items():
            entries |= term_entries(name, term)
        return entries

    def _listed(self, key: str) -> Any:
        table, name = key.split(".")
        idle = self.idle_dipoles if table == "dipoles" else None
        return getattr(getattr(self, table) or idle, name, None)

    @classmethod
    def list_as_built(cls, entries: Entries, key: str) -> Any:
        """A key's list in the case of these entries; if they make none, the entry itself."""
        if key in KEYS:
            with suppress(InputError):
                case = cls.from_entries(entries)
                blanks = {
                    COMPONENT_POTENTIALS: [None] * case.model.components,
                    "trap.velocity": [0] * case.dimension,
                    QUASI_MOMENTUM: [0] * case.dimension,
                    "grid.relax_cell": [False] * case.dimension,
                    "model.spin_orbit": [[0, 0, 0]] * case.dimension,
                }
                return case._listed(key) or blanks.get(key)
        return entries.get(key)

    def with_overrides(self, overrides: Overrides) -> "Case":
        """A copy with other values for some keys, such as {"solver.modes": 8}."""
        entries = self.entries()
        written = set(entries)
        changed = apply_overrides(entries, overrides, self.list_as_built)
        if changed.isdisjoint((POTENTIAL, COMPONENT_POTENTIALS)):
            # An array gives its grid anew, because the change may be one of the units or the box.
            for key in self.from_array.keys() - changed:
                if entries.get(key) == self.from_array[key]:
                    del entries[key]
        new = self.from_entries(entries)
        new.refuse_stray_parameters(written)
        return new

    def refuse_stray_parameters(self, written: Collection[str]) -> None:
        """One that is not among the `written` keys, and that no formula uses, is a misspelling."""
        for name in (name for name in self.parameters if f"parameters.{name}" not in written):
            if not any(name.lower() in formula.variables for formula in self.formulas()):
                others = [other for other in self.parameters if other != name]
                advice = suggestion(name, others) if others else "the case has no parameters"
                raise InputError(f"parameters.{name} is in no formula of the case; {advice}")

    @property
    def dimension(self) -> int:
        return len(self.trap.gamma)

    @property
    def units(self) -> Units | None:
        """The laboratory's units, or None for a dimensionless case."""
        return self.lab.units if self.lab else None

    @property
    def constants(self) -> dict[str, float]:
        """The values of the parameters and of the units, as formulas spell them."""
        units = {name: unit_size(name, self.units) for name in UNIT_NAMES} if self.units else {}
        return units | {name.lower(): value for name, value in self.parameters.items()}

    @cached_property
    def is_harmonic(self) -> bool:
        """Whether nothing depends on the position but the harmonic trap."""
        names = self.term_names("energy", "coupling")
        formulas = (f for n in names for f in self.terms[n].formulas(n, self.model.components))
        return self.trap.harmonic and all(f.variables.isdisjoint(POSITION_NAMES) for f in formulas)

    @property
    def interactions(self) -> Hashable:
        """Equal for cases whose atoms act alike on each other, whatever the trap and the grid."""
        return self.model, self.dipoles, self.terms, frozenset(self.constants.items())

    def formulas(self) -> list[Formula]:
        """Those of all its tables."""
        potentials = self.trap.potentials.items()
        found = [Formula(potential_key(n), text) for n, text in potentials if is_formula(text)]
        for name, term in self.terms.items():
            found += term.formulas(name, self.model.components)
        return found + self.state.formulas() + self.solver.formulas()

    def expressions(self, name: str) -> list[Expression]:
        """The formulas of one of `terms`, with the constants put in."""
        formulas = self.terms[name].formulas(name, self.model.components)
        return [formula.bound(self.constants) for formula in formulas]

    def energy_density(self, name: str) -> EnergyDensity:
        (expression,) = self.expressions(name)
        return energy_density(f"terms.{name}.energy", expression, self.model.components)

    def coupling_matrix(self, name: str) -> CouplingMatrix:
        return CouplingMatrix(f"terms.{name}.coupling", self.expressions(name))

    def term_names(self, *kinds: str) -> list[str]:
        """The names of those `terms` that have one of these keys."""
        return [name for name, term in self.terms.items() if term.kind in kinds]

    @property
    def keeps_nullspace(self) -> bool:
        solver = self.solver
        lacks_zero_modes = solver.state_alone or solver.selection or self.bloch_axes
        return self.output.fields is True and not lacks_zero_modes

    @property
    def quasi_momentum(self) -> tuple[float, ...]:
        """For each axis, in units of the zone's edge; 0 if the case has none."""
        return self._get(QUASI_MOMENTUM) or (0.0,) * self.dimension

    @property
    def wavevector(self) -> tuple[float, ...]:
        """The quasi-momentum in the solver's units."""
        widths = self.grid.half_width or (1.0,) * self.dimension
        return tuple(q * pi / (2 * w) for q, w in zip(self.quasi_momentum, widths, strict=True))

    @property
    def bloch_axes(self) -> list[int]:
        """Those along which the modes have a quasi-momentum."""
        return [axis for axis, q in enumerate(self.quasi_momentum) if q]

    @property
    def cell_axes(self) -> list[int]:
        """Those along which the box may be a cell of a crystal. V may yet confine the cloud."""
        return [axis for axis in range(self.dimension) if not self._why_no_cell(axis)]

    def _why_no_cell(self, axis: int) -> str:
        if self.trap.gamma[axis]:
            return "that axis has a harmonic trap"
        if self.trap.rotation and axis < 2:
            return "the frame rotates in the plane of x and y"
        if not self.grid.periodic[axis] and (self.dipoles or self.term_names("kernel", "pair")):
            return "that axis is open; set grid.periodic to true there"
        return ""

    def _get(self, key: str) -> Any:
        table, name = key.split(".")
        return getattr(getattr(self, table), name, None)

    def _set(self, key: str, value: object) -> None:
        self._update({key: value})

    def _update(self, values: dict[str, Any]) -> None:
        """A table's keys change at once, because they must fit each other."""
        for table, named in by_table(values).items():
            assign(self, **{table: replace(getattr(self, table), **named)})

    def _check_types(self) -> None:
        if not isinstance(self.model, tuple(KINDS.values())):
            raise InputError(
                f"model must be a Spin1, Spin2, Scalar or Mixture, not {shown(self.model)}"
            )
        for table, kind in SETTINGS.items():
            value = getattr(self, table)
            if not isinstance(value, kind) and (
                table not in ("lab", "dipoles") or value is not None
            ):
                raise InputError(f"{table} must be a {kind.__name__}, not {shown(value)}")

    def _resolve_names(self) -> None:
        """Also of potentials such as "-offset", which are files' names to a Trap on its own."""
        assign(
            self, parameters=checked_parameters(self.parameters), terms=checked_terms(self.terms)
        )
        for component, potential in self.trap.potentials.items():
            if self.parameters and isinstance(potential, ArrayFile):
                with suppress(InputError):
                    Formula("", potential.written).check_names(self._parameter_names)
                    formula = {component: f"({potential.written})"}
                    assign(self, trap=self.trap.with_potentials(formula))

    @property
    def _parameter_names(self) -> list[str]:
        return [name.lower() for name in self.parameters]

    def _take_grid_from_potential(self) -> None:
        arrays = [(n, v) for n, v in self.trap.potentials.items() if isinstance(v, Source)]
        widths = self._get("lab.half_width_um") or self.grid.half_width
        if not arrays:
            return
        key, potential, units = potential_key(arrays[0][0]), arrays[0][1], self.units
        dimension = self._find_dimension() if self._axis_counts() else None
        if widths and self.grid.points and dimension:
            return
        with potential.open(Wanted(key, dimension)) as samples:
            shape, rulers = samples.points, own_rulers(samples, units)
            own_widths = samples.half_width or tuple(ruler.half_width for ruler in rulers)
        if not (widths or own_widths):
            raise InputError(
                "grid.half_width is missing: an array without coordinates does not give its box"
            )
        points = tuple(n - n % 2 for n in shape)
        if not 1 <= len(shape) <= 3 or (min(points) < FEWEST_POINTS and not rulers):
            raise InputError(
                f"{key} has the shape {shape}, but a grid has 1 to 3 axes, each "
                f"with at least {FEWEST_POINTS} points"
            )
        if dimension not in (None, len(shape)):
            raise InputError(f"{key} is {len(shape)}D, but the case is {dimension}D")
        if rulers:
            size = units.micrometres if units and self._get("lab.half_width_um") else 1
            pairs = zip(rulers, spread(widths or own_widths, len(shape)), strict=True)
            points = tuple(max(FEWEST_POINTS, r.points(width / size)) for r, width in pairs)
        taken: dict[str, Any] = {} if widths else {"grid.half_width": own_widths}
        taken |= {} if self.grid.points else {"grid.points": points}
        points = spread(self.grid.points or points, len(shape))
        half_width = taken.get("grid.half_width", self.grid.half_width)
        assign(self, grid=self.grid.resized(points, half_width))
        assign(self, from_array=taken)

    def _axis_counts(self) -> dict[str, int]:
        return {
            key: len(values)
            for key in (*AXIS_KEYS, "grid.periodic", *CELL_KEYS)
            if (values := self._get(key))
            and not isinstance(values, EveryAxis | Implied)
            and values != self.from_lab.get(key)
        }

    def _find_dimension(self) -> int:
        lengths = self._axis_counts()
        if not lengths:
            if "trap.gamma" in self.from_lab:
                return len(self.from_lab["trap.gamma"])
            key = "lab.trap_hz" if self.lab else "grid.points"
            raise InputError(
                f"{key} must be a list with one entry for each axis, such as [64, 64], because "
                "no other key gives the dimension"
            )
        (first, dimension), *others = lengths.items()
        for key, length in others:
            if length != dimension:
                raise InputError(
                    f"{key} = {shown(self._get(key))} is {length}D, but {first} = "
                    f"{shown(self._get(first))} is {dimension}D; give one entry for each axis "
                    "(a decimal comma counts as two)"
                )
        return dimension

    def _convert_lab(self, dimension: int) -> None:
        derived = dimensionless(self.lab, self.model, dimension) if self.lab else {}
        if "dipoles.beta" in derived:
            assign(self, dipoles=self.dipoles or self.idle_dipoles or Dipoles())
        elif self.lab and self.dipoles:
            if self.dipoles.beta != self.from_lab.get("dipoles.beta"):
                raise InputError(
                    f"lab.a_dd is missing: [dipoles] takes its strength from [lab], and no value "
                    f"is built in for {self.lab.label}"
                )
            assign(self, dipoles=None)
        for key in derived:
            given = self._get(key)
            if not is_left_out(given) and given != self.from_lab.get(key):
                source = SOURCES.get(key, "lab.atom_number and the scattering lengths")
                raise InputError(
                    f"{key} cannot be given together with [lab], which sets it from {source}"
                )
        # What an earlier [lab] asked for, and this one does not.
        stale = {
            key: left_out
            for key, left_out in OPTIONAL.items()
            if self.lab and self._get(key) and self._get(key) == self.from_lab.get(key)
        }
        try:
            self._update(stale | derived)
        except InputError as error:
            if str(error).split()[0] not in derived:
                raise
            raise InputError(f"[lab] leads to a value out of range: {error}") from None
        assign(self, from_lab={key: self._get(key) for key in derived})

    def _free_linked_components(self) -> None:
        """A mixture may still hold the atoms of each group that its couplings leave."""
        if not self.model.components:
            return
        groups = linked_components(self.terms, self.model.components)
        if len(groups) == self.model.components:
            return
        is_spinor = isinstance(self.model, Spinor)
        key = "model.magnetization" if is_spinor else "model.populations"
        held = self._get(key)
        cause = f"terms.{self.term_names('coupling')[0]}.coupling"
        if is_spinor or len(groups) == 1:
            self._set(key, freed(key, held, cause))
        elif isinstance(held, tuple) and held:
            for group in groups:
                if len(group) > 1 and not any(held[component] for component in group):
                    raise InputError(f"{key} gives no atoms to the components that {cause} mixes")

    def _check_model(self, dimension: int) -> None:
        for name in ("beta_n", "beta_s", "beta_p", "beta"):
            if is_left_out(getattr(self.model, name, 0)):
                raise InputError(f"model.{name} is missing; give it, or a [lab] table")
        if self._get("model.populations") == ():
            raise InputError(
                "model.populations is missing: a mixture needs each component's share of the "
                'atoms, or "free"'
            )
        if isinstance(rows := self.model.spin_orbit, tuple):
            if len(rows) != dimension:
                raise InputError(
                    f"model.spin_orbit has {len(rows)} row(s), but a {dimension}D case needs one "
                    "for each axis"
                )
            if not any(map(any, rows)):
                self._set("model.spin_orbit", None)

    def _resolve_periodic_axes(self) -> None:
        """Either name may be given, and the other follows it."""
        keys = PERIODIC_KEYS if self.dipoles else PERIODIC_KEYS[:1]
        given = {
            key: spread(self._get(key), self.dimension)
            for key in keys
            if not isinstance(self._get(key), Implied)
        }
        for key, flags in given.items():
            self._check_periodic_axes(key, flags)
        if len(set(given.values())) > 1:
            raise InputError(
                "dipoles.periodic is another name for grid.periodic, but the two differ; "
                "give only one"
            )
        flags = next(iter(given.values()), (False,) * self.dimension)
        self._update({key: given.get(key, Implied(flags)) for key in keys})

    def _check_periodic_axes(self, key: str, flags: tuple[bool, ...]) -> None:
        if len(flags) != self.dimension:
            raise InputError(
                f"{key} = {shown(flags)} is {len(flags)}D, but the case is {self.dimension}D"
            )
        for name, gamma, periodic in zip(AXIS_NAMES, self.trap.gamma, flags, strict=False):
            if periodic and gamma:
                raise InputError(
                    f"{key} is true along {name}, but that axis has a harmonic trap; "
                    "give one entry for each axis, true only where the trap frequency is 0"
                )

    def _resolve_dipoles(self) -> None:
        dipoles = self.dipoles and self.dipoles.resolved(self.model, self.dimension)
        if dipoles and not dipoles.secular:
            key = "model.magnetization"
            self._set(key, freed(key, self._get(key), "dipoles.secular = false"))
        is_off = self.from_lab.get("dipoles.beta") == 0
        assign(self, dipoles=None if is_off else dipoles, idle_dipoles=dipoles if is_off else None)
        if self.dipoles and self.trap.harmonic and not (self.model.lhy or self.terms):
            self.check_confined("dipoles.periodic", [False] * self.dimension)

    def check_confined(self, key: str, self_bound: Sequence[bool]) -> None:
        """Refuse an open axis without a harmonic trap, unless the cloud holds itself there."""
        axes = zip(AXIS_NAMES, self.trap.gamma, self.grid.periodic, self_bound, strict=False)
        for name, gamma, periodic, is_bound in axes:
            if not (periodic or gamma or is_bound):
                raise InputError(
                    f"{key} is false along {name}, which means an isolated cloud, but "
                    f"nothing confines it there; set {key} to true for that axis"
                )

    def _check_trap(self) -> None:
        if self.trap.velocity and not any(self.trap.velocity):
            self._set("trap.velocity", None)
        if own := self.trap.component_potentials:
            per_component(COMPONENT_POTENTIALS, own, lambda *_: None, self.model.components)
            if all(potential is None for potential in own):
                self._set(COMPONENT_POTENTIALS, None)
        may_be_droplet = (self.model.lhy or self.terms) and not any(self.grid.periodic)
        is_bound = all(self.trap.gamma) or not self.trap.harmonic or may_be_droplet
        if self.grid.half_width is None and not is_bound:
            raise InputError(
                "grid.half_width is missing: an axis without a trap is periodic, and the box "
                "sets its length"
            )

    def _check_rotation(self) -> None:
        if not self.trap.rotation:
            return
        key, scale = "trap.rotation", 1.0
        if key in self.from_lab and self.units:
            key, scale = "lab.rotation_hz", self.units.hertz
        if self.dimension == 1:
            raise InputError(f"{key} turns the plane of x and y, but the case is 1D")
        # V does not scale with the mass, so the heaviest component is lost first.
        limit = min(self.trap.gamma[:2]) / sqrt(max(self.model.masses))
        if self.trap.harmonic and abs(self.trap.rotation) >= limit:
            raise InputError(
                f"{key} is {self.trap.rotation * scale:g}, but a harmonic trap holds the gas only "
                f"below its lowest frequency along x and y, {limit * scale:g}; rotate more "
                "slowly, or add a steeper trap.potential"
            )

    def _check_imprint(self) -> None:
        if isinstance(self.state.imprint, tuple):
            per_component(IMPRINT, self.state.imprint, lambda *_: None, self.model.components)

    def _check_formulas(self) -> None:
        for formula in self.formulas():
            key, used = formula.key, formula.variables
            formula.check_names(self._parameter_names)
            lacking = {
                prefix + name for prefix in ("", "k") for name in AXIS_NAMES[self.dimension :]
            }
            if absent := used.intersection(formula.own_names, lacking):
                raise InputError(f"{key} uses {min(absent)}, but the case is {self.dimension}D")
            if self.lab is None and used.intersection(UNIT_NAMES):
                raise InputError(f"{key} uses units such as um or Hz, which need a [lab] table")

    def _check_own_terms(self) -> None:
        if not self.terms:
            return
        points = scattered_points(self.dimension, self.grid.half_width)
        for name in self.term_names("energy"):
            self.energy_density(name).check_vacuum(points[:, :_VACUUM_POINTS])
        for name in self.term_names("coupling"):
            self.coupling_matrix(name).hermitian_at(list(points))

    def _resolve_cell_keys(self) -> None:
        for key in CELL_KEYS:
            values = self._get(key) or ()
            if not any(values):
                if values:
                    self._set(key, None)
                continue
            if isinstance(values, EveryAxis):
                (value,) = values
                axes = self.cell_axes or range(self.dimension)
                values = [value if a in axes else type(value)() for a in range(self.dimension)]
                self._set(key, values)
            for axis, value in enumerate(values):
                if value and (reason := self._why_no_cell(axis)):
                    raise InputError(
                        f"{key} is for periodic axes. It is {shown(value).lower()} along "
                        f"{AXIS_NAMES[axis]}, but {reason}"
                    )
            if self.grid.half_width is None:
                raise InputError(f"grid.half_width is missing: {key} needs the size of the cell")

    def _check_bloch_modes(self) -> None:
        if self.bloch_axes and self.solver.probe:
            raise InputError(
                f"{PROBE} is the same in every cell, so it excites no mode at {QUASI_MOMENTUM} = "
                f"{shown(self.quasi_momentum)}; leave it out, and use the structure factor"
            )
        for axis in self.bloch_axes if self.solver.parity else ():
            if self._get("solver.parity")[axis] != "n":
                raise InputError(
                    f"solver.parity is {self.solver.parity}, but a mode with a quasi-momentum "
                    f"along {AXIS_NAMES[axis]} has no parity there. Write n for that axis"
                )

    def _check_relaxed_cell(self) -> None:
        """What varies along an axis has a period of its own, which the cell has to keep."""
        flags = self.grid.relax_cell or ()
        names = {name for name, is_relaxed in zip(AXIS_NAMES, flags, strict=False) if is_relaxed}
        if not names:
            return
        fixing = [potential_key(n) for n, v in self.trap.potentials.items() if not is_formula(v)]
        fixing += [
            formula.key
            for formula in self.formulas()
            if not formula.key.startswith((IMPRINT, PROBE))
            and not formula.key.endswith((".kernel", ".pair"))
            and formula.variables & {*names, "r"}
        ]
        if fixing:
            raise InputError(
                f"grid.relax_cell is for crystals that form by themselves, but {fixing[0]} may "
                f"vary along {' or '.join(sorted(names))}, which fixes the cell"
            )

    def _check_selection(self) -> None:
        solver, dimension = self.solver, self.dimension
        if solver.parity and len(solver.parity) != dimension:
            raise InputError(
                f"solver.parity is {shown(solver.parity)}, but a {dimension}D case needs "
                f"{dimension} letter(s), one for each axis"
            )
        if not solver.symmetry and set(solver.parity or "n") != {"n"}:
            raise InputError(
                "solver.parity picks a sector of the mirrors, so it needs solver.symmetry = true"
            )
        lacking = {f"dipole_{name}" for name in AXIS_NAMES[dimension:]}
        for name in solver.probe or ():
            if name in lacking or (name == "quadrupole" and dimension == 1):
                raise InputError(f"{PROBE} is {name}, but the case is {dimension}D")

    def _check_modes(self) -> None:
        if self.grid.points is None or self.solver.up_to or self.solver.probe:
            return
        most = self.model.components * (prod(self.grid.points) - 1)
        if self.solver.modes > most:
            raise InputError(
                f"solver.modes is {self.solver.modes}, but grid.points = "
                f"{shown(self.grid.points)} has at most {most} modes; ask for fewer or add points"
            )
