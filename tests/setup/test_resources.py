"""Limits are read from a made-up /proc and /sys."""

import os
import shutil
import sys

import pytest
from processes import output_of

from parbdg.parallel import resources
from parbdg.parallel.resources import available_memory, format_bytes, free_disk, usable_cores

GIB = 1 << 30


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(resources, "_CPUS", tmp_path / "cpus")
    monkeypatch.setattr(os, "environ", {})

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n".replace("MOUNT", f"{tmp_path}/cgroup"))

    return write


MACHINE = {"proc/meminfo": "MemTotal: 67108864 kB\nMemAvailable: 33554432 kB"}
VERSION_2 = MACHINE | {
    "proc/self/cgroup": "0::/job/step",
    "proc/self/mountinfo": "1 0 8:1 / / rw - ext4 /dev/a rw\n2 1 0:9 / MOUNT rw - cgroup2 none rw",
    "cgroup/job/step/memory.max": "max",
}


def test_an_unlimited_group_leaves_the_available_memory(write):
    write(VERSION_2)
    assert available_memory() == (32 * GIB, "the machine's available memory")


def test_an_ancestor_limits_and_cached_files_count_as_free(write):
    stat = f"anon {GIB}\nactive_file {GIB}\ninactive_file {2 * GIB}"
    job = {"memory.max": 8 * GIB, "memory.current": 4 * GIB, "memory.stat": stat}
    write(VERSION_2 | {f"cgroup/job/{name}": text for name, text in job.items()})
    assert available_memory() == (7 * GIB, "the cgroup limit of 8.00 GiB")


def test_version_1_in_a_container_that_sees_only_its_own_group(write):
    write(
        MACHINE
        | {
            "proc/self/cgroup": "4:memory:/docker/abc\n0::/",
            "proc/self/mountinfo": "2 1 0:9 /docker/abc MOUNT rw shared:4 - cgroup none rw,memory",
            "cgroup/memory.limit_in_bytes": 4 * GIB,
            "cgroup/memory.usage_in_bytes": 3 * GIB,
            "cgroup/memory.stat": f"inactive_file 0\ntotal_inactive_file {2 * GIB}",
        }
    )
    assert available_memory().bytes == 3 * GIB


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_MEM_PER_NODE": "2048"}, 2 * GIB),
        ({"SLURM_MEM_PER_CPU": "512", "SLURM_CPUS_ON_NODE": "6"}, 3 * GIB),
        ({"SLURM_MEM_PER_NODE": "0"}, 32 * GIB),
        ({"SLURM_MEM_PER_NODE": "999999"}, 32 * GIB),
    ],
)
def test_slurm_limits(write, variables, expected):
    write(MACHINE)
    os.environ.update(variables)
    assert available_memory().bytes == expected


def test_without_proc(write):
    assert available_memory().bytes == os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert 1 << 20 < resources.peak_memory() < available_memory().bytes
    assert usable_cores() >= 1


@pytest.mark.parametrize(("quota", "cores"), [("max", 4), ("250000", 2), ("50000", 1)])
def test_cores_are_physical_and_within_the_quota(write, monkeypatch, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    siblings = {
        f"cpus/cpu{n}/topology/thread_siblings_list": f"{n % 4},{n % 4 + 4}" for n in range(8)
    }
    write(VERSION_2 | siblings | {"cgroup/job/cpu.max": f"{quota} 100000"})
    assert usable_cores() == cores


def test_free_disk_of_a_file_that_is_not_there_yet(tmp_path):
    assert 0 < free_disk(tmp_path / "new" / "result.h5") <= shutil.disk_usage(tmp_path).total


def test_limits_and_peak_of_a_child(tmp_path):
    code = f"""
from resource import *
from parbdg.parallel.resources import *
before = peak_memory()
len(b"x" * (64 << 20))
setrlimit(RLIMIT_AS, ({8 * GIB}, {8 * GIB}))
setrlimit(RLIMIT_FSIZE, (5000, 5000))
print(before >> 20, peak_memory() >> 20, address_space_limit(), free_disk("."))
"""
    ballast = b"x" * (128 << 20)
    output = output_of([sys.executable, "-c", code], tmp_path)
    before, after, address_space, disk = map(int, output.split())
    assert before < 64 <= after < len(ballast) >> 20
    assert (address_space, disk) == (8 * GIB, 5000)


def test_format_bytes():
    counts = 0, 1023, 1024, 1.5 * GIB, 12.34 * GIB, GIB - 1, 300 << 40, 1 << 72
    expected = "0 B, 1023 B, 1.00 KiB, 1.50 GiB, 12.3 GiB, 1.00 GiB, 300 TiB, 4096 EiB"
    assert ", ".join(map(format_bytes, counts)) == expected
