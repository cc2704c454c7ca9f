"""The small dense algebra of K x = -i omega J x, for an indefinite K. It runs on one rank.

A mode takes two real rows. Those on which K is positive come from a Hermitian problem. The few
others are kept as invariant subspaces, which stay well conditioned where two modes collide.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from parbdg.arrays import Array, clusters

# Directions with less than this share of their squared length outside the basis are dropped.
_DEPENDENT = 1e-8
# Anomalous modes this close in modulus stay together, and equal ones take their neighbours along.
_TOGETHER, _EQUAL = 0.05, 1e-6
# A mode is anomalous if less than this share of its energy is positive. Higher ones are spare.
_SHARES = (0.6, 0.95, 1 - 1e-6, 2.0)
# Moduli closer than this share form a cluster. Eigenvectors are about as far from parallel.
_CLUSTER_GAP = 1e-3


@dataclass(frozen=True)
class Projection:
    """Rows of coefficients: two for each of the lowest modes, then others worth keeping."""

    coefficients: Array
    moduli: Array
    groups: Array
    """For each mode, a number that it shares with those it cannot be told apart from."""
    coupling: Array
    """K z = coupling @ J z for the modes' rows z."""


def bordered(small: Array, bottom: Array) -> Array:
    """The products z . z, K z . z and J z . z, stacked, with the last rows for further z."""
    old, total = small.shape[1], bottom.shape[2]
    mirrored = bottom.swapaxes(1, 2) * np.reshape([1, 1, -1], (3, 1, 1))
    whole = np.empty((3, total, total))
    whole[:, :old, :old], whole[:, :old, old:] = small, mirrored[:, :old]
    whole[:, old:, :old] = bottom[:, :, :old]
    whole[:, old:, old:] = (bottom[:, :, old:] + mirrored[:, old:]) / 2
    return whole


def close_moduli(moduli: Array, scale: float) -> list[Array]:
    """The positions in each cluster of some ascending moduli."""
    return clusters(moduli, _CLUSTER_GAP * (moduli + scale))


def real_span(values: Array, vectors: Array) -> Array:
    """Orthonormal real rows that span some eigenvectors, given as rows in conjugate pairs."""
    parts = np.where(values[:, None].imag < 0, vectors.imag, vectors.real)
    return np.linalg.qr(parts.T)[0].T


def _whitening(gram: Array) -> Array:
    values, vectors = np.linalg.eigh(gram)
    return vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT])


def _independent(gram: Array, old: int) -> Array:
    """Orthonormal combinations, as columns, of the old rows and of what the others add."""
    scale = 1 / np.sqrt(np.abs(np.diag(gram)) + 1e-300)
    gram = gram * np.outer(scale, scale)
    first = _whitening(gram[:old, :old])
    shared = first.T @ gram[:old, old:]
    added = _whitening(gram[old:, old:] - shared.T @ shared)
    below = np.zeros((len(added), first.shape[1]))
    return scale[:, None] * np.block([[first, -first @ shared @ added], [below, added]])


def _subspaces(matrix: Array, values: Array) -> Callable[[Array], Array]:
    """A function from a mask of the eigenvalues to their invariant subspace."""
    reordered = partial(scipy.linalg.lapack.dtrsen, job="N")
    schur = scipy.linalg.schur(matrix)
    real, imaginary = reordered(np.zeros(len(matrix), bool), *schur)[2:4]
    places = np.abs(np.subtract.outer(real + 1j * imaginary, values)).argmin(axis=1)

    def invariant(chosen: Array) -> Array:
        _, vectors, _, _, count, *_ = reordered(chosen[places], *schur)
        return vectors[:, :count]

    return invariant


def _anomalous(signs: Array, skew: Array) -> tuple[list[tuple[float, Array]], Array]:
    """Invariant subspaces with their least modulus, and an orthonormal basis of the rest."""
    if signs.min(initial=1) > 0:
        return [], np.eye(len(signs))
    matrix = signs[:, None] * skew
    values, vectors = np.linalg.eig(matrix)
    invariant = _subspaces(matrix, values)
    sizes, folded = np.abs(values), np.abs(values.real) + 1j * np.abs(values.imag)
    # Rounding scatters the eigenvalues of directions that have no partner in the basis.
    floor = 1e-4 * np.median(sizes) + 1e-9 * sizes.max()
    for share in _SHARES:
        odd = folded[signs @ np.abs(vectors) ** 2 < share]
        chosen = np.any(np.abs(folded[:, None] - odd) <= _EQUAL * sizes[:, None] + floor, axis=1)
        duals = (signs[:, None] * invariant(chosen)).T
        # SciPy 1.13 refuses an empty matrix.
        rest = scipy.linalg.null_space(duals) if duals.size else np.eye(len(signs))
        energies, turn = np.linalg.eigh(rest.T * signs @ rest)
        if energies.min(initial=1) > 0.05:
            break
    order = np.flatnonzero(chosen)[np.argsort(-sizes[chosen])]
    groups = [order[tied] for tied in clusters(-np.log(sizes[order] + floor), _TOGETHER)]
    found = [
        (
            1 / (sizes[group].max() + 1e-300),
            invariant(np.isin(np.arange(len(signs)), group)),
        )
        for group in groups
    ]
    return found, rest @ turn / np.sqrt(energies)


def _principal_axes(span: Array, gram: Array) -> Array:
    """The same subspace, with orthogonal columns.

    At unit energy a flat direction is up to 1e8 long. In every column, it would drown its partner.
    """
    return span @ np.linalg.eigh(span.T @ gram @ span)[1]


def project(
    gram: Array, energy: Array, skew: Array, old: int, count: int, moving: Array
) -> Projection:
    """`skew` holds J z_i . z_j. The rows at `moving` keep their last steps."""
    basis = _independent(gram, old)
    values, vectors = np.linalg.eigh(basis.T @ energy @ basis)
    basis, signs = (
        basis @ vectors / np.sqrt(np.abs(values) + 1e-300),
        np.where(values < 0, -1.0, 1.0),
    )
    form = basis.T @ skew @ basis
    anomalous, positive = _anomalous(signs, form)
    overlaps = basis.T @ gram @ basis
    anomalous = [(modulus, _principal_axes(span, overlaps)) for modulus, span in anomalous]
    inverses, waves = np.linalg.eigh(1j * positive.T @ form @ positive)
    finite = np.flatnonzero(inverses > 1e-9 * inverses.max(initial=0))[::-1][
        : min(count, len(inverses) // 2)
    ]
    normal = [
        (1 / inverses[j], 2**0.5 * positive @ np.column_stack([waves[:, j].real, waves[:, j].imag]))
        for j in finite
    ]
    moduli: list[float] = []
    rows, groups, couplings, spare = [], [], [], []
    for number, (modulus, span) in sorted(
        enumerate(normal + anomalous), key=lambda item: item[1][0]
    ):
        own = span.T @ form @ span
        whole = len(own) % 2 == 0 and np.linalg.cond(own) < 1e12
        if len(moduli) < count and whole and len(own):
            rows.append(span)
            moduli += [modulus] * (len(own) // 2)
            groups += [number] * (len(own) // 2)
            couplings.append(span.T * signs @ span @ np.linalg.inv(own))
        elif number >= len(normal):
            spare.append(span)
    taken = np.hstack([positive[:, :0], *rows])
    shares, turn = np.linalg.eigh((inside := taken.T * signs @ positive).T @ inside)
    beyond = positive @ turn[:, shares < 0.5]
    span, lengths, _ = np.linalg.svd((basis @ beyond).T @ energy[:, moving], full_matrices=False)
    columns = np.hstack([taken, *spare, beyond @ span[:, lengths > 1e-14]])
    coupling = scipy.linalg.block_diag(np.empty((0, 0)), *couplings)
    return Projection((basis @ columns).T, np.array(moduli), np.array(groups), coupling)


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
        omega = np.concatenate([self.omega, later.omega])
        order = np.argsort(np.abs(omega), kind="stable")
        return Modes(
            omega[order],
            np.concatenate([self.krein, later.krein])[order],
            scipy.linalg.block_diag(self.vectors, later.vectors)[order],
            np.concatenate([self.conditions, later.conditions])[order],
        )


NO_MODES = Modes(np.empty(0, complex), np.empty(0, int), np.empty((0, 0), complex), np.empty(0))


def accounted_directions(omega: Array, growth_rate: Array, krein: Array) -> int:
    """How many negative directions of K these modes account for."""
    return int(2 * np.sum(krein < 1) - np.sum((growth_rate > 0) & (omega == 0)))


def modes_of(gram: Array, energy: Array, skew: Array, same: float) -> Modes:
    """Of an invariant subspace. Frequencies within `same` of their size count as equal."""
    values, vectors = np.linalg.eig(np.linalg.solve(-1j * skew.T, energy))
    sizes = 1 + np.abs(values)
    growing = values.imag > max(same, 1e-9) * sizes
    stable = np.flatnonzero((np.abs(values.imag) <= max(same, 1e-9) * sizes) & (values.real > 0))
    stable = stable[np.argsort(values[stable].real)]
    metric = -1j * skew.T
    modes, signs = vectors[:, stable], np.ones(len(stable))
    for tied in clusters(values[stable].real, same * sizes[stable]):
        norms, turn = np.linalg.eigh(modes[:, tied].conj().T @ metric @ modes[:, tied])
        modes[:, tied], signs[tied] = (
            modes[:, tied] @ turn / np.sqrt(np.abs(norms) + 1e-300),
            np.sign(norms),
        )
    # Close frequencies leave their vectors orthogonal only to rounding over the gap.
    error = signs[:, None] * (modes.conj().T @ metric @ modes) - np.eye(len(signs))
    modes -= modes @ (error * (np.abs(error) < 1e-3)) / 2
    on_axis = np.abs(values.real) <= max(same, 1e-9) * sizes
    grow = np.flatnonzero(growing & (on_axis | (values.real > 0)))
    rising = vectors[:, grow] / np.sqrt(
        np.real(np.sum(vectors[:, grow].conj() * (gram @ vectors[:, grow]), axis=0))
    )
    duals = np.linalg.inv(vectors)[grow]
    spans = np.sqrt(np.real(np.sum(duals @ np.linalg.inv(gram) * duals.conj(), axis=1)))
    lengths = np.real(np.sum(vectors[:, grow].conj() * (gram @ vectors[:, grow]), axis=0)) ** 0.5
    omega = np.concatenate(
        [
            values[stable].real,
            np.where(on_axis[grow], 0, values[grow].real) + 1j * values[grow].imag,
        ]
    )
    conditions = np.concatenate(
        [np.real(np.sum(modes.conj() * (gram @ modes), axis=0)), spans * lengths]
    )
    order = np.argsort(np.abs(omega), kind="stable")
    krein = np.concatenate([signs, 0 * grow]).astype(int)
    return Modes(omega[order], krein[order], np.hstack([modes, rising]).T[order], conditions[order])
