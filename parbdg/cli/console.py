"""A run as seen from the terminal or a job's log: progress out, signals and clocks in."""

import shutil
import sys
from contextlib import suppress
from math import inf
from time import monotonic

from parbdg.cli import signals
from parbdg.parallel.launch import launcher_rank
from parbdg.parallel.monitor import ALMOST_DONE, Monitor

_BAR_WIDTH = 24
_SECONDS_BETWEEN_BARS, _SECONDS_BETWEEN_LINES = 0.1, 10.0
_WALLTIME_RESERVE, _LARGEST_WALLTIME_RESERVE = 0.1, 120.0


def write_log(text: str) -> None:
    # A log that is full, or a terminal that has gone, must not cost the result.
    with suppress(OSError):
        print(text, end="", file=sys.stderr, flush=True)


class Console(Monitor):
    """A bar on a terminal and plain lines elsewhere, if `speaks`. Times are in seconds."""

    def __init__(self, speaks: bool, walltime: float = inf, interval: float = inf) -> None:
        self._speaks, self._walltime, self._interval = speaks, walltime, interval
        self._on_terminal = sys.stderr.isatty()
        self._title, self._bar_shown = "", False
        self._last_shown = self._last_checkpoint = self._last_asked = monotonic()
        self._longest_step = self._checkpoint_seconds = 0.0

    def _say(self, text: str) -> None:
        if self._speaks:
            self.clear()
            write_log(f"[{monotonic() - signals.started:7.1f} s] {text}\n")
        self._last_shown = monotonic()

    def clear(self) -> None:
        """Take the bar off the screen."""
        if self._bar_shown:
            write_log("\r\x1b[K")
            self._bar_shown = False

    def stage(self, title: str) -> None:
        self._title = title
        self._say(title)

    def note(self, text: str) -> None:
        self._say(text)

    def progress(self, done: float, detail: str) -> None:
        done, quiet_for = min(done, ALMOST_DONE), monotonic() - self._last_shown
        if not self._on_terminal and quiet_for > _SECONDS_BETWEEN_LINES:
            self._say(f"{self._title}: {done:.0%}, {detail}")
        elif self._on_terminal and self._speaks and quiet_for > _SECONDS_BETWEEN_BARS:
            bar = ("#" * int(done * _BAR_WIDTH)).ljust(_BAR_WIDTH, "-")
            line = f"[{bar}] {done:4.0%} {detail}"[: shutil.get_terminal_size().columns - 1]
            write_log(f"\r{line}\x1b[K")
            self._bar_shown, self._last_shown = True, monotonic()

    def stop_reason(self) -> str | None:
        now = monotonic()
        self._longest_step, self._last_asked = max(self._longest_step, now - self._last_asked), now
        if signals.received:
            return f"on {signals.received[0]}"
        reserve = min(_WALLTIME_RESERVE * self._walltime, _LARGEST_WALLTIME_RESERVE)
        reserve += self._longest_step + 2 * self._checkpoint_seconds
        return (
            "ahead of the wall time" if now - signals.started + reserve > self._walltime else None
        )

    def checkpoint_due(self) -> bool:
        return monotonic() - self._last_checkpoint > self._interval

    def checkpoint_written(self, seconds: float) -> None:
        self._last_checkpoint = self._last_asked = monotonic()
        self._checkpoint_seconds = seconds
        self._say("checkpoint written")

    def checkpoint_failed(self, reason: str) -> None:
        self._last_checkpoint = monotonic()
        if launcher_rank() == 0:
            self.clear()
            write_log(f"parbdg: warning: {reason}; going on without this checkpoint\n")
