"""The frequencies of a sweep against the swept value."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

from parbdg.plots.canvas import new_figure, require
from parbdg.storage.result import BRANCHES
from parbdg.sweep.points import Point, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Segment = tuple[tuple[float, float], tuple[float, float]]


def _frequencies(summary: Summary) -> list[float]:
    return [omega * (summary.hertz or 1) for omega in summary.omega]


def _ladders(summary: Summary) -> dict[tuple[int | None, ...], list[float]]:
    ladders = defaultdict(list)
    for symmetry, frequency in zip(summary.symmetries, _frequencies(summary), strict=True):
        ladders[symmetry].append(frequency)
    return ladders


def _segments(points: Sequence[Point]) -> Iterator[Segment]:
    """Join the n-th modes of each symmetry. A transition changes the count, so it breaks them."""
    for left, right in pairwise(points):
        if left.summary and right.summary and left.summary.phase == right.summary.phase:
            following = _ladders(right.summary)
            for symmetry, ladder in _ladders(left.summary).items():
                for here, there in zip(ladder, following[symmetry], strict=False):
                    yield (left.value, here), (right.value, there)


def _mark_phases(axes: "Axes", solved: Sequence[tuple[float, Summary]]) -> None:
    runs = [list(run) for _, run in groupby(solved, lambda pair: pair[1].phase)]
    borders = [(left[-1][0] + right[0][0]) / 2 for left, right in pairwise(runs)]
    low, high = axes.get_xlim()
    spans = list(pairwise([low, *borders, high]))
    for span in spans[1::2]:
        axes.axvspan(*span, color="0.93", linewidth=0, zorder=0)
    axes.set_xlim(low, high)
    top = axes.secondary_xaxis("top")
    top.set_xticks([sum(span) / 2 for span in spans], [run[0][1].phase for run in runs])
    top.tick_params(length=0, labelrotation=30 if len(runs) > 4 else 0)


def draw_branches(key: str, points: Sequence[Point]) -> "Figure":
    """At least one point must be solved."""
    points = sorted(points, key=lambda point: point.value)
    solved = [(point.value, point.summary) for point in points if point.summary]
    figure = new_figure()
    axes = figure.subplots()
    lines = require("matplotlib.collections").LineCollection(
        list(_segments(points)), colors="0.65", linewidths=0.8, zorder=1
    )
    axes.add_collection(lines)
    # Each is smaller than the one before, so that degenerate branches stay visible.
    for index, (branch, marker, size) in enumerate(zip(BRANCHES, "osD", (36, 16, 7), strict=True)):
        dots = [
            (value, frequency)
            for value, summary in solved
            for label, frequency in zip(summary.branches, _frequencies(summary), strict=True)
            if label == branch
        ]
        if dots:
            x, y = zip(*dots, strict=True)
            axes.scatter(x, y, size, f"C{index}", marker=marker, linewidths=0, label=branch)
    if failed := [point.value for point in points if point.status == "failed"]:
        axes.plot(failed, [0] * len(failed), "x", color="C3", clip_on=False, label="failed")
    axes.set_xlabel(key)
    axes.set_ylabel("frequency (Hz)" if solved[0][1].hertz else r"frequency $\omega$")
    axes.set_ylim(bottom=0)
    _mark_phases(axes, solved)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
