"""The tables that commands print."""

from collections.abc import Sequence

from parbdg.parallel.resources import format_bytes
from parbdg.parallel.timing import Profile
from parbdg.storage.result_text import aligned, result_text

__all__ = ["aligned", "result_text", "timing_text"]


def timing_text(profile: Profile, peaks: Sequence[int]) -> str:
    def seconds(times: dict[str, float]) -> str:
        return ", ".join(f"{name} {value:.2f} s" for name, value in times.items())

    return (
        f"time by phase: {seconds(profile.phases)}\n"
        f"of which: {seconds(profile.kernels)}\n"
        f"peak memory: {format_bytes(max(peaks))} on one rank, "
        f"{format_bytes(sum(peaks))} on all {len(peaks)}"
    )
