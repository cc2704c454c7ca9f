"""Pictures of one mode."""

from dataclasses import replace
from math import ceil

import numpy as np

from parbdg.arrays import Array
from parbdg.errors import InputError
from parbdg.plots.canvas import Canvas
from parbdg.plots.labels import Scales, mode_title
from parbdg.plots.panels import LEVEL_SHARE, Row, draw_rows
from parbdg.plots.states import component_names, density_row, phase_row, state_in
from parbdg.plots.view import Plane, View
from parbdg.storage.modes import Mode
from parbdg.storage.result import ResultData

FRAMES = 24
LARGEST_EPSILON = 0.1
# The second-order change of the density over the linear one: by default, and what earns a note.
_LINEAR, _NONLINEAR = 0.05, 0.2
# The animation of a growing mode lasts so many e-folds.
_E_FOLDS = 2.0
# Fewer frames do not show an oscillation, and more make a GIF slow and large.
_FRAMES_PER_PERIOD, _MOST_FRAMES = 8, 72
_MOST_E_FOLDS = 50
# A mode's error is its residual over the gap to the next mode, which is taken to be this small.
_GAP = 1e-2
# Shares of the largest amplitude: less is never drawn, and more always is.
_LEAST_NOISE, _MOST_NOISE = 1e-9, 1e-2


def _larger(mode: Mode) -> Array:
    """With negative energy, u may be zero."""
    return mode.v if mode.krein < 0 else mode.u


def mode_noise(mode: Mode) -> float:
    """The amplitude below which u and v hold only the solver's error."""
    share = np.clip(mode.residual / _GAP, _LEAST_NOISE, _MOST_NOISE)
    return float(share * np.abs(_larger(mode)).max())


def _numbered(result: ResultData, number: int) -> Mode:
    try:
        return result.mode(number)
    except IndexError as error:
        raise InputError(str(error)) from None


def _amplitudes(view: View, mode: Mode) -> Array:
    noise = mode_noise(mode)
    parts = (mode.u, mode.v)
    fields = np.array([view.sample(part.real, noise) for part in parts])
    if max(np.abs(part.imag).max() for part in parts) <= noise:
        return fields
    return fields + 1j * np.array([view.sample(part.imag, noise) for part in parts])


def _times(canvas: Canvas, mode: Mode, start: float) -> Array:
    if abs(mode.growth_rate * start) > _MOST_E_FOLDS:
        raise InputError(f"time is too far from 0: mode {mode.number} grows by e^{_MOST_E_FOLDS}")
    if not canvas.animated:
        return np.array([start])
    if not (mode.omega or mode.growth_rate):
        raise InputError(f"mode {mode.number} has the frequency 0, and so no period to animate")
    if not mode.growth_rate:
        return start + np.linspace(0, 2 * np.pi / mode.omega, FRAMES, endpoint=False)
    duration = _E_FOLDS / mode.growth_rate
    periods = duration * mode.omega / (2 * np.pi)
    frames = max(ceil(periods * _FRAMES_PER_PERIOD), FRAMES)
    if frames <= _MOST_FRAMES:
        return start + np.linspace(0, duration, frames)
    # As under a stroboscope, the oscillation seems slow and the growth shows.
    skipped = ceil(periods / FRAMES)
    canvas.notes.append(f"The growth is slow, so each frame skips {skipped} whole period(s)")
    step = (skipped + 1 / _FRAMES_PER_PERIOD) * 2 * np.pi / mode.omega
    return start + step * np.arange(ceil(duration / step) + 1)


def wave(view: View, mode: Mode, times: Array) -> Array:
    """The wave function's change at each time: u exp(-i w t) + conj(v exp(-i w t))."""
    u, v = _amplitudes(view, mode) * view.bloch_phase
    turns = np.exp((mode.growth_rate - 1j * mode.omega) * times)
    return np.multiply.outer(turns, u) + np.multiply.outer(turns, v).conj()


def _titles(view: View, mode: Mode, times: Array, remark: str = "") -> list[str]:
    title = f"{mode_title(view.result, mode)}{view.cut_text}\n{remark}"
    return [title + view.scales.time.equation("t", time, 4) for time in times]


def _rows(view: View, symbol: str, values: Array, component: str | None) -> list[Row]:
    """A complex field has two, on one scale."""
    unit = view.scales.amplitude
    name = f"${symbol}$"
    row = Row(unit.label(name), values * unit.size, component_names(view.result), f"{name} = 0")
    row = row.only(component) if component else row
    if not np.iscomplexobj(values):
        return [row]
    whole = replace(row, limits=row.span)
    return [
        replace(whole, label=f"{word} {row.label}", values=part, blank=f"{word} {row.blank}")
        for word, part in (("Re", row.values.real), ("Im", row.values.imag))
    ]


def _amplitude_rows(view: View, mode: Mode, component: str | None) -> list[Row]:
    u, v = _amplitudes(view, mode)[:, None]
    return _rows(view, "u", u, component) + _rows(view, "v", v, component)


def _polar_rows(view: View, mode: Mode) -> list[Row]:
    unit, names = view.scales.amplitude, component_names(view.result)
    rows = []
    for symbol, field in zip("uv", _amplitudes(view, mode), strict=True):
        blank = f"${symbol}$ = 0"
        modulus = np.abs(field)[None] * unit.size
        rows.append(Row(unit.label(f"$|{symbol}|$"), modulus, names, blank, signed=False))
        rows.append(phase_row(field, f"arg ${symbol}$", names, blank))
    return rows


def amplitudes(
    canvas: Canvas,
    result: ResultData,
    mode: int = 1,
    plane: Plane | None = None,
    component: str | None = None,
    polar: bool = False,
) -> None:
    """u and v, with `polar` as modulus and phase; in an animation the wave function's change."""
    if polar and canvas.animated:
        raise InputError("polar is for a still picture: a mode's modulus does not oscillate")
    chosen = _numbered(result, mode)
    view = View(result, _larger(chosen), result.ground.phi, plane=plane)
    if canvas.animated:
        times = _times(canvas, chosen, 0.0)
        canvas.titles = _titles(view, chosen, times)
        draw_rows(canvas, view, _rows(view, r"\delta\psi", wave(view, chosen, times), component))
    else:
        canvas.titles = [mode_title(result, chosen) + view.cut_text]
        if polar:
            draw_rows(canvas, view, _polar_rows(view, chosen), component)
        else:
            draw_rows(canvas, view, _amplitude_rows(view, chosen, component))


def _nonlinearity(view: View, mode: Mode, time: float) -> float:
    """The peak of the density's second-order change over that of the first, at epsilon = 1."""
    phi = state_in(view)
    u, v = _amplitudes(view, mode)
    linear = 2 * np.abs(phi.conj() * u + phi * v).max()
    if linear <= 2 * mode_noise(mode) * np.abs(phi).max():
        return np.inf
    return np.max(np.abs(u) + np.abs(v)) ** 2 / linear * np.exp(mode.growth_rate * time)


def perturbation(
    canvas: Canvas,
    result: ResultData,
    mode: int = 1,
    epsilon: float | None = None,
    time: float = 0.0,
    plane: Plane | None = None,
    component: str | None = None,
    density: bool = False,
) -> None:
    """The density's change, and with `density` the whole too: at `time`, or from then on."""
    chosen = _numbered(result, mode)
    view = View(result, _larger(chosen), result.ground.phi, plane=plane)
    times = _times(canvas, chosen, time / view.scales.time.size)
    ratio = _nonlinearity(view, chosen, times[-1])
    if epsilon is None:
        epsilon = min(float(f"{_LINEAR / ratio:.2g}") or LARGEST_EPSILON, LARGEST_EPSILON)
    if ratio == np.inf:
        canvas.notes.append(
            "To first order this mode changes no density here: what is drawn is of the order "
            "of epsilon squared. The kind mode shows the mode itself"
        )
    elif abs(epsilon) * ratio > _NONLINEAR:
        canvas.notes.append(
            f"Not linear: the term in epsilon squared reaches {abs(epsilon) * ratio:.0%} of the "
            "linear one. Leave epsilon out to get a small one"
        )
    phi = state_in(view)
    step = epsilon * wave(view, chosen, times)
    change = density_row(view, np.real((2 * phi + step).conj() * step), "change of density")
    rows = [replace(change, names=component_names(result), blank="no change", signed=True)]
    if density:
        rows.insert(0, density_row(view, np.abs(phi + step) ** 2))
    canvas.titles = _titles(view, chosen, times, rf"$\varepsilon$ = {epsilon:g}, ")
    draw_rows(canvas, view, rows, component)


def surface_view(result: ResultData, mode: Mode, level: float | None = None) -> View:
    """A view just wide enough for the isosurfaces of each component of u and v."""
    if result.case.dimension < 3:
        return View(result, _larger(mode), result.ground.phi)
    noise = mode_noise(mode)
    unit = Scales(result.case).amplitude
    parts = [part[None] for part in (*mode.u, *mode.v) if not np.abs(part).max() <= noise]
    lowest = level / unit.size / np.abs(_larger(mode)).max() if level else LEVEL_SHARE
    return View(result, _larger(mode), *parts, cut=False, rim=min(lowest, LEVEL_SHARE) ** 2 / 2)


def isosurfaces(
    canvas: Canvas,
    result: ResultData,
    mode: int = 1,
    level: float | None = None,
    component: str | None = None,
) -> None:
    """Where u and v reach +-level: surfaces in 3D, areas in 2D, stretches of the curves in 1D."""
    chosen = _numbered(result, mode)
    view = surface_view(result, chosen, level)
    noise = mode_noise(chosen) * view.scales.amplitude.size
    if level is not None and level <= noise:
        raise InputError(
            f"level {level:g} would show the solver's error: "
            f"mode {mode} is accurate to about {noise:.0e}"
        )
    title = mode_title(result, chosen)
    canvas.titles = [f"{title}; red is positive" if len(view.names) > 1 else title]
    draw_rows(canvas, view, _amplitude_rows(view, chosen, component), outline=True, level=level)
