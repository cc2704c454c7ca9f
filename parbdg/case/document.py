"""From the text of a case file, as people save and type it, to TOML tables."""

import re
import tomllib
from typing import Any

from parbdg.case.values import DECIMAL_COMMA, fold, shown
from parbdg.errors import InputError

MOST_BYTES = 1 << 18
MOST_NESTING = 8

_UNDECODED = "\N{REPLACEMENT CHARACTER}"
# A string that is never closed runs to the end, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*"?'''
    r"""|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?"""
    r"|[\u201c\u201d\u201e][^\u201c\u201d\n]*[\u201c\u201d]?|[\u2018\u2019][^\u2019\n]*\u2019?"
    r"|#[^\n]*)",
    re.DOTALL,
)
# Spellings outside strings that are not TOML but can mean only one thing.
_SPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"[\ufeff\u200b]", ""),
        (r"[^\S\n]", " "),
        (r"(?m)^```\w* *$", ""),
        (r"[\u2212\u2013]", "-"),
        (r"(?i)\b(?:true|false|nan|inf)\b", lambda word: word[0].lower()),
        (r"(?<![\w.])\.(?=\d)", "0."),
        (r"(?<![\w.])(\d+)\.(?=[eE][-+]?\d|[\s,\]}]|$)", r"\1.0"),
    )
]


def _tidy(text: str) -> str:
    """Strict TOML without comments, on the same lines."""
    pieces = _STRING_OR_COMMENT.split(re.sub(r"\r{1,2}\n|\r", "\n", text).rstrip("\x1a\0"))
    for position, piece in enumerate(pieces):
        if position % 2 == 0:
            for pattern, replacement in _SPELLINGS:
                piece = pattern.sub(replacement, piece)
        elif piece[0] == "#":
            piece = ""
        elif piece[0] not in "\"'":
            piece = '"' + piece[1:].rstrip("\u201c\u201d\u2019") + '"'
        pieces[position] = piece
    return "".join(pieces)


def _check_nesting(text: str) -> None:
    """tomllib recurses on brackets, and its time grows with the square of a dotted key."""
    unquoted = _STRING_OR_COMMENT.sub(lambda string: "\n" * string[0].count("\n"), text)
    depth = 0
    for number, line in enumerate(unquoted.split("\n"), 1):
        deepest = max(key.count(".") for key in re.split(r"[,=]", line))
        for bracket in re.findall(r"[][{}]", line):
            depth += 1 if bracket in "[{" else -1
            deepest = max(deepest, depth)
        if deepest > MOST_NESTING:
            raise InputError(f"line {number}: this is nested more than {MOST_NESTING} deep")


def _likely_cause(line: str) -> str | None:
    bare = _STRING_OR_COMMENT.sub('""', line)
    value = bare.partition("=")[2].strip()
    if re.match(r"[-+]?[\d.]+, *\d", value):
        return DECIMAL_COMMA
    if re.match(r"[-+]?[\d.]+( \d|\.\d+\.)", value):
        return "a number takes one decimal point and no thousands separator"
    if value.startswith("[") and (";" in value or re.search(r"\d +[-+]?\d", value)):
        return "entries of a list are separated by commas, and numbers take a decimal point"
    if re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)? *([^\W\d]+|%)", value):
        return "a number takes no unit"
    if re.match(r"[^\W\d]", value) or "*" in value:
        return "a name, a path or a formula goes in quotes, and a number cannot be a formula"
    if "\\" in line:
        return "write a path with / or in single quotes"
    if "=" not in bare and not bare.lstrip().startswith("["):
        return "a setting is written key = value, and a comment starts with #"
    return None


class Document:
    """The tables of a TOML text, and the lines that its keys are on."""

    def __init__(self, text: str) -> None:
        if len(text) > MOST_BYTES:
            raise InputError(f"a case may be at most {MOST_BYTES // 1024} KiB long")
        tidy = _tidy(text)
        self._lines = tidy.split("\n")
        for number, line in enumerate(self._lines, 1):
            if "\0" in line:
                raise InputError(f"line {number}: this is binary data, not a TOML case file")
            if _UNDECODED in line:
                raise InputError(
                    f"line {number}: {shown(line.strip())} is in an unknown encoding; "
                    "save the file as UTF-8"
                )
        _check_nesting(tidy)
        try:
            self.tables: dict[str, Any] = tomllib.loads(tidy + "\n")
        except tomllib.TOMLDecodeError as error:
            raise InputError(self._explain(str(error))) from None
        except (ValueError, RecursionError):
            raise InputError("a value is too long or nested too deeply") from None

    def _explain(self, message: str) -> str:
        place = re.search(r" \(at line (\d+), column \d+\)$", message)
        if place is None:
            return f"not valid TOML: {message[:200]}; is a bracket or a quote left open?"
        line = self._lines[min(int(place[1]), len(self._lines)) - 1].strip()
        reason = message[: place.start()][:200]
        if "overwrite" in reason or "twice" in reason:
            reason = "this key or table is given twice"
        else:
            reason = _likely_cause(line[:200]) or reason
        return f"line {place[1]}: cannot read {shown(line)}: {reason}"

    def line_of(self, key: str) -> int | None:
        """The last line that sets a dotted key or opens a table of that name."""
        table, found = "", None
        for number, line in enumerate(self._lines, 1):
            plain = re.sub(r"""["' ]""", "", line)
            if header := re.fullmatch(r"\[+([^\W\d][^][]*)\]+", plain):
                name = fold(header[1])
                table = f"{name}."
            else:
                name = table + fold(plain.partition("=")[0])
            if name == key:
                found = number
        return found
