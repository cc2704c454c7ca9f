"""The parent's side of a run under the virtual clock."""

import argparse

from benchmarks.shared.children import MeasurementError, Record, ask, launch_words
from benchmarks.shared.command import positive

PARTS = ("work", "messages", "waiting")
IMPORTS = "imports"
# About those of a rank on a full node with InfiniBand.
_LATENCY, _BANDWIDTH = 2e-6, 1.5e9


def add_network(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--latency",
        type=positive,
        default=_LATENCY,
        metavar="SECONDS",
        help="of a message, for predictions (default: %(default)g)",
    )
    parser.add_argument(
        "--bandwidth",
        type=positive,
        default=_BANDWIDTH,
        metavar="BYTES",
        help="a second for each rank, for predictions (default: %(default)g)",
    )


def predict(case: str, settings: list[str], ranks: int, arguments: argparse.Namespace) -> Record:
    """A solve without fields. `arguments` has the network, the launcher and the time limit."""
    request = {
        "example": case,
        "settings": [*settings, "output.fields=false"],
        "latency": arguments.latency,
        "bandwidth": arguments.bandwidth,
    }
    launch = launch_words(arguments.launcher, ranks)
    run = ask("benchmarks.scaling.clocked_solve", request, arguments.time_limit, launch)
    if run["ranks"] != ranks:
        raise MeasurementError(f"the launcher started {run['ranks']} rank(s)")
    return run


def total(run: Record, part: str) -> float:
    """The seconds of one of the `PARTS`, in all stages."""
    return sum(stage[part] for stage in run["stages"].values())
