"""What the benchmarks' command lines share."""

import argparse
import shlex
import sys
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import NoReturn

from benchmarks.shared.children import MeasurementError
from parbdg.errors import ParbdgError

RESULTS = Path(__file__).resolve().parents[1] / "results"


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number above zero")
    return int(text)


def positive(text: str) -> float:
    if not 0 < float(text) < inf:
        raise argparse.ArgumentTypeError(f"{text!r} is no finite number above zero")
    return float(text)


def _launcher(text: str) -> str:
    if not any("{ranks}" in word for word in shlex.split(text)):
        raise argparse.ArgumentTypeError("write {ranks} where the number of ranks belongs")
    return text


def new_parser(description: str | None, time_limit: float | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=RESULTS,
        metavar="DIR",
        help="where the figures go (default: benchmarks/results)",
    )
    if time_limit:
        parser.add_argument(
            "--time-limit",
            type=positive,
            default=time_limit,
            metavar="SECONDS",
            help="for each measurement (default: %(default)g)",
        )
    return parser


def add_launcher(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--launcher",
        type=_launcher,
        metavar="COMMAND",
        help='such as "srun --mpi=pmix -n {ranks}" (default: mpirun)',
    )


def exit_with(main: Callable[[], bool]) -> NoReturn:
    """Status 0 if `main` reports success, 1 if not, and 2 for bad input."""
    try:
        sys.exit(0 if main() else 1)
    except (ParbdgError, MeasurementError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status if isinstance(error, ParbdgError) else 1)
