"""Count the messages and bytes that the first rank sends in a whole run of `bump`.

Counts do not depend on the machine, so the ranks may outnumber the cores.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.scaling.trace import EXAMPLE
from benchmarks.shared.children import MeasurementError, ask, launch_words
from benchmarks.shared.command import add_launcher, count, exit_with, new_parser
from benchmarks.shared.report import Results, Table
from parbdg import read_case
from parbdg.parallel.resources import format_bytes

COUNTS = [f"{k}_{u}" for k in ("transpose", "exchange", "allreduce") for u in ("messages", "bytes")]


def main() -> bool:
    parser = new_parser(__doc__, time_limit=900)
    parser.add_argument("--ranks", type=count, nargs="+", default=[4, 8, 16, 32])
    parser.add_argument("--points", type=count, default=32, help="on each axis (default: 32)")
    parser.add_argument("--modes", type=count, default=40)
    add_launcher(parser)
    arguments = parser.parse_args()
    rank_counts, settings = sorted(set(arguments.ranks)), [f"solver.modes={arguments.modes}"]
    if rank_counts[0] == 1:
        parser.error("one rank sends nothing")
    whole = [f"grid.points={arguments.points}", *settings]
    read_case(EXAMPLE, whole)
    results = Results(arguments.output, "traffic")
    table = Table("ranks", *(name.replace("_", " ") for name in COUNTS), "broadcasts")
    for ranks in rank_counts:
        launch = launch_words(arguments.launcher, ranks)
        try:
            with TemporaryDirectory(dir=arguments.output.resolve()) as scratch:
                output = str(Path(scratch, "result.h5"))
                request = {"example": EXAMPLE, "settings": whole, "output": output}
                run = ask("benchmarks.shared.timed_solve", request, arguments.time_limit, launch)
        except MeasurementError as error:
            table.row(ranks, error)
            continue
        counts = {name: run["first_rank_counts"].get(name, 0) for name in (*COUNTS, "broadcasts")}
        results.add(
            {"ranks": ranks, "points": arguments.points, "settings": settings, "counts": counts}
        )
        table.row(
            ranks, *(format_bytes(n) if "bytes" in k else f"{n:,}" for k, n in counts.items())
        )
    return len(results.records) == len(rank_counts)


if __name__ == "__main__":
    exit_with(main)
