"""The cores of a process that runs without MPI."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from parbdg.parallel.launch import current_launch
from parbdg.parallel.resources import usable_cores

T = TypeVar("T")
U = TypeVar("U")

# A block has too few rows to keep more threads busy.
_MOST_THREADS = 12
_NAME = "parbdg"


@cache
def thread_count(process: int) -> int:
    """As OMP_NUM_THREADS says. Otherwise all cores, unless it is one process of many."""
    pools = sys.modules.get("multiprocessing")
    if current_launch().launcher or (pools and pools.parent_process()):
        return 1
    wish = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    return min(int(wish) or 1 if wish.isdecimal() else _MOST_THREADS, _MOST_THREADS, usable_cores())


def _limit_blas_in_each_thread(pool: ThreadPoolExecutor, count: int) -> None:
    """MKL and the OpenMP builds of OpenBLAS keep their limit for each thread that calls them."""
    libraries, all_started = ThreadpoolController(), threading.Barrier(count)

    def limit(_: int) -> None:
        libraries.limit(limits=1, user_api="blas")
        all_started.wait()  # So that no thread takes two of these tasks.

    # Other builds have one limit for the process, which must not stay changed.
    with libraries.limit(limits=1, user_api="blas"):
        try:
            list(pool.map(limit, range(count)))
        finally:
            all_started.abort()  # After Ctrl-C, no thread may be left waiting.


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads."""
    count = thread_count(process)
    pool = ThreadPoolExecutor(count, _NAME)
    _limit_blas_in_each_thread(pool, count)
    return pool


def in_helper() -> bool:
    return threading.current_thread().name.startswith(f"{_NAME}_")


def threads() -> int:
    return 1 if in_helper() else thread_count(os.getpid())


def once(make: Callable[[], T]) -> Callable[[], T]:
    """A function that makes its value at the first call, even if threads call it side by side."""
    lock, cached = threading.Lock(), cache(make)

    def value() -> T:
        with lock:
            return cached()

    return value


def side_by_side(work: Callable[[T], U], items: Sequence[T]) -> list[U]:
    if len(items) < 2 or threads() == 1:
        return list(map(work, items))
    tasks = [_pool(os.getpid()).submit(copy_context().run, work, item) for item in items]
    try:
        return [task.result() for task in tasks]
    finally:
        for task in tasks:
            task.cancel()
