"""parbdg beside SciPy's eigensolvers on the discrete problem of antiferro-3d, one core each.

Every time runs from a known ground state to all frequencies and vectors in memory: it holds
neither imports, nor the ground state, nor output. Memory is the peak of the whole process.
An application is H+ or H- on one vector, inner solves included; parbdg's vectors are shorter
where it works in a sector or on a coarse grid. Errors and missed modes are against parbdg with
more modes and a hundredth of the tolerance; residuals are recomputed with the peers' operators.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.peers.solvers import TITLES
from benchmarks.shared.children import MeasurementError, Record, TimeLimitError, ask
from benchmarks.shared.command import count, exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure
from parbdg import read_case
from parbdg.parallel.resources import available_memory, format_bytes

_EXAMPLE = "antiferro-3d"
_TITLES = {
    "parbdg": "parbdg",
    "no-symmetry": "parbdg, symmetry = false",
    **{name: TITLES[name] for name in ("shift-invert", "arpack", "lapack")},
}
_OURS = {"parbdg": [], "no-symmetry": ["solver.symmetry=false"]}
_SAME_FREQUENCY = 1e-7
_SPARE_MODES = 20


def compare(omega: list[float], reference: list[float]) -> Record:
    """The reference goes on beyond the wanted modes, where a solver that missed some ends up."""
    unclaimed, missed = np.array(omega, dtype=float), 0
    for wanted in reference[: len(omega)]:
        distances = abs(unclaimed - wanted)
        if distances.min() <= _SAME_FREQUENCY:
            unclaimed[distances.argmin()] = np.inf
        else:
            missed += 1
    errors = [abs(np.array(reference) - w).min() for w in omega if w <= reference[-1]]
    return {"missed": missed, "error": float(max(errors, default=np.inf))}


def _check_dense_fits(unknowns: int) -> None:
    if (needed := 2 * 8 * unknowns**2) > available_memory().bytes:
        raise MeasurementError(f"does not fit: needs {format_bytes(needed)}")


def _ratio_cells(seconds: float, ours: dict[str, float], prefix: str = "") -> list[str]:
    return [prefix + figure(seconds / ours[name]) if name in ours else "" for name in _OURS]


def main() -> bool:
    parser = new_parser(__doc__, time_limit=900)
    parser.add_argument("--solvers", nargs="+", choices=_TITLES, default=list(_TITLES))
    parser.add_argument("--points", type=count, default=32, help="on each axis (default: 32)")
    parser.add_argument("--modes", type=count, default=40)
    arguments = parser.parse_args()
    settings = [f"grid.points={[arguments.points] * 3}", f"solver.modes={arguments.modes}"]
    tolerance = read_case(_EXAMPLE, settings).solver.tolerance
    results = Results(arguments.output, f"peers-{arguments.points}")
    ours: dict[str, float] = {}
    with TemporaryDirectory() as scratch:

        def turn(solver: str, changed: list[str]) -> Record:
            request = {
                "solver": solver,
                "example": _EXAMPLE,
                "settings": changed,
                "state_file": str(Path(scratch, "state.npz")),
            }
            return ask("benchmarks.peers.runs", request, arguments.time_limit)

        stricter = [
            f"solver.modes={arguments.modes + _SPARE_MODES}",
            f"solver.tolerance={tolerance / 100}",
        ]
        reference = turn("parbdg", [settings[0], *stricter])["omega"]
        print(
            f"{_EXAMPLE} at {arguments.points}^3, {arguments.modes} modes, one core. "
            "No time holds imports, the ground state or output.\n"
        )
        table = Table(
            "solver",
            "seconds",
            "/ parbdg",
            "/ symmetry = false",
            "memory",
            "applications",
            "largest error",
            "largest residual",
            "modes not found",
        )
        for solver in (name for name in _TITLES if name in arguments.solvers):
            try:
                if solver == "lapack":
                    _check_dense_fits(3 * arguments.points**3)
                run = turn(solver, settings + _OURS.get(solver, []))
            except MeasurementError as error:
                late = isinstance(error, TimeLimitError)
                # The limit covers the child's start-up too, hence no strict bound.
                bounds = _ratio_cells(arguments.time_limit, ours, "over about ") if late else []
                table.row(_TITLES[solver], error, *bounds)
                results.add({"solver": solver, "failure": str(error)})
                continue
            run |= compare(run["omega"], reference)
            results.add({"solver": solver} | run)
            if solver in _OURS and not run["missed"]:
                ours[solver] = run["seconds"]
            table.row(
                _TITLES[solver],
                figure(run["seconds"]),
                *_ratio_cells(run["seconds"], ours),
                format_bytes(run["peak_bytes"]),
                f"{run['applications']:,}",
                f"{run['error']:.0e}",
                f"{run['residual']:.0e}",
                run["missed"],
            )
    return all(name in ours for name in _OURS if name in arguments.solvers)


if __name__ == "__main__":
    exit_with(main)
