"""Bloch modes of a dysprosium supersolid in a tube, beside those of another program.

The values are from github.com/kuchris/spinodal-freezeout-dipolar-supersolid, whose dipolar kernel
has a cut-off. Times are the processor's, on one core. The exit status is 1 if a frequency differs
by more than 1e-3.
"""

import warnings
from time import process_time

import numpy as np

import parbdg
from benchmarks.shared.command import exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure
from parbdg import Case, Dipoles, Grid, GridWarning, Scalar, Solver, State, Trap

_BETA, _MU = 1615.9645, 12.676823
# By quasi-momentum.
_PUBLISHED = {
    0.5: [0.304227, 0.508078, 0.754049, 0.847993],
    1.0: [0.419224, 0.613232, 0.742175, 0.942179],
}
_AGREEMENT = 1e-3
# The crystal is metastable. With this much repulsion it is the ground state, and gives a start.
_CRYSTAL_BETA = 1600.0
_TUBE = Case(
    Scalar(_BETA, lhy=3598.8101),
    Trap([1, 1, 0]),
    Grid([40, 64, 16], [4.5, 12, 2.152896], periodic=[False, False, True]),
    Solver(modes=0, tolerance=1e-4, coarse_levels=False),
    dipoles=Dipoles(2340.7326, direction=[0, 1, 0]),
    state=State(find="nearest"),
)


def main() -> bool:
    arguments = new_parser(__doc__, time_limit=None).parse_args()
    results = Results(arguments.output, "bands")
    # The grid is good for four digits, where a warning asks for six.
    warnings.simplefilter("ignore", GridWarning)
    crystal = parbdg.solve(_TUBE, overrides={"model.beta": _CRYSTAL_BETA, "state.find": "lowest"})
    table = Table("quasi-momentum", "mu", "omega", "largest difference", "seconds")
    for q, published in _PUBLISHED.items():
        began = process_time()
        wanted = {"solver.modes": len(published), "solver.quasi_momentum": q}
        result = parbdg.solve(_TUBE, overrides=wanted, start=crystal)
        seconds = process_time() - began
        error = np.abs(np.append(result.ground.mu, result.omega) - [_MU, *published]).max()
        results.add({"q": q, "omega": result.omega.tolist(), "error": error, "seconds": seconds})
        frequencies = ", ".join(f"{omega:.5f}" for omega in result.omega)
        mu = f"{result.ground.mu[0]:.5f}"
        table.row(q, mu, frequencies, f"{error:.1e}", figure(seconds))
    return all(record["error"] <= _AGREEMENT for record in results.records)


if __name__ == "__main__":
    exit_with(main)
