"""Runs a page of the manual as its reader would. The tests and `redraw.py` share this.

A fenced block with a `title` is saved as a file of that name. Blocks marked `sh` and `python` are
run in their order. Commands that must not run, such as those that install, are marked `bash`.
"""

import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Collection
from contextlib import chdir
from pathlib import Path
from typing import Any, NamedTuple

DOCS = Path(__file__).resolve().parents[1] / "docs"
RECIPES = [page for page in sorted(DOCS.glob("recipes/*.md")) if page.stem != "index"]
_BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
_SECONDS_FOR_A_COMMAND = 600

# Runs `parbdg` with these arguments on so many ranks, or without MPI, and returns what it prints.
Launcher = Callable[[list[str], int | None], str]


class Block(NamedTuple):
    language: str
    title: str
    text: str


def blocks(page: Path) -> list[Block]:
    return [Block(*found) for found in _BLOCK.findall(page.read_text(encoding="utf-8"))]


def pictures(page: Path) -> list[str]:
    """The names of the files in docs/images that a page shows."""
    return re.findall(r"\]\([./\w]*images/([^)]+)\)", page.read_text(encoding="utf-8"))


def in_one_process(arguments: list[str], ranks: int | None = None) -> str:
    """A launcher that needs no MPI: results do not depend on the number of ranks."""
    command = [sys.executable, "-m", "parbdg", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=_SECONDS_FOR_A_COMMAND)
    if done.returncode:
        raise RuntimeError(f"parbdg {shlex.join(arguments)} failed:\n{done.stderr}")
    return done.stdout


def _run_command(line: str, launch: Launcher) -> None:
    command, _, target = line.partition(" > ")
    match shlex.split(command, comments=True):
        case ["mpirun", "-n", ranks, "parbdg", *arguments]:
            output = launch(arguments, int(ranks))
        case ["parbdg", *arguments]:
            output = launch(arguments, None)
        case _:
            raise ValueError(f"this is no command of parbdg: {line}")
    if target:
        Path(target).write_text(output, encoding="utf-8")


def run_page(
    page: Path,
    directory: Path,
    launch: Launcher = in_one_process,
    languages: Collection[str] = ("sh", "python"),
) -> None:
    """The page's files and pictures are left in `directory`."""
    names: dict[str, Any] = {}
    with chdir(directory):
        for language, title, text in blocks(page):
            if title:
                Path(title).write_text(text, encoding="utf-8")
            elif language == "python" and language in languages:
                exec(compile(text, page.name, "exec"), names)
            elif language == "sh" and language in languages:
                for line in text.replace("\\\n", " ").splitlines():
                    _run_command(line, launch)
