"""Outside physics/terms/ and case/, the code knows what a term offers and not which it is."""

import ast
import re
from pathlib import Path

import parbdg

SOURCE = Path(parbdg.__file__).parent
HOMES = ("case/", "physics/terms/", "physics/kernels/", "__init__.py")
# A space's `rotation` is the operator x d/dy - y d/dx.
KEYS = re.compile(r"\bdipoles\b|\bDipol|spin_orbit|trap\.(rotation|velocity)|rotation_hz|a_dd")
# The base classes; and V and the uniform fields, which every case has.
SHARED_FILES = {"base", "trap", "fields"}


def names_in(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Name | ast.Attribute | ast.alias | ast.keyword):
            yield ast.unparse(node)
        elif isinstance(node, ast.Constant) and " " not in str(node.value):
            yield str(node.value)


def faults(text):
    tree = ast.parse(text)
    modules = [node.module or "" for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    found = [name for name in names_in(tree) if KEYS.search(name)]
    for module in modules:
        folder, _, file = module.rpartition(".")
        if (
            folder in ("parbdg.physics.terms", "parbdg.physics.kernels")
            and file not in SHARED_FILES
        ):
            found.append(module)
    return found


def test_no_other_folder_names_a_term():
    files = {path.relative_to(SOURCE).as_posix(): path for path in SOURCE.rglob("*.py")}
    found = {
        name: faults(path.read_text(encoding="utf-8"))
        for name, path in files.items()
        if not name.startswith(HOMES)
    }
    assert len(found) > 100 and not {name: names for name, names in found.items() if names}


def test_the_search_would_notice_one():
    assert faults("if case.trap.rotation: pass") and faults("key == 'dipoles.beta'")
    assert faults("from parbdg.physics.terms.spin_orbit import Coupling")
