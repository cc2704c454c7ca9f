"""No import within the package escapes import-linter, which refuses every circle that it sees."""

import ast
from pathlib import Path

import parbdg

SOURCE = Path(parbdg.__file__).parent
# These load modules below them, which cannot close a circle: the public names, commands and terms.
LOADERS = {"__init__.py", "cli/main.py", "physics/terms/__init__.py"}


def names_a_module_of_ours(node):
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return is_text and node.value.startswith("parbdg")


def test_only_the_loaders_import_our_modules_by_name():
    found = set()
    for path in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and "import" in getattr(node.func, "id", ""):
                name = node.args[0]
                if isinstance(name, ast.JoinedStr) or names_a_module_of_ours(name):
                    found.add(path.relative_to(SOURCE).as_posix())
    assert found == LOADERS


def test_no_module_imports_the_package_itself():
    """Its public names lie above every module, and import-linter does not count it as a sibling."""
    for path in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert "parbdg" not in [alias.name for alias in node.names], path
            elif isinstance(node, ast.ImportFrom):
                assert node.module != "parbdg", path
