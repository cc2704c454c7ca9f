"""How a run tells its caller what it is doing, and learns that it should pause."""

from parbdg.parallel.team import Team

# Whatever the estimate says, work that goes on is not shown as finished.
ALMOST_DONE = 0.99


class Monitor:
    """Silent by default. Every rank calls its own monitor; none of the methods may communicate."""

    def stage(self, title: str) -> None:
        """A new piece of work begins."""

    def progress(self, done: float, detail: str) -> None:
        """The share of the current stage that is done, from 0 to 1."""

    def note(self, text: str) -> None:
        """Something worth a line of its own."""

    def interim(self, text: str) -> None:
        """A result that the run has yet to improve on."""
        self.note(text)

    def point(self, index: int, total: int, setting: str) -> None:
        """A point of a sweep begins."""
        self.note(f"point {index + 1}/{total}: {setting}")

    def stop_reason(self) -> str | None:
        """Why the run should write a checkpoint and stop now, if it should."""
        return None

    def checkpoint_due(self) -> bool:
        return False

    def checkpoint_written(self, seconds: float) -> None:
        """A checkpoint is complete, and took this long."""

    def checkpoint_failed(self, reason: str) -> None:
        """A checkpoint that was due could not be written. The run goes on."""


class Quiet(Monitor):
    """For work on the side: it shows nothing, but heeds another monitor's wish to stop."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def stop_reason(self) -> str | None:
        return self._monitor.stop_reason()


class Interrupted(Exception):
    """Raised on all ranks when the monitor asks to stop. The message is the reason."""


def stop_if_asked(team: Team, monitor: Monitor) -> None:
    """Collective, since a signal may reach one rank only."""
    if reason := team.first(monitor.stop_reason()):
        raise Interrupted(reason)
