"""Predict the time of a solve on more ranks than this machine has cores, stage by stage.

The real program runs on oversubscribed ranks, each with a virtual clock. Imports count; the
launcher and the result file do not. The exit status is 1 if the ranks change a frequency.
"""

from benchmarks.scaling.comparisons import compare
from benchmarks.scaling.prediction import PARTS, add_network, predict, total
from benchmarks.shared.children import Record
from benchmarks.shared.command import add_launcher, count, exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure
from parbdg import read_case
from parbdg.parallel.resources import format_bytes


def _print_stages(run: Record) -> None:
    print(f"\nPredicted seconds on {run['ranks']} rank(s), as means over those that work:\n")
    table = Table("stage", *PARTS, "collective calls")
    for name, stage in run["stages"].items():
        table.row(name, *(f"{stage[part]:.2f}" for part in PARTS), stage["collectives"])


def _print_summary(runs: list[Record]) -> None:
    print("\nThe seconds are predictions, and the memory is measured, with shared pages once:\n")
    table = Table("ranks", "seconds", "speed-up", *PARTS, "memory", "sum of the ranks' peaks")
    for run in runs:
        times = (f"{total(run, part):.2f}" for part in PARTS)
        speed = map(figure, (run["seconds"], run["speed_up"]))
        memory = map(format_bytes, (run["peak_bytes"], run["resident_bytes"]))
        table.row(run["ranks"], *speed, *times, *memory)


def main() -> bool:
    parser = new_parser(__doc__, time_limit=1800)
    parser.add_argument("case", metavar="CASE", help="a TOML file or an example")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument(
        "--ranks",
        type=count,
        nargs="+",
        default=[1, 8, 64],
        help="speed-ups are against the fewest (default: 1 8 64)",
    )
    add_network(parser)
    add_launcher(parser)
    arguments = parser.parse_args()
    read_case(arguments.case, arguments.set)
    results = Results(arguments.output, "predict")
    for ranks in sorted(set(arguments.ranks)):
        run = predict(arguments.case, arguments.set, ranks, arguments)
        base = results.records[0] if results.records else run
        results.add(run | compare(run, base, same_case=True))
        _print_stages(run)
    _print_summary(results.records)
    return all(run["sound"] for run in results.records)


if __name__ == "__main__":
    exit_with(main)
