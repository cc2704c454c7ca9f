"""Pictures of the state."""

from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.errors import InputError
from parbdg.physics.spin import spin_matrices
from parbdg.plots.canvas import Canvas
from parbdg.plots.labels import state_title
from parbdg.plots.panels import Row, draw_rows
from parbdg.plots.view import Plane, View, thinnest_first
from parbdg.storage.result import ResultData

# Shares of the peak: a smaller amplitude is the solver's error; a phase shows from the second
# amplitude on, and has its full colour from the third.
_EMPTY, _FAINT, _BRIGHT = 1e-7, 0.02, 0.6
# The scale of the potential ends at this multiple of the height to which the cloud fills it.
_ABOVE_CLOUD = 2.0


def component_names(result: ResultData, shares: bool = False) -> list[str]:
    """A lone component has no name."""
    if len(names := result.component_names) == 1:
        return [""]
    pairs = zip(names, result.ground.populations, strict=True)
    return [f"{name} ({round(100 * share, 4):.3g}%)" if shares else name for name, share in pairs]


def state_in(view: View) -> Array:
    phi = view.result.ground.phi
    return view.sample(phi, _EMPTY * np.abs(phi).max())


def density_row(view: View, density: Array, quantity: str = "density", total: bool = False) -> Row:
    """Of the shape (frames, C, *view), in the solver's units."""
    cut = bool(view.cut_text)
    unit = view.scales.density(len(view.names) + cut)
    names = [""] if total else component_names(view.result, shares=True)
    values = density.sum(axis=1, keepdims=True) if total else density
    return Row(unit.label(quantity), values * unit.size, names, "empty", signed=False)


def _draw(canvas: Canvas, view: View, row: Row, component: str | None, remark: str = "") -> Any:
    canvas.titles = [state_title(view.result) + remark + view.cut_text]
    return draw_rows(canvas, view, [row], component)


def ground(
    canvas: Canvas, result: ResultData, plane: Plane | None = None, component: str | None = None
) -> None:
    view = View(result, result.ground.phi, plane=plane)
    energy = ", " + view.scales.energy.equation("E", result.ground.energy)
    _draw(canvas, view, density_row(view, np.abs(state_in(view))[None] ** 2), component, energy)


def total_density(canvas: Canvas, result: ResultData, plane: Plane | None = None) -> None:
    view = View(result, result.ground.phi, plane=plane)
    density = np.abs(state_in(view))[None] ** 2
    _draw(canvas, view, density_row(view, density, "total density", total=True), None)


def column_density(
    canvas: Canvas, result: ResultData, axis: int | None = None, component: str | None = None
) -> None:
    if result.case.dimension == 1:
        raise InputError("a 1D result has no axis to integrate along; the kind ground shows it")
    axis = thinnest_first(result)[0] if axis is None else axis
    view = View(result, result.ground.phi, along=axis)
    column = np.sum(np.abs(state_in(view)) ** 2, axis=1 + axis) * np.ptp(result.axes[axis][:2])
    row = density_row(view, column[None], "column density")
    _draw(canvas, view, row, component, f", integrated along ${AXIS_NAMES[axis]}$")


def magnetization(
    canvas: Canvas, result: ResultData, plane: Plane | None = None, component: str | None = None
) -> None:
    model = result.case.model
    count = len(result.component_names)
    if count != 2 and not model.kind.startswith("spin"):
        raise InputError("only a spinor or a mixture of two components has a magnetization")
    view = View(result, result.ground.phi, plane=plane)
    phi = state_in(view)
    spin = np.einsum("i...,aij,j...->a...", phi.conj(), spin_matrices(count), phi).real
    present = np.abs(spin).reshape(3, -1).max(axis=1) > _EMPTY * np.abs(phi).max() ** 2
    # Two components that keep their own atoms have no relative phase.
    coherent = count > 2 or isinstance(getattr(model, "populations", None), str)
    shown = [2, *(axis for axis in (0, 1) if present[axis] and coherent)]
    unit = view.scales.density(result.case.dimension, r"$\hbar$")
    values = np.array([[spin[axis] * present[axis] * unit.size for axis in shown]])
    names = [f"along ${AXIS_NAMES[axis]}$" for axis in shown]
    _draw(canvas, view, Row(unit.label("magnetization"), values, names, "none"), component)


def potential(
    canvas: Canvas, result: ResultData, plane: Plane | None = None, component: str | None = None
) -> None:
    state, own = result.ground, result.ground.component_potentials
    view = View(result, state.phi, plane=plane, smooth=False)
    unit = view.scales.energy
    whole = state.potential[None] + (0 if own is None else own)
    values = view.sample(whole)
    occupied = np.abs(state.phi) > _FAINT * np.abs(state.phi).max()
    filled = np.broadcast_to(whole, occupied.shape)[occupied]
    # Walls would leave the rest of the scale no room.
    low = values.min()
    rim = max(np.quantile(filled, 0.9), state.mu.max())
    high = min(values.max(), low + _ABOVE_CLOUD * (rim - low)) if rim > low else values.max()
    row = Row(
        unit.label("potential", "V"),
        values[None] * unit.size,
        [""] if own is None else component_names(result),
        "$V$ = 0",
        limits=(low * unit.size, (high if high > low else low + 1) * unit.size),
        cmap="viridis",
    )
    _draw(canvas, view, row, component)
    canvas.titles = ["Potential around the cloud" + view.cut_text]


def phase_row(field: Array, quantity: str, names: list[str], blank: str) -> Row:
    """Of a field of the shape (C, *view). It fades out where the modulus is small."""
    peaks = np.abs(field).max(axis=tuple(range(1, field.ndim)), keepdims=True)
    size = np.abs(field) / np.where(peaks > 0, peaks, 1)
    angle = np.angle(field) / np.pi
    limits = (-1.0, 1.0)
    if field.ndim == 2:
        for line, inside in zip(angle, size > _FAINT, strict=True):
            line[inside] = np.unwrap(line[inside], period=2)
            line[~inside] = np.nan
            line -= 2 * np.round(np.median(line[inside]) / 2) if inside.any() else 0
        limits = (np.nanmin(angle, initial=-1.0), np.nanmax(angle, initial=1.0))
    opacity = np.minimum(size / _BRIGHT, 1)
    return Row(rf"{quantity} / $\pi$", angle[None], names, blank, True, limits, "hsv", opacity)


def phase(
    canvas: Canvas, result: ResultData, plane: Plane | None = None, component: str | None = None
) -> None:
    state = result.ground
    turning = abs(state.angular_momentum) > _FAINT
    view = View(result, state.phi, plane=plane or (Plane(2) if turning else None))
    phi = state_in(view)
    names = component_names(result, shares=True)
    row = phase_row(phi, "phase", names, "empty")
    panels = _draw(canvas, view, row, component)
    for name, axes in panels.items() if phi.ndim == 3 else ():
        _mark(axes, state.vortices[state.vortices[:, 3] == names.index(name)], view)


def _mark(axes: Any, vortices: Array, view: View) -> None:
    for charge, marker in zip(np.unique(vortices[:, 2])[::-1], "osD^v<>ph*" * 9, strict=False):
        x, y = vortices[vortices[:, 2] == charge, :2].T * view.scales.length.size
        label = f"{len(x)} {'vortices' if len(x) > 1 else 'vortex'} of charge {charge:+.0f}"
        axes.scatter(x, y, 45, "none", marker=marker, edgecolors="white", label=label)
    if len(vortices):
        style = {"labelcolor": "white", "frameon": False, "handletextpad": 0, "borderpad": 0}
        axes.legend(loc="lower left", fontsize="x-small", **style)
