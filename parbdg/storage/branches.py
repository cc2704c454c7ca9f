"""The modes of successive results, joined into branches by their overlaps.

A mode of negative energy is taken as its mirror image (conj v, conj u), which has a positive norm
and a negative frequency. So a branch passes smoothly through zero. A mode that grows and oscillates
is two branches that have collided: it goes on the positive one, and its mirror image on the other.

Where a step is too long for overlaps to tell, modes of one symmetry keep their order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.states.search import ALIKE
from parbdg.storage.outlines import Outlines, comparable_outlines
from parbdg.storage.result import ResultData

NOT_LISTED = -1
# The least squared overlap within a branch. In the middle of an avoided crossing it is 0.5.
_LEAST_OVERLAP = 0.35
# Where the state has jumped to another, a mode has to keep most of itself.
_LEAST_AFTER_A_JUMP = 0.5
# From this one on a match is certain. After a long step, a mode with two more nodes may reach 0.6.
_CERTAIN = 0.8
# Modes whose frequencies agree to this share of 1 + |omega| may be any mixtures of each other.
_DEGENERATE = 1e-6
# Between two multiplets, the single modes' overlaps count this much, to break the tie.
_TIE_BREAK = 0.1
# A component has a phase of its own if its overlap is this share of the largest component's.
_HAS_A_PHASE = 1e-4


@dataclass(frozen=True)
class _Entries:
    """One result's modes and mirror images, or the latest one of each branch."""

    modes: Array
    """The place of each among its result's modes, or NOT_LISTED."""
    frequencies: Array
    """Signed, with the growth rate as imaginary part."""
    symmetries: Array
    """Texts, which are equal for modes that have the same labels."""
    vectors: Array
    """Of unit length, in the shape (entries, frames, numbers). Without outlines they are zero."""

    def only(self, places: Array) -> "_Entries":
        return _Entries(*(values[places] for values in vars(self).values()))

    def followed_by(self, other: "_Entries") -> "_Entries":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Entries(*map(np.concatenate, pairs))

    def degenerate(self) -> Array:
        """For each pair, 1 if they are of one multiplet, and else 0."""
        distances = np.abs(self.frequencies[:, None] - self.frequencies)
        return np.where(distances <= _DEGENERATE * (1 + np.abs(self.frequencies)), 1.0, 0.0)

    def of_symmetry(self, symmetry: str) -> Array:
        """The places of those entries, the lowest first."""
        places = np.flatnonzero(self.symmetries == symmetry)
        return places[np.argsort(self.modes[places])]


class _Comparison(NamedTuple):
    """Of a result's state with the one before."""

    frame: int = 0
    """That of the outlines in which they are most alike."""
    has_jumped: bool = False


class Branches:
    """Each array has a row for each result and a column for each branch."""

    def __init__(self, results: Sequence[ResultData] = ()) -> None:
        self._results: list[ResultData] = []
        self._rows: list[_Entries] = []
        self._states: list[Array] = []
        self.join(results)

    def join(self, results: Sequence[ResultData]) -> None:
        """These in place of the earlier ones. What both lists begin with is not joined again."""
        kept = 0
        while kept < min(len(results), len(self._results)) and results[kept] is self._results[kept]:
            kept += 1
        del self._rows[kept:], self._states[kept:]
        self._results = list(results)
        outlines = comparable_outlines(results)
        for place in range(kept, len(results)):
            self._add(results[place], outlines[place] if outlines else None)
        shape = (len(results), len(self._rows[-1].modes) if results else 0)
        self.modes = np.full(shape, NOT_LISTED)
        """The place of each branch's mode among those of the result."""
        frequencies = np.zeros(shape, complex)
        for place, row in enumerate(self._rows):
            self.modes[place, : len(row.modes)] = row.modes
            frequencies[place, : len(row.modes)] = row.frequencies
        self.omega = np.where(self.modes == NOT_LISTED, np.nan, frequencies.real)
        """Negative for negative energy, and for the mirror image of a mode that grows."""
        self.growth_rate = np.where(self.modes == NOT_LISTED, np.nan, frequencies.imag)

    def without_mirror_images(self) -> Array:
        """`omega`, with each mode of a result once."""
        omega = np.where((self.growth_rate > 0) & (self.omega < 0), np.nan, self.omega)
        return omega[:, ~np.isnan(omega).all(axis=0)]

    def _add(self, result: ResultData, outlines: Outlines | None) -> None:
        comparison = _Comparison()
        if outlines and self._states:
            outlines, comparison = _compared_with(self._states[-1], outlines)
        if outlines:
            self._states.append(outlines.state)
        blank = np.zeros((len(result.omega), 2, 1, 1, 1))
        entries = _entries(result, outlines.modes if outlines else blank)
        self._rows.append(
            _continued(self._rows[-1], entries, comparison) if self._rows else entries
        )


def _compared_with(last_state: Array, outlines: Outlines) -> tuple[Outlines, _Comparison]:
    """The outlines come back with each component in phase with the last state's."""
    products = np.sum(outlines.state.conj() * last_state, axis=-1)
    lengths = [np.linalg.norm(state, axis=(1, 2)) for state in (outlines.state, last_state)]
    likeness = np.abs(products).sum(axis=1) / np.prod(lengths, axis=0)
    frame = int(np.argmax(likeness))
    overlaps = products[frame]
    largest = overlaps[np.argmax(np.abs(overlaps))]
    overlaps[np.abs(overlaps) < _HAS_A_PHASE * abs(largest)] = largest
    phases = np.exp(1j * np.angle(overlaps))[:, None]
    modes = outlines.modes * np.array([phases, phases.conj()])[:, None]
    comparison = _Comparison(frame, has_jumped=bool(likeness[frame] < ALIKE))
    return replace(outlines, state=phases * outlines.state, modes=modes), comparison


def _entries(result: ResultData, outlines: Array) -> _Entries:
    """`outlines` has the shape of `Outlines.modes`."""
    symmetries = []
    for mode in result.modes:
        # Modes with and against the flow cross. Without the symmetry, l_z is only a mean.
        is_backward = mode.angular_momentum is not None and mode.l_z < 0
        labels = (mode.branch, mode.parity, mode.angular_momentum, is_backward, mode.krein)
        symmetries.append(str((result.ground.phase, *labels)))
    plain = _Entries(
        np.arange(len(result.omega)),
        result.omega + 1j * result.growth_rate,
        np.array(symmetries, str),
        _unit(flatten(outlines.swapaxes(1, 2), 2)),
    )
    mirrored = _Entries(
        plain.modes,
        -plain.frequencies.conj(),
        np.char.add("mirrored ", plain.symmetries),
        _unit(flatten(outlines[:, ::-1].conj().swapaxes(1, 2), 2)),
    )
    has_mirror = (result.krein < 0) | ((result.krein == 0) & (result.omega > 0))
    entries = plain.only(result.krein >= 0).followed_by(mirrored.only(has_mirror))
    return entries.only(np.argsort(entries.modes, kind="stable"))


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return (vectors / np.where(lengths > 0, lengths, 1)).astype(np.complex64)


def _continued(before: _Entries, new: _Entries, comparison: _Comparison) -> _Entries:
    """An entry for each branch of `before`, and then one for each branch that begins here."""
    frame, has_jumped = comparison
    count, is_listed = len(before.modes), before.modes != NOT_LISTED
    both = replace(before, modes=np.full(count, NOT_LISTED)).followed_by(new)
    places = np.arange(count)
    free = np.arange(len(new.modes))
    # A branch that has left the list may come back, but gets only what the others leave.
    for branches in (np.flatnonzero(is_listed), np.flatnonzero(~is_listed)):
        if len(branches) and len(free):
            old, candidates = before.only(branches), new.only(free)
            overlaps = old.vectors[:, frame] @ candidates.vectors[:, frame].conj().T
            rows, columns = _matches(old, candidates, overlaps, has_jumped)
            both.vectors[count + free] = _unmixed(candidates, overlaps[rows], columns)
            places[branches[rows]] = count + free[columns]
            free = np.delete(free, columns)
    return both.only(np.append(places, count + free))


def _matches(
    old: _Entries, new: _Entries, overlaps: Array, has_jumped: bool
) -> tuple[Array, Array]:
    """The places of the pairs in both lists."""
    from scipy.optimize import linear_sum_assignment  # It is slow to import.

    squares = np.abs(overlaps) ** 2
    old_multiplets, multiplets = old.degenerate(), new.degenerate()
    sizes = np.minimum.outer(old_multiplets.sum(axis=1), multiplets.sum(axis=0))
    shared = np.minimum(old_multiplets @ squares @ multiplets / sizes, 1)
    least = _LEAST_AFTER_A_JUMP if has_jumped else _LEAST_OVERLAP
    scores = np.where(shared > least, shared + _TIE_BREAK * squares, 0)
    if np.all(old.modes != NOT_LISTED) and not has_jumped:
        scores[_kept_in_order(old, new, shared)] = _CERTAIN
    rows, columns = linear_sum_assignment(scores, maximize=True)
    is_match = scores[rows, columns] > 0
    return rows[is_match], columns[is_match]


def _kept_in_order(old: _Entries, new: _Entries, overlaps: Array) -> Array:
    """Marks the n-th modes of a symmetry, from where their squared overlaps fade away."""
    marks = np.zeros(overlaps.shape, bool)
    for symmetry in np.unique(old.symmetries):
        has_faded = not old.vectors.any()
        for row, column in zip(old.of_symmetry(symmetry), new.of_symmetry(symmetry), strict=False):
            is_uncertain = max(overlaps[row].max(), overlaps[:, column].max()) < _CERTAIN
            has_faded = is_uncertain and (has_faded or overlaps[row, column] > _LEAST_OVERLAP)
            marks[row, column] = has_faded
    return marks


def _unmixed(new: _Entries, overlaps: Array, columns: Array) -> Array:
    """The vectors, with each multiplet turned to fit the branches that it continues.

    Where branches cross, their modes may be mixed. `overlaps` has a row for each of `columns`.
    """
    vectors = new.vectors.copy()
    for members in {tuple(np.flatnonzero(marks)) for marks in new.degenerate()}:
        is_inside = np.isin(columns, members)
        if len(members) > 1 and is_inside.any():
            left, _, right = np.linalg.svd(overlaps[np.ix_(is_inside, members)])
            right[: len(left)] = left @ right[: len(left)]
            places = [*columns[is_inside], *np.setdiff1d(members, columns)]
            vectors[places] = _unit(np.tensordot(right, new.vectors[list(members)], 1))
    return vectors
