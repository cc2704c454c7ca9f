"""Interpolation along one axis: of high order where the data are smooth, and without ringing.

Newton's series is summed outwards from a point's cell, two nodes at a time. The point takes the
widest stencil whose next term shows the series to converge. Beside a step that is the cell itself.
"""

import numpy as np

from parbdg.arrays import Array

_WIDEST = 12
# How far each pair of terms must fall. A wave needs five nodes in its period for it.
_CONVERGENCE = 0.3
_ON_A_NODE = 1e-9


def _cells(nodes: Array, targets: Array) -> tuple[Array, Array]:
    """The cell of each target, and its place in it from 0 to 1."""
    cells = np.clip(np.searchsorted(nodes, targets) - 1, 0, len(nodes) - 2)
    return cells, (targets - nodes[cells]) / (nodes[cells + 1] - nodes[cells])


def _is_on_node(places: Array) -> Array:
    return np.minimum(places, 1 - places) < _ON_A_NODE


def nodes_needed(nodes: Array, targets: Array) -> slice:
    """The part of the nodes that gives the same values as all of them."""
    cells, places = _cells(nodes, targets)
    if _is_on_node(places).all():
        return slice(cells.min(), cells.max() + 2)
    first = min(cells.min() - _WIDEST // 2, len(nodes) - _WIDEST - 2)
    return slice(max(first, 0), max(cells.max() + _WIDEST // 2 + 2, _WIDEST + 2))


def _series(values: Array, nodes: Array, targets: Array) -> Array:
    """Along the first of two axes."""

    def divided(differences: Array, order: int) -> Array:
        return np.diff(differences, axis=0) / (nodes[order:] - nodes[:-order])[:, None]

    def distance(index: Array) -> Array:
        return (targets - nodes[index])[:, None]

    cells, places = _cells(nodes, targets)
    nearest, on_node = values[cells + (places > 0.5)], _is_on_node(places)
    if on_node.all():
        return nearest
    left, right, weight = values[cells], values[cells + 1], places[:, None]
    best = estimate = (1 - weight) * left + weight * right
    low, high = np.minimum(left, right), np.maximum(left, right)
    start, product, odd = cells, distance(cells) * distance(cells + 1), divided(values, 1)
    for width in range(2, min(_WIDEST, len(nodes) - 2) + 1, 2):
        even, wider = divided(odd, width), np.clip(start - 1, 0, len(nodes) - width - 2)
        odd, ends = divided(even, width + 1), (even[wider], even[wider + 1])
        term = abs(product) * np.maximum(abs(ends[0]), abs(ends[1]))
        if width == 2:
            # Only an extremum, where both ends of the cell curve alike, may leave their range.
            bound, squares = term, np.diff(nodes)[cells, None] ** 2
            low = low - squares * np.maximum(np.minimum(*ends), 0)
            high = high - squares * np.minimum(np.maximum(*ends), 0)
        else:
            best = np.where(term < bound * _CONVERGENCE ** (width // 2 - 1), estimate, best)
        middle = np.clip(start - 1, wider, wider + 1)
        step = distance(np.where(middle < start, middle, middle + width))
        estimate = estimate + product * (even[middle] + step * odd[wider])
        product = product * step * distance(np.where(wider < middle, wider, wider + width + 1))
        start = wider
    limited = np.where(best < low, low, np.where(best > high, high, best))
    return np.where(on_node[:, None], nearest, limited)


def interpolate(values: Array, nodes: Array, targets: Array, axis: int) -> Array:
    """From ascending nodes to targets between them. A cell with an infinite end is infinite."""
    if values.dtype.kind == "c":
        parts = interpolate(np.stack([values.real, values.imag], -1), nodes, targets, axis)
        return np.ascontiguousarray(parts).view(complex)[..., 0]
    moved = np.moveaxis(values, axis, 0)
    lines = moved.reshape(len(nodes), -1)
    result = np.empty((len(targets), lines.shape[1]))
    # The right half is worked as a mirror image, so that even data stay even to the last bit.
    for sign, half in ((1, targets <= 0), (-1, targets > 0)):
        if half.any():
            own, wanted = sign * nodes[::sign], sign * targets[half]
            part = nodes_needed(own, wanted)
            with np.errstate(all="ignore"):
                result[half] = _series(lines[::sign][part], own[part], wanted)
    return np.moveaxis(result.reshape(len(targets), *moved.shape[1:]), 0, axis)
