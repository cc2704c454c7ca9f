"""Fields kept in their sector, and unfolded one box at a time when they are asked for."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from math import prod

import numpy as np

from parbdg.arrays import Array, Box, box_shape, empty_box, spread
from parbdg.grid.axis import Axis
from parbdg.grid.space import Axes, Parity, Piece
from parbdg.parallel.exchange import redistribute
from parbdg.parallel.team import Team


@dataclass(frozen=True)
class FoldedField:
    """basis @ (sum of weight * term), transposed by `order` and mirrored by parity.

    Each term is this rank's `box` of a field in the channel that `basis` spans. Ranks of other
    groups have no terms. The field is complex if `basis` is.
    """

    terms: tuple[tuple[float, Array], ...]
    box: Box
    axes: Axes
    parity: Parity
    basis: Array
    order: tuple[int, ...]
    weighted: bool = True
    """Whether the terms carry the root of the quadrature weights."""

    @staticmethod
    def of(piece: Piece, weighted: bool = True) -> "FoldedField":
        order = tuple(range(len(piece.axes)))
        identity = np.eye(len(piece.data), dtype=piece.data.dtype)
        return FoldedField(
            ((1.0, piece.data),), piece.box, piece.axes, piece.parity, identity, order, weighted
        )

    def copy(self) -> "FoldedField":
        """One that does not keep alive the blocks that its terms are rows of."""
        return replace(self, terms=tuple((weight, term.copy()) for weight, term in self.terms))

    def components(self, team: Team, box: Box, out: Array | None = None) -> list[Array | None]:
        """Collective: each component's values in a box of the whole grid; None if all zero."""
        if not self.basis.any():
            return [None] * len(self.basis)
        runs = [
            _runs(axis, self.parity[source], wanted)
            for axis, source, wanted in zip(self.axes, self.order, box, strict=True)
        ]
        needed = empty_box(len(box))
        if all(runs):
            needed = tuple(
                slice(min(run.stored.start for run in line), max(run.stored.stop for run in line))
                for line in runs
            )
        data = redistribute(team, *self._held(), needed)
        components: list[Array | None] = []
        for n, part in enumerate(np.tensordot(self.basis, data, 1)):
            if self.basis[n].any():
                target = np.empty(box_shape(box), part.dtype) if out is None else out[n]
                components.append(_unfolded(part, needed, runs, target))
            else:
                components.append(None)
        return components

    def _untransposed(self) -> tuple[Array, Box]:
        """This rank's plain values in the channel, and their box."""
        dimension = len(self.box)
        if not self.terms:
            nothing = empty_box(dimension)
            return np.empty((self.basis.shape[1], *box_shape(nothing)), self.basis.dtype), nothing
        data = reduce(np.add, [weight * term for weight, term in self.terms])
        # Ranks without terms can tell the type of what they receive by the basis alone.
        data = data.astype(np.result_type(data, self.basis), copy=False)
        for index, axis in enumerate(self.axes if self.weighted else ()):
            data /= spread(axis.root_weights[self.box[index]], index, dimension)
        return data, self.box

    def _held(self) -> tuple[Array, Box]:
        """The same, transposed."""
        data, box = self._untransposed()
        held = tuple(box[source] for source in self.order)
        return data.transpose(0, *(1 + source for source in self.order)), held

    def values(self, team: Team, box: Box) -> Array:
        """Collective: shape (components, *box), without the weights."""
        values = np.zeros((len(self.basis), *box_shape(box)), self.basis.dtype)
        self.components(team, box, values)
        return values


@dataclass(frozen=True)
class _Run:
    """A stretch of an axis that is a copy of stored points, or their mirror image."""

    target: slice
    stored: slice
    mirrored: bool
    sign: int


def _runs(axis: Axis, parity: int, wanted: slice) -> list[_Run]:
    turn = min(max(axis.size, wanted.start), wanted.stop)
    length, before = wanted.stop - wanted.start, turn - wanted.start
    image = slice(axis.points - wanted.stop + 1, axis.points - turn + 1)
    runs = [
        _Run(slice(0, before), slice(wanted.start, turn), False, 1),
        _Run(slice(before, length), image, True, parity),
    ]
    return [run for run in runs if run.target.start < run.target.stop]


def _unfolded(data: Array, held: Box, runs: list[list[_Run]], result: Array) -> Array:
    for corner in product(*runs):
        stored = tuple(
            slice(run.stored.start - part.start, run.stored.stop - part.start)
            for run, part in zip(corner, held, strict=True)
        )
        mirrored = tuple(axis for axis, run in enumerate(corner) if run.mirrored)
        source = np.flip(data[stored], mirrored)
        sign = float(prod(run.sign for run in corner))
        np.multiply(source, sign, out=result[tuple(run.target for run in corner)])
    return result
