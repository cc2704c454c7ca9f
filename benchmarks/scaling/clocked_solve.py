"""Solves under the virtual clock, and reports where each stage's time goes. A child process."""

import warnings
from math import prod
from statistics import fmean

from mpi4py import MPI

from benchmarks.scaling.prediction import IMPORTS, PARTS
from benchmarks.scaling.virtual_clock import ClockedComm, Network, VirtualClock
from benchmarks.shared.children import Record, serve
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.resources import import_for_good, keep_freed_memory, peak_memory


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
    from parbdg.run.whole import Run

    warnings.simplefilter("ignore", GridWarning)
    clock.begin("set-up")
    is_alone = MPI.COMM_WORLD.Get_size() == 1
    team = Team(None if is_alone else ClockedComm(MPI.COMM_WORLD, clock))
    case = team.decide(lambda: read_case(example, settings))
    result = Run(case, team, _Stages(clock)).in_memory()
    with clock.collective(MPI.COMM_WORLD, lambda: 0.0):
        pass  # The run ends with its last rank.
    return {
        "unknowns": 2 * case.model.components * prod(map(len, result.axes)),
        "omega": result.omega.tolist(),
    }


def clocked_solve(
    example: str, settings: list[str], latency: float, bandwidth: float
) -> Record | None:
    """The seconds of each stage are means over the ranks, and add up to `seconds`."""
    clock = VirtualClock(Network(latency, bandwidth), IMPORTS)
    found = _solve(example, settings, clock)
    everyone = MPI.COMM_WORLD.gather((dict(clock.seconds), peak_memory()))
    if not everyone:
        return None
    tables, peaks = zip(*everyone, strict=True)
    idle = dict.fromkeys(PARTS, 0.0)
    stages = {
        stage: {part: fmean(table.get(stage, idle)[part] for table in tables) for part in PARTS}
        | {"collectives": clock.calls[stage]}
        for stage in clock.seconds
    }
    return found | {
        "ranks": len(everyone),
        "seconds": clock.now,
        "peak_bytes": sum(peaks),
        "stages": stages,
    }


if __name__ == "__main__":
    serve(clocked_solve)
