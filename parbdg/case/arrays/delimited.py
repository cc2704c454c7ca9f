"""Tables of numbers in text files, as programs and spreadsheets write them."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from parbdg.arrays import Array
from parbdg.case.arrays.cells import FEWEST_CELLS_OF_A_MATRIX, Lines, find_rows, split
from parbdg.case.arrays.contents import Matrix, Table
from parbdg.case.arrays.header import column_names
from parbdg.case.arrays.labels import Label
from parbdg.case.arrays.numerals import number, stands_for_number, with_plain_exponents
from parbdg.case.arrays.spacing import is_monotonic
from parbdg.case.values import shown

_INDEX_NAME = re.compile(r"(?i)|[ijn]|index|idx|row|unnamed: 0")
_REMARKS_NAME = re.compile(r"(?i)(remark|note|comment|label)s?")


def _plain_numbers(lines: Lines) -> Array | None:
    """The fast way, for rows that hold nothing but equally many numbers."""
    rows = list(lines.rows.values())
    with suppress(ValueError):
        return np.loadtxt(rows, delimiter=lines.separator, quotechar='"', ndmin=2, comments=None)
    if re.search(r"[^j]\)", text := "\n".join(rows)):  # NumPy would take (5) for 5.
        return None
    with suppress(ValueError):
        rows = with_plain_exponents(text).split("\n")
        return np.loadtxt(rows, complex, None, lines.separator, quotechar='"', ndmin=2)
    return None


def _cells(lines: Lines) -> dict[int, list[str]]:
    """Each row's cells. A remark is one cell, even if it has blanks and no quotes."""
    rows = {n: split(line, lines.separator) for n, line in lines.rows.items()}
    if lines.separator is None and len(set(map(len, rows.values()))) > 1:
        for cells in rows.values():
            words = [n for n, cell in enumerate(cells) if n > 0 and number(cell) is None]
            if words and not stands_for_number(cells[words[0]]):
                cells[words[0] :] = [" ".join(cells[words[0] :])]
    return rows


def _fault(rows: dict[int, list[str]], column: int) -> str | None:
    """Why a column is not all numbers."""
    for line_number, cells in rows.items():
        if column >= len(cells):
            wider = next(n for n, others in rows.items() if column < len(others))
            earlier, later = sorted((line_number, wider))
            return (
                f"line {later} has {len(rows[later])} value(s), but line {earlier} has "
                f"{len(rows[earlier])}; a line that holds no data must start with #"
            )
        if number(cells[column]) is None:
            return f"line {line_number}: {shown(cells[column])} is no number"
    return None


def _are_remarks(cells: list[str], name: str) -> bool:
    """Whether a column is one of text, and not one of numbers with some of them damaged."""
    filled = [cell for cell in cells if cell]
    is_mostly_text = 2 * sum(map(stands_for_number, filled)) <= len(filled)
    return is_mostly_text or bool(_REMARKS_NAME.fullmatch(name))


def _refuse_undefined_points(rows: dict[int, list[str]]) -> None:
    """gnuplot's tables end each row with i, o or u, and give any number for an undefined point."""
    marks = {n: cells[-1] for n, cells in rows.items()}
    undefined = [n for n, mark in marks.items() if mark == "u"]
    if undefined and set(marks.values()) <= set("iou"):
        raise ValueError(f"line {undefined[0]}: gnuplot marks this point as undefined")


def _counts(values: Array) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..."""
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _names(lines: Lines, width: int, first_column: Array | None) -> tuple[str, ...]:
    """For each column and any empty ones after them, or none."""
    header = split(lines.heading[-1], lines.separator) if lines.heading else []
    if len(header) == lines.full_width > width and header[-1]:
        return tuple(header)
    if names := column_names(lines.heading, width):
        return names
    is_indexed = width > 1 and first_column is not None and _counts(first_column)
    if is_indexed and (names := column_names(lines.heading, width - 1)):
        return ("index", *names)
    return ()


def _table(lines: Lines) -> Table:
    """The columns of numbers with their names. Columns of remarks are left out."""
    rows: dict[int, list[str]] = {}
    faults: dict[int, str] = {}
    if (values := _plain_numbers(lines)) is None:
        rows = _cells(lines)
        _refuse_undefined_points(rows)
        columns = range(max(map(len, rows.values())))
        faults = {column: fault for column in columns if (fault := _fault(rows, column))}
        kept = [column for column in columns if column not in faults]
        values = np.array([[number(cells[column]) for column in kept] for cells in rows.values()])
    width = values.shape[1] + len(faults)
    names = _names(lines, width, None if 0 in faults else values[:, 0])
    remarks = {name: f"its column {name} is empty" for name in names[width:]}
    for column, fault in faults.items():
        name = names[column] if names else str(column + 1)
        cells = [row[column] for row in rows.values() if column < len(row)]
        if not (values.size and _are_remarks(cells, name)):
            raise ValueError(fault)
        remarks[name] = fault
    if faults and not names:  # A header need not name the remarks.
        return Table(values, column_names(lines.heading, values.shape[1]), remarks)
    return Table(values, tuple(n for c, n in enumerate(names[:width]) if c not in faults), remarks)


def _numbers(lines: Lines) -> Array:
    """Of rows that may hold no remarks."""
    table = _table(replace(lines, heading=[]))
    if table.remarks:
        raise ValueError(next(iter(table.remarks.values())))
    return table.values


def _without_index(table: Table) -> Table:
    """pandas, R and many Fortran programs number their rows in a first column."""
    if len(table.names) < 2 or not _INDEX_NAME.fullmatch(table.names[0]):
        return table
    # A frame that was sorted or cut keeps its old numbers.
    first, has_x = table.values[:, 0], any(Label.parse(name).axis for name in table.names)
    is_shuffled = has_x and (first == first.round()).all() and len(np.unique(first)) == len(first)
    if is_shuffled or _counts(first):
        return replace(table, values=table.values[:, 1:], names=table.names[1:])
    return table


def _with_margins(lines: Lines, corner: str, top: list[str], body: Lines) -> Matrix:
    """A row for each x, unless the corner names y first, as in "y" and "y\\x"."""
    across = _numbers(Lines([], {min(lines.rows): ";".join(top)}, ";"))[0]
    values = _numbers(body)
    down, values = values[:, 0], values[:, 1:]
    if not (is_monotonic(across) and is_monotonic(down)):
        raise ValueError(
            f"line {min(lines.rows)} begins with {shown(corner)}, which is no number, but the "
            "first row and column are no coordinates either: they must rise or fall"
        )
    if Label.parse(re.split(r"[\\/]", corner)[0]).axis == "y":
        return Matrix(values.T, x=across, y=down)
    return Matrix(values, x=down, y=across)


def _named_rows(lines: Lines) -> Table | None:
    """A table that lies on its side, with a name in front of each row."""
    if len(lines.rows) >= lines.full_width:
        return None
    rows = [split(line, lines.separator) for line in lines.rows.values()]
    if any(stands_for_number(cells[0]) or not cells[0] for cells in rows):
        return None
    table = _table(replace(lines, heading=[]))
    if len(table.remarks) > 1:
        raise ValueError(list(table.remarks.values())[1])
    return Table(table.values.T, tuple(cells[0] for cells in rows))


def _is_count(top: list[str], body: Lines) -> bool:
    """Whether a single column begins with its own length, which alone has no decimal point."""
    return top == [str(len(body.rows))] and all("." in line for line in body.rows.values())


def read_table(text: str) -> Table | Matrix:
    """The first row tells most: it may be data, a matrix's margin, or pandas' column numbers."""
    lines = find_rows(text)
    (_, first_line), *others = lines.rows.items()
    body, cells = replace(lines, rows=dict(others)), split(first_line, lines.separator)
    second_row = split(others[0][1], lines.separator) if others else cells
    width = len(second_row)
    is_wide = width >= FEWEST_CELLS_OF_A_MATRIX
    if is_wide and (table := _named_rows(lines)):
        return table
    if not others:
        return _table(lines)
    has_corner = len(cells) == width > 1 and number(cells[0]) is None
    corner, top = (cells[0], cells[1:]) if has_corner else ("", cells)
    has_left_margin = len(top) == width - 1
    numbers_columns = top == [str(n) for n in range(len(top))]
    if has_left_margin and numbers_columns:
        if is_wide and (table := _named_rows(body)):
            return table
        values = _numbers(body)
        if _counts(values[:, 0]):
            return Table(values[:, 1:])
        if not is_wide:  # A pandas frame or series whose index is the coordinate.
            return Table(values)
    if has_left_margin and is_wide and all(map(stands_for_number, second_row)):
        return _with_margins(lines, corner, top, body)
    # pandas writes 0.0 for a value, so a bare 0,1 above such rows is no row itself.
    is_header = numbers_columns and (
        width > 3 or any(re.search(r"\.0\b", line) for line in body.rows.values())
    )
    if is_header or _is_count(cells, body):
        lines = body
    return _without_index(_table(lines))
