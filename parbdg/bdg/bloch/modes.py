"""The modes of q, from an eigensolver's modes of q and -q."""

from dataclasses import replace
from functools import partial

import numpy as np

from parbdg.arrays import Array, pivot_columns
from parbdg.bdg.complex_modes import inverse_root
from parbdg.bdg.modes import SectorModes, Terms, multiplets_of
from parbdg.grid.bloch import HALVES, halves_of, joined

# A combination of modes lies at q if it has this share there. The share is 1 or 0, but 1/2 for a
# mode whose equal at -q is not found yet.
_AT_Q = 0.25
# Stable modes are made orthogonal within the multiplets of this loose tolerance. Further apart
# their residuals see to that.
_NEIGHBOURING = 0.1


class BlochModes(SectorModes):
    """It holds u and v itself. `both` has the modes of q and -q, on halves."""

    def __init__(self, both: SectorModes) -> None:
        super().__init__(both.hessian, both.around)
        self.basis = both.basis[::HALVES, ::HALVES]
        self._pairs: list[Array] = []
        self.eigenvalues = []
        for krein in sorted({eigenvalue.krein for eigenvalue in both.eigenvalues}):
            self._take(both, krein)

    def _take(self, both: SectorModes, krein: int) -> None:
        """Adds those of one Krein sign. The part at q of any mode is a mode, or nothing."""
        numbers = [n for n, eigenvalue in enumerate(both.eigenvalues) if eigenvalue.krein == krein]
        whole = np.array([both.amplitudes(number) for number in numbers])
        parts = (whole[:, :, ::HALVES] + 1j * whole[:, :, 1::HALVES]) / np.sqrt(HALVES)
        grams = [self._gram(pairs, krein) for pairs in (parts, whole)]
        chosen = self.space.team.decide(partial(_spanning, *grams))
        first = len(self._pairs)
        self._pairs += [parts[place].copy() for place in chosen]
        self.eigenvalues += [both.eigenvalues[numbers[place]] for place in chosen]

        omega = np.array([complex(e.omega, e.growth_rate) for e in self.eigenvalues[first:]])
        tolerance = _NEIGHBOURING if krein else self.around.tolerance
        for tied in multiplets_of(omega, np.full(len(omega), krein), tolerance):
            gram = grams[0][np.ix_(chosen[tied], chosen[tied])]
            self._combine(first + tied, self.space.team.decide(partial(inverse_root, gram)).T)

    def _combine(self, numbers: Array, matrix: Array) -> None:
        combined = np.tensordot(matrix, [self._pairs[number] for number in numbers], 1)
        for number, pair in zip(numbers, combined, strict=True):
            self._pairs[number] = pair

    def measure(self) -> None:
        """Replaces the eigensolver's residuals by those of the modes as they are now."""
        self._measure(np.arange(len(self.eigenvalues)))

    def _measure(self, numbers: Array) -> None:
        for number in numbers:
            residual = self._residual(number)
            self.eigenvalues[number] = replace(self.eigenvalues[number], residual=residual)

    def _residual(self, number: int) -> float:
        """Of K x = -i omega J x, where x holds the changes of the real and the imaginary part."""
        eigenvalue, operators = self.eigenvalues[number], self.hessian.operators
        omega = complex(eigenvalue.omega, eigenvalue.growth_rate)
        u, *v = self._pairs[number]
        parts = np.array([u + sum(v), -1j * (u - sum(v))])
        rows = halves_of(np.concatenate(parts)).reshape(len(operators), 1, self.hessian.size)
        images = np.array([apply(row) for apply, row in zip(operators, rows, strict=True)])
        images = joined(images.reshape(2 * HALVES * len(u), *self.space.shape))
        error = images.reshape(parts.shape) - 1j * omega * np.array([parts[1], -parts[0]])
        squares = self.space.team.agreed_sum([np.vdot(x, x).real for x in (error, parts)])
        return float(np.sqrt(squares[0] / squares[1]) / (1 + abs(omega)))

    def amplitudes(self, number: int) -> Array:
        return self._pairs[number]

    def terms(self, number: int) -> tuple[Terms, Terms]:
        u, *v = self._pairs[number]
        return [(1.0, u)], [(1.0, v[0])] if v else [(0.0, u)]

    def _mix(self, numbers: Array, rotation: Array) -> None:
        self._combine(numbers, rotation)
        self._measure(numbers)

    def _scale(self, number: int, phase: complex) -> None:
        self._pairs[number] *= phase


def _spanning(of_parts: Array, of_whole: Array) -> Array:
    """The places, ascending, of the modes whose parts span those of all. From the Gram matrices."""
    shares = np.linalg.eigvals(np.linalg.pinv(of_whole, hermitian=True) @ of_parts).real
    return np.sort(pivot_columns(of_parts, int(np.count_nonzero(shares > _AT_Q))))
