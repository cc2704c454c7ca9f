"""Tables of numbers in text files, as programs and spreadsheets write them."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array
from parbdg.case.text import decode
from parbdg.case.values import shown

# A spreadsheet's #N/A or #DIV/0! is a missing value, and 5% is no 5.
_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]|N/A)|(?<!\S)(?:%|!|//)).*")
_SEPARATORS = ' \t,;|"'
_RESPELT = {
    **dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-"),
    **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}", " "),
    **dict.fromkeys("\ufeff\u200b\x1a", ""),
    "\N{INFINITY}": "inf",
}


@dataclass(frozen=True, eq=False)
class Table:
    """`names` has one for each column, or none."""

    values: Array
    names: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Matrix:
    """Values with coordinates in their margins."""

    values: Array
    x: Array
    y: Array


def _number(cell: str) -> complex | None:
    """Also as Fortran, Mathematica, MATLAB and NumPy spell exponents and complex numbers."""
    text = re.sub(r"(?<=[\d.])(?:[dD]|\*\^)(?=[-+]?\d)", "e", cell.strip().strip("'"))
    with suppress(ValueError):
        # A spreadsheet's (5) is no 5.
        if re.search(r"(?i)\d|inf|nan", text) and not re.search(r"_|[^j]\)", text):
            return complex(re.sub(r"(?<=\d)i$", "j", text))
    return None


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]


def _is_data(line: str) -> bool:
    cells = re.findall(f"[^{_SEPARATORS}]+", line)
    return bool(cells) and all(_number(cell) is not None for cell in cells)


def _separator(lines: list[str]) -> str | None:
    """None stands for blanks."""
    for separator in ";|":
        if separator in lines[0]:
            return separator
    unquoted = [re.sub(r'"[^"]*"', "0.0", line) for line in lines[:2000]]
    if any(re.search(r"\d,\d", line) and re.search(r"\d\s+[-+]?\d", line) for line in unquoted):
        return None
    if all(re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in unquoted):
        # One column with decimal commas, unless it can be whole coordinates and their values.
        firsts = {line.partition(",")[0] for line in unquoted}
        if len(firsts) < len(lines[:2000]) or any(re.search(r",0\d|^[^,]*$", s) for s in unquoted):
            return None
    return "," if "," in unquoted[0] else None


def _with_decimal_points(rows: dict[int, str], separator: str | None) -> dict[int, str]:
    # Between commas, only a quoted cell can hold one.
    cell = re.compile(r'"[^"]*"' if separator == "," else r"[^\s;|]+")
    found = [(n, c) for n, s in rows.items() if "," in s for c in cell.findall(s) if "," in c]
    if not found:
        return rows
    if any("." in line for line in rows.values()) or all(
        re.fullmatch(r'"?[-+]?[1-9]\d{0,2}(,\d{3})+"?', text) for _, text in found
    ):
        raise ValueError(
            f"line {found[0][0]}: the comma in {shown(found[0][1])} may separate thousands; "
            "write numbers with a decimal point and nothing else"
        )
    return {n: cell.sub(lambda m: m[0].replace(",", "."), s) for n, s in rows.items()}


def _numbers(rows: dict[int, str], separator: str | None) -> Array:
    with suppress(ValueError):
        return np.loadtxt(list(rows.values()), delimiter=separator, quotechar='"', ndmin=2)
    values: list[list[complex | None]] = []
    for number, line in rows.items():
        cells = _cells(line, separator)
        values.append([_number(cell) for cell in cells])
        if None in values[-1]:
            raise ValueError(f"line {number}: {shown(cells[values[-1].index(None)])} is no number")
        if len(cells) != len(values[0]):
            raise ValueError(
                f"line {number} has {len(cells)} value(s), but line {min(rows)} has "
                f"{len(values[0])}; a line that holds no data must start with #"
            )
    return np.array(values)


def _names(heading: list[str], columns: int) -> tuple[str, ...]:
    """From the last line with a name for each column. A line of units may follow it."""
    found = []
    for line in heading:
        text = re.sub(r"(?i)^[\s#%!/]*(columns?\s*[:=])?", "", line).strip(" \t,;|")
        for separator in ("\t", ";", "|", ",", None):
            joined = text if separator else re.sub(r"\s+(?=[(\[/])|(?<=/)\s+", "", text)
            if len(cells := _cells(joined, separator) if text else []) == columns:
                found.append(cells)
                break
    if len(found) > 1 and re.fullmatch(r"(?i)[(\[].*[)\]]|\w?m|.?(hz|k)|osc", found[-1][0]):
        return tuple(f"{a} ({b.strip('()[]')})" for a, b in zip(*found[-2:], strict=True))
    with_x = [cells for cells in found if any(re.match(r"(?i)x(\b|_)", cell) for cell in cells)]
    return tuple((with_x or found or [[]])[-1])


def _counts(values: Array) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _table(heading: list[str], rows: dict[int, str], separator: str | None) -> Table | Matrix:
    """Tells the data from the numbers that pandas, R and spreadsheets put above and beside them."""
    (start, line), *others = rows.items()
    cells = _cells(line, separator)
    width = len(_cells(others[0][1], separator)) if others else len(cells)
    has_corner = len(cells) == width > 1 and _number(cells[0]) is None
    top = cells[has_corner:]
    numbered = top == [str(n) for n in range(len(top))]
    if others and (has_corner or len(cells) == width - 1) and (numbered or width > 4):
        values = _numbers(dict(others), separator)
        if numbered and _counts(values[:, 0]):
            return Table(values[:, 1:])
        across = _numbers({start: " ".join(top)}, None)[0]
        if any(np.ptp(np.sign(np.diff(margin.real))) for margin in (across, values[:, 0])):
            return Table(_numbers(rows, separator))  # No coordinates, so this names the fault.
        if has_corner and re.match(r"(?i)y.*[\\/]\s*x", cells[0]):
            return Matrix(values[:, 1:].T, across, values[:, 0])
        return Matrix(values[:, 1:], values[:, 0], across)
    if numbered and others and (width > 3 or any(re.search(r"\.0\b", s) for _, s in others)):
        rows = dict(others)
    values = _numbers(rows, separator)
    if width > 1 and _counts(values[:, 0]):
        names = _names(heading, width)
        if re.fullmatch(r"(?i)|[ijn]|index|idx|row", names[0] if names else "-"):
            return Table(values[:, 1:], names[1:])
        if not names and (names := _names(heading, width - 1)):
            return Table(values[:, 1:], names)
    return Table(values, _names(heading, width))


def read_table(data: bytes) -> Table | Matrix:
    text = decode(data).rstrip("\0")
    for old, new in _RESPELT.items():
        text = text.replace(old, new)
    text = re.sub(r"\r{1,2}\n|\r", "\n", text)
    lines = _COMMENT.sub("", text).split("\n")
    rows = {n: line for n, line in enumerate(lines, 1) if line.strip(_SEPARATORS)}
    first = None if "\0" in text else next((n for n in rows if _is_data(rows[n])), None)
    if first is None:
        raise ValueError("it is neither a table of numbers nor a .npy, .npz, .mat or HDF5 file")
    separator = _separator([line for n, line in rows.items() if n >= first])
    rows = {n: line.rstrip(" \t,;|") for n, line in rows.items()}
    if separator and all(line.startswith(separator) for n, line in rows.items() if n >= first):
        rows = {n: line.lstrip(separator) for n, line in rows.items()}
    # The line before may be a damaged row, or hold the coordinates over a matrix.
    if before := max((n for n in rows if n < first), default=0):
        cells = _cells(rows[before], separator)
        fits = len(cells) == len(_cells(rows[first], separator))
        if fits and (
            any(map(_is_data, cells)) if separator or len(cells) > 4 else _is_data(cells[0])
        ):
            first = before
    rows = _with_decimal_points({n: s for n, s in rows.items() if n >= first}, separator)
    return _table(text.split("\n", first)[: first - 1], rows, separator)
