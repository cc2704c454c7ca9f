"""The modes of a result as named columns, and any such columns as arrays, HTML or CSV."""

import csv
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, TextIO

import numpy as np

from parbdg.arrays import Array
from parbdg.storage.modes import BRANCHES, Mode
from parbdg.storage.result import ResultData

Columns = dict[str, list[Any]]


def mode_columns(result: ResultData, brief: bool = False) -> Columns:
    """Plain values, with None for a gap. `brief` leaves out what a real minimum has no use for."""
    modes, units = result.modes, result.case.units

    def each(*names: str) -> Columns:
        return {name: [getattr(mode, name) for mode in modes] for name in names}

    def with_hertz(name: str, in_hertz: str) -> Columns:
        return each(name, in_hertz) if units else each(name)

    columns = {
        "mode": [mode.number for mode in modes],
        **with_hertz("omega", "frequency_hz"),
        **each("residual", "error", "branch"),
        **{f"{name}_weight": [m.branch_weights[name] for m in modes] for name in BRANCHES},
        "parity": [mode.letters for mode in modes],
        **each("multiplet", "angular_momentum", "depletion", "depletion_share"),
        **{f"{n}_strength": [m.strengths[n] for m in modes] for n in sorted(result.f_sum_shares)},
    }
    if not (brief and result.ground.is_real_minimum):
        columns |= with_hertz("growth_rate", "growth_rate_hz") | each("krein")
    columns |= {f"{name}_share": own.tolist() for name, own in probe_shares(result).items()}
    if has_l_z(modes) or not brief:
        columns["l_z"] = [None if np.isnan(mode.l_z) else mode.l_z for mode in modes]
    if units:
        columns |= each("error_hz")
    return columns


def has_l_z(modes: Iterable[Mode]) -> bool:
    return any(not np.isnan(mode.l_z) for mode in modes)


def probe_shares(result: ResultData) -> dict[str, Array]:
    """Each mode's share of the f-sum rule, for the probes that solver.probe asks for."""
    asked = result.case.solver.probe or ()
    shares = {}
    for name, total in sorted(result.f_sum_shares.items()):
        if name in asked or name.partition("_")[0] in asked or name.startswith("probe"):
            weights = np.array([m.krein * m.omega * m.strengths[name] for m in result.modes])
            shares[name] = weights * total / (weights.sum() or 1)
    return shares


def as_arrays(columns: Columns) -> dict[str, Array]:
    """A gap is NaN among numbers, and empty among texts."""

    def array(values: list[Any]) -> Array:
        gap = "" if any(isinstance(value, str) for value in values) else np.nan
        return np.array([gap if value is None else value for value in values])

    return {name: array(values) for name, values in columns.items()}


def as_html(notes: Sequence[str], columns: Columns) -> str:
    def row(tag: str, values: Any) -> str:
        texts = (f"{v:.7g}" if isinstance(v, float) else "" if v is None else v for v in values)
        return f"<tr>{''.join(f'<{tag}>{escape(str(text))}</{tag}>' for text in texts)}</tr>"

    rows = "\n".join(row("td", values) for values in zip(*columns.values(), strict=True))
    table = f"<table><thead>{row('th', columns)}</thead><tbody>\n{rows}\n</tbody></table>"
    paragraph = f"<p>{'<br>'.join(escape(note) for note in notes if note)}</p>"
    return paragraph + table if rows else paragraph


def write_csv(stream: TextIO, columns: Columns) -> None:
    def guarded(row: Iterable[Any]) -> list[Any]:
        # A note may begin with a user's path, which a spreadsheet must not take for a formula.
        starts = tuple("=+-@\t\r")
        return [f"'{c}" if isinstance(c, str) and c.startswith(starts) else c for c in row]

    rows = [columns, *zip(*columns.values(), strict=True)]
    csv.writer(stream, lineterminator="\n").writerows(map(guarded, rows))
