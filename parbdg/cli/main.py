"""The entry point: picks the command, and turns every failure into one message and a status."""

import argparse
import difflib
import errno
import os
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from parbdg.cli import signals
from parbdg.errors import InputError, ParbdgError, StoppedError
from parbdg.parallel.launch import launcher_rank, world_communicator
from parbdg.parallel.resources import import_for_good, keep_freed_memory
from parbdg.version import SUMMARY, __version__

# Each is a module here, with configure(parser) and execute(arguments) -> exit status.
COMMANDS = {
    "run": "solve a case and write the result",
    "sweep": "solve a case for a range of one key or two",
    "follow": "follow a state along a key, round folds and to its changes of stability",
    "evolve": "follow the state of a result in time",
    "examples": "list the packaged cases, or print one",
    "show": "print the ground state and the spectrum of a result",
    "verify": "recompute residuals, bi-orthogonality and exact modes from a result",
    "plot": "draw a picture from a result",
    "export": "write XDMF for ParaView",
    "plan": "process grid, memory and output size, without solving",
    "doctor": "check MPI, FFTW, HDF5 and BLAS",
}
# These run on all ranks, and find the communicator in arguments.comm.
_COLLECTIVE = ("run", "sweep", "follow", "evolve")
DEFAULT_CASE = "ferro-3d"
_SECONDS_TO_MEET = 5.0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def _print_message(self, message: str, file: Any = None) -> None:
        if launcher_rank() == 0:
            super()._print_message(message, file)


def _split_command(words: list[str]) -> tuple[str, list[str]]:
    if words and words[0] in COMMANDS:
        return words[0], words[1:]
    if words and not words[0].startswith("-"):
        near = difflib.get_close_matches(words[0], COMMANDS, 1)
        hint = f"did you mean {near[0]}?" if near else f"to solve a case: parbdg run {words[0]}"
        raise InputError(f"there is no command {words[0]!r}; {hint}")
    if words and words[0] in ("-h", "--help", "--version"):
        overview = _Parser(
            prog="parbdg",
            usage="parbdg COMMAND [ARGUMENTS]",
            description=f"{SUMMARY}\nWithout a command, it runs the example {DEFAULT_CASE}.",
            epilog="commands:\n"
            + "".join(f"  {name:10}{text}\n" for name, text in COMMANDS.items()),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        overview.add_argument("--version", action="version", version=f"parbdg {__version__}")
        overview.parse_args(words[:1])
    return "run", [DEFAULT_CASE, *words]


def _complain(text: str) -> None:
    with suppress(OSError):
        print(f"parbdg: {text}", file=sys.stderr, flush=True)


def _abort(comm: Any, text: str, status: int) -> int:
    """End the whole job for a failure that the other ranks may know nothing of."""
    if comm is None:
        _complain(text)
        return status
    # If many ranks fail alike, the first to speak ends the job before the others do.
    rank = comm.Get_rank()
    time.sleep(min(rank, 1) + 3 * rank / comm.Get_size())
    _complain(f"rank {rank}: {text}")
    comm.Abort(status)
    return status


def _all_arrive(meeting: Any) -> bool:
    request, deadline = meeting.Ibarrier(), time.monotonic() + _SECONDS_TO_MEET
    while not (arrived := request.Test()) and time.monotonic() < deadline:
        time.sleep(0.002)
    return bool(arrived)


def _report(error: ParbdgError, meeting: Any) -> int:
    """One message for an expected failure, which should have reached all ranks."""
    text = str(error) if isinstance(error, StoppedError) else f"error: {error}"
    if meeting is not None and not _all_arrive(meeting):
        return _abort(meeting, text, error.exit_status)
    if (launcher_rank() if meeting is None else meeting.Get_rank()) == 0:
        _complain(text)
    elif meeting is None:
        # The launcher ends the job with its first failing copy; let rank 0 speak first.
        time.sleep(2)
    return error.exit_status


def _drop_unwritten_text() -> None:
    """Else Python would try again as it exits, and change the status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    comm = meeting = None
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        command, words = _split_command(list(sys.argv[1:] if argv is None else argv))
        if command in _COLLECTIVE:
            signals.catch()
            keep_freed_memory()
            for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
                os.environ.setdefault(variable, "1")
            if (comm := world_communicator()) is not None:
                # Failed ranks meet apart from whatever the others are waiting in.
                meeting = comm.Dup()
        elif launcher_rank():
            return 0
        module = import_for_good(f"parbdg.cli.{command}")
        parser = _Parser(
            prog=f"parbdg {command}", description=COMMANDS[command], allow_abbrev=False
        )
        module.configure(parser)
        status: int = module.execute(parser.parse_args(words, argparse.Namespace(comm=comm)))
        sys.stdout.flush()
        return status
    except ParbdgError as error:
        return _report(error, meeting)
    except BrokenPipeError:
        return 0
    except KeyboardInterrupt:
        return _abort(comm, "interrupted", 130)
    except MemoryError:
        return _abort(comm, "error: out of memory; `parbdg plan` shows what a case needs", 2)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return _abort(comm, f"error: cannot write the output: {error.strerror}", 2)
        place = traceback.extract_tb(error.__traceback__)[-1]
        detail = f"at {place.filename}:{place.lineno}; set PARBDG_TRACEBACK=1 to see more"
        if os.environ.get("PARBDG_TRACEBACK"):
            detail = "\n" + traceback.format_exc()
        return _abort(comm, f"internal error: {type(error).__name__}: {error} {detail}", 1)
    finally:
        _drop_unwritten_text()
