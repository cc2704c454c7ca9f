"""The modes of an invariant subspace: their frequencies, Krein signs and condition numbers."""

from dataclasses import dataclass

import numpy as np
import scipy

from parbdg.arrays import Array, clusters
from parbdg.eigen.blocks import TINY

# A real or imaginary part below this share of 1 + |omega| is rounding.
_LEAST_PART = 1e-9
# Modes that overlap less than this do so by rounding, which a first-order step removes.
_SLIGHT_OVERLAP = 1e-3


@dataclass(frozen=True)
class Modes:
    """One for each pair or quartet, by ascending modulus. Rows of `vectors` are coefficients."""

    omega: Array
    """Complex, with both parts at least 0."""
    krein: Array
    vectors: Array
    conditions: Array
    """By how much each frequency may move, for a change of K of size 1."""

    @property
    def directions(self) -> int:
        return accounted_directions(self.omega.real, self.omega.imag, self.krein)

    def joined(self, later: "Modes") -> "Modes":
        """With the modes of further rows, which are J-orthogonal to these."""
        return _by_modulus(self, later, scipy.linalg.block_diag(self.vectors, later.vectors))


NO_MODES = Modes(np.empty(0, complex), np.empty(0, int), np.empty((0, 0), complex), np.empty(0))


def accounted_directions(omega: Array, growth_rate: Array, krein: Array) -> int:
    """How many negative directions of K these modes account for."""
    # Two each, but a mode that grows without oscillating has only one.
    anomalous = np.count_nonzero(krein < 1)
    imaginary = np.count_nonzero((growth_rate > 0) & (omega == 0))
    return int(2 * anomalous - imaginary)


def modes_of(gram: Array, energy: Array, skew: Array, same: float) -> Modes:
    """From the products z . z, K z . z and J z . z of rows that span an invariant subspace.

    Frequencies within the share `same` of 1 + |omega| count as equal.
    """
    metric = -1j * skew.T
    values, vectors = np.linalg.eig(np.linalg.solve(metric, energy))
    rounding = max(same, _LEAST_PART) * (1 + np.abs(values))
    oscillates = (np.abs(values.imag) <= rounding) & (values.real > 0)
    stable = _stable_modes(values[oscillates].real, vectors[:, oscillates], gram, metric, same)
    frequencies = np.where(np.abs(values.real) <= rounding, 0, values.real)
    grows = (values.imag > rounding) & (frequencies >= 0)
    omega = frequencies[grows] + 1j * values[grows].imag
    growing = _growing_modes(omega, vectors[:, grows], np.linalg.inv(vectors)[grows], gram)
    return _by_modulus(stable, growing, np.vstack([stable.vectors, growing.vectors]))


def _stable_modes(omega: Array, columns: Array, gram: Array, metric: Array, same: float) -> Modes:
    """Orthonormal under the metric, in which each one's norm is its Krein sign."""
    order = np.argsort(omega)
    omega, columns = omega[order], columns[:, order]
    signs = np.ones(len(omega))
    for tied in clusters(omega, same * (1 + omega)):
        norms, turn = np.linalg.eigh(columns[:, tied].conj().T @ metric @ columns[:, tied])
        columns[:, tied] = columns[:, tied] @ turn / np.sqrt(np.abs(norms) + TINY)
        signs[tied] = np.sign(norms)
    # Close frequencies leave their vectors orthogonal only to rounding over the gap.
    overlaps = signs[:, None] * (columns.conj().T @ metric @ columns) - np.eye(len(signs))
    columns -= columns @ np.where(np.abs(overlaps) < _SLIGHT_OVERLAP, overlaps, 0) / 2
    return Modes(omega + 0j, signs.astype(int), columns.T, _squared_lengths(columns, gram))


def _growing_modes(omega: Array, columns: Array, duals: Array, gram: Array) -> Modes:
    """Of unit length. `duals` are their left eigenvectors, as rows."""
    lengths = np.sqrt(_squared_lengths(columns, gram))
    dual_lengths = np.sqrt(_squared_lengths(duals.conj().T, np.linalg.inv(gram)))
    return Modes(omega, np.zeros(len(omega), int), (columns / lengths).T, lengths * dual_lengths)


def _squared_lengths(columns: Array, gram: Array) -> Array:
    return np.sum(columns.conj() * (gram @ columns), axis=0).real


def _by_modulus(first: Modes, second: Modes, vectors: Array) -> Modes:
    omega = np.concatenate([first.omega, second.omega])
    order = np.argsort(np.abs(omega), kind="stable")
    return Modes(
        omega[order],
        np.concatenate([first.krein, second.krein])[order],
        vectors[order],
        np.concatenate([first.conditions, second.conditions])[order],
    )
