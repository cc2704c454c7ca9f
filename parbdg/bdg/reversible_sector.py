"""A sector around a state that equals the conjugate of its mirror image, at half the cost."""

from collections.abc import Callable
from functools import partial

import numpy as np

from parbdg.arrays import Array, as_complex, flatten
from parbdg.bdg.complex_sector import ComplexSectorSolver
from parbdg.bdg.correction.corrector import Corrector, corrector_for
from parbdg.eigen.indefinite.reversible import Reversal, ReversibleSolver
from parbdg.eigen.indefinite.symplectic import times_i
from parbdg.eigen.pairs import F
from parbdg.eigen.problem import LinearResponse
from parbdg.grid.space import Space
from parbdg.physics.reversal import Reflection, reflection_of

# A sector with fewer unknowns does not repay a second set of operators.
_FEWEST_UNKNOWNS = 20_000
# The share of the tolerance by which H+ and H- may differ from K.
_NEGLIGIBLE = 0.02


class ReversibleSectorSolver(ComplexSectorSolver):
    """It looks for such a mirror itself, and without one is any `ComplexSectorSolver`."""

    eigensolver: ReversibleSolver
    eigensolver_kind = ReversibleSolver

    def _start_eigensolver(self) -> None:
        super()._start_eigensolver()
        space, state = self.space, self.around.state
        may_pay = self.corrector and not self.method.is_axial and self.unknowns >= _FEWEST_UNKNOWNS
        if not (may_pay and self.around.problem.case.solver.symmetry):
            return
        psi = as_complex(state.vector, len(state.mu))
        # A mirror along a later axis takes fewer transposes.
        for axis in reversed(range(space.dimension)):
            reflection = None if space.folded[axis] else reflection_of(space, psi, axis)
            if reflection and self._holds(reversal := self._reversal(reflection)):
                self.eigensolver.reversal = reversal
                return

    def _reversal(self, reflection: Reflection) -> Reversal:
        around, parity = self.around, self.sector.parity
        (hessian,) = around.hessians[self.sector.channel]
        plus, minus = reflection.halves(hessian)
        halves = LinearResponse(
            plus=plus.operator(parity),
            minus=minus.operator(parity),
            size=self.hessian.size // 2,
            precondition_plus=self._preconditioner(plus),
            precondition_minus=self._preconditioner(minus),
            dimension=self.unknowns // 2,
            noise=around.unresolved,
        )

        def corrector_without(left_out: Array) -> Corrector | None:
            (coarse_hessian,) = around.coarse_hessians[self.sector.channel]
            coarser = (
                [plus, minus] if coarse_hessian is hessian else reflection.halves(coarse_hessian)
            )
            size = min(self.coarse_space_size, self.unknowns // 2)
            return corrector_for(
                [plus, minus], coarser, parity, left_out, size, self.row_teams(), self.method
            )

        width = self.sector.channel.width
        return Reversal(
            pack=partial(self._on_rows, reflection.pack, width),
            unpack=partial(self._on_rows, reflection.unpack, width // 2),
            halves=halves,
            corrector_without=corrector_without,
        )

    def _on_rows(self, action: Callable[[Space, Array], Array], width: int, rows: Array) -> Array:
        return flatten(action(self.space, rows.reshape(len(rows), width, *self.space.shape)))

    def _holds(self, reversal: Reversal) -> bool:
        """Whether H+ and H- do to a smooth random vector what K does."""
        hessian, around = self.hessian, self.around
        noise = np.random.default_rng(self.space.team.rank).standard_normal((1, hessian.size))
        vector = hessian.preconditioners[F](noise).astype(float)
        f, g = reversal.split(vector)
        image = reversal.unpack(reversal.halves.plus(f))
        image += times_i(reversal.unpack(reversal.halves.minus(g)))
        error, length = hessian.lengths(np.vstack([image - hessian.operators[F](vector), vector]))
        return bool(error <= max(_NEGLIGIBLE * around.tolerance, around.rounding) * length)
