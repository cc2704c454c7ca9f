"""Where a rank's time goes."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from parbdg.parallel.threads import in_helper, thread_count


class Profile:
    """Seconds by phase and by kernel, and counts of work. Phases contain kernels."""

    def __init__(self) -> None:
        self.phases: defaultdict[str, float] = defaultdict(float)
        self.kernels: defaultdict[str, float] = defaultdict(float)
        self.counts: Counter[str] = Counter()

    def __repr__(self) -> str:
        return f"<profile: {', '.join(f'{name} {t:.2f} s' for name, t in self.phases.items())}>"

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start = perf_counter()
        try:
            yield
        finally:
            self.phases[name] += perf_counter() - start

    def charge(self, kernel: str, since: float) -> None:
        self.kernels[kernel] += (perf_counter() - since) / (
            thread_count(os.getpid()) if in_helper() else 1
        )
