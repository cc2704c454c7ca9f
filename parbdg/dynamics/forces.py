"""What all terms but the free motion do to a complex field.

`MeanField` does the same with a matrix at every point, which the Hessians need. Here a form that
only weighs the components costs one product, and the others are applied in batches that stay in the
cache. So a step needs few whole fields.
"""

from collections.abc import Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from parbdg.arrays import BATCH_ENTRIES, Array, as_complex, as_rows, batches, flatten, mix
from parbdg.grid.space import Space
from parbdg.physics.terms.base import DensityTerm, LinearTerm, Term


class Part(NamedTuple):
    """A term times a number, and the space that keeps what the term has worked out."""

    term: Term
    space: Space
    strength: float = 1.0


def _weights_of(form: Array) -> Array | None:
    """If its density is a weighted sum of the components' own: those weights."""
    weights = np.diag(form)[: len(form) // 2]
    return weights if np.array_equal(form, np.diag(np.tile(weights, 2))) else None


class Forces:
    """Vectors have the shape (C, *box), and carry the root of the weights."""

    def __init__(self, space: Space, parts: Sequence[Part]) -> None:
        self._space = space
        self._cell = prod(axis.spacing for axis in space.axes)
        self._flows = [part.term for part in parts if isinstance(part.term, LinearTerm)]
        local = [
            (p.term, p) for p in parts if isinstance(p.term, DensityTerm) and p.term.forms.any()
        ]
        # Terms share a density wherever they have the same form. Those that mix components go last.
        forms = {form.tobytes(): form for term, _ in local for form in term.forms}
        weights = {key: w for key, form in forms.items() if (w := _weights_of(form)) is not None}
        mixing = {key: form for key, form in forms.items() if key not in weights}
        order = [*weights, *mixing]
        self._local = [
            (term, part, [order.index(form.tobytes()) for form in term.forms])
            for term, part in local
        ]
        self._weights = np.array(list(weights.values()))
        self._mixing = np.array(list(mixing.values()))
        rows = 2 * self._weights.shape[1] * (1 + len(mixing))
        self._batches = batches(prod(space.shape), BATCH_ENTRIES // rows)

    @property
    def fastest_flow(self) -> float:
        """The highest frequency that the terms with derivatives give a wave on the grid."""
        axes = self._space.axes
        k = [axis.largest_wavenumber for axis in axes]
        moving = sum(term.drift_speed(a) * k[a] for term in self._flows for a in range(len(k)))
        turning_rate = sum(term.turning_rate for term in self._flows)
        if not turning_rate:
            return moving
        return moving + turning_rate * (axes[0].half_width * k[1] + axes[1].half_width * k[0])

    def _densities(self, vector: Array) -> Array:
        flat, count = flatten(vector), len(self._weights)
        densities = np.empty((count + len(self._mixing), flat.shape[1]))
        for points in self._batches:
            values = flat[:, points]
            squares = values.real**2
            squares += values.imag**2
            densities[:count, points] = mix(self._weights / self._cell, squares)
            if len(self._mixing):
                rows = as_rows(values)
                turned = (self._mixing / self._cell) @ rows
                densities[count:, points] = np.einsum("aip,ip->ap", turned, rows)
        return densities.reshape(len(densities), *self._space.shape)

    def _each_term(self, vector: Array) -> Iterator[tuple[DensityTerm, Part, list[int], Array]]:
        """With the places of its densities among all, and their values."""
        densities = self._densities(vector)
        for term, part, places in self._local:
            is_single = len(places) == 1
            yield term, part, places, densities[places[0], None] if is_single else densities[places]

    def _potentials(self, vector: Array) -> Array:
        """The energy's derivative by each density."""
        potentials = np.zeros((len(self._weights) + len(self._mixing), *self._space.shape))
        for term, part, places, n in self._each_term(vector):
            for place, potential in zip(places, term.potential(part.space, n), strict=True):
                potentials[place] += potential if part.strength == 1 else part.strength * potential
        return flatten(potentials)

    def _flow(self, vector: Array) -> Array:
        """As real rows."""
        space, rows = self._space, as_rows(vector)[None]
        first, *others = (term.apply(space, term.forms, rows, space.even) for term in self._flows)
        return sum(others, first)[0]

    def apply(self, vector: Array, levels: Array) -> Array:
        """Their part of H, less a level for each component, times a vector that this uses up."""
        flow = flatten(self._flow(vector)) if self._flows else None
        own, mixing = np.split(self._potentials(vector), [len(self._weights)])
        flat = flatten(vector)
        for points in self._batches:
            values = flat[:, points]
            added = [] if flow is None else [flow[:, points]]
            if len(mixing):
                turned = self._mixing @ as_rows(values)
                added.append(np.einsum("ap,aip->ip", mixing[:, points], turned))
            values *= mix(self._weights.T, own[:, points]) - levels[:, None]
            for rows in added:
                values += as_complex(rows, len(values))
        return flat.reshape(vector.shape)

    def energy(self, vector: Array) -> float:
        """This rank's share."""
        energy = float(np.vdot(as_rows(vector), self._flow(vector))) if self._flows else 0.0
        for term, part, _, n in self._each_term(vector):
            density = term.energy(part.space, n, term.potential(part.space, n))
            energy += part.strength * self._cell * float(density.sum())
        return energy
