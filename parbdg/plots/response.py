"""How the modes answer a probe: their strengths, and the dynamic structure factor."""

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.errors import InputError
from parbdg.plots.canvas import Canvas, panel_title, require, say
from parbdg.plots.labels import Scales, Unit, state_title
from parbdg.plots.spectrum import some_modes
from parbdg.storage.result import ResultData

# The power of length in each named probe's strength.
_POWERS = {"dipole": 2, "breathing": 4, "quadrupole": 4}
# Below this share of a sum rule, what is left is the solver's error.
_NOTHING = 1e-9
# Wave numbers end where the modes' weight has fallen to this share of its peak.
_FADED = 0.02
# The lines' standard deviation over the highest frequency, and the samples of k and omega.
_WIDTH, _SAMPLES = 0.008, (120, 500)
# A cloud with this rms size over the half width fills its axis: an even one has 0.577.
_FILLED = 0.5


def strengths(canvas: Canvas, result: ResultData, probe: str | None = None) -> None:
    """A line for each multiplet, since its members share their strength in an arbitrary way."""
    modes = some_modes(result)
    scales = Scales(result.case)
    shares = result.f_sum_shares
    if not shares:
        raise InputError("this result has no strengths: in a periodic box, set solver.probe")
    if not (names := [name for name in sorted(shares) if name.startswith(probe or "")]):
        raise InputError(f"probe must be one of {', '.join(sorted(shares))}; it is {probe}")
    panels = canvas.panels(len(names), 1, (7.0, 1.6 + 1.3 * len(names)), sharex=True)
    _, first, multiplets = np.unique([mode.multiplet for mode in modes], True, True)
    frequencies = result.omega[first] * scales.frequency.size
    for axes, name in zip(panels, names, strict=True):
        power = _POWERS.get(name.partition("_")[0])
        unit = scales.length_to(power) if power else Unit()
        heights = np.bincount(multiplets, [mode.strengths[name] * unit.size for mode in modes])
        if abs(shares[name]) < _NOTHING:
            heights[:] = 0
            axes.set_yticks([])
            say(axes, "none of these modes responds")
        axes.vlines(frequencies, 0, heights, lw=1.5)
        axes.plot(frequencies, heights, "o", ms=3.5, clip_on=False)
        axes.set(
            ylabel=unit.label("strength").replace(" (", "\n("), ylim=(0, 1.15 * heights.max() or 1)
        )
        title = f"{name.replace('_', ' ')}: {shares[name]:z.1%} of the f-sum rule"
        panel_title(axes, title)
    panels[-1].set(xlim=(0, None), xlabel=scales.frequency.label("frequency", r"\omega"))
    canvas.titles = [f"{state_title(result)}: response per atom"]


def _wave_numbers(result: ResultData, axis: int, k_max: float | None) -> Array:
    """Both signs for a complex problem, which may tell them apart."""
    line, direction = result.axes[axis], np.eye(len(result.axes))[axis]
    step = np.pi / -line[0]
    signs = (1,) if result.ground.is_real_minimum else (-1, 1)
    own = step * np.arange(1, len(line) // 2 + 1)
    if result.case.bloch_axes:
        # Its modes lie at q beside each of the box's wave numbers, of either sign.
        signs, own = (-1, 1), own[:-1]
    if k_max is None:
        weights = sum(
            result.structure_factor(np.outer(s * own, direction) + result.wavevector).sum(axis=1)
            for s in signs
        )
        k_max = min(own[weights >= _FADED * np.max(weights)][-1] + step, own[-1])
    elif k_max > own[-1]:
        limit = Scales(result.case).length_to(-1).equation("k", own[-1], 4).replace("$", "")
        raise InputError(f"k_max is beyond what the grid resolves, which ends at {limit}")
    # A periodic cloud has no wave numbers but those of its box.
    is_periodic = axis in result.case.bloch_axes or result.case.grid.periodic[axis]
    if not is_periodic and result.ground.rms_size[axis] < _FILLED * -line[0]:
        step = k_max / _SAMPLES[0]
    count = max(round(k_max / step), 1)
    return step * np.arange(-count * (len(signs) - 1), count + 1)


def structure_factor(
    canvas: Canvas,
    result: ResultData,
    axis: int | None = None,
    k_max: float | None = None,
    width: float | None = None,
) -> None:
    """Each mode is a Gaussian line. A strip above tells how much of the response is there."""
    some_modes(result)
    scales = Scales(result.case)
    per_length = scales.length_to(-1)
    frequency = scales.frequency
    axis = int(np.argmax(result.ground.rms_size.round(6))) if axis is None else axis
    k = _wave_numbers(result, axis, k_max and k_max / per_length.size)
    vectors = np.outer(k, np.eye(len(result.axes))[axis]) + result.wavevector
    weights = result.structure_factor(vectors)
    share = result.structure_factor_share(vectors)
    centres = result.omega * frequency.size
    top = 1.08 * centres.max() or 1.0
    if (width := width or _WIDTH * top) < (finest := top / _SAMPLES[1]):
        raise InputError(f"width must be at least {finest:.2g}, or lines would fall between pixels")
    omega = np.linspace(0, top, _SAMPLES[1])
    lines = np.exp(-0.5 * ((omega[:, None] - centres) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    (axes,) = canvas.panels(1, 1, (7.0, 5.2))
    k = vectors[:, axis] * per_length.size
    extent = (k[0] - (half := (k[1] - k[0]) / 2), k[-1] + half, 0, top)
    if np.nanmax(np.abs(share)) < _NOTHING:
        say(axes, "none of these modes changes the density")
    else:
        style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        # A soft mode would outshine all others on a linear scale.
        style["norm"] = require("matplotlib.colors").PowerNorm(0.5, vmin=0)
        image = axes.imshow(lines @ weights.T, canvas.cmap or "magma", extent=extent, **style)
        unit = "Hz$^{-1}$" if result.case.units else frequency.name
        canvas.colour_bar(image, [axes], rf"$S(k, \omega)$ per atom ({unit})")
    axes.set(xlim=extent[:2], ylim=extent[2:], ylabel=frequency.label("frequency", r"\omega"))
    axes.set_xlabel(per_length.label("wave number", f"k_{AXIS_NAMES[axis]}"))
    strip = axes.inset_axes((0, 1.04, 1, 0.22), sharex=axes, ylabel="f-sum\nshare")
    strip.plot(k, share)
    strip.set_ylim(min(np.nanmin(share), 0), 1.1 * max(np.nanmax(share), 1))
    # A tick at 0 would run into the top one of the map.
    strip.set_yticks([1])
    strip.tick_params(labelbottom=False)
    strip.grid(alpha=0.25)
    canvas.titles = [
        "Dynamic structure factor, line width "
        + frequency.equation(r"\Delta\omega", width / frequency.size, 2)
    ]
    if result.growth_rate.any():
        canvas.notes.append(
            "A mode grows: its weight has no natural norm, and the sum rule lacks it"
        )
