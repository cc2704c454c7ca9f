"""Solves under the virtual clock, and reports where each stage's time goes. A child process."""

import warnings
from math import prod
from statistics import fmean

from mpi4py import MPI

from benchmarks.scaling.prediction import IMPORTS, PARTS
from benchmarks.scaling.virtual_clock import ClockedComm, Network, VirtualClock
from benchmarks.shared.children import Record, serve
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.resources import import_for_good, keep_freed_memory, peak_memory, peak_share


class _Stages(Monitor):
    def __init__(self, clock: VirtualClock) -> None:
        self._clock = clock

    def stage(self, title: str) -> None:
        self._clock.begin(title)


def _solve(example: str, settings: list[str], clock: VirtualClock) -> Record:
    """As the command does, without its files. The imports are part of what is timed."""
    keep_freed_memory()
    import_for_good("parbdg.cli.run")
    from parbdg import GridWarning, read_case
    from parbdg.parallel.team import Team
    from parbdg.planning import usable_ranks
    from parbdg.run.whole import Run

    warnings.simplefilter("ignore", GridWarning)
    clock.begin("set-up")
    is_alone = MPI.COMM_WORLD.Get_size() == 1
    world = Team(None if is_alone else ClockedComm(MPI.COMM_WORLD, clock))
    case = world.decide(lambda: read_case(example, settings))
    found: Record = {}

    def solve(team: Team) -> None:
        result = Run(case, team, _Stages(clock)).in_memory()
        found["unknowns"] = 2 * case.model.components * prod(map(len, result.axes))
        found["omega"] = result.omega.tolist()
        found["working_ranks"] = team.size

    world.by_first(usable_ranks(case, world.size), solve)
    with clock.collective(MPI.COMM_WORLD, lambda: 0.0):
        pass  # The run ends with its last rank.
    return found


def clocked_solve(
    example: str, settings: list[str], latency: float, bandwidth: float
) -> Record | None:
    """The seconds of each stage are means over the working ranks, and add up to `seconds`."""
    clock = VirtualClock(Network(latency, bandwidth), IMPORTS)
    found = _solve(example, settings, clock)
    everyone = MPI.COMM_WORLD.gather((dict(clock.seconds), peak_share(), peak_memory()))
    if not everyone:
        return None
    tables, shares, peaks = zip(*everyone, strict=True)
    working = tables[: found["working_ranks"]]
    stages = {
        stage: {part: fmean(table[stage][part] for table in working) for part in PARTS}
        | {"collectives": clock.calls[stage]}
        for stage in clock.seconds
    }
    return found | {
        "ranks": len(everyone),
        "seconds": clock.now,
        "peak_bytes": sum(shares),
        "resident_bytes": sum(peaks),
        "stages": stages,
    }


if __name__ == "__main__":
    serve(clocked_solve)
