"""Everything that a result holds, gathered from a finished search."""

import numpy as np

from parbdg.analysis.catalogue import Catalogue
from parbdg.analysis.ground import observe_ground
from parbdg.analysis.tables import AXIS_NAMES, grid_errors, grid_warnings, mode_table
from parbdg.arrays import Array
from parbdg.bdg.spectrum import Spectrum
from parbdg.case import Case, array_warnings, is_formula
from parbdg.discretisation import Discretisation
from parbdg.eigen.deflation import F, G
from parbdg.folded import FoldedField
from parbdg.ground.search import Ground
from parbdg.storage.results import ADDED_POTENTIAL, Computed, output_box

# A zero mode's omega^2, in units of the squared level spacing, from which it is worth a warning.
_NOTICEABLE_PINNING = 1e-9


def _pinning_warnings(spectrum: Spectrum) -> list[str]:
    own = [value for work in spectrum.work.values() for value in work.nullspace.pinning]
    worst = max((v for report in spectrum.world.gather(own) for v in report), key=abs, default=0)
    if abs(worst) < _NOTICEABLE_PINNING * spectrum.problem.energy_scale**2:
        return []
    return [
        f"the state breaks a symmetry of the trap, and the grid gives that zero mode "
        f"omega^2 = {worst:.0e}; it is stored in the nullspace. Raise grid.points"
    ]


def _reduction_warnings(case: Case, mu: Array) -> list[str]:
    if case.lab is None or case.units is None or not case.lab.tight_hz:
        return []
    frequency, tight = mu.max() * case.units.hertz, min(case.lab.tight_hz)
    if frequency < tight:
        return []
    return [
        f"mu / h = {frequency:.4g} Hz is not below lab.tight_hz = {tight:g} Hz, so the cloud is "
        f"not {case.dimension}D. Raise lab.tight_hz, or solve in more dimensions"
    ]


def assemble(
    problem: Discretisation, ground: Ground, spectrum: Spectrum, complete: bool
) -> Computed:
    state, case = ground.state, problem.case
    space, observed = state.space, observe_ground(problem, state)
    catalogue = Catalogue(spectrum, complete)
    entries = catalogue.entries
    warnings = grid_warnings(entries, observed, problem.axes) + _pinning_warnings(spectrum)
    warnings += _reduction_warnings(case, state.mu)
    warnings += problem.team.decide(lambda: array_warnings(case))
    table = {
        **{
            f"grid/{name}": axis.coordinates
            for name, axis in zip(AXIS_NAMES, problem.axes, strict=False)
        },
        "ground/energy": np.array(state.energy),
        "ground/mu": state.mu,
        "ground/residual": np.array(state.residual),
        "ground/phase": np.array(observed.phase, dtype="S"),
        "ground/populations": state.populations,
        "ground/rms_size": observed.rms_size,
        "ground/virial": np.array(observed.virial),
        **{f"ground/energy_terms/{k}": np.array(v) for k, v in observed.energy_terms.items()},
        **mode_table(entries, observed, problem.axes, case.solver.tolerance),
        "warnings": np.array([text.encode() for text in warnings], dtype="S"),
    }
    potentials = {"ground/potential": problem.potential(space)}
    if case.trap.potential is not None and not is_formula(case.trap.potential):
        potentials[ADDED_POTENTIAL] = problem.given_potential(space)
    fields = {
        "ground/phi": [FoldedField.of(state.piece)],
        **{
            name: [FoldedField.of(space.piece(values[None]), weighted=False)]
            for name, values in potentials.items()
        },
        "modes/u": catalogue.amplitudes(+1),
        "modes/v": catalogue.amplitudes(-1),
    }
    for side, name in ((F, "nullspace/plus"), (G, "nullspace/minus")):
        fields[name], fields[f"{name}_partner"], table[f"{name}_coupling"] = catalogue.nullspace(
            side
        )
    for cause, errors in zip(
        ("spacing", "box"), grid_errors(entries, observed, problem.axes), strict=True
    ):
        table[f"grid/{cause}_error"] = np.max(
            errors / (1 + table["modes/omega"][:, None]), axis=0, initial=0
        )
    box = output_box(problem.finest, problem.team)
    return Computed(problem.team, case, box, table, fields, partial=not complete)
