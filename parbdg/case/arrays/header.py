"""The names of a table's columns, from the lines above it."""

import re

from parbdg.case.arrays.cells import split

_COLUMN_NUMBER = re.compile(r"^\d+[:.)]\s*(?=\D)")  # As in "1:x 2:V".
_UNIT = re.compile(r"(?i)[(\[].*[)\]]|\w?m|.?(hz|k)|osc")
_BLANKS_BEFORE_UNIT = re.compile(r"\s+(?=[(\[/])|(?<=/)\s+")
_BLANKS_IN_PART = re.compile(r"(?i)\b(re|im|real|imag|imaginary)\s+(?=part\b|psi|phi)")


def _splits(line: str) -> list[list[str]]:
    """The ways to read a line as names, the likeliest first."""
    bare = line.strip(" \t,;|")
    if not bare:
        return []
    ways = [split(bare, separator) for separator in "\t;|,"]
    words = _BLANKS_BEFORE_UNIT.sub("", bare)
    ways += [split(words, None), split(_BLANKS_IN_PART.sub(r"\1_", words), None)]
    ways.append(re.split(r"\s{2,}", bare))
    if line[0] in "\t,;|":  # pandas leaves its index without a name.
        ways.append(["", *split(bare, line[0])])
    return ways


def column_names(heading: list[str], columns: int) -> tuple[str, ...]:
    """From the last line with a name for each column, or none. A line of units may follow it."""
    found = []
    for line in heading:
        fitting = [cells for cells in _splits(line) if len(cells) == columns]
        if fitting:
            found.append([_COLUMN_NUMBER.sub("", cell) for cell in fitting[0]])
    if not found:
        return ()
    if len(found) > 1 and _UNIT.fullmatch(found[-1][0]):
        names, units = found[-2:]
        return tuple(f"{a} ({b.strip('()[]')})" for a, b in zip(names, units, strict=True))
    # A title may have as many words by chance.
    with_x = [cells for cells in found if any(re.match(r"(?i)x(\b|_)", cell) for cell in cells)]
    return tuple((with_x or found)[-1])
