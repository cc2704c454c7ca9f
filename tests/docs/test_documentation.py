"""The manual's code runs and holds its assertions. The site's build checks its links."""

import re

import numpy as np
import pytest
import redraw
from pages import DOCS, RECIPES, blocks, pictures, run_page

import parbdg
import parbdg.eigen

ROOT = DOCS.parent


def code_of(page, language):
    return [block.text for block in blocks(page) if block.language == language]


@pytest.fixture
def follow_page(cli, tmp_path):
    def launch(arguments, ranks):
        finished = cli(*arguments, ranks=ranks)
        assert finished.returncode == 0, finished.stderr
        return finished.stdout

    def follow_page(page):
        assert "assert" in "".join(code_of(page, "python"))
        run_page(page, tmp_path, launch)
        assert pictures(page) and all((tmp_path / name).stat().st_size for name in pictures(page))

    return follow_page


@pytest.mark.parametrize("page", RECIPES, ids=lambda page: page.stem)
def test_recipe_gives_its_known_answer_and_its_picture(follow_page, page):
    follow_page(page)


def test_tutorial_runs_and_shows_its_own_frequencies(follow_page, tmp_path):
    follow_page(DOCS / "tutorial.md")
    _, table = code_of(DOCS / "tutorial.md", "text")
    shown = np.loadtxt(table.splitlines(), skiprows=1, usecols=2)
    np.testing.assert_allclose(parbdg.load(tmp_path / "rubidium.h5").frequency_hz, shown, 1e-6)
    assert len((tmp_path / "modes.csv").read_text().splitlines()) == 1 + len(shown)


@pytest.mark.parametrize("name", ["api.md", "sweeps.md", "own-terms.md", "bands.md"])
def test_python_blocks_hold_their_assertions(name, tmp_path):
    assert "assert" in "".join(code_of(DOCS / name, "python"))
    run_page(DOCS / name, tmp_path, languages=["python"])


def test_every_picture_is_shown_and_can_be_redrawn():
    shown = {name for page in [ROOT / "README.md", *DOCS.rglob("*.md")] for name in pictures(page)}
    drawn = {name for names, _ in redraw.drawings() for name in names}
    assert shown == drawn == {path.name for path in redraw.IMAGES.iterdir()}


def test_links_of_the_readme():
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", (ROOT / "README.md").read_text())
    assert links
    for target, anchor in links:
        linked = ROOT / (target or "README.md")
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_reference_has_every_public_name():
    listed = set(re.findall(r"^::: parbdg\.(\S+)", (DOCS / "reference.md").read_text(), re.M))
    assert {*parbdg.__all__, *(f"eigen.{name}" for name in parbdg.eigen.__all__)} <= listed


def test_citation_has_the_version():
    assert f"\nversion: {parbdg.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_example_of_a_term_is_the_real_file():
    assert code_of(DOCS / "architecture.md", "python") == [
        (ROOT / "parbdg/physics/terms/lhy.py").read_text()
    ]
