"""The frequencies: by mode number, by angular momentum, and in the complex plane."""

from collections.abc import Sequence
from typing import Any

from parbdg.errors import InputError
from parbdg.plots.canvas import Canvas, legend_beside, user_style
from parbdg.plots.labels import Scales, state_title
from parbdg.storage.columns import has_l_z
from parbdg.storage.modes import BRANCHES, Mode
from parbdg.storage.result import ResultData

Numbers = Sequence[int]
# By Krein sign.
_SIGNS = {1: "positive energy", -1: "negative energy", 0: "growing"}
GROWING = "C3"
# With more dots than this, they are drawn smaller.
_CROWD = 150


def chosen_modes(result: ResultData, numbers: Numbers | None) -> list[Mode]:
    return [mode for mode in result.modes if numbers is None or mode.number in numbers]


def some_modes(result: ResultData, numbers: Numbers | None = None) -> list[Mode]:
    if modes := chosen_modes(result, numbers):
        return modes
    if count := len(result.omega):
        raise InputError(f"modes names none of this result's, which run from 1 to {count}")
    raise InputError("this result holds no modes to draw; solve it with solver.modes above 0")


def draw_dots(axes: Any, dots: Sequence[tuple[float, float, Mode]]) -> None:
    """A shape and colour for each branch; hollow with negative energy, and red if it grows."""
    branches = [name for name in BRANCHES if any(mode.branch == name for *_, mode in dots)]
    # Dots shrink with the font, but do not grow with it.
    scale = min(user_style().font_zoom(), 1) ** 2 * (0.45 if len(dots) > _CROWD else 0.8)
    # Each is smaller than the one before, so that degenerate branches stay visible.
    for branch, size in zip(branches, (36, 16, 7), strict=False):
        index = BRANCHES.index(branch)
        for sign, word in _SIGNS.items():
            if places := [(x, y) for x, y, m in dots if (m.branch, m.krein) == (branch, sign)]:
                colour = f"C{index}" if sign else GROWING
                axes.scatter(
                    *zip(*places, strict=True),
                    size * scale,
                    marker="osD"[index],
                    facecolors="white" if sign < 0 else colour,
                    edgecolors=colour,
                    label=f"{branch}, {word}" if sign < 1 else branch,
                    clip_on=False,
                    zorder=3,
                )


def _angular_momenta(result: ResultData, modes: Sequence[Mode]) -> tuple[dict[Mode, float], str]:
    """Of the modes that have one, with its name. It has a sign around a state that circulates."""
    if has_l_z(modes):
        return {mode: mode.l_z for mode in modes}, "$l_z$ relative to the state"
    spherical = result.case.dimension == 3 and len(set(result.case.trap.gamma)) == 1
    name = "angular momentum" if spherical else "angular momentum $|L_z|$"
    return {m: m.angular_momentum for m in modes if m.angular_momentum is not None}, name


def spectrum(canvas: Canvas, result: ResultData, modes: Numbers | None = None) -> None:
    shown = some_modes(result, modes)
    unit = Scales(result.case).frequency
    momenta, name = _angular_momenta(result, shown)
    turning = list(momenta)
    count = 2 if turning and len(canvas.ax) != 1 else 1
    size = (5.5 + 2.0 * count, 4.2)
    ratios = [3, 2][:count]
    panels = canvas.panels(1, count, size, sharey=True, width_ratios=ratios)
    draw_dots(panels[0], [(mode.number, mode.omega * unit.size, mode) for mode in shown])
    panels[0].set(xlabel="mode number", ylabel=unit.label("frequency", r"\omega"))
    panels[0].legend(loc="lower right", fontsize=user_style().chosen("legend.fontsize", "small"))
    if count == 2:
        # Side by side, since branches may coincide.
        branches = [name for name in BRANCHES if any(mode.branch == name for mode in turning)]
        shifts = {name: 0.2 * (n - (len(branches) - 1) / 2) for n, name in enumerate(branches)}
        places = [momenta[m] + shifts[m.branch] for m in turning]
        draw_dots(
            panels[1], [(x, m.omega * unit.size, m) for x, m in zip(places, turning, strict=True)]
        )
        panels[1].set_xlabel(f"{name} ($\\hbar$)")
    for axes in panels:
        axes.set_ylim(0, 1.06 * unit.size * max(mode.omega for mode in shown) or 1)
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        axes.grid(axis="y", alpha=0.25)
    canvas.titles = [f"{state_title(result)}: spectrum"]


def complex_spectrum(canvas: Canvas, result: ResultData, modes: Numbers | None = None) -> None:
    """The right half of the plane, where a growing mode has its decaying partner below it."""
    shown = some_modes(result, modes)
    scales = Scales(result.case)
    (axes,) = canvas.panels(1, 1, (7.5, 3.8))
    for sign, colour, marker, size in (
        (1, "C0", "o", 25),
        (-1, "C1", "v", 70),
        (0, GROWING, "*", 90),
    ):
        places = [
            (mode.omega * scales.frequency.size, side * mode.growth_rate * scales.rate.size)
            for mode in shown
            for side in (1, -1)[: 1 if sign else 2]
            if mode.krein == sign
        ]
        if places:
            label = f"{_SIGNS[sign]}\n(Krein sign {sign:+}".replace("+0", "0") + ")"
            face = "none" if sign < 0 else colour
            style = {"facecolors": face, "edgecolors": colour, "clip_on": False, "zorder": 3}
            axes.scatter(*zip(*places, strict=True), size, marker=marker, label=label, **style)
    reach = max(mode.omega for mode in shown) or max(mode.growth_rate for mode in shown) or 1
    top = (1.3 * max(mode.growth_rate for mode in shown) or 0.1 * reach) * scales.rate.size
    axes.axhline(0, color="0.8", lw=0.8)
    axes.set(xlim=(0, 1.05 * reach * scales.frequency.size), ylim=(-top, top))
    axes.set_xlabel(scales.frequency.label("frequency", r"\mathrm{Re}\,\omega"))
    axes.set_ylabel(scales.rate.label("growth rate", r"\mathrm{Im}\,\omega"))
    legend_beside(axes)
    canvas.titles = [state_title(result)]
