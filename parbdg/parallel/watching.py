"""Work that is called from Python: its team, a progress bar, and warnings as warnings."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from parbdg.errors import InputError
from parbdg.parallel.launch import world_communicator
from parbdg.parallel.monitor import ALMOST_DONE, Monitor
from parbdg.parallel.team import Team

# Quicker work shows no bar.
_SECONDS_BEFORE_A_BAR = 0.3
# A run that ends sooner has no need to show its results on the way.
_SECONDS_BEFORE_INTERIMS = 3.0


class GridWarning(UserWarning):
    """The grid is too coarse or too small, or a result calls for care in some other way."""


class Bar(Monitor):
    """Shows how far the current stage has come or, in a sweep, how many points are done."""

    def __init__(self, points: int) -> None:
        with warnings.catch_warnings():
            # In a notebook without ipywidgets tqdm falls back on text, which is good enough.
            warnings.simplefilter("ignore")
            from tqdm.auto import tqdm

        counter = (
            "{n}/{total} [{elapsed}<{remaining}" if points else "{percentage:3.0f}% [{elapsed}"
        )
        self._by_point = bool(points)
        self.tqdm = tqdm(
            total=points or 1,
            leave=False,
            miniters=0,
            smoothing=0,
            delay=_SECONDS_BEFORE_A_BAR,
            bar_format="{desc} |{bar}| " + counter + "{postfix}]",
        )

    def point(self, index: int, total: int, setting: str) -> None:
        self.tqdm.total = total
        self.tqdm.set_description_str(setting, refresh=False)
        self.tqdm.update(index - self.tqdm.n)

    def stage(self, title: str) -> None:
        show = self.tqdm.set_postfix_str if self._by_point else self.tqdm.set_description_str
        show(title, refresh=False)
        self.progress(0, "")

    def interim(self, text: str) -> None:
        if not self._by_point and self.tqdm.format_dict["elapsed"] > _SECONDS_BEFORE_INTERIMS:
            self.tqdm.write(text, file=sys.stderr)

    def progress(self, done: float, detail: str) -> None:
        if not self._by_point:
            self.tqdm.n = min(max(done, 0), ALMOST_DONE)
            self.tqdm.set_postfix_str(detail, refresh=False)
        self.tqdm.update(0)


def _is_watched() -> bool:
    """The workers of a pool would draw over each other."""
    pools = sys.modules.get("multiprocessing")
    if sys.stderr is None or (pools and pools.parent_process()):
        return False
    return "ipykernel" in sys.modules or sys.stderr.isatty()


@contextmanager
def watching(team: Team, progress: bool | None, points: int = 0) -> Iterator[Monitor]:
    if team.leads and (_is_watched() if progress is None else progress):
        with (bar := Bar(points)).tqdm:
            yield bar
    else:
        yield Monitor()


def team_of(comm: Any) -> Team:
    if comm is not None and not hasattr(comm, "Get_rank"):
        raise InputError(
            f"comm must be an mpi4py communicator, not a {type(comm).__name__}; "
            "changes to the case go in overrides="
        )
    return Team(world_communicator() if comm is None else comm)


def warn(team: Team, texts: Iterable[str]) -> None:
    for text in texts if team.leads else ():
        warnings.warn(text, GridWarning, stacklevel=3)
