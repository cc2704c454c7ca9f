"""Count the messages and bytes that a rank sends in one iteration of the eigensolver.

An iteration is one step of one sector's block of vectors. All ranks form
one group, on a process grid as square as can be. Counts do not depend on the machine, so the
ranks may outnumber the cores.
"""

from math import isqrt

from benchmarks.shared.children import MeasurementError, ask, launch_words
from benchmarks.shared.command import add_launcher, count, exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure
from parbdg.parallel.resources import format_bytes


def squarest_grid(ranks: int) -> list[int]:
    columns = max(n for n in range(1, isqrt(ranks) + 1) if ranks % n == 0)
    return [ranks // columns, columns]


def main() -> bool:
    parser = new_parser(__doc__, time_limit=900)
    parser.add_argument("--ranks", type=count, nargs="+", default=[4, 8, 16, 32, 64])
    parser.add_argument("--points", type=count, default=24, help="on each axis (default: 24)")
    add_launcher(parser)
    arguments = parser.parse_args()
    rank_counts, folded = sorted(set(arguments.ranks)), arguments.points // 2 + 1
    for ranks in rank_counts:
        if not 1 < squarest_grid(ranks)[0] <= folded:
            parser.error(f"{ranks} rank(s) cannot share a sector of {folded}^3 points")
    results = Results(arguments.output, "traffic")
    table = Table(
        "ranks",
        "process grid",
        "transpose messages",
        "transpose bytes",
        "Allreduce calls",
        "Allreduce bytes",
        "broadcasts",
    )
    for ranks in rank_counts:
        grid = squarest_grid(ranks)
        request = {"points": arguments.points, "process_grid": grid}
        launch = launch_words(arguments.launcher, ranks)
        try:
            run = ask("benchmarks.scaling.iteration", request, arguments.time_limit, launch)
        except MeasurementError as error:
            table.row(ranks, "", error)
            continue
        del run["seconds"]
        results.add(run)
        counts = run["counts"]
        table.row(
            ranks,
            " x ".join(map(str, grid)),
            figure(counts["transpose_messages"]),
            format_bytes(counts["transpose_bytes"]),
            figure(counts["allreduce_messages"]),
            format_bytes(counts["allreduce_bytes"]),
            figure(counts["broadcasts"]),
        )
    return len(results.records) == len(rank_counts)


if __name__ == "__main__":
    exit_with(main)
