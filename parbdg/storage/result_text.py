"""A result as text: its state, and the table of its modes."""

from collections.abc import Iterable, Sequence

import numpy as np

from parbdg.arrays import AXIS_NAMES
from parbdg.case.tables.models import FREE, Spin1
from parbdg.case.units import frequency_text
from parbdg.storage.columns import has_l_z, probe_shares
from parbdg.storage.result import PARITY_LETTERS, ResultData

_VORTICES_SHOWN = 4


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(c.rjust(w) for c, w in zip(row, widths, strict=True)) for row in rows
    )


def _numbers(values: Sequence[float], digits: int) -> str:
    return "  ".join(f"{value:.{digits}f}" for value in values)


def _verdict_lines(result: ResultData) -> list[tuple[str, str]]:
    ground, units = result.ground, result.case.units
    counts = f"{ground.negative_directions} negative direction(s), of which the modes account for"
    lines = [("stability", f"{ground.stability}: {counts} {ground.accounted_directions}")]
    if len(result.axes) > 1:
        lines.append(("L_z", f"{ground.angular_momentum:z.9f} per atom"))
    if len(result.axes) == 2:
        size, unit = (units.micrometres, " um") if units else (1, "")
        names = result.component_names
        places = []
        for x, y, charge, component in ground.vortices[:_VORTICES_SHOWN]:
            owner = f" in {names[int(component)]}" if len(names) > 1 else ""
            places.append(f"{charge:+.0f} at ({x * size:z.2f}, {y * size:z.2f}){unit}{owner}")
        if len(ground.vortices) > _VORTICES_SHOWN:
            places.append("...")
        lines.append(
            ("vortices", f"{len(ground.vortices)}: {', '.join(places)}" if places else "0")
        )
    return lines


def _cell_lines(result: ResultData) -> list[tuple[str, str]]:
    case, fractions = result.case, result.ground.phase_stiffness
    axes = np.flatnonzero(~np.isnan(fractions))

    def per_axis(values: Sequence[float], axes: Iterable[int]) -> str:
        return ", ".join(f"{values[axis]:.7g} along {AXIS_NAMES[axis]}" for axis in axes)

    lines = []
    if len(axes):
        size, unit = (case.units.micrometres, " (um)") if case.units else (1, "")
        widths = [width * size for width in case.grid.half_width or ()]
        lines.append(("cell", f"half width{unit} {per_axis(widths, axes)}"))
        lines.append(("superfluid", f"phase stiffness {per_axis(fractions.tolist(), axes)}"))
    if case.bloch_axes:
        quasi_momentum = per_axis(case.quasi_momentum, case.bloch_axes)
        lines.append(("Bloch modes", f"quasi-momentum {quasi_momentum}; 1 is the zone's edge"))
        if result.largest_growth_rate > result.growth_rate.max(initial=0):
            rate = frequency_text(result.largest_growth_rate, case.units, ".7g")
            lines.append(("", f"the largest growth rate is {rate}, with the modes of -q"))
    return lines


def _default_gas_lines(model: Spin1) -> list[tuple[str, str]]:
    """[lab] needs no [model], and most who leave that out mean one component."""
    if model.magnetization not in (0, FREE):
        return []
    return [("gas", 'spin-1, the default; for one component, set model.kind = "scalar"')]


def _ground_lines(result: ResultData) -> list[tuple[str, str]]:
    ground, units = result.ground, result.case.units
    grid = " x ".join(str(len(axis)) for axis in result.axes)
    is_minimum, is_lowest = ground.stability == "minimum", result.case.state.find == "lowest"
    lines = [
        (
            "ground state" if is_minimum and is_lowest else "state",
            f"{ground.phase}, on {grid} points, residual {ground.residual:.1e}",
        )
    ]
    if is_minimum and not is_lowest:
        lines.append(("", "a local minimum, next to the imprint or start; others may lie lower"))
    if result.case.lab and isinstance(model := result.case.model, Spin1):
        lines += _default_gas_lines(model)
    lines += [
        ("energy", f"{ground.energy:.12f}"),
        ("by term", "  ".join(f"{k} {v:.6f}" for k, v in sorted(ground.energy_terms.items()))),
        ("mu", _numbers(ground.mu.tolist(), 12)),
        ("populations", _numbers(ground.populations.tolist(), 9)),
        ("rms size", _numbers(ground.rms_size.tolist(), 6)),
    ]
    if not ground.is_real_minimum:
        lines += _verdict_lines(result)
    if ground.contrast:
        bound = f"superfluid fraction at most {ground.superfluid_fraction:.3g}"
        lines.append(
            ("modulation", f"{ground.peaks} peaks, contrast {ground.contrast:.4f}, {bound}")
        )
    lines += _cell_lines(result)
    if units:
        lines.append(("energy / h", f"{ground.energy_hz:.6f} Hz"))
        lines.append(("mu / h", _numbers(ground.mu_hz.tolist(), 6) + " Hz"))
        lines.append(("rms size", _numbers(ground.rms_size_um.tolist(), 4) + " um"))
    if result.f_sum_shares:
        lines.append(("virial", f"{ground.virial:.1e}"))
    if result.f_sum_shares and len(result.omega):
        shares = sorted(result.f_sum_shares.items())
        lines.append(("f-sum share", "  ".join(f"{name} {share:.6f}" for name, share in shares)))
    if result.selection:
        lines.append(("modes", result.selection))
    elif result.case.solver.state_alone:
        remark = "; those below are unstable" if len(result.omega) else ""
        lines.append(("modes", f"not asked for{remark}"))
    elif not len(result.omega):
        lines.append(("modes", "none"))
    if units and (highest := result.case.solver.up_to):
        lines.append(("up to", f"{highest * units.hertz:g} Hz"))
    if len(result.stored) < len(result.omega):
        kept = f"stored for mode {', '.join(map(str, result.stored))} only"
        lines.append(("u and v", kept if result.stored else "not stored"))
    if any(0 in mode.parity for mode in result.modes):
        lines.append(("parity", PARITY_LETTERS))
    return lines


def result_text(result: ResultData) -> str:
    modes, units = result.modes, result.case.units
    columns = {"mode": [str(m.number) for m in modes], "omega": [f"{m.omega:.12f}" for m in modes]}
    if units:
        columns["Hz"] = [f"{m.frequency_hz:.6f}" for m in modes]
    if not result.ground.is_real_minimum:
        columns["growth rate"] = [f"{m.growth_rate:.12f}" if m.growth_rate else "0" for m in modes]
        if units:
            columns["growth/Hz"] = [f"{m.growth_rate_hz:.6f}" for m in modes]
        columns["krein"] = [f"{m.krein:+}" if m.krein else "0" for m in modes]
    columns["residual"] = [f"{m.residual:.1e}" for m in modes]
    if units:
        columns["grid error/Hz"] = [f"{m.error_hz:.0e}" for m in modes]
    else:
        columns["grid error"] = [f"{m.error:.0e}" for m in modes]
    columns |= {
        "branch": [m.branch for m in modes],
        "parity": [m.letters for m in modes],
        "multiplet": [str(m.multiplet) for m in modes],
    }
    if any(m.angular_momentum is not None for m in modes):
        columns["l"] = [
            "-" if m.angular_momentum is None else str(m.angular_momentum) for m in modes
        ]
    if has_l_z(modes):
        columns["l_z"] = [m.l_z_text for m in modes]
    columns["depletion"] = [f"{m.depletion:.2e}" for m in modes]
    for name, shares in probe_shares(result).items():
        columns[f"{name} share"] = [f"{share:z.6f}" for share in shares]
    ground = "\n".join(f"{name:14}{text}" for name, text in _ground_lines(result))
    table = aligned([list(columns), *zip(*columns.values(), strict=True)])
    return f"{ground}\n\n{table}" if modes else ground
