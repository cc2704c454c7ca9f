"""Solves with parbdg on the ranks of this job, and reports time and counts. A child process."""

import os
import socket
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from math import prod
from time import perf_counter

from benchmarks.shared.children import Record, serve
from parbdg import GridWarning, read_case, solve
from parbdg.parallel.launch import world_communicator
from parbdg.parallel.resources import peak_share, usable_cores


def _mean(tables: Sequence[Mapping[str, float]]) -> dict[str, float]:
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: sum(table.get(name, 0) for table in tables) / len(tables) for name in names}


def _place() -> tuple[str, frozenset[int], int]:
    """This rank's host, the CPUs that it may run on, and how many cores those are."""
    cpus = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return socket.gethostname(), frozenset(cpus), usable_cores()


def timed_solve(example: str, settings: list[str], output: str | None = None) -> Record | None:
    """`seconds` leaves out start-up and imports. Times and counts are means over the ranks."""
    warnings.simplefilter("ignore", GridWarning)
    comm = world_communicator()
    case = read_case(example, settings)
    if comm:
        comm.Barrier()
    start = perf_counter()
    result = solve(case, comm)
    if output:
        result.save(output)
    own = (perf_counter() - start, peak_share(), result.profile, _place())
    if not (everyone := comm.gather(own) if comm else [own]):
        return None
    seconds, peaks, profiles, places = zip(*everyone, strict=True)
    return {
        "ranks": len(everyone),
        "oversubscribed": any(ranks > cores for (*_, cores), ranks in Counter(places).items()),
        "unknowns": 2 * case.model.components * prod(map(len, result.axes)),
        "seconds": max(seconds),
        "peak_bytes": sum(peaks),
        "phases": _mean([profile.phases for profile in profiles]),
        "kernels": _mean([profile.kernels for profile in profiles]),
        "counts": _mean([profile.counts for profile in profiles]),
        "omega": result.omega.tolist(),
    }


if __name__ == "__main__":
    serve(timed_solve)
