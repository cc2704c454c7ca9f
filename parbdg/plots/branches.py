"""Pictures of a sweep over one key: frequencies, growth rates or any column against its value."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.case.tables.wanted import QUASI_MOMENTUM
from parbdg.plots.canvas import Canvas, legend_beside, require, say
from parbdg.plots.labels import Scales, key_label
from parbdg.plots.series import Line, column_label, has_even_ratios
from parbdg.plots.spectrum import GROWING, Numbers, chosen_modes, draw_dots, some_modes
from parbdg.storage.branches import Branches
from parbdg.storage.result import STABILITIES

# The names of more phases would overlap, unless they are slanted.
_MOST_UPRIGHT_NAMES = 4
# A crystal in 3D has so many branches of sound.
_MOST_GAPLESS = 4
# More curves than this get no legend.
_MOST_IN_A_LEGEND = 10
_EVENT_LINES = {"fold": ("fold", "--"), "stability": ("change of stability", ":")}
_STABILITY_COLOURS = dict(zip(STABILITIES, ("C0", "C1", GROWING), strict=True))


def _branch_lines(series: Line, numbers: Numbers | None) -> list[Array]:
    """For each branch, rows of a value and a frequency. NaN breaks the line."""
    places, results = zip(*series.solved, strict=True)
    branches = Branches(results)
    omega = branches.omega * [[Scales(result.case).frequency.size] for result in results]
    if series.key.startswith(QUASI_MOMENTUM):
        for row, result in enumerate(results):
            if not result.case.bloch_axes:
                omega[row, _sound_branches(omega, row)] = 0
    if numbers is not None:
        omega[~np.isin(branches.modes + 1, numbers) & (omega != 0)] = np.nan
    return [np.column_stack([places, column]) for column in omega.T]


def _sound_branches(omega: Array, centre: int) -> list[int]:
    """Those that end in the zero modes, which the zone's centre does not list."""
    found = []
    ceiling = np.nanmax(np.abs(omega[centre]), initial=0) or np.inf
    for beside in {max(centre - 1, 0), min(centre + 1, len(omega) - 1)}:
        lowest = np.argsort(np.abs(omega[beside]))[:_MOST_GAPLESS]
        found += [
            n for n in lowest if np.isnan(omega[centre, n]) and abs(omega[beside, n]) < ceiling
        ]
    return found


def _frame(canvas: Canvas, series: Line, panels: Sequence[Any]) -> None:
    """The swept axis, with the failed points and the events, and the phases above it."""
    axes = panels[0]
    canvas.titles = [""]
    if has_even_ratios(x for x, _ in series.points):
        for panel in panels:
            panel.set_xscale("log")
    if failed := [x for x, result in series.points if result is None]:
        style = {"transform": axes.get_xaxis_transform(), "clip_on": False, "label": "failed"}
        axes.plot(failed, [0] * len(failed), "kx", zorder=4, **style)
    for panel in panels:
        _mark_events(panel, series, is_named=panel is axes)
        if panel.get_legend_handles_labels()[0]:
            legend_beside(panel)
    panels[-1].set_xlabel(key_label(series.key))
    if series.words:
        panels[-1].set_xticks(range(len(series.words)), map(str, series.words), parse_math=False)
    if not series.has_folds:
        _mark_phases(series, panels)


def _mark_events(axes: Any, series: Line, is_named: bool) -> None:
    for kind, (name, dashes) in _EVENT_LINES.items():
        for count, value in enumerate(value for own, value in series.events if own == kind):
            label = name if is_named and not count else None
            axes.axvline(value, color="0.3", linestyle=dashes, linewidth=0.8, label=label)


def _mark_phases(series: Line, panels: Sequence[Any]) -> None:
    axes, ascending = panels[0], sorted(series.solved, key=lambda point: point[0])
    runs = [list(run) for _, run in groupby(ascending, lambda point: point[1].ground.phase)]
    phases = [run[0][1].ground.phase for run in runs]
    scale = axes.xaxis.get_transform()

    def middle(*ends: float) -> float:
        return float(scale.inverted().transform(scale.transform(np.array(ends)).mean()).item())

    borders = [middle(left[-1][0], right[0][0]) for left, right in pairwise(runs)]
    low, high = axes.get_xlim()
    spans = list(pairwise([low, *borders, high]))
    for panel in panels:
        for span in spans[1::2]:
            panel.axvspan(*span, color="0.93", linewidth=0, zorder=0)
        panel.set_xlim(low, high)
    if phases != ["scalar"]:
        top = axes.secondary_xaxis("top")
        top.set_xticks([middle(*span) for span in spans], phases)
        top.tick_params(length=0, labelrotation=30 if len(runs) > _MOST_UPRIGHT_NAMES else 0)
        top.minorticks_off()


def _growth(axes: Any, series: Line) -> None:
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


def _by_stability(axes: Any, series: Line, heights: Sequence[float]) -> None:
    """One height for each solved point, as a line with dots that tell the stability."""
    places = np.array([x for x, _ in series.solved])
    stabilities = np.array([result.ground.stability for _, result in series.solved])
    axes.plot(places, heights, color="0.6", lw=0.8)
    for stability, colour in _STABILITY_COLOURS.items():
        if (own := stabilities == stability).any():
            label = None if np.all(stabilities == "minimum") else stability
            axes.scatter(places[own], np.array(heights)[own], 16, colour, label=label, zorder=3)


def _chemical_potential(axes: Any, series: Line) -> None:
    """Unlike the energy, which has a cusp there, it shows a fold as one."""
    results = [result for _, result in series.solved]
    means = [
        float(r.ground.mu @ r.ground.populations) * Scales(r.case).energy.size for r in results
    ]
    _by_stability(axes, series, means)
    axes.set_ylabel(series.scales.energy.label("chemical potential", r"\mu").replace(" (", "\n("))


def _check_modes(series: Line, numbers: Numbers | None = None) -> None:
    some_modes(max((result for _, result in series.solved), key=lambda r: len(r.omega)), numbers)


def frequencies(canvas: Canvas, series: Line, modes: Numbers | None = None) -> None:
    """Below them the growth rates, if any mode grows, and mu, if the branch folds."""
    _check_modes(series, modes)
    below = [_growth] if any(result.largest_growth_rate for _, result in series.solved) else []
    if series.has_folds:
        below.append(_chemical_potential)
    if canvas.ax:
        below = below[: len(canvas.ax) - 1]
    size = (7.5, 4.3 + 1.3 * len(below))
    ratios = [2] + [1] * len(below)
    axes, *others = canvas.panels(len(ratios), 1, size, sharex=True, height_ratios=ratios)
    lines = require("matplotlib.collections").LineCollection
    axes.add_collection(lines(_branch_lines(series, modes), colors="0.65", linewidths=0.8))
    dots = [
        (x, (-1 if mode.krein < 0 else 1) * mode.omega * Scales(result.case).frequency.size, mode)
        for x, result in series.solved
        for mode in chosen_modes(result, modes)
    ]
    draw_dots(axes, dots)
    axes.set_ylabel(series.scales.frequency.label("frequency", r"\omega"))
    for panel, fill in zip(others, below, strict=True):
        fill(panel, series)
    _frame(canvas, series, [axes, *others])
    if axes.dataLim.ymin < 0:
        axes.axhline(0, color="k", linewidth=0.5)
    else:
        axes.set_ylim(bottom=0)


def growth_rates(canvas: Canvas, series: Line) -> None:
    _check_modes(series)
    (axes,) = canvas.panels(1, 1, (7.0, 3.5))
    _growth(axes, series)
    _frame(canvas, series, [axes])


def energies(canvas: Canvas, series: Line) -> None:
    (axes,) = canvas.panels(1, 1, (7.0, 4.0))
    heights = [r.ground.energy * Scales(r.case).energy.size for _, r in series.solved]
    _by_stability(axes, series, heights)
    axes.set_ylabel(series.scales.energy.label("energy per atom", "E"))
    _frame(canvas, series, [axes])


def columns(title: str, names: Sequence[str], canvas: Canvas, series: Line) -> None:
    """Of the sweep's table. Texts get a row each."""
    (axes,) = canvas.panels(1, 1, (7.0, 4.0))
    for name in names:
        cells = zip(series.points, series.columns[name], strict=True)
        filled = [(x, cell) for (x, _), cell in cells if cell is not None]
        is_text = isinstance(filled[0][1], str)
        label = name if 1 < len(names) <= _MOST_IN_A_LEGEND else None
        axes.plot(*zip(*filled, strict=True), "o" if is_text else "o-", ms=4, lw=0.8, label=label)
    axes.set_ylabel(column_label(title))
    _frame(canvas, series, [axes])
