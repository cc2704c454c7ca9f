"""One solver's turn, from a known ground state to all modes in memory. A child process."""

import warnings
from importlib import import_module
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.peers.problem import PeerProblem
from benchmarks.peers.same_operator import scalar_problem
from benchmarks.peers.solvers import SOLVERS, Modes
from benchmarks.peers.spin1 import spin1_problem
from benchmarks.shared.children import Record, serve
from parbdg import Case, GridWarning, Spin1, read_case, solve
from parbdg.parallel.resources import keep_freed_memory, peak_memory


def _load(case: Case, state_file: str) -> PeerProblem:
    model, widths = case.model, case.grid.half_width
    with np.load(state_file) as state:
        if isinstance(model, Spin1) and widths:
            return spin1_problem(
                **state, beta_n=model.beta_n, beta_s=model.beta_s, half_width=widths[0]
            )
        return scalar_problem(case, state["phi"], state["mu"])


def _described(problem: PeerProblem, modes: Modes) -> Record:
    omega = np.array(sorted((mode[0] for mode in modes), key=abs))
    return {
        "residual": max(problem.residual(*mode) for mode in modes),
        "omega": omega.real.tolist(),
        "growth_rate": np.abs(omega.imag).tolist(),
    }


def _parbdg(case: Case, state_file: str) -> Record:
    if case.state.imprint or case.dipoles:
        # The search for vortices or droplets would import these while it is timed.
        for name in ("scipy.ndimage", "scipy.cluster.hierarchy", "scipy.signal"):
            import_module(name)
    start = perf_counter()
    result = solve(case)
    modes = [(m.omega + 1j * m.growth_rate, m.u.ravel(), m.v.ravel()) for m in result.modes]
    seconds, peak, ground = perf_counter() - start, peak_memory(), result.ground
    assert result.profile
    if not Path(state_file).exists():
        np.savez(state_file, phi=ground.phi, potential=ground.potential, mu=ground.mu)
    return {
        "seconds": seconds - result.profile.phases["ground state"],
        "phases": result.profile.phases,
        "peak_bytes": peak,
        "applications": result.profile.counts["applications"],
    } | _described(_load(case, state_file), modes)


def _peer(solver: str, case: Case, state_file: str) -> Record:
    problem = _load(case, state_file)
    start = perf_counter()
    modes = SOLVERS[solver](problem, case.solver.modes, case.solver.tolerance)
    return {
        "seconds": perf_counter() - start,
        "peak_bytes": peak_memory(),
        "applications": sum(operator.applications for operator in problem.operators),
    } | _described(problem, modes)


def take_turn(solver: str, example: str, settings: list[str], state_file: str) -> Record:
    """The first turn is parbdg's. It writes the ground state that the others read."""
    warnings.simplefilter("ignore", GridWarning)
    case = read_case(example, settings)
    return _peer(solver, case, state_file) if solver in SOLVERS else _parbdg(case, state_file)


if __name__ == "__main__":
    keep_freed_memory()  # As the command line does. Every solver gets it.
    serve(take_turn)
