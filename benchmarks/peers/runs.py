"""One solver's turn in the comparison of `peers`. A child process."""

import warnings
from time import perf_counter

import numpy as np

from benchmarks.peers.problem import PeerProblem
from benchmarks.peers.solvers import SOLVERS
from benchmarks.shared.children import Record, serve
from parbdg import Case, GridWarning, Spin1, read_case, solve
from parbdg.parallel.resources import peak_memory


def _load(state_file: str) -> PeerProblem:
    with np.load(state_file) as state:
        return PeerProblem(**state)


def _reference(case: Case, state_file: str) -> Record:
    assert isinstance(case.model, Spin1) and case.grid.half_width
    result = solve(case)
    np.savez(
        state_file,
        phi=result.ground.phi,
        potential=result.ground.potential,
        mu=result.ground.mu,
        beta_n=case.model.beta_n,
        beta_s=case.model.beta_s,
        half_width=case.grid.half_width[0],
    )
    return {"omega": result.omega.tolist()}


def _parbdg(case: Case, state_file: str) -> Record:
    start = perf_counter()
    result = solve(case)
    fields = [(mode.u.ravel(), mode.v.ravel()) for mode in result.modes]
    seconds, peak = perf_counter() - start, peak_memory()
    assert result.profile
    problem = _load(state_file)
    return {
        "seconds": seconds - result.profile.phases["ground state"],
        "ground_seconds": result.profile.phases["ground state"],
        "peak_bytes": peak,
        "applications": result.profile.counts["applications"],
        "residual": max(
            problem.residual(omega, u + v, u - v)
            for omega, (u, v) in zip(result.omega, fields, strict=True)
        ),
        "omega": result.omega.tolist(),
    }


def _peer(solver: str, case: Case, state_file: str) -> Record:
    problem = _load(state_file)
    start = perf_counter()
    squares, f = SOLVERS[solver](problem, case.solver.modes, case.solver.tolerance)
    omega = np.sqrt(squares)
    g = [problem.plus(column) / value for value, column in zip(omega, f.T, strict=True)]
    return {
        "seconds": perf_counter() - start,
        "peak_bytes": peak_memory(),
        "applications": problem.plus.applications + problem.minus.applications,
        "residual": max(map(problem.residual, omega, f.T, g)),
        "omega": sorted(omega.tolist()),
    }


def take_turn(solver: str, example: str, settings: list[str], state_file: str) -> Record:
    """The turn named `reference` writes the ground state that the others read."""
    warnings.simplefilter("ignore", GridWarning)
    case = read_case(example, settings)
    if solver in SOLVERS:
        return _peer(solver, case, state_file)
    return (_reference if solver == "reference" else _parbdg)(case, state_file)


if __name__ == "__main__":
    serve(take_turn)
