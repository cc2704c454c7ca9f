"""The limit of one BLAS thread, in libraries that keep it for each thread or for the process."""

import threading
from contextlib import ExitStack
from functools import cache
from types import SimpleNamespace

import pytest

from parbdg.parallel import threads

DEFAULT = 4


class Blas:
    """Limits itself as threadpoolctl does: at once, and until the end of a `with`."""

    def __init__(self, storage):
        self._storage = storage

    def count(self):
        return getattr(self._storage, "count", DEFAULT)

    def limit(self, limits, user_api):
        undo = ExitStack()
        undo.callback(setattr, self._storage, "count", self.count())
        self._storage.count = limits
        return undo


@pytest.mark.parametrize("storage", [threading.local, SimpleNamespace])
def test_helpers_use_one_blas_thread_and_leave_the_callers_alone(monkeypatch, storage):
    blas = Blas(storage())
    monkeypatch.setattr(threads, "ThreadpoolController", lambda: blas)
    monkeypatch.setattr(threads, "thread_count", lambda process: 3)
    monkeypatch.setattr(threads, "_pool", cache(threads._pool.__wrapped__))
    all_busy = threading.Barrier(3, timeout=60)

    def count(_):
        all_busy.wait()
        return blas.count()

    threads.side_by_side(abs, range(3))  # Starts the helpers.
    assert blas.count() == DEFAULT
    with blas.limit(1, "blas"):  # As a solve does.
        assert threads.side_by_side(count, range(3)) == [1, 1, 1]
