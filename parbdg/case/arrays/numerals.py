"""Numbers in text, as programs and spreadsheets spell them."""

import re
from contextlib import suppress

from parbdg.case.values import shown

_PLAIN = re.compile(r"[-+]?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?")
# Fortran's 1D0 and 1Q0, and Mathematica's 1*^0. Fortran drops the E before three digits: 1.0-100.
_EXPONENT_LETTER = re.compile(r"(?<=[\d.])(?:[dDqQ]|\*\^)(?=[-+]?\d)")
_BARE_EXPONENT = re.compile(r"(\.\d*)([-+]\d{3,4})(?=[-+]|j\)|[\s,;|\"]|$)")

_REAL = r"[-+]?(?:[\d.]+(?:[edq]?[-+]?\d+)?|inf(?:inity)?|nan)"
_PAIR = re.compile(rf"(?i)\( *({_REAL}) *, *({_REAL}) *\)")
_SPACED_COMPLEX = re.compile(r" (?<=\d )([-+]) ([\d.]+(?:[eE][-+]?\d+)?)(?:im|i|j)\b")

_MISSING_MARKS = ("na", "n/a", "missing", "null", "none", "indeterminate", "complexinfinity")
_SPREADSHEET_ERROR = re.compile(r"#\S+|Err:\d+")
# Fortran fills a field that is too narrow with stars, and leaves no blank after a full one.
_DAMAGED = re.compile(r"[-+.,()*\d]*[\d*][-+.,()*\deEdD]*")
_WITH_UNIT = re.compile(r"[-+.,\deE]*\d ?(%|[^\W\d]{1,3})")
_DATE_OR_TIME = re.compile(r"\d+([-/.:])\d+\1\d+\b.*|\d+:\d\d.*")

_NUMBER_WITH_COMMA = re.compile(r"(?<![^\s;|\"])[-+\d.eEdDij]*,\d[-+\d.,eEdDij]*(?![^\s;|\"])")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_QUOTED = re.compile(r'"[^"]*"')


def with_plain_exponents(text: str) -> str:
    return _BARE_EXPONENT.sub(r"\1e\2", _EXPONENT_LETTER.sub("e", text))


def with_joined_complex(text: str) -> str:
    """Fortran's (1.0, 2.0) and Julia's 1.0 + 2.0im become one word, as NumPy writes it."""

    def joined(pair: re.Match[str]) -> str:
        real, imaginary = pair.groups()
        sign = "" if imaginary[0] in "-+" else "+"
        return f"({real}{sign}{imaginary}j)"

    # With no point before any comma, it may be a spreadsheet's negative (1,5) or (1,234.50).
    if "(" in text and any("." in pair[1] for pair in _PAIR.finditer(text)):
        text = _PAIR.sub(joined, text)
    return _SPACED_COMPLEX.sub(r"\1\2j", text)


def number(cell: str) -> complex | None:
    if _PLAIN.fullmatch(cell):  # Nearly every cell of a large table.
        return complex(cell)
    text = with_plain_exponents(cell.strip().strip("'"))
    has_digits = re.search(r"(?i)\d|inf|nan", text)
    # Python would take 1_0 for 10, and a spreadsheet's negative (5) for 5.
    if has_digits and not re.search(r"_|[^j]\)", text):
        with suppress(ValueError):
            return complex(re.sub(r"(?<=\d)i$", "j", text))
    return None


def is_missing(cell: str) -> bool:
    """Whether it is some program's mark for a missing value."""
    return cell.lower() in _MISSING_MARKS or bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_garbled(line: str) -> bool:
    """Whether it has decimal numbers and no words, as when Fortran's fields run together."""
    has_no_words = re.fullmatch(r"[-+.\d*eEdD\s(),;|]+", line)
    return bool(has_no_words and re.search(r"\.\d", line) and not _DATE_OR_TIME.match(line.strip()))


def stands_for_number(cell: str) -> bool:
    """Whether it is a number, a damaged one such as "5 %", or the mark of a missing one."""
    if number(cell) is not None or is_missing(cell):
        return True
    is_damaged = _DAMAGED.fullmatch(cell) or _WITH_UNIT.fullmatch(cell)
    return bool(is_damaged) and not _DATE_OR_TIME.fullmatch(cell)


def with_decimal_points(rows: dict[int, str], separator: str | None) -> dict[int, str]:
    """The rows by their line numbers, with points in place of decimal commas."""

    def commas(line: str) -> list[str]:
        # Between commas, only a quoted cell can hold one.
        cells = " ".join(_QUOTED.findall(line)) if separator == "," else line
        return _NUMBER_WITH_COMMA.findall(cells)

    def has_point(line: str) -> bool:
        cells = line.split(separator) if "." in line else []
        return any("." in cell and number(cell.strip(' "')) is not None for cell in cells)

    def with_points(text: str) -> str:
        return _NUMBER_WITH_COMMA.sub(lambda cell: cell[0].replace(",", "."), text)

    needed = '"' if separator == "," else ","
    found = [(n, cell) for n, line in rows.items() if needed in line for cell in commas(line)]
    if not found:
        return rows
    has_points = any("." in cell for _, cell in found) or any(map(has_point, rows.values()))
    if has_points or all(_THOUSANDS.fullmatch(cell) for _, cell in found):
        line_number, cell = found[0]
        raise ValueError(
            f"line {line_number}: the comma in {shown(cell)} may separate thousands; "
            "write numbers with a decimal point and nothing else"
        )
    if separator == ",":
        return {n: _QUOTED.sub(lambda cell: with_points(cell[0]), line) for n, line in rows.items()}
    return {n: with_points(line) for n, line in rows.items()}
