"""Predict a whole run of `bump` on many ranks, from a trace of what one rank does on a small grid.

The trace is laid out on the process grids, row teams and batches that the solver would choose. The
messages that follow are checked against those that benchmarks.scaling.traffic has counted.
Every rung beyond the traced ones repeats the finest of those, with the coarse space and the
window of the large grid. Arithmetic grows with the points and with the timed cost of a line map.
Assumed: a latency for each message and a bandwidth for each rank, with no contention and no
overlap; tree reductions; one rate for the disk. Start-up is left out.
"""

import json
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from time import process_time
from timeit import repeat
from types import SimpleNamespace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.scaling.replay import PARTS, TIMED, Machine, Replay, Step, added, seconds, steps_of
from benchmarks.scaling.trace import EXAMPLE
from benchmarks.scaling.traffic import COUNTS
from benchmarks.shared.children import Record, ask
from benchmarks.shared.command import count, exit_with, new_parser, positive
from benchmarks.shared.report import Results, Table, figure
from parbdg import read_case
from parbdg.errors import InputError
from parbdg.grid import axis as lines
from parbdg.parallel.exchange import block_box, redistribute
from parbdg.parallel.resources import keep_freed_memory
from parbdg.parallel.team import Team
from parbdg.physics.problem import ladder

_LARGEST_MISFIT = 0.1
Trace = list[Record]
Stages = dict[str, list[Step]]


def levels_of(points: int) -> list[int]:
    return [level[0] for level in ladder(read_case(EXAMPLE, [f"grid.points={points}"]))]


def _least_seconds(work: Callable[[], object]) -> float:
    return min(repeat(work, timer=process_time, number=1, repeat=5))


def time_line_maps(lengths: Sequence[int]) -> Iterator[tuple[tuple[str, int], float]]:
    for n in lengths:
        maps = {
            "kinetic": (lines.Axis(n, 1.0).kinetic(lines.NO_PARITY), np.float64),
            "dense": (lines.matrix(np.eye(n)), np.float32),
        }
        for kind, (line_map, precision) in maps.items():
            field = np.ones((16, n, n), precision)
            times = [_least_seconds(partial(line_map, field, axis)) for axis in (-1, -2)]
            yield (kind, n), sum(times) / field.size


def time_bookkeeping(ranks: int = 256) -> float:
    """Of an exchange, for each partner: one rank's side of it, with nothing sent."""
    boxes = [(block_box((ranks, 1), (ranks, 1), rank),) * 2 for rank in range(ranks)]
    parcels = list(map(pickle.dumps, boxes))
    comm = SimpleNamespace(
        Get_rank=lambda: 0,
        Get_size=lambda: ranks,
        allgather=lambda _: list(map(pickle.loads, parcels)),
        Alltoallv=lambda *_: None,
    )
    return _least_seconds(partial(redistribute, Team(comm), np.ones((1, 1)), *boxes[0])) / ranks


def time_per_call(tiny: Trace) -> float:
    """On a tiny grid nearly all of the time is Python's."""
    rows = (row for step in steps_of(tiny, "", {}) for row in step.rows)
    total = added({event.kind: amount} for row in rows for event, amount in row.items())
    return sum(total[kind] for kind in TIMED) / total["call"]


def whole_run(points: int, traced: int, plain: Trace, large: Trace) -> Stages:
    """`large` is the trace with the coarse space and the window of a large grid."""
    levels, half = levels_of(points), levels_of(traced)[0]
    lowest = {half: levels[0], traced: levels[1]}
    stages = {
        "ground state": steps_of(plain, "ground state", lowest),
        f"modes on {levels[0]}^3": steps_of(plain, f"modes on {half} ", lowest),
        f"modes on {levels[1]}^3": steps_of(plain, f"modes on {traced} ", lowest),
    }
    for below, level in pairwise(levels[1:]):
        grids = {half: below, traced: level}
        stages[f"modes on {level}^3"] = steps_of(large, f"modes on {traced} ", grids)
        for step in steps_of(plain, "ground state", grids):
            rows = [{e: v for e, v in row.items() if e.points == traced} for row in step.rows]
            stages["ground state"].append(replace(step, rows=rows))
    ends = {half: levels[1], traced: points}
    return stages | {name: steps_of(large, name, ends) for name in ("labels", "output")}


def predict(stages: Stages, many: Replay) -> Record:
    """Efficiency is against the same prediction for one rank."""
    one = Replay(many.finest, 1, many.machine)
    costs = {name: many.costs(steps) for name, steps in stages.items()}
    alone = {name: seconds(one.costs(steps)) for name, steps in stages.items()}
    costs["whole run"], alone["whole run"] = added(costs.values()), sum(alone.values())
    return {
        name: {part: cost.get(part, 0.0) for part in PARTS}
        | {"seconds": seconds(cost), "efficiency": alone[name] / many.ranks / seconds(cost)}
        for name, cost in costs.items()
    }


def _read_counts(path: Path) -> tuple[Record, list[Record]]:
    """The run that was counted, and its counts on each number of ranks."""
    try:
        rows = json.loads(path.read_text())["records"]
        counted = [{name: row["counts"][name] for name in COUNTS} | row for row in rows]
        return {key: rows[0][key] for key in ("points", "settings")}, counted
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"{path} holds no counts: run benchmarks.scaling.traffic first") from None


def check(trace: Trace, rows: list[Record], machine: Machine) -> bool:
    print("The model's error against the counts:\n")
    table, worst = Table("ranks", *(name.replace("_", " ") for name in COUNTS)), 0.0
    for row in rows:
        expected = Replay(row["points"], row["ranks"], machine).costs(steps_of(trace, "", {}))
        misfits = [(expected[name] - row[name]) / max(row[name], 1) for name in COUNTS]
        table.row(row["ranks"], *(f"{value:+.1%}" for value in misfits))
        worst = max(worst, *map(abs, misfits))
    return worst <= _LARGEST_MISFIT


def _report(records: list[Record]) -> None:
    table = Table(
        "grid", "ranks", "finest grid, s", "its efficiency", "whole run, s", "its efficiency"
    )
    for record in records:
        grid, cells = f"{record['points']}^3", []
        for stage in (record["predicted"][name] for name in (f"modes on {grid}", "whole run")):
            cells += [figure(stage["seconds"]), f"{stage['efficiency']:.0%}"]
        table.row(grid, record["ranks"], *cells)
    shown = min(records, key=lambda record: abs(record["ranks"] - record["points"]))
    print(f"\nSeconds at {shown['points']}^3 on {shown['ranks']} ranks:\n")
    table = Table("stage", *PARTS, "all", "efficiency")
    for name, stage in shown["predicted"].items():
        times = (f"{stage[part]:.2f}" for part in (*PARTS, "seconds"))
        table.row(name, *times, f"{stage['efficiency']:.0%}")


def main() -> bool:
    parser = new_parser(__doc__, time_limit=600)
    parser.add_argument("--counts", type=Path, metavar="FILE", help="default: DIR/traffic.json")
    parser.add_argument("--ranks", type=count, nargs="+", default=[16, 64, 256, 1024])
    parser.add_argument("--points", type=count, nargs="+", default=[256])
    parser.add_argument("--latency", type=positive, default=2.0, help="microseconds (default: 2)")
    parser.add_argument(
        "--bandwidth", type=positive, default=0.5, help="GB/s for each rank (default: 0.5)"
    )
    parser.add_argument("--disk", type=positive, default=5.0, help="GB/s in all (default: 5)")
    parser.add_argument(
        "--timed-points",
        type=count,
        nargs=2,
        default=[12, 64],
        metavar=("SMALL", "LARGE"),
        help="the grids on which Python's time and the run are traced (default: 12 64)",
    )
    arguments = parser.parse_args()
    tiny, traced = arguments.timed_points
    if tiny >= traced:
        parser.error("--timed-points needs a small grid, then a larger one")
    ladders = [levels_of(points) for points in (tiny, traced, *arguments.points)]
    if min(map(len, ladders[2:])) < 3:
        parser.error("--points needs grids with two coarser levels; smaller ones can be measured")
    counted, rows = _read_counts(arguments.counts or arguments.output / "traffic.json")
    results = Results(arguments.output, "cost-model")
    runs = [counted, {"points": tiny, "settings": []}, {"points": traced, "settings": []}]
    runs.append(runs[-1] | {"stand_in": min(arguments.points)})
    answer = ask("benchmarks.scaling.trace", {"runs": runs}, arguments.time_limit)
    small, overhead, plain, large = answer["traces"]
    keep_freed_memory()
    with threadpool_limits(1):
        machine = Machine(
            arguments.latency * 1e-6,
            arguments.bandwidth * 1e9,
            arguments.disk * 1e9,
            time_per_call(overhead),
            time_bookkeeping(),
            dict(time_line_maps(sorted({n for levels in ladders for n in levels}))),
        )
    confirmed = check(small, rows, machine)
    print(
        f"\nA prediction, not a measurement, for {EXAMPLE}. Assumed: {arguments.latency:g} us a "
        f"message, {arguments.bandwidth:g} GB/s a rank and {arguments.disk:g} GB/s for the disk. "
        f"Timed: Python takes {figure(1e6 * machine.per_call)} us a line map, and "
        f"{figure(1e6 * machine.per_partner)} us for each rank in an exchange.\n"
    )
    for points in arguments.points:
        stages = whole_run(points, traced, plain, large)
        for ranks in arguments.ranks:
            predicted = predict(stages, Replay(points, ranks, machine))
            results.add({"points": points, "ranks": ranks, "predicted": predicted})
    _report(results.records)
    return confirmed


if __name__ == "__main__":
    exit_with(main)
