"""The inverse Hessian of limited-memory BFGS, in the compact form that needs two reductions."""

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.problem import Operator
from parbdg.parallel.team import Team


class SecantHistory:
    """The last `depth` steps of a minimiser, and the changes of the gradient along them."""

    def __init__(self, team: Team, depth: int, size: int) -> None:
        self._team = team
        self._depth = depth
        self._steps, self._changes = np.empty((2, 0, size))
        # Upper triangular: each step times its own change and the later ones.
        self._products = np.empty((0, 0))

    def add(self, step: Array, change: Array) -> None:
        """A step along which the energy is not convex is left out."""
        step, change = step.ravel(), change.ravel()
        kept = slice(1 - self._depth, None)
        column = self._team.agreed_sum([*(self._steps[kept] @ change), step @ change])
        if column[-1] > 0:
            self._steps = np.vstack([self._steps[kept], step])
            self._changes = np.vstack([self._changes[kept], change])
            self._products = np.pad(self._products[kept, kept], (0, 1))
            self._products[:, -1] = column

    def solve(self, gradient: Array, precondition: Operator) -> Array:
        """The inverse Hessian times a gradient. Across the history it is the preconditioner."""
        if not len(self._steps):
            return precondition(gradient)
        first = np.linalg.solve(
            self._products, self._team.agreed_sum(self._steps @ gradient.ravel())
        )
        middle = precondition(gradient - (first @ self._changes).reshape(gradient.shape))
        overlaps = self._team.agreed_sum(self._changes @ middle.ravel())
        second = np.linalg.solve(self._products.T, np.diag(self._products) * first - overlaps)
        return middle + (second @ self._steps).reshape(gradient.shape)
