"""From a text to its heading, its rows of data, and the separator of their cells.

One line that is surely a row is the anchor. The data reach up from it for as long as lines look
like rows, damaged ones included: those are refused later, and never dropped as a header.
"""

import csv
import re
from dataclasses import dataclass
from itertools import takewhile

from parbdg.case.arrays.numerals import (
    is_garbled,
    is_missing,
    number,
    stands_for_number,
    with_decimal_points,
    with_joined_complex,
)

# Quoted text is matched first, so that it starts no comment. A spreadsheet's #N/A or #DIV/0! is
# a missing value, and 5% is no 5.
_QUOTED_OR_COMMENT = re.compile(r'("[^"]*")|(?:#(?![A-Z/0]+[!?]|N/A)|(?<!\S)(?:%|!|//|```)).*')
_COMMENT_MARKS = re.compile(r"(?i)^[ #%!/]*(columns?\s*[:=] *)?")
_QUOTED_CELL = re.compile(r'(?m)(?:^|(?<=[,;\t]))"(?:[^"]|"")*+"(?=[,;\t]|$)')
_SEPARATORS = " \t,;|"
_WORD = re.compile(f'[^{_SEPARATORS}"]+')
_RESPELT = {
    **dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-"),
    **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}", " "),
    **dict.fromkeys("\ufeff\u200b\x1a", ""),
    "\N{INFINITY}": "inf",
}
_NO_TABLE = "it is neither a table of numbers nor a NumPy, MATLAB, Octave, netCDF or HDF5 file"
_LINES_SAMPLED = 2000
# A row with fewer cells is one of a table: up to three coordinates and a value.
FEWEST_CELLS_OF_A_MATRIX = 5


@dataclass(frozen=True)
class Lines:
    heading: list[str]
    """All lines above the data, comments included, without their marks."""
    rows: dict[int, str]
    """By their line numbers, without comments, and without empty cells at their ends."""
    separator: str | None
    """None stands for any blanks."""
    full_width: int = 0
    """The number of cells in the first row, if the empty ones at its end are counted."""


def split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    """Perhaps with a decimal comma."""
    return number(cell.replace(",", ".", 1)) is not None


def _is_all_numbers(text: str) -> bool:
    words = _WORD.findall(text)
    return bool(words) and all(number(word) is not None for word in words)


def _is_row(line: str, model: str, separator: str | None) -> bool:
    """Whether a line has numbers where the `model` row has its first run of them."""
    cells, model_cells = split(line, separator), split(model, separator)
    start = next((n for n, cell in enumerate(model_cells) if _is_number(cell)), 0)
    length = len(list(takewhile(_is_number, model_cells[start:])))
    same_places = cells[start : start + length]
    return len(same_places) == length > 0 and all(map(_is_number, same_places))


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """Lines such as 3,25 can also be whole coordinates and their values."""
    if not all(re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in lines):
        return False
    first_parts_repeat = len({line.partition(",")[0] for line in lines}) < len(lines)
    return first_parts_repeat or any("," not in line or re.search(r",0\d", line) for line in lines)


def _sample(lines: dict[int, str], anchor: int) -> list[str]:
    return [lines[n] for n in range(anchor, anchor + _LINES_SAMPLED) if n in lines]


def _separator(lines: dict[int, str], anchor: int) -> str | None:
    """A remark may hold any character, so a separator is one that sets off a number."""
    without_remarks = filter(_is_all_numbers, _sample(lines, anchor))
    unquoted = [re.sub(r'"[^"]*"', "0.0", line) for line in without_remarks]
    # In rows of numbers alone, tabs and commas need a closer look.
    for separator in ";|" if unquoted else ";|\t,":
        cells = split(lines[anchor], separator)
        if len(cells) > 1 and any(map(_is_number, cells)):
            return separator
    if not unquoted:
        return None
    if "\t" in lines[anchor]:
        # Tabs count as blanks, unless they keep the place of a remark.
        nearby = [line for n, line in lines.items() if n < anchor + _LINES_SAMPLED]
        if any(not _is_all_numbers(s) and _is_row(s, lines[anchor], "\t") for s in nearby):
            return "\t"
    if any(re.search(r"\d,\d", line) and re.search(r"\d\s+[-+]?\d", line) for line in unquoted):
        return None  # Decimal commas between blanks.
    if _is_one_column_with_decimal_commas(unquoted):
        return None
    return "," if "," in unquoted[0] else None


def _is_damaged_row(line: str, row_below: str, separator: str | None) -> bool:
    """Whether a line must not be taken for a header. It may be the top margin of a matrix."""
    cells, cells_below = split(line, separator), split(row_below, separator)
    if re.fullmatch(r"\s*\*+", line):  # A banner, unless it fills Fortran's field exactly.
        return len(line) == len(row_below)
    is_wide = len(cells) >= FEWEST_CELLS_OF_A_MATRIX
    is_mostly_numbers = 2 * sum(map(_is_number, cells)) > len(cells)
    if is_garbled(line) or (is_wide and is_mostly_numbers):
        return True
    if len(cells) != len(cells_below):
        return False
    if all(is_missing(cell) or _is_number(cell) for cell in cells):
        return True
    if separator or is_wide:
        return any(map(_is_all_numbers, cells))
    return _is_all_numbers(cells[0])


def _may_be_title(line: str) -> bool:
    """Between blanks, "3 May" and "16 8 points" also look like rows with a remark."""
    numbers = list(takewhile(_is_number, split(line, None)))
    return len(numbers) == 1 or all(map(str.isdecimal, numbers))


def _first_row(lines: dict[int, str], anchor: int, separator: str | None) -> int:
    """The number of the line where the data begin."""
    model, first = lines[anchor], anchor
    if not _is_all_numbers(model):
        first = next((n for n, line in lines.items() if _is_row(line, model, separator)), anchor)
    expects_remarks = separator is not None or not all(map(_is_all_numbers, _sample(lines, anchor)))
    for above in reversed([n for n in lines if n < first]):
        line = lines[above]
        is_row = _is_row(line, model, separator) and (expects_remarks or not _may_be_title(line))
        if not (is_row or _is_damaged_row(line, lines[first], separator)):
            break
        first = above
    return first


def _empty_first_columns(rows: list[str], separator: str | None) -> int:
    """A spreadsheet writes those that lie to the left of its data."""
    return min(len(row) - len(row.lstrip(separator)) for row in rows) if separator else 0


def _split_lines(text: str) -> list[str]:
    """A quoted cell may hold line ends. Empty lines follow its row, to keep the line numbers."""
    if '"' not in text:
        return text.split("\n")
    marked = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\0"), text)
    lines = []
    for line in marked.split("\n"):
        lines += [line.replace("\0", " "), *[""] * line.count("\0")]
    return lines


def _without_comment(line: str) -> str:
    may_have_one = any(mark in line for mark in "#%!/`")  # Far faster than the pattern.
    return _QUOTED_OR_COMMENT.sub(r"\1", line) if may_have_one else line


def _anchor(lines: dict[int, str]) -> int:
    """The number of a line that is surely a row: the first of numbers alone, or else the last."""
    anchor = next((n for n, line in lines.items() if _is_all_numbers(line)), max(lines, default=0))
    if not any(map(stands_for_number, _WORD.findall(lines.get(anchor, "")))):
        raise ValueError(_NO_TABLE)
    return anchor


def find_rows(text: str) -> Lines:
    if "\0" in text:
        raise ValueError(_NO_TABLE)
    for old, new in _RESPELT.items():
        text = text.replace(old, new)
    written = _split_lines(text)
    uncommented = with_joined_complex("\n".join(map(_without_comment, written))).split("\n")
    filled = {n: line for n, line in enumerate(uncommented, 1) if _WORD.search(line)}
    anchor = _anchor(filled)
    separator = _separator(filled, anchor)
    lines = {n: line.rstrip(_SEPARATORS) for n, line in filled.items()}
    first = _first_row(lines, anchor, separator)
    offset = _empty_first_columns([line for n, line in lines.items() if n >= first], separator)
    rows = {n: line[offset:] for n, line in lines.items() if n >= first}
    full_width = len(split(filled[first][offset:], separator))
    if full_width == 1:  # In a single column, pandas writes a missing value as "".
        for n, line in enumerate(uncommented, 1):
            if line == '""' and n >= first - 1:
                raise ValueError(f"line {n}: the value is missing")
    heading = [_COMMENT_MARKS.sub("", line) for line in written[: first - 1]]
    heading = [line.removeprefix((separator or "") * offset) for line in heading]
    return Lines(heading, with_decimal_points(rows, separator), separator, full_width)
