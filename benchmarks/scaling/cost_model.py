"""Predict the time of an iteration on many ranks, from the counts of benchmarks.scaling.traffic.

The traffic formula takes its constants from the first counted row and is checked against the
others. Arithmetic is timed here on one core, as a fixed part and one that grows as N log N.
Assumed: a latency for each message and a bandwidth for each rank, with no contention and no
overlap; tree reductions; sectors of equal cost. A sweep is one iteration of every sector on the
finest grid, so it holds no ground state, coarse grid or output.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log, log2, prod
from pathlib import Path

from benchmarks.scaling.iteration import EXAMPLE
from benchmarks.shared.children import Record, ask
from benchmarks.shared.command import count, exit_with, new_parser, positive
from benchmarks.shared.report import Results, Table, figure
from parbdg.bdg.groups import count_groups
from parbdg.errors import InputError
from parbdg.parallel.pencils import choose_process_grid
from parbdg.parallel.resources import format_bytes

# Two spin channels, times the four families of parities that axis swaps leave.
_SECTORS = 8
_LARGEST_MISFIT = 0.1


def sector_shape(points: int) -> tuple[int, ...]:
    return (points // 2 + 1,) * 3


def _partners(cuts: Sequence[int]) -> int:
    return sum(parts - 1 for parts in cuts)


def _share_sent(cuts: Sequence[int]) -> float:
    return sum(1 - 1 / parts for parts in cuts)


def _mean_pencil(row: Record) -> float:
    return prod(sector_shape(row["points"])) / row["ranks"]


@dataclass(frozen=True)
class Traffic:
    """For one iteration. Collectives depend on the block's width, and not on grid or ranks."""

    transposes_per_cut: float
    bytes_per_point: float
    allreduces: float
    allreduce_bytes: float
    broadcasts: float

    @classmethod
    def counted_in(cls, row: Record) -> "Traffic":
        counts, cuts = row["counts"], row["process_grid"]
        return cls(
            counts["transpose_messages"] / _partners(cuts),
            counts["transpose_bytes"] / (_mean_pencil(row) * _share_sent(cuts)),
            counts["allreduce_messages"],
            counts["allreduce_bytes"],
            counts["broadcasts"],
        )

    def counts(self, cuts: Sequence[int], pencil_points: float) -> dict[str, float]:
        return {
            "transpose_messages": self.transposes_per_cut * _partners(cuts),
            "transpose_bytes": self.bytes_per_point * pencil_points * _share_sent(cuts),
            "allreduce_messages": self.allreduces,
            "allreduce_bytes": self.allreduce_bytes,
        }

    def misfits(self, row: Record) -> dict[str, float]:
        """The formula over the count, less 1."""
        expected = self.counts(row["process_grid"], _mean_pencil(row))
        return {name: value / row["counts"][name] - 1 for name, value in expected.items()}


@dataclass(frozen=True)
class Machine:
    """In seconds and bytes. One core's iteration takes fixed + per_point N ln N."""

    fixed: float
    per_point: float
    latency: float
    bandwidth: float


def time_arithmetic(grids: Sequence[int], time_limit: float) -> tuple[float, float]:
    """`Machine.fixed` and `Machine.per_point`, from a small grid and a large one."""
    small, large = (
        ask("benchmarks.scaling.iteration", {"points": n, "process_grid": [1]}, time_limit)[
            "seconds"
        ]
        for n in grids
    )
    few, many = (size * log(size) for size in (prod(sector_shape(n)) for n in grids))
    fixed = min(max(small - few * (large - small) / (many - few), 0.0), small, large)
    return fixed, (large - fixed) / many


def predict(points: int, ranks: int, traffic: Traffic, machine: Machine) -> Record:
    """For the rank with the largest pencil, on the layout that parbdg would choose."""
    shape = sector_shape(points)
    groups = count_groups(shape, ranks, [1.0] * _SECTORS, None)
    cuts = choose_process_grid(shape, ranks // groups)
    pencil = prod(ceil(length / parts) for length, parts in zip(shape, cuts, strict=True))
    counts, depth = traffic.counts(cuts, pencil), ceil(log2(ranks // groups))
    per_point = machine.per_point * log(prod(shape))
    seconds = {
        "arithmetic": machine.fixed + per_point * pencil,
        "transposes": counts["transpose_messages"] * machine.latency
        + counts["transpose_bytes"] / machine.bandwidth,
        "collectives": depth * (2 * traffic.allreduces + traffic.broadcasts) * machine.latency
        + depth * 2 * traffic.allreduce_bytes / machine.bandwidth,
    }
    sweep = ceil(_SECTORS / groups) * sum(seconds.values())
    return {
        "points": points,
        "ranks": ranks,
        "groups": groups,
        "process_grid": " x ".join(map(str, cuts[:2])),
        "predicted_counts": counts,
        "predicted_seconds": seconds,
        "predicted_sweep_seconds": sweep,
        "predicted_efficiency": _SECTORS
        * (machine.fixed + per_point * prod(shape))
        / sweep
        / ranks,
    }


def _read_counts(path: Path) -> tuple[Traffic, list[Record]]:
    try:
        first, *others = json.loads(path.read_text())["records"]
        return Traffic.counted_in(first), others
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} holds no counts: run benchmarks.scaling.traffic first") from None


def _check(traffic: Traffic, rows: list[Record]) -> bool:
    if not rows:
        print("The formula is unchecked: only one number of ranks was counted.\n")
        return True
    misfits = [traffic.misfits(row) for row in rows]
    print("The formula's error against the counts:\n")
    table = Table("ranks", *(name.replace("_", " ") for name in misfits[0]))
    for row, misfit in zip(rows, misfits, strict=True):
        table.row(row["ranks"], *(f"{value:+.1%}" for value in misfit.values()))
    print()
    return all(abs(value) <= _LARGEST_MISFIT for misfit in misfits for value in misfit.values())


def main() -> bool:
    parser = new_parser(__doc__, time_limit=600)
    parser.add_argument("--counts", type=Path, metavar="FILE", help="default: DIR/traffic.json")
    parser.add_argument("--ranks", type=count, nargs="+", default=[64, 256, 1024, 4096])
    parser.add_argument("--points", type=count, nargs="+", default=[256, 384, 512])
    parser.add_argument("--latency", type=positive, default=2.0, help="microseconds (default: 2)")
    parser.add_argument(
        "--bandwidth", type=positive, default=0.5, help="GB/s for each rank (default: 0.5)"
    )
    parser.add_argument(
        "--timed-points",
        type=count,
        nargs=2,
        default=[16, 64],
        metavar=("SMALL", "LARGE"),
        help="the grids on which arithmetic is timed (default: 16 64)",
    )
    arguments = parser.parse_args()
    if arguments.timed_points[0] >= arguments.timed_points[1]:
        parser.error("--timed-points needs a small grid, then a larger one")
    traffic, others = _read_counts(arguments.counts or arguments.output / "traffic.json")
    results, confirmed = Results(arguments.output, "cost-model"), _check(traffic, others)
    fixed, per_point = time_arithmetic(arguments.timed_points, arguments.time_limit)
    machine = Machine(fixed, per_point, arguments.latency * 1e-6, arguments.bandwidth * 1e9)
    print(
        f"A prediction, not a measurement, for {EXAMPLE}. Assumed: {arguments.latency:g} us a "
        f"message and {arguments.bandwidth:g} GB/s a rank. Timed on one core: "
        f"{figure(1e3 * fixed)} ms + {figure(1e9 * per_point)} ns N ln N an iteration.\n"
    )
    table = Table(
        "grid",
        "ranks",
        "groups",
        "process grid",
        "messages",
        "bytes",
        "arithmetic, ms",
        "transposes, ms",
        "collectives, ms",
        "sweep, s",
        "efficiency",
    )
    for points in arguments.points:
        for ranks in arguments.ranks:
            row = predict(points, ranks, traffic, machine)
            results.add(row | {"assumed": vars(machine)})
            table.row(
                f"{points}^3",
                ranks,
                row["groups"],
                row["process_grid"],
                figure(row["predicted_counts"]["transpose_messages"]),
                format_bytes(row["predicted_counts"]["transpose_bytes"]),
                *(figure(1e3 * seconds) for seconds in row["predicted_seconds"].values()),
                figure(row["predicted_sweep_seconds"]),
                f"{row['predicted_efficiency']:.0%}",
            )
    return confirmed


if __name__ == "__main__":
    exit_with(main)
