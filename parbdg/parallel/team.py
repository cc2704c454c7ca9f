"""The ranks that work on one problem together."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from parbdg.arrays import BATCH_ENTRIES, Array
from parbdg.errors import InputError, ParbdgError
from parbdg.parallel.threads import side_by_side
from parbdg.parallel.timing import Profile

T = TypeVar("T")
U = TypeVar("U")
_TURN_TAG = 25068
# Up to this many numbers, it is quicker to send all to all ranks in one call than to sum in two.
_MOST_STACKED = 1 << 13
# Among ranks a batch outgrows the cache, since each one costs a round of messages.
_SHARED_BATCH_ENTRIES = 1 << 18


class Team:
    """An MPI communicator, or one process without MPI. Every method is collective."""

    def __init__(self, comm: Any = None, profile: Profile | None = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.profile = profile or Profile()

    def __reduce__(self) -> tuple[Any, ...]:
        if self.size > 1:
            raise InputError(
                f"a result that is spread over {self.size} ranks cannot be pickled: call its "
                "save(path) on all of them, and pass on the path or parbdg.load(path)"
            )
        return Team, (None, self.profile)

    def __deepcopy__(self, memo: object) -> "Team":
        return self

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def sum(self, local: Array) -> Array:
        """Allreduce. The last bits may differ between ranks: never branch on the result."""
        if self.size == 1:
            return local
        start = perf_counter()
        local = np.ascontiguousarray(local)
        total = np.empty_like(local)
        self.comm.Allreduce(local, total)
        self.profile.charge("allreduce", start)
        return total

    def agreed_sum(self, local: Any) -> Array:
        """A sum with the same bits on every rank."""
        total = np.array(local, dtype=float, order="C")
        if self.size == 1:
            return total
        if self.size * total.size <= _MOST_STACKED:
            return np.asarray(self.stack(total).sum(axis=0))
        start = perf_counter()
        self.comm.Reduce(total.copy(), total)
        self.comm.Bcast(total)
        self.profile.charge("allreduce", start)
        return total

    def max(self, local: Any) -> Array:
        total = np.array(local, dtype=float, order="C")
        if self.size > 1:
            from mpi4py import MPI

            start = perf_counter()
            self.comm.Allreduce(MPI.IN_PLACE, total, MPI.MAX)
            self.profile.charge("allreduce", start)
        return total

    def stack(self, local: Array) -> Array:
        """Every rank's contiguous array, on every rank: shape (ranks, *local.shape)."""
        if self.size == 1:
            return local[None]
        start = perf_counter()
        stacked = np.empty((self.size, *local.shape), local.dtype)
        self.comm.Allgather(local, stacked)
        self.profile.charge("allreduce", start)
        return stacked

    def batch(self, entries: int) -> int:
        """How many rows to work on at once, if each rank has up to so many entries of one."""
        most = BATCH_ENTRIES if self.size == 1 else _SHARED_BATCH_ENTRIES
        return max(1, most // max(1, entries))

    def each(self, work: Callable[[T], U], items: Sequence[T]) -> list[U]:
        """Work on the items, side by side if this process is alone and has cores to spare."""
        return side_by_side(work, items) if self.comm is None else list(map(work, items))

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return [value] if self.size == 1 else self.comm.allgather(value)

    def first(self, value: T | None) -> T | None:
        """The value of the lowest rank that has one. It is quick where none has."""
        if not self.max(value is not None):
            return None
        return next(found for found in self.gather(value) if found is not None)

    def share(self, value: T) -> T:
        """The leader's value, on every rank."""
        if self.size == 1:
            return value
        start = perf_counter()
        value = self.comm.bcast(value)
        self.profile.charge("allreduce", start)
        return value

    def one_by_one(self, value: T) -> Iterator[T]:
        """On the leader, each rank's value in turn, never two at once. Nothing elsewhere."""
        if self.leads:
            yield value
            for rank in range(1, self.size):
                self.comm.send(None, rank, _TURN_TAG)
                yield self.comm.recv(source=rank, tag=_TURN_TAG)
        else:
            self.comm.recv(source=0, tag=_TURN_TAG)
            self.comm.send(value, 0, _TURN_TAG)

    def decide(self, work: Callable[[], T]) -> T:
        """Run `work` on the leader alone; all ranks get its result or its expected error."""
        outcome: Any = None
        if self.leads:
            try:
                outcome = work()
            except ParbdgError as error:
                outcome = error
        outcome = self.share(outcome)
        if isinstance(outcome, ParbdgError):
            raise outcome
        return outcome

    def decide_each(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """As `decide`, for tasks that cannot fail. The first ranks take one each, side by side."""
        own = {place: tasks[place]() for place in range(self.rank, len(tasks), self.size)}
        done = {place: outcome for part in self.gather(own) for place, outcome in part.items()}
        return [done[place] for place in range(len(tasks))]

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise an expected error of any rank on all of them. The body must not communicate."""
        failure = None
        try:
            yield
        except ParbdgError as error:
            failure = error
        if first := self.first(failure):
            raise first

    @contextmanager
    def split(self, colour: int) -> Iterator["Team"]:
        """The team of the ranks that name the same colour."""
        comm = None if self.size == 1 else self.comm.Split(colour, self.rank)
        try:
            yield Team(comm, self.profile)
        finally:
            if comm is not None:
                comm.Free()

    def by_first(self, count: int, work: Callable[["Team"], None]) -> None:
        """Run `work` on a team of the first so many ranks. All get its expected error."""
        if count >= self.size:
            work(self)
            return
        failure = None
        with self.split(int(self.rank < count)) as team:
            try:
                if self.rank < count:
                    work(team)
            except ParbdgError as error:
                failure = error
        if first := self.first(failure):
            raise first

    def ranks_on_node(self) -> int:
        """How many ranks share this rank's memory."""
        if self.size == 1:
            return 1
        from mpi4py import MPI

        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        count: int = node.Get_size()
        node.Free()
        return count


def complex_sum(team: Team, local: Any) -> Array:
    """`Team.agreed_sum` for values that may be complex. Real ones stay real."""
    if not np.iscomplexobj(local):
        return np.asarray(team.agreed_sum(local))
    real, imaginary = team.agreed_sum([np.real(local), np.imag(local)])
    return np.asarray(real + 1j * imaginary)
