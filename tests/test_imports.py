"""The package has no import circle, and no import that could hide one."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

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


def test_modules_form_no_circle():
    """Imports inside functions and under TYPE_CHECKING count, too."""
    graph = grimp.build_graph("parbdg", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    # A circle raises CycleError, which names its modules.
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("parbdg.storage.result") < order.index("parbdg.plots")
