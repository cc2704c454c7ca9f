"""Pictures of the ground state and of one mode."""

import numpy as np

from parbdg.arrays import Array
from parbdg.errors import InputError
from parbdg.plots.panels import LEVEL_SHARE, Panels, Row
from parbdg.plots.view import Plane, View, amplitude_unit
from parbdg.storage.result import Mode, Result

FRAMES = 24
_EMPTY = 1e-7


def mode_noise(mode: Mode) -> float:
    """The amplitude below which u and v hold only the solver's error."""
    return float(np.clip(100 * mode.residual, 1e-9, 1e-2) * np.abs(mode.u).max())


def _state(result: Result, view: View) -> Array:
    return view.sample(result.ground.phi, _EMPTY * np.abs(result.ground.phi).max())


def _amplitudes(view: View, mode: Mode) -> tuple[Array, Array]:
    noise = mode_noise(mode)
    return view.sample(mode.u, noise), view.sample(mode.v, noise)


def _energy_text(result: Result, symbol: str, lab_symbol: str, value: float) -> str:
    units = result.case.units
    return f"{lab_symbol} = {value * units.hertz:.6g} Hz" if units else f"{symbol} = {value:.6g}"


def mode_title(result: Result, mode: Mode) -> str:
    frequency = _energy_text(result, r"$\omega$", r"$\omega/2\pi$", mode.omega)
    return f"Mode {mode.number} ({mode.branch}), {frequency}"


def _time_text(result: Result, time: float) -> str:
    units = result.case.units
    return f", $t$ = {time * units.seconds * 1e3:.4g} ms" if units else f", $t$ = {time:.4g}"


def _period(mode: Mode, start: float) -> Array:
    if not mode.omega:
        raise InputError(f"mode {mode.number} has the frequency 0, and so no period to animate")
    return start + 2 * np.pi / mode.omega * np.arange(FRAMES) / FRAMES


def ground_row(result: Result, view: View) -> Row:
    density = _state(result, view)[None] ** 2
    return Row(r"$|\phi|^2$", density, "empty", signed=False, unit=view.unit_text(density=True))


def perturbed_row(result: Result, view: View, mode: Mode, epsilon: float, times: Array) -> Row:
    """|phi + epsilon (u exp(-i omega t) + v exp(i omega t))|^2 at each time."""
    phi, (u, v) = _state(result, view), _amplitudes(view, mode)
    density = [
        (phi + epsilon * np.cos(angle) * (u + v)) ** 2 + (epsilon * np.sin(angle) * (u - v)) ** 2
        for angle in mode.omega * times
    ]
    return Row("$n$", np.array(density), "empty", signed=False, unit=view.unit_text(density=True))


def _amplitude_rows(view: View, mode: Mode) -> list[Row]:
    return [
        Row(f"${name}$", values[None], f"${name}$ = 0", unit=view.unit_text(density=False))
        for name, values in zip("uv", _amplitudes(view, mode), strict=True)
    ]


def ground_picture(result: Result, plane: Plane | None = None) -> Panels:
    view = View(result, result.ground.phi, plane=plane)
    energy = _energy_text(result, "$E$", "$E/h$", result.ground.energy)
    title = f"Ground state ({result.ground.phase}), {energy}{view.cut_text}"
    return Panels(view, [ground_row(result, view)], [title])


def mode_picture(
    result: Result, mode: Mode, plane: Plane | None = None, animated: bool = False
) -> Panels:
    """u and v, or a period of the wave function's change, u exp(-i omega t) + v exp(i omega t)."""
    view = View(result, mode.u, result.ground.phi, plane=plane)
    title = mode_title(result, mode) + view.cut_text
    if not animated:
        return Panels(view, _amplitude_rows(view, mode), [title])
    (u, v), times = _amplitudes(view, mode), _period(mode, 0.0)
    rows = [
        Row(
            rf"{part} $\delta\psi$",
            np.multiply.outer(wave(mode.omega * times), field),
            "no change",
            unit=view.unit_text(density=False),
        )
        for part, wave, field in (("Re", np.cos, u + v), ("Im", np.sin, v - u))
    ]
    return Panels(view, rows, [title + _time_text(result, time) for time in times])


def perturbation_picture(
    result: Result,
    mode: Mode,
    epsilon: float,
    time: float,
    plane: Plane | None = None,
    animated: bool = False,
) -> Panels:
    """The perturbed density and its change: at `time`, or for one period from then on."""
    view = View(result, mode.u, result.ground.phi, plane=plane)
    times = _period(mode, time) if animated else np.array([time])
    density = perturbed_row(result, view, mode, epsilon, times)
    difference = density.values - ground_row(result, view).values
    change = Row(r"$n - |\phi|^2$", difference, "no change", unit=density.unit)
    title = rf"{mode_title(result, mode)}{view.cut_text}, $\varepsilon$ = {epsilon:g}"
    return Panels(view, [density, change], [title + _time_text(result, t) for t in times])


def surface_view(result: Result, mode: Mode, level: float | None = None) -> View:
    """A view just wide enough for the isosurfaces of each component of u and v."""
    if result.case.dimension < 3:
        return View(result, mode.u, result.ground.phi)
    noise = mode_noise(mode)
    parts = [part[None] for part in (*mode.u, *mode.v) if not np.abs(part).max() <= noise]
    lowest = level / amplitude_unit(result) / np.abs(mode.u).max() if level else LEVEL_SHARE
    return View(result, mode.u, *parts, cut=False, rim=min(lowest, LEVEL_SHARE) ** 2 / 2)


def isosurface_picture(result: Result, mode: Mode, level: float | None = None) -> Panels:
    """Where u and v reach +-level: surfaces in 3D, areas in 2D, stretches of the curves in 1D."""
    view = surface_view(result, mode, level)
    noise = mode_noise(mode) * amplitude_unit(result)
    if level is not None and level <= noise:
        raise InputError(
            f"the level {level:g} would show the solver's error: "
            f"mode {mode.number} is accurate to about {noise:.0e}"
        )
    title = mode_title(result, mode)
    return Panels(view, _amplitude_rows(view, mode), [title], outline=True, level=level)
