"""The quantum depletion of the set-up `large-cigar`, from thousands of its modes.

The modes above a cut are summed in the local-density approximation, so the total should hardly
depend on that cut. Run it under mpirun to share the angular momenta among ranks.
"""

from time import perf_counter

import numpy as np

from benchmarks.gridless.experiments import SETUPS
from benchmarks.shared.command import count, exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure
from parbdg import Case, Result, solve
from parbdg.arrays import Array
from parbdg.case.entries import flatten
from parbdg.parallel.launch import world_communicator
from parbdg.parallel.team import Team

# The cloud is sorted into so many shells of equal interaction energy, each with so many momenta.
_SHELLS, _MOMENTA = 2000, 200
# The totals for the last two cuts have to agree to this share.
_AGREEMENT = 1e-2


def _shells(result: Result, team: Team) -> tuple[Array, Array]:
    """Interaction energies g n, and the volume in which the cloud has each."""
    energies = result.case.model.beta * np.abs(result.ground.phi[0]) ** 2  # type: ignore[union-attr]
    edges = np.linspace(0, team.max(energies.max(initial=0)), _SHELLS + 1)
    cell = np.prod([axis[1] - axis[0] for axis in result.axes])
    return (edges[1:] + edges[:-1]) / 2, cell * team.sum(np.histogram(energies, edges)[0] * 1.0)


def atoms_above(cut: float, interaction: Array, volumes: Array) -> float:
    """The sum of v^2 over the Bogoliubov waves of a locally uniform gas above a frequency."""
    points, weights = np.polynomial.legendre.leggauss(_MOMENTA)
    g_n = interaction[:, None]
    lowest = np.sqrt(2 * (np.hypot(g_n, cut) - g_n))
    # The momentum runs to infinity as t goes to 0.
    t, scale = (points + 1) / 2, np.sqrt(2 * g_n) + lowest
    p = lowest + scale * (1 / t - 1)
    kinetic = p**2 / 2
    omega = np.sqrt(kinetic * (kinetic + 2 * g_n))
    v_squared = g_n**2 / (2 * omega * (kinetic + g_n + omega))
    densities = (v_squared * p**2 / (2 * np.pi**2) * scale / t**2) @ (weights / 2)
    # The first shell is mostly the empty space around the cloud.
    return float(densities[1:] @ volumes[1:])


def main() -> bool:
    parser = new_parser(__doc__, time_limit=None)
    parser.add_argument("--modes", type=count, default=2000, help="(default: 2000)")
    arguments = parser.parse_args()
    team = Team(world_communicator())
    case = Case.from_entries(flatten(SETUPS["large-cigar"]["config"]))
    start = perf_counter()
    result = solve(case, overrides={"solver.modes": arguments.modes, "output.fields": False})
    seconds = perf_counter() - start
    shells = _shells(result, team)
    rows = []
    for modes in (0, arguments.modes // 4, arguments.modes // 2, arguments.modes):
        cut = float(result.omega[:modes].max(initial=0))
        summed = sum(mode.depletion for mode in result.modes[:modes])
        rest = atoms_above(cut, *shells)
        rows.append({"modes": modes, "cut": cut, "summed": summed, "total": summed + rest})
    if team.leads:
        print(f"{arguments.modes} modes in {figure(seconds)} s on {team.size} rank(s)")
        results = Results(arguments.output, "depletion")
        table = Table("modes", "up to omega", "atoms in them", "atoms in all")
        for row in rows:
            results.add(row | {"seconds": seconds})
            table.row(row["modes"], *(f"{row[name]:.1f}" for name in ("cut", "summed", "total")))
    return abs(rows[-1]["total"] / rows[-2]["total"] - 1) < _AGREEMENT


if __name__ == "__main__":
    exit_with(main)
