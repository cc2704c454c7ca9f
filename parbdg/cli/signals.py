"""SIGUSR1 and SIGTERM ask a run to stop with a checkpoint."""

import signal
import threading
import time

started = time.monotonic()
"""When the program began, which is when its wall time starts to count."""
received: list[str] = []


def catch() -> None:
    if threading.current_thread() is threading.main_thread():
        # Windows has no SIGUSR1.
        for number in filter(None, (getattr(signal, "SIGUSR1", None), signal.SIGTERM)):
            signal.signal(number, lambda caught, _: received.append(signal.Signals(caught).name))
