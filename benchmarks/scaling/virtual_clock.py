"""A clock for each rank that shows the time which it would have on a core of its own.

Between two MPI calls the clock runs with the rank's own processor time. A collective call sets the
clocks of its ranks to the latest of them, and adds the time of its messages. So a run on few cores
predicts one on as many cores as ranks, if those compete neither for memory nor for the network.
"""

import pickle
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from math import ceil, log2
from time import thread_time
from typing import Any

from mpi4py import MPI

from benchmarks.scaling.prediction import PARTS

# These involve no other rank.
_LOCAL_CALLS = ("Get_rank", "Get_size", "Get_dim", "Get_topology", "Is_inter", "Free")
_NEW_COMMUNICATORS = ("Split", "Split_type", "Create_cart", "Sub")


@dataclass(frozen=True)
class Network:
    latency: float
    """Seconds for a message."""
    bandwidth: float
    """Bytes a second for each rank."""

    def along_tree(self, ranks: int, size: int) -> float:
        """The seconds in which so many bytes reach all ranks, or are collected from them."""
        if ranks == 1:
            return 0.0
        return ceil(log2(ranks)) * self.latency + size / self.bandwidth

    def between_pairs(self, sent: Sequence[int], received: Sequence[int]) -> float:
        """The seconds in which a rank exchanges so many bytes with each of the others."""
        messages = len([size for size in sent if size])
        return messages * self.latency + max(sum(sent), sum(received)) / self.bandwidth


class VirtualClock:
    """`seconds[stage][part]` adds up to `now`. `calls` counts the collectives of each stage."""

    def __init__(self, network: Network, stage: str) -> None:
        self.network = network
        self.stage = stage
        self.now = 0.0
        self.seconds: defaultdict[str, dict[str, float]] = defaultdict(
            lambda: dict.fromkeys(PARTS, 0.0)
        )
        self.calls: Counter[str] = Counter()
        self._working_since = thread_time()

    def _advance(self, part: str, seconds: float) -> None:
        self.now += seconds
        self.seconds[self.stage][part] += seconds

    def _count_work(self) -> None:
        processor_time = thread_time()
        self._advance("work", processor_time - self._working_since)
        self._working_since = processor_time

    def begin(self, stage: str) -> None:
        self._count_work()
        self.stage = stage

    @contextmanager
    def collective(self, comm: Any, message_seconds: Callable[[], float]) -> Iterator[None]:
        """Around the real call, whose processor time is mostly polling, and does not count."""
        self._count_work()
        yield
        latest = comm.allreduce(self.now, MPI.MAX)
        self._advance("waiting", latest - self.now)
        self._advance("messages", message_seconds())
        self.calls[self.stage] += 1
        self._working_since = thread_time()


def _sizes_of_one_type(message: Any) -> list[int]:
    """The bytes that a message of Alltoallv has for each rank."""
    _, counts, datatype = message
    return [int(count) * datatype.size for count in counts]


def _sizes_of_own_types(message: Any) -> list[int]:
    """The bytes that a message of Alltoallw has for each rank."""
    _, (counts, _), datatypes = message
    return [count * datatype.size for count, datatype in zip(counts, datatypes, strict=True)]


class ClockedComm:
    """Stands in for an mpi4py communicator. It lacks any call that would escape the clock."""

    def __init__(self, comm: Any, clock: VirtualClock) -> None:
        self._comm = comm
        self._clock = clock

    def __getattr__(self, name: str) -> Any:
        if name in _LOCAL_CALLS:
            return getattr(self._comm, name)
        if name not in _NEW_COMMUNICATORS:
            raise AttributeError(f"the virtual clock does not know the MPI call {name}")

        def new_communicator(*arguments: Any, **options: Any) -> ClockedComm:
            with self._along_tree(0):
                made = getattr(self._comm, name)(*arguments, **options)
            return ClockedComm(made, self._clock)

        return new_communicator

    def _along_tree(self, size: int) -> AbstractContextManager[None]:
        seconds = partial(self._clock.network.along_tree, self._comm.Get_size(), size)
        return self._clock.collective(self._comm, seconds)

    def _between_pairs(
        self, sizes: Callable[[Any], list[int]], outgoing: Any, incoming: Any
    ) -> AbstractContextManager[None]:
        def seconds() -> float:
            return self._clock.network.between_pairs(sizes(outgoing), sizes(incoming))

        return self._clock.collective(self._comm, seconds)

    def Allreduce(self, local: Any, total: Any, op: Any = MPI.SUM) -> None:
        # The values go up a tree and down again.
        with self._along_tree(2 * total.nbytes):
            self._comm.Allreduce(local, total, op)

    def Reduce(self, local: Any, total: Any) -> None:
        with self._along_tree(local.nbytes):
            self._comm.Reduce(local, total)

    def Bcast(self, values: Any, root: int = 0) -> None:
        with self._along_tree(values.nbytes):
            self._comm.Bcast(values, root)

    def Allgather(self, local: Any, stacked: Any) -> None:
        with self._along_tree(stacked.nbytes):
            self._comm.Allgather(local, stacked)

    def Alltoallv(self, outgoing: Any, incoming: Any) -> None:
        with self._between_pairs(_sizes_of_one_type, outgoing, incoming):
            self._comm.Alltoallv(outgoing, incoming)

    def Alltoallw(self, outgoing: Any, incoming: Any) -> None:
        with self._between_pairs(_sizes_of_own_types, outgoing, incoming):
            self._comm.Alltoallw(outgoing, incoming)

    def allgather(self, value: Any) -> list[Any]:
        # To pickle and to unpickle is work, so it is done outside the call.
        text = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        with self._along_tree(self._comm.Get_size() * len(text)):
            texts = self._comm.allgather(text)
        return [pickle.loads(text) for text in texts]

    def bcast(self, value: Any, root: int = 0) -> Any:
        is_root = self._comm.Get_rank() == root
        text = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if is_root else b""
        # Only the root knows the size. The others wait for it in the next collective.
        with self._along_tree(len(text)):
            text = self._comm.bcast(text, root)
        return pickle.loads(text)
