"""Everything that a result holds, gathered from a finished search."""

from collections.abc import Sequence
from math import inf

import numpy as np

from parbdg.analysis.catalogue import Catalogue
from parbdg.analysis.droplets import droplet_warnings, emission_threshold
from parbdg.analysis.grid_errors import estimate
from parbdg.analysis.ground import GroundObservables
from parbdg.analysis.laboratory import lab_warnings
from parbdg.analysis.leaks import leak_warnings
from parbdg.analysis.mode_fields import (
    NO_ZERO_MODES,
    ZeroModeFields,
    amplitude_fields,
    zero_mode_fields,
)
from parbdg.analysis.roughness import Roughness
from parbdg.analysis.tables import mode_table
from parbdg.analysis.verdict import verdict
from parbdg.arrays import AXIS_NAMES, Array, as_complex
from parbdg.bdg.response import COVERED, Response
from parbdg.bdg.spectrum import FinishedModes, Spectrum
from parbdg.case import Case, array_warnings, sample_potential, stored_inputs
from parbdg.case.lab.conversion import key_to_change
from parbdg.case.units import frequency_text
from parbdg.eigen.pairs import F, G
from parbdg.grid.folded import FoldedField
from parbdg.physics.problem import Discretisation, own_potentials, wall_height
from parbdg.states.energy import Energy
from parbdg.states.motions import moved_parity
from parbdg.states.search import StationaryState
from parbdg.storage.result_file import Computed, output_box


def _pinning_warnings(spectrum: Spectrum) -> list[str]:
    worst = max(spectrum.pinning(), key=abs, default=0)
    if not worst:
        return []
    units = spectrum.problem.case.units
    square = f"omega^2 = {worst:.0e}"
    if units:
        square = f"(omega / 2 pi)^2 = {worst * units.hertz**2:.0e} Hz^2"
    return [
        "the state breaks a symmetry by its place or direction, and the grid gives that zero mode "
        f"{square}; it is stored in the nullspace. Raise grid.points"
    ]


def _probe_warnings(spectrum: Spectrum, modes: dict[str, Array]) -> list[str]:
    shares = {name: float(modes[f"response/{name}/f_sum_share"]) for name in spectrum.probes.shapes}
    settings = spectrum.settings
    key = "solver.up_to" if settings.up_to else "solver.modes"
    advice = f"Raise {key_to_change(key, spectrum.problem.case.from_lab)}"
    if settings.parity:
        advice += ", or leave out solver.parity"
    texts = []
    for name, share in shares.items():
        held = f"the modes hold {share:.1%} of the f-sum rule of {name}"
        if share >= COVERED - 1e-3:
            continue
        if isinstance(spectrum, Response) and spectrum.continuum < inf:
            texts.append(held + _continuum_text(spectrum, name))
        else:
            texts.append(f"{held}, so it excites others too. {advice}")
    return texts


def _continuum_text(spectrum: Response, probe: str) -> str:
    bound = spectrum.bound_shares()[list(spectrum.probes.shapes).index(probe)]
    threshold = frequency_text(spectrum.continuum, spectrum.problem.case.units, ".4g")
    return (
        f". {1 - bound:.1%} lies in the continuum above {threshold}, where the droplet emits atoms"
    )


def _lost_warnings(case: Case, omega: Array, errors: Array) -> list[str]:
    lost = np.flatnonzero(omega == 0)
    if not len(lost):
        return []
    bound = frequency_text(errors[lost].max(), case.units, ".1e")
    return [
        f"{len(lost)} of the frequencies are lost in rounding, as between wells that hardly couple "
        f"or at a transition. They are given as 0, and lie below {bound}"
    ]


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
        self.problem, self.observed, self.state = problem, observed, stationary.state
        self.spectrum, self.complete, self.remarks = spectrum, complete, remarks
        self.catalogue = Catalogue(spectrum, finished, roughness)
        self._finished = finished
        noise = Energy(problem, stationary.state.space).rounding(stationary.state)
        self.errors = estimate(problem, self.catalogue.records, observed, noise)
        self._given_stability = stability
        # For the state alone, one mode has shown that it is stable, and how good the grid is.
        alone = problem.case.solver.state_alone
        self.listed = [n for n, e in enumerate(self.catalogue.records) if not alone or e.krein < 1]

    @property
    def stability(self) -> dict[str, Array]:
        """It follows `errors`, which measured ones may replace."""
        records, directions = self.catalogue.records, self.catalogue.negative_directions
        return self._given_stability or verdict(
            records, self.errors, directions, self.state, self.problem.energy_scale
        )

    def _warnings(self, modes: dict[str, Array]) -> list[str]:
        problem, errors, case = self.problem, self.errors, self.problem.case
        return [
            *problem.team.decide(lambda: array_warnings(case)),
            *lab_warnings(case, self.observed),
            *self.remarks,
            *leak_warnings(problem, self.state.mu.max(), errors.omega.max(initial=0)),
            *droplet_warnings(problem, self.observed, self.state, errors.omega[self.listed]),
            *errors.warnings(case, emission_threshold(problem, self.state)),
            *(text.decode() for text in self.stability["warnings"]),
            *_lost_warnings(case, errors.omega[self.listed], errors.total[self.listed]),
            *_probe_warnings(self.spectrum, modes),
            *_pinning_warnings(self.spectrum),
        ]

    def _table(self) -> dict[str, Array]:
        state, observed, errors = self.state, self.observed, self.errors
        records = [self.catalogue.records[row] for row in self.listed]
        modes = mode_table(
            records, observed, self.spectrum.probes, self.spectrum.settings.tolerance
        )
        modulation = vars(observed.modulation) if observed.modulation else {}
        axes = zip(AXIS_NAMES, self.problem.axes, strict=False)
        return {
            **{f"grid/{name}": axis.coordinates for name, axis in axes},
            "grid/spacing_error": errors.worst(errors.spacing),
            "grid/box_error": errors.worst(errors.box),
            "ground/energy": np.array(state.energy),
            "ground/mu": state.mu,
            "ground/residual": np.array(state.residual),
            "ground/phase": np.array(observed.phase, dtype="S"),
            "ground/populations": state.populations,
            "ground/rms_size": observed.rms_size,
            "ground/virial": np.array(observed.virial),
            **{f"ground/energy_terms/{k}": np.array(v) for k, v in observed.energy_terms.items()},
            **{f"ground/{k}": np.array(v) for k, v in modulation.items()},
            **(observed.flow.table if observed.flow else {}),
            **modes,
            **self.stability,
            **(
                {"modes/selection": np.array(text.encode())}
                if (text := self.problem.case.solver.selection)
                else {}
            ),
            # Further digits would depend on the number of ranks.
            "modes/error": np.array(
                [float(f"{1.005 * error:.3g}") for error in errors.total[self.listed]]
            ),
            "warnings": np.array([text.encode() for text in self._warnings(modes)], dtype="S"),
        }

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

    def computed(self) -> Computed:
        problem, case, space = self.problem, self.problem.case, self.state.space
        with problem.team.together():
            common = np.minimum(sample_potential(case, space.box), wall_height(case))
            potentials = {"ground/potential": (problem.harmonic_potential(space) + common)[None]}
            if case.trap.component_potentials:
                potentials["ground/component_potentials"] = own_potentials(case, space.box)
        for name, component in stored_inputs(case).items():
            potentials[name] = problem.given_potential(space, component)[None]
        table = self._table()
        fields = {
            "ground/phi": [FoldedField.of(space.piece(self._psi()))],
            **{
                name: [FoldedField.of(space.piece(values), weighted=False)]
                for name, values in potentials.items()
            },
        }
        if stored := case.output.stored(len(self.listed)):
            records = [self.catalogue.records[self.listed[number - 1]] for number in stored]
            u, v = amplitude_fields(self.spectrum, self._finished, records)
            if len(records) < len(self.catalogue.records):
                u, v = ([field.copy() for field in side] for side in (u, v))
            fields |= {"modes/u": u, "modes/v": v}
        elif case.keeps_nullspace:
            fields |= {"modes/u": [], "modes/v": []}
        if case.output.fields is not True:
            table["modes/stored"] = np.array(stored, dtype=int)
        if case.keeps_nullspace:
            for name, zero in self._zero_modes().items():
                fields[f"nullspace/{name}"] = zero.vectors
                fields[f"nullspace/{name}_partner"] = zero.partners
                table[f"nullspace/{name}_coupling"] = zero.couplings
        if flow := self.observed.flow:
            fields["ground/current"] = [
                FoldedField.of(space.piece(current[None], moved_parity(space.even, (axis,))))
                for axis, current in enumerate(flow.currents)
            ]
        box = output_box(problem.finest, problem.team)
        return Computed(problem.team, case, box, table, fields, partial=not self.complete)
