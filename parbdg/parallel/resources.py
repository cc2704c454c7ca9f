"""The memory, disk and cores that this process may use."""

import ctypes
import gc
import math
import os
import shutil
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

_PROC = Path("/proc")
_CPUS = Path("/sys/devices/system/cpu")
# For cgroup v2 and v1: the limit, the use, and the prefix of the totals in memory.stat.
_CGROUP_MEMORY = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


class Limit(NamedTuple):
    """`source` names what sets the limit, for a message."""

    bytes: int
    source: str


def system_module(name: str) -> Any:
    """A module that only some operating systems have, or None."""
    try:
        return import_module(name)
    except ImportError:
        return None


def keep_freed_memory() -> None:
    """Have glibc reuse freed temporaries; mapping them anew each time costs page faults."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 256 << 20)
        mallopt(mmap_threshold, 32 << 20)


def return_freed_memory() -> None:
    """Have glibc give back what it has kept."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def import_for_good(name: str) -> Any:
    """A module whose objects stay to the end, so that the garbage collector need not visit them."""
    if name not in sys.modules:
        gc.disable()
        try:
            import_module(name)
        finally:
            gc.freeze()
            gc.enable()
    return sys.modules[name]


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""


def _integer(text: str) -> int | None:
    return int(text) if text.isdecimal() else None


def _table(path: Path) -> dict[str, int]:
    """The lines `name value` or `name: value kB` of a kernel file, in bytes."""
    rows = (line.split() for line in _read(path).splitlines())
    return {
        row[0].rstrip(":"): int(row[1]) * (1024 if row[-1] == "kB" else 1)
        for row in rows
        if len(row) > 1 and row[1].isdecimal()
    }


def _cgroups(controller: str) -> Iterator[Path]:
    """The directories of this process's control group and of its visible ancestors."""
    groups = {}
    for line in _read(_PROC / "self/cgroup").splitlines():
        _, names, path = line.split(":", 2)
        groups.update(dict.fromkeys(names.split(","), Path(path)))
    for line in _read(_PROC / "self/mountinfo").splitlines():
        fields = line.split(" ")
        root, mount, kind, options = fields[3], Path(fields[4]), fields[-3], fields[-1]
        if kind == "cgroup2":
            group = groups.get("")
        elif kind == "cgroup" and controller in options.split(","):
            group = groups.get(controller)
        else:
            continue
        # A container may have only its own part of the tree mounted.
        inside = group.relative_to(root) if group and group.is_relative_to(root) else Path()
        yield from (mount / level for level in (inside, *inside.parents))


def _machine_memory() -> Limit:
    if (available := _table(_PROC / "meminfo").get("MemAvailable")) is not None:
        return Limit(available, "the machine's available memory")
    if sysconf := getattr(os, "sysconf", None):
        return Limit(sysconf("SC_PHYS_PAGES") * sysconf("SC_PAGE_SIZE"), "the machine's memory")
    # Windows's MEMORYSTATUSEX begins with its own size; its second word is the memory.
    status = (ctypes.c_uint64 * 8)(64)
    if (windows := getattr(ctypes, "windll", None)) and windows.kernel32.GlobalMemoryStatusEx(
        status
    ):
        return Limit(status[1], "the machine's memory")
    return Limit(sys.maxsize, "the address space")


def _cgroup_memory() -> Iterator[Limit]:
    for directory in _cgroups("memory"):
        for limit_file, use_file, prefix in _CGROUP_MEMORY:
            if (limit := _integer(_read(directory / limit_file))) is None:
                continue
            # The kernel gives up cached files before it kills a process.
            stat = _table(directory / "memory.stat")
            reclaimable = ("active_file", "inactive_file", "slab_reclaimable")
            cache = sum(stat.get(prefix + name, 0) for name in reclaimable)
            held = max((_integer(_read(directory / use_file)) or 0) - cache, 0)
            yield Limit(max(limit - held, 0), f"the cgroup limit of {format_bytes(limit)}")


def _slurm_memory() -> Iterator[Limit]:
    per_node, per_cpu, cpus = (
        _integer(os.environ.get(f"SLURM_{name}", ""))
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if per_node:  # Zero asks for the whole node.
        yield Limit(per_node << 20, "the SLURM job's --mem")
    elif per_cpu and cpus:
        yield Limit(per_cpu * cpus << 20, "the SLURM job's --mem-per-cpu")


def available_memory() -> Limit:
    """What the ranks on this node may use together."""
    return min([_machine_memory(), *_cgroup_memory(), *_slurm_memory()])


def _soft_limit(kind: str) -> int | None:
    if not (resource := system_module("resource")):
        return None
    limit, _ = resource.getrlimit(getattr(resource, kind))
    return None if limit == resource.RLIM_INFINITY else limit


def address_space_limit() -> int | None:
    """`ulimit -v` in bytes, which holds for each process."""
    return _soft_limit("RLIMIT_AS")


def free_disk(path: str | os.PathLike[str]) -> int:
    """The size of the largest file that fits at `path`, which need not exist yet."""
    place = Path(path).absolute()
    usage = shutil.disk_usage(next(p for p in (place, *place.parents) if os.path.exists(p)))
    # Some network and FUSE file systems report no size at all.
    free = usage.free if usage.total else sys.maxsize
    largest_file = _soft_limit("RLIMIT_FSIZE")
    return free if largest_file is None else min(free, largest_file)


def peak_memory() -> int:
    """The most memory that this process has held, in bytes."""
    # On Linux ru_maxrss starts from the parent's peak.
    if peak := _table(_PROC / "self/status").get("VmHWM"):
        return peak
    if resource := system_module("resource"):
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    # The second word of Windows's PROCESS_MEMORY_COUNTERS; the handle -1 is this process.
    counters = (ctypes.c_uint64 * 9)()
    if windows := getattr(ctypes, "windll", None):
        windows.kernel32.K32GetProcessMemoryInfo(ctypes.c_void_p(-1), counters, 72)
    return counters[1]


def peak_share() -> int:
    """The same, with only its share of the pages that other processes map too, if Linux tells.

    Libraries and MPI's buffers are such pages. So the shares of the ranks add up to a job's need.
    """
    pages = _table(_PROC / "self/smaps_rollup")
    return peak_memory() - pages.get("Rss", 0) + pages.get("Pss", 0)


def _cpu_quotas() -> Iterator[float]:
    for directory in _cgroups("cpu"):
        words = _read(directory / "cpu.max").split() or [
            _read(directory / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        ]
        quota, period = map(_integer, words)
        if quota and period:
            yield quota / period


def usable_cores() -> int:
    """The physical cores that this process may run on, within a container's CPU quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cpus = affinity(0) if affinity else range(os.cpu_count() or 1)
    cores = {_read(_CPUS / f"cpu{cpu}/topology/thread_siblings_list") or cpu for cpu in cpus}
    return max(math.floor(min([len(cores), *_cpu_quotas()])), 1)


def format_bytes(count: float) -> str:
    """Three or four digits and a binary unit, such as `1.50 GiB`."""
    units = ("B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")
    power = 0
    while count >= 1023.5 and power < len(units) - 1:
        count, power = count / 1024, power + 1
    decimals = 0 if power == 0 or count >= 99.95 else 1 if count >= 9.995 else 2
    return f"{count:.{decimals}f} {units[power]}"
