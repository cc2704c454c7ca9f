"""The frequencies by mode number, and by angular momentum where the trap allows one."""

from typing import TYPE_CHECKING

from parbdg.plots.canvas import new_figure
from parbdg.storage.result import BRANCHES, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def spectrum_figure(result: Result) -> "Figure":
    modes, units = result.modes, result.case.units
    factor = units.hertz if units else 1.0
    round_trap = any(mode.angular_momentum is not None for mode in modes)
    figure = new_figure(9.0 if round_trap else 7.0, 4.2)
    ratios = [3, 2][: 1 + round_trap]
    panels = figure.subplots(1, len(ratios), sharey=True, squeeze=False, width_ratios=ratios)[0]
    for index, (branch, marker) in enumerate(zip(BRANCHES, "osD", strict=True)):
        if not (members := [mode for mode in modes if mode.branch == branch]):
            continue
        panels[0].plot(
            [mode.number for mode in members],
            [mode.omega * factor for mode in members],
            f"C{index}{marker}",
            markersize=5 if len(modes) <= 80 else 2.5,
            label=branch,
        )
        for mode in members:
            if mode.angular_momentum is not None:
                # Side by side, since branches may coincide.
                left = mode.angular_momentum + 0.28 * (index - 1.5)
                panels[1].plot([left, left + 0.28], [mode.omega * factor] * 2, f"C{index}", lw=2)
    panels[0].set(xlabel="mode", ylabel=r"$\omega/2\pi$ (Hz)" if units else r"$\omega$")
    panels[0].set_ylim(0, 1.06 * factor * result.omega.max())
    panels[0].legend(loc="lower right", title="branch")
    if round_trap:
        spherical = result.case.dimension == 3 and len(set(result.case.trap.gamma)) == 1
        panels[1].set_xlabel("angular momentum" + ("" if spherical else " $|m|$"))
    for axes in panels:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        axes.grid(axis="y", alpha=0.25)
    figure.suptitle(f"Spectrum of the {result.ground.phase} state")
    return figure
