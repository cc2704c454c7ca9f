"""Pictures of a sweep: frequencies, growth rates or energies against the swept value."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from numbers import Real
from typing import Any

import numpy as np

from parbdg.case.tables.wanted import QUASI_MOMENTUM
from parbdg.errors import InputError
from parbdg.plots.canvas import Canvas, legend_beside, require, say
from parbdg.plots.labels import Scales, caveats, key_label
from parbdg.plots.spectrum import GROWING, Numbers, chosen_modes, draw_dots, some_modes
from parbdg.storage.result import ResultData

# The names of more phases would overlap, unless they are slanted.
_MOST_UPRIGHT_NAMES = 4
# A crystal in 3D has so many branches of sound.
_MOST_GAPLESS = 4


class Series:
    """The points of a sweep in ascending order. One that failed has None for its result."""

    def __init__(
        self, key: str, values: Iterable[Any], results: Iterable[ResultData | None]
    ) -> None:
        values, results = list(values), list(results)
        if len(values) != len(results):
            raise InputError(f"there are {len(values)} values, but {len(results)} results")
        # Values that are no numbers, such as formulas, stand in the order given.
        self.key = key
        self.words = [] if all(isinstance(v, Real) for v in values) else values
        places = range(len(values)) if self.words else values
        self.points = sorted(zip(places, results, strict=True), key=lambda point: point[0])
        self.solved = [(x, result) for x, result in self.points if result is not None]
        if not self.solved:
            raise InputError("no point of this sweep is solved")
        self.scales = Scales(self.solved[0][1].case)

    @property
    def usual_kind(self) -> str:
        return "omega" if any(len(result.omega) for _, result in self.solved) else "energy"

    @property
    def band_axes(self) -> set[int]:
        """Those with a quasi-momentum, if that is what varies."""
        if not self.key.startswith(QUASI_MOMENTUM):
            return set()
        return {axis for _, result in self.solved for axis in result.case.bloch_axes}

    def caveats(self) -> list[str]:
        """Warnings differ from point to point by their numbers, so the first stands for all."""
        if not (affected := [(x, texts) for x, r in self.solved if (texts := caveats(r))]):
            return []
        x, texts = affected[0]
        where = f"At {len(affected)} of {len(self.points)} points, such as "
        return [f"{where}{self.words[x] if self.words else f'{x:g}'}: {texts[0]}", *texts[1:]]


def _ladders(
    result: ResultData, numbers: Numbers | None, band_axes: set[int]
) -> dict[object, list[float]]:
    ladders = defaultdict[object, list[float]](list)
    unit = Scales(result.case).frequency
    for mode in chosen_modes(result, numbers):
        # Modes with and against the flow cross. Without the symmetry, l_z is only a mean.
        is_backward = mode.angular_momentum is not None and mode.l_z < 0
        parity = tuple(sign for axis, sign in enumerate(mode.parity) if axis not in band_axes)
        symmetry = (parity, mode.angular_momentum, is_backward, mode.krein)
        ladders[symmetry].append(mode.omega * unit.size)
    return ladders


def _segments(series: Series, numbers: Numbers | None) -> Iterator[list[tuple[float, float]]]:
    """Join the n-th modes of each symmetry. A transition changes the count, so it breaks them."""
    band_axes = series.band_axes
    for (x, left), (next_x, right) in pairwise(series.points):
        if left and right and left.ground.phase == right.ground.phase:
            before, after = (_ladders(result, numbers, band_axes) for result in (left, right))
            for symmetry in [*(before | after)]:
                ladder, following = before[symmetry], after[symmetry]
                if band_axes:
                    ladder, following = _aligned(left, ladder, right, following)
                for here, there in zip(ladder, following, strict=False):
                    yield [(x, here), (next_x, there)]


def _aligned(
    left: ResultData, ladder: list[float], right: ResultData, following: list[float]
) -> tuple[list[float], list[float]]:
    """Two ladders of one symmetry, so that each band has the same place in both."""
    counts = range(_MOST_GAPLESS + 1)
    options = [(ladder, following)]
    # At the zone's centre the zero modes are not listed.
    if not left.case.bloch_axes:
        options = [([0.0] * count + ladder, following) for count in counts]
    elif not right.case.bloch_axes:
        options = [(ladder, [0.0] * count + following) for count in counts]
    elif sorted(left.krein[left.krein < 1]) != sorted(right.krein[right.krein < 1]):
        # The lowest modes have collided, or have passed through 0.
        options += [(ladder[count:], following) for count in counts]
        options += [(ladder, following[count:]) for count in counts]
    return min(options, key=_mean_step)


def _mean_step(ladders: tuple[list[float], list[float]]) -> float:
    steps = [abs(here - there) for here, there in zip(*ladders, strict=False)]
    return float(np.mean(steps)) if steps else np.inf


def _frame(canvas: Canvas, series: Series, panels: Sequence[Any]) -> None:
    """The swept axis, with the failed points, and the phases above it."""
    axes = panels[0]
    canvas.titles = [""]
    if failed := [x for x, result in series.points if result is None]:
        style = {"transform": axes.get_xaxis_transform(), "clip_on": False, "label": "failed"}
        axes.plot(failed, [0] * len(failed), "kx", **style)
    if axes.get_legend_handles_labels()[0]:
        legend_beside(axes)
    panels[-1].set_xlabel(key_label(series.key))
    if series.words:
        panels[-1].set_xticks(range(len(series.words)), map(str, series.words), parse_math=False)
    runs = [list(run) for _, run in groupby(series.solved, lambda point: point[1].ground.phase)]
    phases = [run[0][1].ground.phase for run in runs]
    borders = [(left[-1][0] + right[0][0]) / 2 for left, right in pairwise(runs)]
    low, high = axes.get_xlim()
    spans = list(pairwise([low, *borders, high]))
    for panel in panels:
        for span in spans[1::2]:
            panel.axvspan(*span, color="0.93", linewidth=0, zorder=0)
        panel.set_xlim(low, high)
    if phases != ["scalar"]:
        top = axes.secondary_xaxis("top")
        top.set_xticks([sum(span) / 2 for span in spans], phases)
        top.tick_params(length=0, labelrotation=30 if len(runs) > _MOST_UPRIGHT_NAMES else 0)


def _growth(axes: Any, series: Series) -> None:
    rates = [(x, r.growth_rate * Scales(r.case).rate.size if r else None) for x, r in series.points]
    fastest = [
        r.largest_growth_rate * Scales(r.case).rate.size if r else np.nan for _, r in series.points
    ]
    axes.plot([x for x, _ in rates], fastest, ".-", color="0.6", lw=0.8, ms=4)
    if dots := [(x, rate) for x, each in rates if each is not None for rate in each if rate]:
        axes.scatter(*zip(*dots, strict=True), 16, GROWING, zorder=3)
    elif not np.nanmax(fastest):
        axes.set(ylim=(-0.05, 1), yticks=[0])
        say(axes, "no mode grows")
    axes.set_ylabel(series.scales.rate.label("growth rate", r"\Gamma").replace(" (", "\n("))


def _check_modes(series: Series, numbers: Numbers | None = None) -> None:
    some_modes(max((result for _, result in series.solved), key=lambda r: len(r.omega)), numbers)


def frequencies(canvas: Canvas, series: Series, modes: Numbers | None = None) -> None:
    """With the growth rates below, if any mode grows and there is a panel for them."""
    _check_modes(series, modes)
    grows = any(result.largest_growth_rate for _, result in series.solved)
    count = 2 if grows and len(canvas.ax) != 1 else 1
    size = (7.5, 3.0 + 1.3 * count)
    ratios = [2, 1][:count]
    panels = canvas.panels(count, 1, size, sharex=True, height_ratios=ratios)
    lines = require("matplotlib.collections").LineCollection
    panels[0].add_collection(lines(list(_segments(series, modes)), colors="0.65", linewidths=0.8))
    dots = [
        (x, mode.omega * Scales(result.case).frequency.size, mode)
        for x, result in series.solved
        for mode in chosen_modes(result, modes)
    ]
    draw_dots(panels[0], dots)
    panels[0].set_ylabel(series.scales.frequency.label("frequency", r"\omega"))
    panels[0].set_ylim(bottom=0)
    if count == 2:
        _growth(panels[1], series)
    _frame(canvas, series, panels)


def growth_rates(canvas: Canvas, series: Series) -> None:
    _check_modes(series)
    (axes,) = canvas.panels(1, 1, (7.0, 3.5))
    _growth(axes, series)
    _frame(canvas, series, [axes])


def energies(canvas: Canvas, series: Series) -> None:
    (axes,) = canvas.panels(1, 1, (7.0, 4.0))
    dots = [(x, r.ground.energy * Scales(r.case).energy.size) for x, r in series.solved]
    axes.plot(*zip(*dots, strict=True), "o-", ms=4, lw=0.8)
    axes.set_ylabel(series.scales.energy.label("energy per atom", "E"))
    _frame(canvas, series, [axes])
