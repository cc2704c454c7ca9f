"""Measurements in child processes: one BLAS thread, a time limit, and an answer in JSON."""

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any

from parbdg.errors import InputError
from parbdg.parallel.launch import child_environment
from parbdg.parallel.resources import usable_cores

Record = dict[str, Any]

CHECKOUT = Path(__file__).resolve().parents[2]
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ANSWER_MARK = "benchmark answer: "
_SECONDS_TO_WIND_UP = 5
# For Open MPI. A rank that waits gives way to the others.
_SHARING_CORES = ["--oversubscribe", "--bind-to", "none", "--mca", "mpi_yield_when_idle", "1"]


class MeasurementError(Exception):
    """A child gave no answer. The message is one line, for a table."""


class TimeLimitError(MeasurementError):
    def __init__(self, limit: float) -> None:
        super().__init__(f"stopped at the time limit of {limit:g} s")


@dataclass(frozen=True)
class Finished:
    wall_seconds: float
    stdout: str
    stderr: str


def _end(process: subprocess.Popen[str]) -> None:
    # A launcher passes SIGTERM on to its ranks; killing it outright would leave them running.
    process.terminate()
    try:
        process.communicate(timeout=_SECONDS_TO_WIND_UP)
    except subprocess.TimeoutExpired:
        process.kill()


def run_module(
    module: str,
    words: Sequence[str],
    time_limit: float,
    launch: Sequence[str] = (),
    checkout: Path = CHECKOUT,
    threads: int = 1,
) -> Finished:
    """`python -m MODULE WORDS`, after the words of a launcher. `threads` are parbdg's own."""
    # Without -P, the working directory would come before the checkout.
    command = [*launch, sys.executable, "-P", "-m", module, *words]
    search_path = filter(None, [str(checkout), os.environ.get("PYTHONPATH")])
    variables = {"PYTHONPATH": os.pathsep.join(search_path), "OMP_NUM_THREADS": str(threads)}
    start = perf_counter()
    try:
        process = subprocess.Popen(
            command,
            env=child_environment() | _ONE_THREAD | variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="backslashreplace",
        )
    except OSError as error:
        raise InputError(f"cannot start {command[0]}: {error.strerror}") from None
    with process:
        try:
            stdout, stderr = process.communicate(timeout=time_limit)
        except subprocess.TimeoutExpired:
            raise TimeLimitError(time_limit) from None
        finally:
            if process.poll() is None:
                _end(process)
    if process.returncode:
        print(stderr, end="", file=sys.stderr)
        raise MeasurementError(f"failed with status {process.returncode}")
    return Finished(perf_counter() - start, stdout, stderr)


def ask(module: str, request: Record, time_limit: float, launch: Sequence[str] = ()) -> Record:
    """The answer of a module that calls `serve`, with the child's whole time as `wall_seconds`."""
    child = run_module(module, [json.dumps(request)], time_limit, launch)
    # A launcher may put a label before each line.
    answer = child.stdout.partition(_ANSWER_MARK)[2].partition("\n")[0]
    if not answer:
        raise MeasurementError("ended without an answer")
    return json.loads(answer) | {"wall_seconds": child.wall_seconds}


def serve(measure: Callable[..., Record | None]) -> None:
    """The child's side of `ask`. Under MPI, all ranks but one return None."""
    if (answer := measure(**json.loads(sys.argv[1]))) is not None:
        print(_ANSWER_MARK + json.dumps(answer), flush=True)


@cache
def _mpirun_is_open_mpi() -> bool:
    try:
        version = subprocess.run(["mpirun", "--version"], capture_output=True, text=True)
    except OSError as error:
        raise InputError(f"cannot start mpirun: {error.strerror}") from None
    return "Open MPI" in version.stdout


def launch_words(launcher: str | None, ranks: int) -> list[str]:
    """The user's launcher for this many ranks, or else mpirun."""
    if launcher:
        return [word.replace("{ranks}", str(ranks)) for word in shlex.split(launcher)]
    crowded = ranks > usable_cores() and _mpirun_is_open_mpi()
    options = _SHARING_CORES if crowded else []
    return ["mpirun", *options, "-n", str(ranks)]
