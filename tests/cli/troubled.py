"""troubled.py TROUBLE ARGUMENTS: the command, with trouble on its last rank among the modes."""

import os
import signal
import sys
import time
from pathlib import Path

from parbdg.cli import signals
from parbdg.cli.console import Console
from parbdg.cli.main import main
from parbdg.errors import InputError
from parbdg.parallel.launch import current_launch

ERRORS = {"bug": ZeroDivisionError, "memory": MemoryError, "refusal": InputError}


def make_trouble(trouble):
    if trouble in ERRORS:
        raise ERRORS[trouble]("made up")
    if trouble == "wait":
        Path("waiting").touch()
        while not signals.received:
            time.sleep(0.01)
    else:
        os.kill(os.getpid(), signal.Signals[trouble])


if __name__ == "__main__":
    # A suite that a script starts in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    launch, steps = current_launch(), []

    def progress(console, done, detail):
        steps.append("sector" in detail)
        if steps[-1] and sum(steps) == 5 and launch.rank == launch.size - 1:
            make_trouble(sys.argv[1])

    Console.progress = progress
    sys.exit(main(sys.argv[2:]))
