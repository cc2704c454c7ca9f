"""The small dense algebra of K x = -i omega J x, for an indefinite K. It runs on one rank.

A mode takes two real rows. Those on which K is positive come from a Hermitian problem. The few
others are kept as invariant subspaces, which stay well conditioned where two modes collide.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from parbdg.arrays import Array, clusters
from parbdg.eigen.blocks import SMALLEST_STEP, TINY

# Directions with less than this share of their squared length outside the basis are dropped.
_DEPENDENT = 1e-8
# Anomalous modes that are this close in modulus share a subspace, since they may be colliding.
_TOGETHER = 0.05
# Eigenvectors do not tell apart modes that are this close, so one takes the other along.
_EQUAL = 1e-6
# A mode counts as anomalous if less than one of these shares of its energy is positive: the first
# with which K is safely positive on the rest.
_SHARES = (0.6, 0.95, 1 - 1e-6, 2.0)
# Moduli closer than this share form a cluster. Eigenvectors are about as far from parallel.
_CLUSTER_GAP = 1e-3
# With less positive energy than this share of its size, a mode is about to collide with an
# anomalous one, and cannot be kept apart from it.
LEAST_NORMAL_SHARE = 0.05
# An eigenvalue 1 / omega below this share of the largest belongs to a row without a partner.
NO_PARTNER = 1e-9
# Rounding scatters such eigenvalues by up to this share of the median.
_SCATTER_OF_MEDIAN = 1e-4
# Beyond this condition number, J is singular on a subspace but for rounding.
_WORST_CONDITION = 1e12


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
    """The products z . z, K z . z and J z . z, stacked, with the last rows for further z.

    From the shapes (3, old, old) and (3, new, old + new) it makes (3, old + new, old + new).
    """
    old, total = small.shape[1], bottom.shape[2]
    # The first two products are symmetric, and the last is skew.
    mirrored = bottom.swapaxes(1, 2) * np.reshape([1, 1, -1], (3, 1, 1))
    whole = np.empty((3, total, total))
    whole[:, :old, :old] = small
    whole[:, :old, old:] = mirrored[:, :old]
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
    """Orthonormal combinations, as columns, without the dependent ones."""
    values, vectors = np.linalg.eigh(gram)
    return vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT])


def _independent(gram: Array, old: int) -> Array:
    """Orthonormal combinations, as columns, of the old rows and of what the others add."""
    scale = 1 / np.sqrt(np.abs(np.diag(gram)) + TINY)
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


def unit_energies(energy: Array) -> tuple[Array, Array]:
    """Combinations, as columns, between which K is diagonal, and its elements there: 1 or -1."""
    values, vectors = np.linalg.eigh(energy)
    return vectors / np.sqrt(np.abs(values) + TINY), np.where(values < 0, -1.0, 1.0)


def _anomalous(signs: Array, skew: Array) -> tuple[list[tuple[float, Array]], Array]:
    """Invariant subspaces with their least modulus, and an orthonormal basis of the rest."""
    if signs.min(initial=1) > 0:
        return [], np.eye(len(signs))
    matrix = signs[:, None] * skew
    values, vectors = np.linalg.eig(matrix)
    invariant = _subspaces(matrix, values)
    sizes = np.abs(values)
    in_first_quadrant = np.abs(values.real) + 1j * np.abs(values.imag)
    scatter = _SCATTER_OF_MEDIAN * np.median(sizes) + NO_PARTNER * sizes.max()
    for share in _SHARES:
        suspects = in_first_quadrant[signs @ np.abs(vectors) ** 2 < share]
        distances = np.abs(in_first_quadrant[:, None] - suspects)
        chosen = np.any(distances <= _EQUAL * sizes[:, None] + scatter, axis=1)
        duals = (signs[:, None] * invariant(chosen)).T
        # SciPy 1.13 refuses an empty matrix.
        rest = scipy.linalg.null_space(duals) if duals.size else np.eye(len(signs))
        energies, turn = np.linalg.eigh(rest.T * signs @ rest)
        if energies.min(initial=1) > LEAST_NORMAL_SHARE:
            break
    order = np.flatnonzero(chosen)[np.argsort(-sizes[chosen])]
    found = []
    for tied in clusters(-np.log(sizes[order] + scatter), _TOGETHER):
        members = np.isin(np.arange(len(signs)), order[tied])
        found.append((1 / (sizes[members].max() + TINY), invariant(members)))
    return found, rest @ turn / np.sqrt(energies)


def _normal(positive: Array, skew: Array, most: int) -> list[tuple[float, Array]]:
    """The lowest modes among columns of unit energy: each one's frequency and its two columns."""
    inverses, waves = np.linalg.eigh(1j * positive.T @ skew @ positive)
    finite = np.flatnonzero(inverses > NO_PARTNER * inverses.max(initial=0))
    lowest = finite[::-1][: min(most, len(inverses) // 2)]
    return [
        (1 / inverses[j], 2**0.5 * positive @ np.column_stack([waves[:, j].real, waves[:, j].imag]))
        for j in lowest
    ]


def _principal_axes(span: Array, gram: Array) -> Array:
    """The same subspace, with orthogonal columns.

    At unit energy a flat direction is up to 1e8 long. In every column, it would drown its partner.
    """
    return span @ np.linalg.eigh(span.T @ gram @ span)[1]


def project(
    gram: Array, energy: Array, skew: Array, old: int, count: int, moving: Array
) -> Projection:
    """The lowest `count` Ritz modes, from the products z . z, K z . z and J z . z of some rows.

    The first `old` rows are independent. Those at `moving` keep their last steps.
    """
    independent = _independent(gram, old)
    turn, signs = unit_energies(independent.T @ energy @ independent)
    basis = independent @ turn
    form, overlaps = basis.T @ skew @ basis, basis.T @ gram @ basis
    anomalous, positive = _anomalous(signs, form)
    normal = _normal(positive, form, count)
    subspaces = normal + [(size, _principal_axes(span, overlaps)) for size, span in anomalous]
    moduli: list[float] = []
    spans, groups, couplings, spare = [], [], [], []
    for number in np.argsort([modulus for modulus, _ in subspaces], kind="stable"):
        modulus, span = subspaces[number]
        own_form = span.T @ form @ span
        if len(moduli) < count and _is_symplectic(own_form):
            spans.append(span)
            moduli += [modulus] * (len(own_form) // 2)
            groups += [number] * (len(own_form) // 2)
            couplings.append(span.T * signs @ span @ np.linalg.inv(own_form))
        elif number >= len(normal):
            spare.append(span)
    taken = np.hstack([positive[:, :0], *spans])
    steps = _last_steps(taken.T * signs @ positive, positive, basis.T @ energy[:, moving])
    columns = np.hstack([taken, *spare, steps])
    coupling = scipy.linalg.block_diag(np.empty((0, 0)), *couplings)
    return Projection((basis @ columns).T, np.array(moduli), np.array(groups), coupling)


def _is_symplectic(form: Array) -> bool:
    """Whether every direction of a subspace has its partner in it."""
    return len(form) > 0 and len(form) % 2 == 0 and bool(np.linalg.cond(form) < _WORST_CONDITION)


def _last_steps(inside: Array, positive: Array, old_vectors: Array) -> Array:
    """Columns for what the old vectors have among the `positive` ones, beside the new modes.

    `inside` holds the modes' parts along `positive`, and `old_vectors` energies with the basis.
    """
    # Each direction lies either inside the modes or outside.
    shares, turn = np.linalg.eigh(inside.T @ inside)
    beyond = positive @ turn[:, shares < 1 / 2]
    span, lengths, _ = np.linalg.svd(beyond.T @ old_vectors, full_matrices=False)
    return beyond @ span[:, lengths > SMALLEST_STEP]
