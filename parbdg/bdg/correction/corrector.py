"""Jacobi-Davidson corrections: each mode's own linear system, solved roughly, gains several digits.

For a mode at omega it is [[H+, -omega], [-omega, H-]] x = r, which is positive definite beyond the
modes that the eigensolver holds. Conjugate gradients solve it in single precision in the trap
basis, preconditioned exactly in the coarse space and by the diagonal blocks above it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from parbdg.arrays import Array, batches, flatten
from parbdg.bdg.correction.coarse_space import (
    CoarsePlaces,
    CoarseSpace,
    applied_matrix,
    dense_modes,
    holds_functions,
    lowest_functions,
    pointwise_matrix,
)
from parbdg.bdg.correction.method import Method
from parbdg.bdg.correction.operators import BasisOperators
from parbdg.bdg.correction.support import Support, small_support
from parbdg.bdg.correction.trap_basis import TrapBasis
from parbdg.eigen.guesses import Guesses
from parbdg.eigen.problem import Operator, Request
from parbdg.grid.row_teams import RowTeams
from parbdg.grid.space import Parity
from parbdg.physics.hessian import Hessian

# The basis is of no use where the fit misses V by this many times what the diagonal knows.
LARGEST_MISFIT = 6.0
# The coarse space is too rough to shift by, beyond this share of its modes.
_RELIABLE_SHARE = 0.4
# Its frequencies are right to about this share, so that smaller gaps mean nothing.
_SMALLEST_GAP = 3e-3
# The coarse space may order modes differently, so after a stall those this far above a shift count.
_CLEARLY_ABOVE = 1.03
# More steps gain less than a new iteration of the eigensolver.
_MOST_STEPS = 12
# Inside the spectrum, this share of the diagonal also acts in the coarse space.
_GAP_FILLER = 0.1
# Single precision has no digits left once a squared residual has fallen by this factor.
_EXHAUSTED = 1e-14
# The free last step gains about this power of what the step before it gained.
_GAIN_OF_FREE_STEP = 0.6


class _Splitting(NamedTuple):
    """Some Hessians, as what is diagonal in a trap basis and the rest."""

    basis: TrapBasis
    rests: list[Hessian]
    places: Array
    top: float
    """With `places`, as in the basis's `CoarseSpace`."""
    support: Support


def _split(hessians: Sequence[Hessian], basis: TrapBasis, size: int) -> _Splitting:
    rests = [basis.rest(hessian) for hessian in hessians]
    places, top = lowest_functions(basis, rests[-1], hessians[0].mobility, size)
    return _Splitting(basis, rests, places, top, Support.whole(rests[0]))


def _around_small_cloud(
    hessians: Sequence[Hessian], parity: Parity, size: int
) -> _Splitting | None:
    if any(hessian.beside_kinetic or hessian.distant for hessian in hessians):
        return None
    splitting = _split(hessians, TrapBasis.of_bare_trap(hessians[-1], parity), size)
    support = small_support(splitting.rests, splitting.top)
    return splitting._replace(support=support) if support else None


def _around_any_cloud(hessians: Sequence[Hessian], parity: Parity, size: int) -> _Splitting | None:
    space = hessians[0].space
    splitting = _split(hessians, TrapBasis.fitted_to(hessians[-1], parity), size)
    known = splitting.basis.fit(space) + splitting.top
    misfit = np.abs(splitting.rests[-1].matrix).max(axis=(0, 1)) / known
    return splitting if space.team.max(misfit.max(initial=0)) <= LARGEST_MISFIT else None


def corrector_for(
    hessians: Sequence[Hessian],
    coarser: Sequence[Hessian],
    parity: Parity,
    null: Array,
    size: int,
    row_teams: RowTeams,
    method: Method,
    shows_gaps: bool = False,
) -> "Corrector | None":
    """None for a rough trap or a saddle. `null` holds the f and the g of the pairs to leave out.

    The coarse space has `size` functions. It takes its convolutions from the same Hessians on a
    `coarser` grid, if that holds them. One that `shows_gaps` has all waves up to its top throughout
    the cloud.
    """
    if not (method.may_correct and TrapBasis.bears_walls(hessians[0])):
        return None
    splitting = None
    if method.may_crop and not shows_gaps:
        splitting = _around_small_cloud(hessians, parity, size)
    splitting = splitting or _around_any_cloud(hessians, parity, size)
    if splitting is None:
        return None
    basis, rests, places, top, support = splitting
    space, mobility = hessians[0].space, hessians[0].mobility
    if not holds_functions(basis, coarser[0].space, parity, places):
        coarser = hessians
    matrices = [
        pointwise_matrix(basis, rest, mobility, places)
        + applied_matrix(basis, cheap, parity, places)
        for rest, cheap in zip(rests, coarser, strict=True)
    ]
    fields = null.reshape(*null.shape[:2], len(mobility), *space.shape).astype(np.float32)
    coefficients = flatten(basis.coefficients(space, fields), 2)
    left_out = CoarsePlaces(space, places, len(mobility)).take(coefficients).astype(float)
    found = space.team.decide(lambda: dense_modes(matrices, left_out, top, method.is_complex))
    if found is None:
        return None
    operators = BasisOperators(basis, rests, support, mobility, parity, row_teams)
    return Corrector(basis, CoarseSpace(places, top, *found), operators, row_teams)


class Corrector:
    """Blocks have the shape (rows, sides, entries). There is one side if H+ and H- are equal."""

    def __init__(
        self,
        basis: TrapBasis,
        coarse_space: CoarseSpace,
        operators: BasisOperators,
        row_teams: RowTeams,
    ) -> None:
        self.basis = basis
        self.coarse_space = coarse_space
        self.row_teams = row_teams
        self.space = space = row_teams.space
        self.most_steps = _MOST_STEPS
        self.reach = int(_RELIABLE_SHARE * len(coarse_space.omega))
        """So many of the coarse space's modes are good enough to guess and to shift by."""
        self._operators = operators
        self._places = CoarsePlaces(space, coarse_space.places, operators.components)
        self._diagonal = np.maximum(operators.diagonal, np.float32(coarse_space.top / 2))
        # Up to these, the shifted diagonal stays safely positive.
        self._largest_shifts = self._diagonal.min(axis=0) / 2
        self._batch = space.batch(len(self._diagonal) * operators.components)

    def guesses(self, highest: float) -> Guesses:
        """The coarse space's reliable modes up to a frequency."""

        def fetch(rows: slice) -> tuple[Array, Array]:
            count = rows.stop - rows.start
            modes = self.coarse_space.modes[:, rows][:, self.row_teams.share(count)].swapaxes(0, 1)
            block = np.zeros((len(modes), *self._diagonal.shape), np.float32)
            self._places.put(block, modes)
            fields = flatten(self.row_teams.collect(self._fields(block), count), 2)
            return fields[:, 0], fields[:, -1]

        reliable = self.coarse_space.omega[: self.reach]
        return Guesses(int(np.count_nonzero(reliable <= highest)), fetch)

    def __call__(self, residuals: Array, request: Request) -> Array:
        """The corrections for these residuals."""
        share = self.row_teams.share(len(residuals))
        shifts, aims = request.shifts[share], request.aims[share]
        if request.held >= self.reach:
            shifts = np.zeros_like(shifts)

        def solve(block: Array, rows: slice) -> Array:
            return self._solve(block, shifts[rows], aims[rows], request)

        return self._in_basis(residuals, solve)

    def smooth(self, pair: Array, omega: float) -> Array:
        """The size of the inverse at a frequency inside the spectrum, for MINRES."""
        return self._inside_spectrum(pair, omega, signs=np.ones(1))

    def resolve(self, pair: Array, omega: complex) -> Array:
        """The same at a complex frequency, with the sign of the inverse's real part, for GMRES."""
        signs = np.where(self.coarse_space.omega < omega.real, -1, 1)
        return self._inside_spectrum(pair, omega, signs)

    def _inside_spectrum(self, pair: Array, omega: complex, signs: Array) -> Array:
        levels = self.coarse_space.omega
        own = signs / np.maximum(np.abs(levels - omega), _SMALLEST_GAP * levels)
        mirrored = 1 / np.abs(levels + omega)
        diagonal = self._inverse_diagonal(np.array([omega.real - abs(omega.imag)]))
        inverse = self._inverse(own, mirrored, partial(np.multiply, diagonal))

        def precondition(block: Array, _: slice) -> Array:
            # The coarse space leaves out its copy of the nullspace. A Krylov method bears no gap.
            return inverse(block) + _GAP_FILLER * diagonal * block

        return self._in_basis(pair[None].astype(np.float32), precondition)[0].astype(float)

    def inverse(self, block: Array, side: int) -> Array:
        """Of H+ or of H- alone, roughly. The block has the shape (rows, entries)."""
        omega = self.coarse_space.omega.astype(np.float32)
        modes = self.coarse_space.modes[side]

        def precondition(rows: Array, _: slice) -> Array:
            result = rows / self._diagonal[side]
            coarse = self._places.take(rows[:, 0])
            self._places.put(result[:, 0], coarse @ modes.T / omega @ modes)
            return result

        return self._in_basis(block[:, None].astype(np.float32), precondition)[:, 0]

    def _in_basis(self, residuals: Array, operation: Callable[[Array, slice], Array]) -> Array:
        """Applies an operation to the coefficients of each batch of this row team's rows."""
        shape = (*residuals.shape[:2], self._operators.components, *self.row_teams.whole.shape)
        fields = self.row_teams.deal(residuals.reshape(shape))

        def correct(rows: slice) -> None:
            block = flatten(self.basis.coefficients(self.space, fields[rows]), 2)
            fields[rows] = self._fields(operation(block, rows))

        self.space.team.each(correct, batches(len(fields), self._batch))
        return flatten(self.row_teams.collect(fields, len(residuals)), 2)

    def _fields(self, block: Array) -> Array:
        return self.basis.fields(self.space, block.reshape(*block.shape[:2], *self._places.shape))

    def _apply(self, block: Array, shifts: Array) -> Array:
        """The shifted operator, on coefficients."""
        image = self._operators.apply(block)
        image -= shifts * block[:, ::-1]
        return image

    def _inverse_diagonal(self, shifts: Array) -> Array:
        return 1 / np.maximum(self._diagonal - _column(shifts), self._diagonal / 2)

    def _inverse_beyond(self, shifts: Array, request: Request) -> Operator:
        """At each row's shift, among the modes that the eigensolver does not hold."""
        omega, column = self.coarse_space.omega, shifts[:, None]
        wanted = np.arange(len(omega)) >= request.held
        if request.stalled:
            wanted = wanted | (omega > _CLEARLY_ABOVE * column)
        own = np.where(wanted, 1 / np.maximum(omega - column, _SMALLEST_GAP * omega), 0)
        mirrored = np.where(wanted, 1 / (omega + column), 0)
        return self._inverse(own, mirrored, self._inverse_above(shifts))

    def _inverse_above(self, shifts: Array) -> Operator:
        """Of the diagonal. The shift couples the two sides, so each function has a 2 x 2 matrix."""
        diagonal = self._diagonal
        if len(diagonal) == 1:
            return partial(np.multiply, self._inverse_diagonal(shifts))
        coupling = np.minimum(_column(shifts), self._largest_shifts)
        scale = 1 / (diagonal[0] * diagonal[1] - coupling**2)
        direct, crossed = diagonal[::-1] * scale, coupling * scale

        def inverse(block: Array) -> Array:
            result = block * direct
            result += block[:, ::-1] * crossed
            return result

        return inverse

    def _inverse(self, own: Array, mirrored: Array, above: Operator) -> Operator:
        """With a factor for each coarse mode and for its mirror image at -omega."""
        modes = self.coarse_space.modes
        own, mirrored = own.astype(np.float32), mirrored.astype(np.float32)

        def precondition(block: Array) -> Array:
            parts = self._places.take(block).swapaxes(0, 1) @ modes.swapaxes(1, 2)
            forwards = own * (parts[0] + parts[-1]) / 2
            backwards = mirrored * (parts[0] - parts[-1]) / 2
            amplitudes = np.array([forwards + backwards, forwards - backwards][: len(modes)])
            result = above(block)
            self._places.put(result, (amplitudes @ modes).swapaxes(0, 1))
            return result

        return precondition

    def _solve(self, residual: Array, shifts: Array, aims: Array, request: Request) -> Array:
        """Conjugate gradients on all rows at once, until each has left its share `aims`."""
        precondition = self._inverse_beyond(shifts, request)
        shifts = _column(shifts)

        def dots(left: Array, right: Array) -> Array:
            return self.space.team.agreed_sum(np.vecdot(flatten(left), flatten(right)))

        solution = np.zeros_like(residual)
        direction = precondition(residual)
        error = first_error = dots(residual, direction)
        for step in range(self.most_steps):
            image = self._apply(direction, shifts)
            curvature = dots(direction, image)
            # Where the operator is not positive a row stops: its way so far is still downhill.
            goes_on = (curvature > 0) & (error > _EXHAUSTED * np.abs(first_error))
            # One that stops at once is left with its preconditioned residual.
            length_if_stopped = 1.0 if step == 0 else 0.0
            length = np.where(goes_on, error / np.where(goes_on, curvature, 1), length_if_stopped)
            solution += _column(length) * direction
            image *= _column(length)
            residual -= image
            preconditioned = precondition(residual)
            last_error = np.where(goes_on, error, 1)
            error = np.where(goes_on, dots(residual, preconditioned), 0)
            gain = error / last_error
            # The preconditioned residual is one more step, nearly as good, that needs no operator.
            after_free_step = error * np.clip(gain, 0, 1) ** _GAIN_OF_FREE_STEP
            if np.all(after_free_step <= aims**2 * first_error):
                return solution + _column(np.where(goes_on, length, 0)) * preconditioned
            direction *= _column(gain)
            direction += preconditioned
            # They make room for the next application.
            del image, preconditioned
        return solution


def _column(values: Array) -> Array:
    return values.astype(np.float32)[:, None, None]
