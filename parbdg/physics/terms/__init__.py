"""The terms of the energy, one file each. A file's `terms_of(case)` gives those a case has."""

from collections.abc import Iterator
from importlib import import_module
from pkgutil import iter_modules

from parbdg.case import Case
from parbdg.physics.terms.base import Term


def all_terms(case: Case) -> Iterator[Term]:
    for module in iter_modules(__path__):
        if terms_of := getattr(import_module(f"{__name__}.{module.name}"), "terms_of", None):
            yield from terms_of(case)
