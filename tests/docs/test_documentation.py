"""The documentation's code runs, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert found
    return found


@pytest.mark.parametrize("page", ["tutorial.md", "api.md", "sweeps.md", "own-terms.md", "bands.md"])
def test_python_blocks_hold_their_assertions(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    assert "assert" in code
    exec(compile(code, page, "exec"), {})


def test_commands_of_the_tutorial(cli, tmp_path):
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        command, _, target = line.partition(" > ")
        finished = cli(*shlex.split(command)[1:])
        assert finished.returncode == 0, finished.stderr
        if target:
            (tmp_path / target).write_text(finished.stdout)
    assert len((tmp_path / "spectrum.csv").read_text().splitlines()) == 13
    assert (tmp_path / "mode.png").stat().st_size > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_example_of_a_term_is_the_real_file():
    assert blocks("architecture.md", "python") == [(ROOT / "parbdg/physics/terms/lhy.py").read_text()]
