"""parbdg's own Hessians and preconditioners on the whole grid, for a peer to work with."""

from contextlib import ExitStack

import numpy as np

from benchmarks.peers.problem import PeerProblem, RealProblem
from parbdg import Case
from parbdg.arrays import Array, as_rows
from parbdg.eigen.indefinite.symplectic import times_i
from parbdg.parallel.team import Team
from parbdg.physics.hessian import Hessian
from parbdg.physics.preconditioner import Scales, inverse_of
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import Energy


class OwnOperator:
    """On flat vectors."""

    def __init__(self, hessian: Hessian, scales: Scales) -> None:
        self._apply, self.applications = hessian.operator(hessian.space.even), 0
        self._inverse = inverse_of(hessian, hessian.space.even, scales)

    def __call__(self, vector: Array) -> Array:
        self.applications += 1
        return self._apply(vector.reshape(1, -1))[0]

    def precondition(self, vector: Array) -> Array:
        return self._inverse(vector.reshape(1, -1))[0].astype(float)


class ComplexProblem(PeerProblem):
    """K x = -i omega J x, at right angles to the state and to J times it."""

    def __init__(self, hessian: OwnOperator, state: Array) -> None:
        super().__init__([hessian], [state, times_i(state)])

    def residual(self, omega: complex, u: Array, v: Array) -> float:
        x, (hessian,) = np.concatenate([u + v, (u - v) / 1j]), self.operators
        misfit = hessian(x.real) + 1j * (hessian(x.imag) + omega * times_i(x))
        misfit -= self.null_part(misfit)
        return float(np.linalg.norm(misfit) / ((1 + abs(omega)) * np.linalg.norm(x)))


def scalar_problem(case: Case, phi: Array, mu: Array) -> RealProblem | ComplexProblem:
    """For a state whose only zero mode is its phase. One process has nothing to clean up."""
    problem = Discretisation(case, Team(), ExitStack())
    space, is_complex = problem.space(problem.finest), np.iscomplexobj(phi)
    vector, energy = (
        (as_rows(phi) if is_complex else phi) * space.root_weights,
        Energy(problem, space),
    )
    scales = energy.scales(energy.evaluate(vector)[0])
    first, *others = (
        OwnOperator(h, scales) for h in problem.mean_field(space, vector).hessians(mu)
    )
    if is_complex:
        return ComplexProblem(first, vector.ravel())
    return RealProblem([first, *others], [vector.ravel()])
