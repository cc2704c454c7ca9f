"""Watching the solver's functions from outside. For child processes only: nothing is undone."""

import sys
from collections.abc import Callable
from typing import Any


def wrap(owner: Any, name: str, watcher: Callable[..., Any]) -> None:
    """Call watcher(original, ...) in place of a method, or of a function wherever imported."""
    original = getattr(owner, name)
    modules = [module for title, module in sys.modules.items() if title.startswith("parbdg")]
    for holder in (owner, *modules):
        if vars(holder).get(name) is original:
            setattr(holder, name, lambda *args, **options: watcher(original, *args, **options))
