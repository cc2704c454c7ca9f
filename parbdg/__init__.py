"""Ground states and Bogoliubov-de Gennes modes of Bose-Einstein condensates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from parbdg.errors import InputError, ParbdgError, SolverError
from parbdg.version import __version__ as __version__

if TYPE_CHECKING:
    from parbdg.case import (
        Case,
        Dipoles,
        Grid,
        Lab,
        Mixture,
        Output,
        Parallel,
        Scalar,
        Solver,
        Spin1,
        Spin2,
        State,
        Term,
        Trap,
        read_case,
    )
    from parbdg.dynamics.evolution import Evolution, load_evolution
    from parbdg.result import Result, load
    from parbdg.run.solve import GridWarning, solve
    from parbdg.sweeps.calls import follow, sweep
    from parbdg.sweeps.series import load_sweep

__all__ = [
    "Case",
    "Dipoles",
    "Evolution",
    "Grid",
    "GridWarning",
    "InputError",
    "Lab",
    "Mixture",
    "Output",
    "Parallel",
    "ParbdgError",
    "Result",
    "Scalar",
    "Solver",
    "SolverError",
    "Spin1",
    "Spin2",
    "State",
    "Term",
    "Trap",
    "follow",
    "load",
    "load_evolution",
    "load_sweep",
    "read_case",
    "solve",
    "sweep",
]

_HOMES = {
    "solve": "run.solve",
    "GridWarning": "run.solve",
    "sweep": "sweeps.calls",
    "follow": "sweeps.calls",
    "load_sweep": "sweeps.series",
    "load": "result",
    "Result": "result",
    "Evolution": "dynamics.evolution",
    "load_evolution": "dynamics.evolution",
}


def __getattr__(name: str) -> Any:
    # NumPy loads late, so that the command line can catch signals and limit threads first.
    if name not in __all__:
        raise AttributeError(f"module 'parbdg' has no attribute {name!r}")
    return getattr(import_module(f"parbdg.{_HOMES.get(name, 'case')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
