"""A trace from one rank, laid out on many as the solver would: its messages and its seconds."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from math import ceil, log2

from benchmarks.scaling.trace import Event
from benchmarks.shared.children import Record
from parbdg.arrays import BATCH_ENTRIES, batches
from parbdg.bdg.correction.method import Method
from parbdg.parallel.exchange import block_range, group_of
from parbdg.parallel.pencils import choose_process_grid
from parbdg.physics.problem import Points, count_row_teams
from parbdg.planning.plan import largest_part

PARTS = ("arithmetic", "serial", "transposes", "exchanges", "collectives", "disk")
TIMED = ("work", "kinetic", "dense")
Costs = dict[str, float]
Row = dict[Event, float]
_process_grid = cache(choose_process_grid)


@dataclass(frozen=True)
class Machine:
    """In seconds and bytes. `disk` is the rate of all ranks together."""

    latency: float
    bandwidth: float
    disk: float
    per_call: float = 0.0
    """Python's time around one line map, however few the points."""
    per_partner: float = 0.0
    """Python's time in an exchange, for each rank of the team."""
    line_maps: Mapping[tuple[str, int], float] = field(default_factory=dict)
    """For a point, by kind and length of the axis."""


@dataclass(frozen=True)
class Step:
    """`grids` maps the points of a traced grid to those of the grid that it stands for."""

    rows: list[Row]
    dealt: bool
    grids: Mapping[int, int]


def steps_of(trace: list[Record], stage: str, grids: Mapping[int, int]) -> list[Step]:
    return [
        Step([{Event(*e): amount for e, amount in row} for row in s["rows"]], s["dealt"], grids)
        for s in trace
        if s["stage"].startswith(stage)
    ]


def added(costs: Iterable[Costs]) -> Costs:
    total: Costs = defaultdict(float)
    for cost in costs:
        for name, value in cost.items():
            total[name] += value
    return total


def seconds(costs: Costs) -> float:
    return sum(costs.get(part, 0.0) for part in PARTS)


def _without_python(row: Row, per_call: float) -> Row:
    """Python's time does not grow with the grid, so it leaves the seconds that are scaled."""
    total = added({event.kind: amount} for event, amount in row.items())
    timed, python = sum(total[kind] for kind in TIMED), per_call * total["call"]
    # `per_call` is a mean from another run, and may exceed all that this row took.
    left = 1 - python / timed if timed > python else 0.0
    return {event: amount * (left if event.kind in TIMED else 1) for event, amount in row.items()}


def _length(part: slice) -> int:
    return part.stop - part.start


def _overlap(shape: Points, held: Points, wanted: Points) -> tuple[int, int]:
    """How many boxes of the cuts `wanted` meet the first of `held`, and what the firsts share."""
    boxes, shared = 1, 1
    for length, old, new in zip(shape, held, wanted, strict=True):
        boxes *= 1 + group_of(ceil(length / old) - 1, length, new)
        shared *= ceil(length / max(old, new))
    return boxes, shared


class Replay:
    """Counts are those of the first rank, whose part is the largest."""

    def __init__(self, finest: int, ranks: int, machine: Machine) -> None:
        self.finest, self.ranks, self.machine = finest, ranks, machine

    def cuts(self, points: int, ranks: int) -> Points:
        return _process_grid((points,) * 3, ranks, None, 1 + (points >= self.finest))

    def row_teams(self, points: int) -> list[int]:
        """The ranks in each."""
        method = Method((points,) * 3, width=1, is_complex=False, has_vortices=False)
        count = count_row_teams(self.ranks, points == self.finest, method.window(corrected=True))
        return [_length(block_range(self.ranks, count, index)) for index in range(count)]

    def costs(self, steps: list[Step]) -> Costs:
        return added(map(self.step, steps))

    def step(self, step: Step) -> Costs:
        traced = max((event.points for event in step.rows[-1]), default=self.finest)
        points = step.grids.get(traced, traced)
        rows = [_without_python(row, self.machine.per_call) for row in step.rows]
        if not step.dealt:
            return self._batched(step, rows, points, self.ranks, 1)
        row_teams = self.row_teams(points)
        each = [
            self._batched(step, rows[block_range(len(rows), len(row_teams), i)], points, n, 2)
            for i, n in enumerate(row_teams)
        ]
        # All wait for the slowest row team.
        slowest = max(each, key=seconds)
        return each[0] | {part: slowest.get(part, 0.0) for part in PARTS}

    def _batched(self, step: Step, rows: list[Row], points: int, ranks: int, sides: int) -> Costs:
        entries = sides * largest_part((points,) * 3, self.cuts(points, ranks))
        costs = []
        for batch in batches(len(rows), max(1, BATCH_ENTRIES // entries)):
            # A batch goes on until its last row is done.
            for event in {event for row in rows[batch] for event in row}:
                amount = max(row.get(event, 0) for row in rows[batch])
                team = self.row_teams(points)[0] if event.in_row_team and not step.dealt else ranks
                cost = self.event(event, step, _length(batch), team)
                costs.append({name: amount * value for name, value in cost.items()})
        return added(costs)

    def event(self, event: Event, step: Step, rows: int, ranks: int) -> Costs:
        """For one such event, or one second of it, on a batch of rows in a team of `ranks`."""
        kind, machine = event.kind, self.machine
        points = step.grids.get(event.points, event.points)
        shape, cuts = (points,) * 3, self.cuts(points, ranks)
        if kind in ("deal", "collect", "copy"):
            return self._between_row_teams(kind, points, event.size, rows * event.detail)
        if event.in_row_team and not step.dealt:
            rows = ceil(rows / len(self.row_teams(points)))
        part, size = largest_part(shape, cuts), rows * event.size
        match kind:
            case _ if kind in TIMED:
                now, then = (machine.line_maps.get((kind, n), 1) for n in (points, event.points))
                return {"arithmetic": rows * part / event.points**3 * now / then}
            case "call":
                return {"arithmetic": machine.per_call}
            case "serial":
                return {"serial": 1}
            case "transpose":
                parts = cuts[event.detail - 1]
                return self._sent("transpose", parts - 1, size * part * (1 - 1 / parts))
            case "receive":
                return self._received(step.grids.get(event.detail, event.detail), points, size)
            case "unfold":
                slabs = _process_grid(shape, ranks, (ranks,) if ranks <= points else None, 2)
                disk = size * points**3 / min(machine.disk, ranks * machine.bandwidth)
                return self._exchange(shape, cuts, slabs, size) | {"disk": disk}
            case "allreduce" | "broadcast" | "gather":
                return self._collective(kind, size, ranks)
        return {}

    def _sent(self, kind: str, messages: int, size: float, received: float = 0) -> Costs:
        time = messages * self.machine.latency + max(size, received) / self.machine.bandwidth
        return {f"{kind}_messages": messages, f"{kind}_bytes": size, f"{kind}s": time}

    def _collective(self, kind: str, size: int, ranks: int) -> Costs:
        if ranks == 1:
            return {}
        hops = ceil(log2(ranks)) * (1 if kind == "broadcast" else 2)
        time = hops * self.machine.latency + 2 * size / self.machine.bandwidth
        return {f"{kind}_messages": 1, f"{kind}_bytes": size, "collectives": time}

    def _redistributed(self, messages: int, size: float, received: float) -> Costs:
        if self.ranks == 1:
            return {}
        boxes = self._collective("gather", 0, self.ranks)
        sorting = {"exchanges": self.ranks * self.machine.per_partner}
        return added([boxes, sorting, self._sent("exchange", messages, size, received)])

    def _exchange(self, shape: Points, held: Points, wanted: Points, size: int) -> Costs:
        boxes, kept = _overlap(shape, held, wanted)
        moved = (size * (largest_part(shape, cuts) - kept) for cuts in (held, wanted))
        return self._redistributed(boxes - 1, *moved)

    def _received(self, source: int, target: int, size: int) -> Costs:
        shape, held, cuts = [source] * 3, *(self.cuts(n, self.ranks) for n in (source, target))
        costs = []
        for axis in range(3 * (source != target))[:: 1 if source < target else -1]:
            lines = (*cuts[:axis], 1, *cuts[axis:-1])
            costs.append(self._exchange(tuple(shape), held, lines, size))
            shape[axis], held = target, lines
        return added([*costs, self._exchange(tuple(shape), held, cuts, size)])

    def _between_row_teams(self, kind: str, points: int, size: int, rows: int) -> Costs:
        row_teams, shape, whole = (
            self.row_teams(points),
            (points,) * 3,
            self.cuts(points, self.ranks),
        )
        if len(row_teams) == 1:
            return {}
        rows, own = len(row_teams) if kind == "copy" else rows, self.cuts(points, row_teams[0])
        share = ceil(rows / len(row_teams))
        boxes, kept = _overlap(shape, own, whole)
        spread = size * (rows * largest_part(shape, whole) - share * kept)
        dealt = size * share * (largest_part(shape, own) - kept)
        if kind == "collect":
            return self._redistributed((boxes - 1) * bool(rows), dealt, spread)
        partners = sum(_overlap(shape, whole, self.cuts(points, n))[0] for n in row_teams[:rows])
        return self._redistributed(max(partners - 1, 0), spread, dealt)
