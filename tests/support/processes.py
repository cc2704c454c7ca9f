"""Child processes that cannot outlive their test."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from parbdg.parallel.launch import child_environment

CHECKOUT = Path(__file__).resolve().parents[2]


@cache
def _crowding_options():
    version = subprocess.run(["mpirun", "--version"], capture_output=True, text=True).stdout
    options = "--oversubscribe --bind-to none --mca mpi_yield_when_idle 1"
    return options.split() if "Open MPI" in version else []


def mpirun(ranks):
    return ["mpirun", *_crowding_options(), "-n", str(ranks)]


def start(command, cwd, env=None):
    """With text pipes, in a session of its own. A variable that is None in `env` is removed."""
    variables = child_environment() | {"PYTHONPATH": CHECKOUT} | (env or {})
    return subprocess.Popen(
        [str(word) for word in command],
        cwd=cwd,
        env={name: str(value) for name, value in variables.items() if value is not None},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="backslashreplace",
        start_new_session=True,
    )


def end(process):
    """Kills the whole session, since Open MPI gives each rank a process group of its own."""
    if process.returncode is None:
        others = [int(entry.name) for entry in Path("/proc").glob("[0-9]*")]
        for pid in [*others, process.pid]:
            with suppress(ProcessLookupError, PermissionError):
                if os.getsid(pid) == process.pid:
                    os.kill(pid, signal.SIGKILL)
        process.wait()
    process.stdout.close()
    process.stderr.close()


def run(command, cwd, env=None, timeout=120):
    process = start(command, cwd, env)
    try:
        output, errors = process.communicate(timeout=timeout)
    finally:
        end(process)
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def output_of(command, cwd, env=None, timeout=120):
    """The standard output of a command that must succeed."""
    done = run(command, cwd, env, timeout)
    assert done.returncode == 0, f"{done.args}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def wait_until(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {timeout} s"
        time.sleep(0.05)
    return value
