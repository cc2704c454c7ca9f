"""The checks of a result, from its file alone."""

from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES
from parbdg.errors import InputError
from parbdg.result import Result, load
from parbdg.storage.reader import PARTIAL, RESULT, open_ours
from parbdg.verification.bloch_checks import bloch_checks
from parbdg.verification.check import Check
from parbdg.verification.complex_checks import complex_checks
from parbdg.verification.list_checks import list_checks
from parbdg.verification.problem import PlainProblem
from parbdg.verification.real_checks import real_checks
from parbdg.verification.state_checks import setting_checks, state_checks
from parbdg.verification.summed_checks import summed_checks


def _check_shapes(path: Path, result: Result, file: Any) -> None:
    points, components = result.case.grid.points or (), result.case.model.components
    expected = {"ground/phi": (components, *points), "ground/potential": points}
    expected |= {f"grid/{name}": (n,) for name, n in zip(AXIS_NAMES, points, strict=False)}
    for name, shape in (expected | {"ground/mu": (components,)}).items():
        if file[name].shape != shape:
            raise InputError(
                f"{path} is damaged: /{name} has the shape {file[name].shape}, "
                f"but its case needs {shape}"
            )


def verify(path: Path) -> Iterator[Check]:
    """The checks, each as soon as it is done. Memory does not grow with the number of modes."""
    result = load(path, partial=True)
    # A number that is not finite fails the check that it reaches.
    with open_ours(path, RESULT, PARTIAL) as file, np.errstate(all="ignore"):
        _check_shapes(path, result, file)
        if result.partial:
            yield Check("whole result", 1, 0, "partial: its run did not converge")
        problem = PlainProblem(result)
        yield from setting_checks(result, problem, file)
        if not result.is_axial:
            yield from state_checks(result, problem)
        yield from list_checks(result)
        if lacking := len(result.omega) - len(result.stored):
            note = "not checked: output.fields left them out"
            yield Check("modes without u and v", lacking, inf, note)
        if result.is_axial:
            yield from summed_checks(result, problem)
        elif result.case.bloch_axes:
            yield from bloch_checks(result, problem)
        elif problem.is_complex:
            yield from complex_checks(result, problem)
        else:
            yield from real_checks(result, problem, file)
