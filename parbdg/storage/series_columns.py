"""Several results as named columns, with a row for each."""

from collections.abc import Sequence
from math import isnan
from typing import Any

from parbdg.arrays import AXIS_NAMES
from parbdg.storage.columns import Columns
from parbdg.storage.result import ResultData


def _quantities(result: ResultData, verdicts: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those before and after the note. A list gives a column for each component, axis or mode."""
    ground = result.ground
    first: dict[str, Any] = {"phase": ground.phase, "energy": ground.energy}
    last: dict[str, Any] = {}
    if in_lab := bool(result.case.lab):
        first["energy_hz"] = ground.energy_hz
    first |= {"mu": ground.mu.tolist(), "omega": result.omega.tolist()}
    if in_lab:
        first |= {"mu_hz": ground.mu_hz.tolist(), "frequency_hz": result.frequency_hz.tolist()}
        last |= {"atoms": ground.atoms.tolist(), "rms_size_um": ground.rms_size_um.tolist()}
    first["branch"] = [mode.branch for mode in result.modes]
    if ground.peaks is not None:
        last |= {n: getattr(ground, n) for n in ("peaks", "contrast", "superfluid_fraction")}
    for axis, fraction in zip(AXIS_NAMES, ground.phase_stiffness.tolist(), strict=False):
        if not isnan(fraction):
            last[f"phase_stiffness_{axis}"] = fraction
    if result.selection:
        last |= {f"{name}_share": share for name, share in sorted(result.f_sum_shares.items())}
        last["selection"] = result.selection
    if verdicts:
        names = ("stability", "negative_directions", "accounted_directions")
        last |= {name: getattr(ground, name) for name in names}
        if len(result.axes) > 1:
            last["angular_momentum"] = ground.angular_momentum
        if len(result.axes) == 2:
            last["vortices"] = len(ground.vortices)
        last["largest_growth_rate"] = result.largest_growth_rate
        last["growth_rate"] = result.growth_rate.tolist()
        if units := result.case.units:
            last["largest_growth_rate_hz"] = result.largest_growth_rate * units.hertz
            last["growth_rate_hz"] = result.growth_rate_hz.tolist()
        last["krein"] = result.krein.tolist()
    return first, last


def _spread(records: Sequence[dict[str, Any]]) -> Columns:
    """Points may differ in their quantities, and in the length of each list."""
    columns: Columns = {}
    for name in dict.fromkeys(name for record in records for name in record):
        cells = [record.get(name) for record in records]
        if lengths := [len(cell) for cell in cells if isinstance(cell, list)]:
            for n in range(max(lengths)):
                columns[f"{name}_{n + 1}"] = [c[n] if c and n < len(c) else None for c in cells]
        else:
            columns[name] = cells
    return columns


def series_columns(results: Sequence[ResultData | None], verdicts: bool) -> tuple[Columns, Columns]:
    """Those that a sweep's table has before its note, and after it. None gives a row of gaps."""
    parts = [_quantities(result, verdicts) if result else ({}, {}) for result in results]
    return _spread([first for first, _ in parts]), _spread([last for _, last in parts])
