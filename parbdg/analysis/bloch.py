"""The findings at a quasi-momentum, whose verdict also rests on modes that are not listed."""

from functools import cached_property

import numpy as np

from parbdg.analysis.assemble import Findings
from parbdg.analysis.verdict import verdict
from parbdg.arrays import Array
from parbdg.bdg.bloch.spectrum import BlochSpectrum
from parbdg.case.values import shown
from parbdg.physics.problem import Discretisation
from parbdg.storage.result import STABILITIES, stability_of

_MINIMUM, _, _GROWING = STABILITIES


class BlochFindings(Findings):
    """The given stability is the cell's own. There is none if that is known to be a minimum."""

    spectrum: BlochSpectrum

    @property
    def stability(self) -> dict[str, Array]:
        """The gravest of the verdicts at q, at -q and in the cell. The counts are those at q."""
        records, directions = self.catalogue.records, self.catalogue.negative_directions
        state = self.spectrum.stationary.state
        table = verdict(records, self.errors, directions, state, self.problem.energy_scale)
        texts = [text.decode() for text in table["warnings"]]
        gravest = table["ground/stability"].item().decode()

        growth = np.array([record.growth_rate for record in records])
        listed = stability_of(growth, sum(record.krein < 1 for record in records))
        accounted, fastest = self._with_opposite
        if fastest and listed != _GROWING:
            gravest = _GROWING
        if _is_graver(gravest, listed):
            # -q would print a zero as -0.0.
            opposite = tuple(0.0 - q for q in self.problem.case.quasi_momentum)
            texts.append(
                f"the state is {gravest} at this quasi-momentum, but the modes that show it have a "
                f"negative frequency. They are listed at solver.quasi_momentum = {shown(opposite)}"
            )
        in_cell = self._given_stability.get("ground/stability", np.array(_MINIMUM, "S"))
        if _is_graver(in_cell.item().decode(), gravest):
            gravest = in_cell.item().decode()
            texts.append(
                f"the state is {gravest} within its own cell. The modes that show it are listed "
                "at solver.quasi_momentum = 0"
            )
        return table | {
            "ground/stability": np.array(gravest, dtype="S"),
            "ground/accounted_directions": np.array(accounted),
            "ground/largest_growth_rate": np.array(growth.max(initial=fastest)),
            "warnings": np.array([text.encode() for text in texts], dtype="S"),
        }

    @cached_property
    def _with_opposite(self) -> tuple[int, float]:
        """Collective."""
        return self.spectrum.accounted_directions(), self.spectrum.fastest_growth()

    def _table(self, output: Discretisation) -> dict[str, Array]:
        """A probe that is the same in every cell excites none of these modes."""
        table = super()._table(output)
        return {path: values for path, values in table.items() if not path.startswith("response/")}


def _is_graver(stability: str, other: str) -> bool:
    return STABILITIES.index(stability) > STABILITIES.index(other)
