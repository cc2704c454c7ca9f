"""The Hessians at a quasi-momentum, and the sectors' solvers that count only its modes."""

from dataclasses import replace

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.bloch.modes import BlochModes
from parbdg.bdg.complex_sector import ComplexSectorSolver
from parbdg.bdg.linearisation import Linearisation
from parbdg.bdg.modes import SectorModes
from parbdg.bdg.real_sector import RealSectorSolver
from parbdg.bdg.sector_solver import SectorSolver
from parbdg.physics.bloch import bloch_hessian
from parbdg.physics.hessian import Hessian
from parbdg.physics.mean_field import MeanField

# The eigensolver works to this share of the tolerance: a mode's part at q may have all its error.
_SHARE_OF_TOLERANCE = 0.5


class BlochLinearisation(Linearisation):
    """A symmetry changes all cells alike, so it gives no mode here."""

    has_zero_modes = False

    def _hessians_of(self, field: MeanField) -> list[Hessian]:
        quasi_momentum = self.problem.case.solver.quasi_momentum
        assert isinstance(quasi_momentum, tuple)
        return [bloch_hessian(hessian, quasi_momentum) for hessian in super()._hessians_of(field)]

    def _find_symmetries(self, field: MeanField) -> None:
        self.generators = []
        self.accidental_generators = []
        self.motions = replace(self.motions, broken=(), with_spin=())


class _BlochSolver(SectorSolver):
    """It goes before one of the two kinds of solver, whose modes are those of q and of -q."""

    _omega: Array = np.empty(0)

    def _start_eigensolver(self) -> None:
        super()._start_eigensolver()  # type: ignore[safe-super]
        self.eigensolver.tolerance *= _SHARE_OF_TOLERANCE

    def _of_q(self) -> BlochModes:
        return BlochModes(super().modes())  # type: ignore[safe-super]

    def modes(self) -> SectorModes:
        modes = self._of_q()
        modes.measure()
        return modes

    @property
    def omega(self) -> Array:
        """As of the last search, since telling q from -q is collective."""
        return self._omega

    def end_search(self) -> None:
        super().end_search()
        self._omega = np.sort([eigenvalue.modulus for eigenvalue in self._of_q().eigenvalues])


class RealBlochSolver(_BlochSolver, RealSectorSolver):
    """Where H+ and H- are positive at q."""


class ComplexBlochSolver(_BlochSolver, ComplexSectorSolver):
    """Around a complex state, or a real one that is unstable at q."""
