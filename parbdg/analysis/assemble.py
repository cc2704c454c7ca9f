"""Everything that a result holds, gathered from a finished search."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from parbdg.analysis.axial import compact_form, output_problem, summed_on
from parbdg.analysis.catalogue import Catalogue
from parbdg.analysis.droplets import droplet_warnings, emission_threshold
from parbdg.analysis.grid_errors import GridErrors, estimate
from parbdg.analysis.ground import GroundObservables
from parbdg.analysis.laboratory import lab_warnings
from parbdg.analysis.leaks import leak_warnings
from parbdg.analysis.mode_fields import (
    NO_ZERO_MODES,
    ZeroModeFields,
    amplitude_fields,
    zero_mode_fields,
)
from parbdg.analysis.mode_warnings import lost_warnings, pinning_warnings, probe_warnings
from parbdg.analysis.roughness import Roughness
from parbdg.analysis.stiffness import phase_stiffness, stiffness_warnings
from parbdg.analysis.tables import mode_table
from parbdg.analysis.verdict import verdict
from parbdg.arrays import AXIS_NAMES, Array, as_complex
from parbdg.bdg.spectrum import FinishedModes, Spectrum
from parbdg.case import array_warnings, sample_potential, stored_inputs
from parbdg.eigen.pairs import F, G
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.folded import FoldedField
from parbdg.physics.problem import Discretisation, own_potentials, wall_height
from parbdg.states.energy import Energy
from parbdg.states.search import StationaryState
from parbdg.storage.result_file import Computed, output_box

# The largest share of a number that rounding to three digits takes off.
_HALF_A_DIGIT = 0.005


class Findings:
    """Collective. With `complete` false, it holds whatever has converged.

    `stability` has the datasets of that verdict, if this spectrum leaves out modes that it needs.
    """

    def __init__(
        self,
        problem: Discretisation,
        observed: GroundObservables,
        stationary: StationaryState,
        spectrum: Spectrum,
        finished: FinishedModes,
        roughness: Roughness,
        complete: bool,
        remarks: Sequence[str],
        stability: dict[str, Array],
    ) -> None:
        self.problem = problem
        self.observed = observed
        self.state = stationary.state
        self.spectrum = spectrum
        self.complete = complete
        self.remarks = remarks
        self._finished = finished
        self._given_stability = stability
        self.catalogue = Catalogue(spectrum, finished, roughness)
        records = self.catalogue.records
        rounding = Energy(problem, self.state.space).rounding(self.state)
        self.errors = estimate(problem, records, observed, rounding)
        # For the state alone, one mode has shown that it is stable, and how good the grid is.
        alone = problem.case.solver.state_alone
        self.listed = [n for n, record in enumerate(records) if not alone or record.krein < 1]
        """The places in the catalogue of the modes that the result holds."""

    @property
    def stability(self) -> dict[str, Array]:
        """It follows `errors`, which measured ones may replace."""
        records, directions = self.catalogue.records, self.catalogue.negative_directions
        return self._given_stability or verdict(
            records, self.errors, directions, self.state, self.problem.energy_scale
        )

    def _errors_of_result(self) -> GridErrors:
        """A mode that only shows stability may reach further out than the result needs."""
        records = self.catalogue.records
        if len(self.listed) == len(records):
            return self.errors
        inside = [
            record if place in self.listed else replace(record, edges=np.zeros_like(record.edges))
            for place, record in enumerate(records)
        ]
        box = estimate(self.problem, inside, self.observed, rounding=0.0).box
        return replace(self.errors, box=np.minimum(self.errors.box, box))

    def _warnings(self, modes: dict[str, Array]) -> list[str]:
        problem, errors, case = self.problem, self.errors, self.problem.case
        return [
            *problem.team.decide(lambda: array_warnings(case)),
            *lab_warnings(case, self.observed),
            *self.remarks,
            *leak_warnings(problem, self.state.mu.max(), errors.omega.max(initial=0)),
            *droplet_warnings(problem, self.observed, self.state, errors.omega[self.listed]),
            *self._errors_of_result().warnings(case, emission_threshold(problem, self.state)),
            *(text.decode() for text in self.stability["warnings"]),
            *lost_warnings(case, errors.omega[self.listed], errors.total[self.listed]),
            *probe_warnings(self.spectrum, modes),
            *([] if case.solver.state_alone else pinning_warnings(self.spectrum)),
            *stiffness_warnings(self._phase_stiffness),
        ]

    @cached_property
    def _phase_stiffness(self) -> dict[int, float]:
        return phase_stiffness(self.problem, self.state, self.observed.confined)

    def _table(self, output: Discretisation) -> dict[str, Array]:
        """The small datasets, by their path in the result file."""
        errors, spectrum = self.errors, self.spectrum
        axes = zip(AXIS_NAMES, output.axes, strict=False)
        table = {f"grid/{name}": axis.coordinates for name, axis in axes}
        table["grid/spacing_error"] = errors.worst(errors.spacing)
        table["grid/box_error"] = errors.worst(errors.box)
        table |= self._state_table()
        records = [self.catalogue.records[place] for place in self.listed]
        modes = mode_table(records, self.observed, spectrum.probes, spectrum.settings.tolerance)
        table |= modes | self.stability
        if selection := self.problem.case.solver.selection:
            table["modes/selection"] = np.array(selection.encode())
        table["modes/error"] = np.array([_rounded_up(e) for e in errors.total[self.listed]])
        table["warnings"] = np.array([text.encode() for text in self._warnings(modes)], dtype="S")
        return table

    def _state_table(self) -> dict[str, Array]:
        state, observed = self.state, self.observed
        table = {
            "ground/energy": np.array(state.energy),
            "ground/mu": state.mu,
            "ground/residual": np.array(state.residual),
            "ground/phase": np.array(observed.phase, dtype="S"),
            "ground/populations": state.populations,
            "ground/rms_size": observed.rms_size,
            "ground/virial": np.array(observed.virial),
        }
        for name, energy in observed.energy_terms.items():
            table[f"ground/energy_terms/{name}"] = np.array(energy)
        if observed.modulation:
            for name, value in vars(observed.modulation).items():
                table[f"ground/{name}"] = np.array(value)
        if fractions := self._phase_stiffness:
            axes = range(len(observed.confined))
            table["ground/phase_stiffness"] = np.array([fractions.get(a, np.nan) for a in axes])
        if observed.flow:
            table |= observed.flow.table
        return table

    def _psi(self) -> Array:
        """Complex only if it is."""
        psi = as_complex(self.state.vector, len(self.state.mu))
        return psi if self.problem.team.max(np.abs(psi.imag).max(initial=0)) else psi.real

    def _zero_modes(self) -> dict[str, ZeroModeFields]:
        """By their names in the result file."""
        first_side = zero_mode_fields(self.spectrum, F)
        if self.state.is_complex:
            return {"plus": NO_ZERO_MODES, "minus": NO_ZERO_MODES, "full": first_side}
        return {"plus": first_side, "minus": zero_mode_fields(self.spectrum, G)}

    def _potentials(self, output: Discretisation) -> dict[str, list[FoldedField]]:
        case, space = output.case, self.state.space
        if output is not self.problem:
            space = output.space(output.finest)
        with output.team.together():
            common = np.minimum(sample_potential(case, space.box), wall_height(case))
            potentials = {"ground/potential": (output.harmonic_potential(space) + common)[None]}
            if case.trap.component_potentials:
                potentials["ground/component_potentials"] = own_potentials(case, space.box)
        for name, component in stored_inputs(case).items():
            potentials[name] = output.given_potential(space, component)[None]
        return {
            name: [FoldedField.of(space.piece(values), weighted=False)]
            for name, values in potentials.items()
        }

    def _state_fields(self) -> dict[str, list[FoldedField]]:
        space = self.state.space
        fields = {"ground/phi": [FoldedField.of(space.piece(self._psi()))]}
        if flow := self.observed.flow:
            fields["ground/current"] = [
                FoldedField.of(space.piece(current[None], space.moved_parity(space.even, (axis,))))
                for axis, current in enumerate(flow.currents)
            ]
        return fields

    def _amplitudes(self, numbers: Sequence[int]) -> dict[str, list[FoldedField]]:
        """u and v of the listed modes with these numbers, which start at 1."""
        records = [self.catalogue.records[self.listed[number - 1]] for number in numbers]
        u, v = amplitude_fields(self.spectrum, self._finished, records)
        if len(records) < len(self.catalogue.records):
            # Views would keep the other modes in memory.
            u = [field.copy() for field in u]
            v = [field.copy() for field in v]
        return {"modes/u": u, "modes/v": v}

    def state_and_amplitudes(self) -> dict[str, list[FoldedField]]:
        """With u and v of every listed mode, whatever output.fields keeps."""
        return self._state_fields() | self._amplitudes(range(1, len(self.listed) + 1))

    def computed(self) -> Computed:
        output = output_problem(self.problem, self.state)
        case = output.case
        potentials = self._potentials(output)
        fields = self._state_fields()
        table = self._table(output)
        stored = case.output.stored(len(self.listed))
        if stored or case.keeps_nullspace:
            fields |= self._amplitudes(stored)
        if case.output.fields is not True:
            table["modes/stored"] = np.array(stored, dtype=int)
        if case.keeps_nullspace:
            for name, zero in self._zero_modes().items():
                fields[f"nullspace/{name}"] = zero.vectors
                fields[f"nullspace/{name}_partner"] = zero.partners
                table[f"nullspace/{name}_coupling"] = zero.couplings
        space = self.state.space
        if isinstance(space, AxialSpace):
            fields = summed_on(output.axes[0], space, fields)
            table |= compact_form(space, fields)
        box = output_box(output.finest, output.team)
        return Computed(output.team, case, box, table, potentials | fields, not self.complete)


def _rounded_up(error: float) -> float:
    """To three digits. Further ones would depend on the number of ranks."""
    return float(f"{(1 + _HALF_A_DIGIT) * error:.3g}")
