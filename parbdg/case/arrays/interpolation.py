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


def _range_of_cell(
    left: Array, right: Array, curvatures: tuple[Array, Array], widths: Array
) -> tuple[Array, Array]:
    """Only an extremum, where both ends of the cell curve alike, may leave the ends' range."""
    dip = widths**2 * np.maximum(np.minimum(*curvatures), 0)
    bulge = widths**2 * -np.minimum(np.maximum(*curvatures), 0)
    return np.minimum(left, right) - dip, np.maximum(left, right) + bulge


def _series(values: Array, nodes: Array, targets: Array) -> Array:
    """From the shape (nodes, lines) to (targets, lines)."""

    def divided(differences: Array, order: int) -> Array:
        """The divided differences of this order, from those of the order below."""
        return np.diff(differences, axis=0) / (nodes[order:] - nodes[:-order])[:, None]

    def distance(index: Array) -> Array:
        return (targets - nodes[index])[:, None]

    cells, places = _cells(nodes, targets)
    nearest, on_node = values[np.where(places > 0.5, cells + 1, cells)], _is_on_node(places)
    if on_node.all():
        return nearest
    left, right, weight = values[cells], values[cells + 1], places[:, None]
    best = estimate = (1 - weight) * left + weight * right
    low, high = np.minimum(left, right), np.maximum(left, right)
    # The stencil's first node, and the product of the distances to all its nodes.
    start, product = cells, distance(cells) * distance(cells + 1)
    odd = divided(values, 1)
    for width in range(2, min(_WIDEST, len(nodes) - 2) + 1, 2):
        even = divided(odd, width)
        odd = divided(even, width + 1)
        # One more node on each side, or two on one side at the ends of the data.
        wider = np.clip(start - 1, 0, len(nodes) - width - 2)
        ends = even[wider], even[wider + 1]
        term = abs(product) * np.maximum(abs(ends[0]), abs(ends[1]))
        if width == 2:
            first_term = term
            low, high = _range_of_cell(left, right, ends, np.diff(nodes)[cells, None])
        else:
            converges = term < first_term * _CONVERGENCE ** (width // 2 - 1)
            best = np.where(converges, estimate, best)
        # The first node of the stencil once it has one of the two new nodes.
        between = np.clip(start - 1, wider, wider + 1)
        to_first_new = distance(np.where(between < start, between, between + width))
        to_second_new = distance(np.where(wider < between, wider, wider + width + 1))
        estimate = estimate + product * (even[between] + to_first_new * odd[wider])
        product = product * to_first_new * to_second_new
        start = wider
    # Not np.clip, which would pass on the NaN of a range beside an infinite wall.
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
