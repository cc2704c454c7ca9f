"""Krylov solvers inside a subspace: for Newton steps, corrections and partners of null vectors.

Each is a generator that yields after every step, so that its caller can heed a stop, and returns
the solution. One that runs out of steps raises `NotConvergedError` with its last iterate.
"""

from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.blocks import orthonormal_rows, project_out
from parbdg.eigen.problem import NotConvergedError, Operator, Reason
from parbdg.parallel.team import Team

T = TypeVar("T")
Steps = Generator[None, None, T]

# Only a safeguard: a solve that needs more has a useless preconditioner.
_MOST_STEPS = 2000
# Every run of MINRES but the last halves the residual, so that these reach rounding.
_MOST_RUNS = 60
# What one run of MINRES can gain with a preconditioner in single precision.
_SINGLE = 1e-6
# A run aims this far below the goal, since it measures the residual through the preconditioner.
_SAFETY = 0.3
# The share of its residual that a Jacobi-Davidson step may leave while the frequency is vague.
_LEAST_GAIN = 0.1
# It can leave no less with a preconditioner in single precision.
_MOST_GAIN = 1e-4
# A constraint with less than this length outside the earlier ones repeats them.
_REPEATED = 1e-10
# Vectors in the basis of GMRES, before it has to grow.
_FIRST_ROOM = 16
# Steps from one call of a watcher to the next, which may communicate.
_WATCH_EVERY = 20


def finished(steps: Steps[T], watch: Callable[[], None] = lambda: None) -> T:
    """Take all the steps, and return the result. `watch` may raise an exception to stop them."""
    while True:
        try:
            for _ in range(_WATCH_EVERY):
                next(steps)
        except StopIteration as end:
            return end.value
        watch()


def reporting(steps: Steps[T], residual: float) -> Generator[float, None, T]:
    """The same steps, for an outer iteration that yields its residual."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
        yield residual


def best_effort(steps: Steps[Array]) -> Steps[Array]:
    """The last iterate if the steps run out, for an outer iteration that checks the result."""
    try:
        return (yield from steps)
    except NotConvergedError as error:
        return error.converged


def newton_gain(residual: float, limit: float) -> float:
    """The share of an eigenpair's residual that a Jacobi-Davidson step's linear solve may leave.

    Newton's method can use as many digits as the pair has, and needs none beyond the limit.
    """
    return float(np.clip(max(residual, _SAFETY * limit / residual), _MOST_GAIN, _LEAST_GAIN))


def _out_of_steps(iterate: Array) -> NotConvergedError:
    error = NotConvergedError(
        f"a linear solve is not finished after {_MOST_STEPS} steps", Reason.ITERATIONS
    )
    error.converged = iterate
    return error


def solve_projected(
    team: Team,
    operator: Operator,
    precondition: Operator,
    project: Callable[[Array], Array],
    right_side: Array,
    goal: float,
) -> Steps[Array]:
    """Conjugate gradients on the range of the orthogonal projector `project`.

    Stops when the residual is shorter than `goal`, or at a direction of negative curvature.
    """
    solution, direction = np.zeros_like(right_side), np.zeros_like(right_side)
    residual = project(right_side.copy())
    previous = np.inf
    for _ in range(_MOST_STEPS):
        preconditioned = project(precondition(residual).astype(float, copy=False))
        fit, square = team.agreed_sum(
            [np.vdot(residual, preconditioned), np.vdot(residual, residual)]
        )
        if square <= goal**2 or not fit > 0:
            return solution
        direction *= fit / previous
        direction += preconditioned
        image = operator(direction)
        curvature = team.agreed_sum(np.vdot(direction, image))
        if not curvature > 0:
            return solution
        solution += fit / curvature * direction
        residual = project(residual - fit / curvature * image)
        previous = fit
        yield
    raise _out_of_steps(solution)


def solve_indefinite(
    team: Team,
    operator: Operator,
    precondition: Operator,
    project: Callable[[Array], Array],
    right_side: Array,
    goal: float,
) -> Steps[Array]:
    """The same by MINRES, for any symmetric operator.

    It restarts from the true residual, until that is shorter than `goal` or no longer halves.
    """
    solution = np.zeros_like(right_side)
    residual = project(right_side.copy())
    last_size = np.inf
    for _ in range(_MOST_RUNS):
        size = float(team.agreed_sum(np.vdot(residual, residual))) ** 0.5
        if not goal < size < last_size / 2:
            break
        try:
            step = yield from minres(
                team,
                lambda x: project(operator(x)),
                lambda x: project(precondition(x).astype(float)),
                residual,
                max(_SAFETY * goal / size, _SINGLE),
            )
        except NotConvergedError as error:
            raise _out_of_steps(solution + error.converged) from None
        solution += step
        residual = project(residual - operator(step))
        last_size = size
    return solution


def minres(
    team: Team, operator: Operator, precondition: Operator, right_side: Array, gain: float
) -> Steps[Array]:
    """Until the residual is down to the share `gain`, measured through the preconditioner.

    Lanczos vectors v = precondition(r), and Givens rotations on their tridiagonal matrix.
    """
    solution = np.zeros_like(right_side)
    steps = [np.zeros_like(right_side)] * 2
    before = np.zeros_like(right_side)
    r = right_side
    v = precondition(r)
    # `left` is the length of the residual, with a sign.
    beta = first = left = float(abs(team.agreed_sum(np.vdot(r, v)))) ** 0.5
    rotations = [(1.0, 0.0)] * 2
    for _ in range(_MOST_STEPS):
        if not (abs(left) > gain * first and beta > 0):
            return solution
        r, v = r / beta, v / beta
        image = operator(v)
        alpha = float(team.agreed_sum(np.vdot(v, image)))
        current = v
        before, r = r, image - alpha * r - beta * before
        v = precondition(r)
        # The two last rotations turn the new column into the elements far, near and own.
        (old_cos, old_sin), (cos, sin) = rotations
        far, near = old_sin * beta, old_cos * beta
        near, own = cos * near + sin * alpha, cos * alpha - sin * near
        beta = float(abs(team.agreed_sum(np.vdot(r, v)))) ** 0.5
        length = float(np.hypot(own, beta)) or 1.0
        rotations = [(cos, sin), (own / length, beta / length)]
        steps = [steps[1], (current - near * steps[1] - far * steps[0]) / length]
        solution += own / length * left * steps[1]
        left *= -beta / length
        yield
    raise _out_of_steps(solution)


class Gmres:
    """For a complex operator on single vectors, preconditioned from the right, with no restart."""

    def __init__(
        self, team: Team, operator: Operator, precondition: Operator, right_side: Array, most: int
    ) -> None:
        self._team, self._operator, self._precondition = team, operator, precondition
        self._basis = np.empty((min(most + 1, _FIRST_ROOM), len(right_side)), complex)
        self._hessenberg = np.zeros((most + 1, most), complex)
        self._first = self._length(right_side)
        self._basis[0] = right_side / (self._first or 1.0)
        self._taken = 0

    def steps(self, gain: float) -> Iterator[None]:
        """Until the residual is down to the share `gain`, or the basis is full."""
        # The residual is at right angles to the Hessenberg matrix's columns, so that it falls as
        # their common normal grows.
        normal = np.ones(1, complex)
        for step, column in enumerate(self._hessenberg.T):
            basis = self._basis[: step + 1]
            vector = self._operator(self._precondition(basis[-1]))
            for _ in range(2):
                local = (basis @ vector.conj()).conj()
                real, imaginary = self._team.agreed_sum([local.real, local.imag])
                column[: step + 1] += real + 1j * imaginary
                vector = vector - (real + 1j * imaginary) @ basis
            column[step + 1] = length = self._length(vector)
            self._taken = step + 1
            yield
            if not length > 0:
                return
            normal = np.append(normal, -np.sum(normal * column[: step + 1]) / length)
            if gain**2 * np.sum(np.abs(normal) ** 2) >= 1:
                return
            self._make_room(step + 2)
            self._basis[step + 1] = vector / length

    def _make_room(self, rows: int) -> None:
        """Most solves take few steps, so the basis grows only as they need it."""
        if rows > len(self._basis):
            room = min(2 * len(self._basis), len(self._hessenberg))
            self._basis = np.pad(self._basis, [(0, room - len(self._basis)), (0, 0)])

    def solution(self) -> Array:
        """The best one after the steps that were taken."""
        count = self._taken
        matrix, right_side = self._hessenberg[: count + 1, :count], np.eye(count + 1)[0]
        weights = self._team.decide(lambda: np.linalg.lstsq(matrix, right_side)[0])
        return self._first * self._precondition(weights @ self._basis[:count])

    def _length(self, vector: Array) -> float:
        return float(np.sqrt(self._team.agreed_sum(np.vdot(vector, vector).real)))


def conjugate(
    team: Team,
    operator: Operator,
    precondition: Operator,
    guess: Array,
    fixed: Array,
    goal: float,
    solve: Callable[..., Steps[Array]] = solve_projected,
) -> Steps[Array]:
    """The vector of stationary energy that has the same overlaps with the rows `fixed` as `guess`.

    The operator maps it into the span of `fixed`: for a null vector of the other operator,
    that makes it the conjugate partner.
    """
    basis = orthonormal_rows(team, fixed, shortest=_REPEATED)

    def project(block: Array) -> Array:
        project_out(team, block, basis, basis)
        return block

    try:
        return guess - (
            yield from solve(team, operator, precondition, project, operator(guess), goal)
        )
    except NotConvergedError as error:
        raise _out_of_steps(guess - error.converged) from None
