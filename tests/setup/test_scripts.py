"""scripts/run in a checkout of its own, with a stand-in for the command and for pip."""

import json
import os
import shlex
import shutil
import signal
import sys
import sysconfig

import pytest
from processes import CHECKOUT, mpirun, output_of, run, wait_until

COMMAND = """
import json, os, pathlib, signal, sys, time
from parbdg.parallel.launch import world_communicator
stops = []
signal.signal(signal.SIGUSR1, lambda *_: stops.append(1))
world = world_communicator()
rank, size = (world.rank, world.size) if world else (0, 1)
if "wait" in sys.argv:
    pathlib.Path(f"{rank}.pid").write_text(str(os.getpid()))
    while not stops:
        time.sleep(0.02)
    time.sleep(float(sys.argv[-1]))
    pathlib.Path(f"{rank}.checkpoint").touch()
    sys.exit(75)
if "terminal" in sys.argv:
    sys.exit(0 if sys.stderr.isatty() else 1)
if rank == 0:
    print(json.dumps([size, os.getcwd(), sys.argv[1:]]))
sys.exit(int(os.environ.get("STATUS", 0)))
"""
PIP = """
import pathlib, sys
with pathlib.Path(sys.prefix, "pip.log").open("a") as log:
    print(*sys.argv[1:], file=log)
print("pip chatters")
sys.exit("cache" in sys.argv)
"""


def make_checkout(path):
    """Its .venv borrows the libraries of this one, so set-up has nothing to download."""
    shutil.copytree(CHECKOUT / "scripts", path / "scripts")
    shutil.copy(CHECKOUT / "pyproject.toml", path)
    output_of([sys.executable, "-m", "venv", "--without-pip", path / ".venv"], path)
    site = next(path.glob(".venv/lib/python*/site-packages"))
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    (site / "pip.py").write_text(PIP)
    (site / "parbdg").mkdir()
    (site / "parbdg/__init__.py").write_text(f"__path__.append({str(CHECKOUT / 'parbdg')!r})")
    (site / "parbdg/__main__.py").write_text(COMMAND)
    # Whatever this machine lacks, the tests install no system package.
    (path / "bin").mkdir()
    for name in ("apt-get", "sudo"):
        (path / "bin" / name).write_text("#!/bin/sh\nexit 1\n")
        (path / "bin" / name).chmod(0o755)
    return path


def variables(checkout, **more):
    path = f"{checkout / 'bin'}{os.pathsep}{os.environ['PATH']}"
    return {"PYTHONPATH": None, "PARBDG_RANKS": 2, "PATH": path} | more


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    path = make_checkout(tmp_path_factory.mktemp("scripts") / "a check'out $HOME")
    output_of([path / "scripts/run"], path, variables(path))
    return path


@pytest.mark.parametrize(
    ("words", "ranks"),
    [
        ([], 2),
        (["run", "a b.toml", "--set", 'trap.potential="x*$y"', ":", "", "--mca", "`é`"], 2),
        (["sweep", "case"], 2),
        (["follow", "case"], 2),
        (["--force"], 2),
        (["run", "--help"], 1),
        (["show", "a b.h5"], 1),
    ],
)
def test_arguments_and_directory_reach_the_command(checkout, tmp_path, words, ranks):
    done = run([checkout / "scripts/run", *words], tmp_path, variables(checkout))
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == [ranks, str(tmp_path), words]


def test_a_status_is_passed_on_without_a_banner(checkout, tmp_path):
    done = run([checkout / "scripts/run"], tmp_path, variables(checkout, STATUS=3))
    assert (done.returncode, done.stderr) == (3, "")


def test_the_ranks_see_the_terminal(checkout, tmp_path):
    ours, theirs = os.openpty()
    command = ["sh", "-c", '"$0" run terminal 2>"$1"', checkout / "scripts/run", os.ttyname(theirs)]
    done = run(command, tmp_path, variables(checkout))
    os.close(ours)
    os.close(theirs)
    assert done.returncode == 0


def test_a_bad_number_of_ranks_is_refused(checkout, tmp_path):
    done = run([checkout / "scripts/run"], tmp_path, variables(checkout, PARBDG_RANKS="two"))
    assert (done.returncode, done.stdout) == (2, "")
    assert "PARBDG_RANKS" in done.stderr


@pytest.fixture
def waiting(checkout, spawn, tmp_path):
    def waiting(checkpoint_seconds=0):
        command = [checkout / "scripts/run", "run", "wait", checkpoint_seconds]
        job = spawn(command, env=variables(checkout))
        files = [tmp_path / f"{rank}.pid" for rank in range(2)]
        wait_until(lambda: all(file.exists() and file.read_text() for file in files))
        return job, [int(file.read_text()) for file in files]

    return waiting


# mpirun itself would kill the ranks two seconds after SIGTERM.
@pytest.mark.parametrize(("name", "seconds"), [("SIGTERM", 3), ("SIGINT", 0), ("SIGUSR1", 0)])
def test_a_signal_leaves_time_for_the_checkpoint(waiting, tmp_path, name, seconds):
    job, _ = waiting(seconds)
    os.killpg(job.pid, signal.Signals[name])
    assert job.communicate(timeout=60) == ("", "")
    assert job.returncode == 75
    assert len(list(tmp_path.glob("*.checkpoint"))) == 2


def test_a_signal_gets_past_intels_mpirun(spawn, tmp_path):
    checkout = make_checkout(tmp_path / "new")
    scripts = {
        "mpirun": '[ "$1" = --version ] && echo "Intel(R) MPI Library" || mpiexec "$@"; exit $?',
        "mpiexec": f'PATH=${{PATH#*:}} exec {shlex.join(mpirun(2)[:-2])} "$@"',
    }
    for name, text in scripts.items():
        (checkout / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (checkout / "bin" / name).chmod(0o755)
    job = spawn([checkout / "scripts/run", "run", "wait", 0], env=variables(checkout))
    wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
    job.terminate()
    assert job.wait(60) == 75
    assert len(list(tmp_path.glob("*.checkpoint"))) == 2


def test_lowest_versions_are_those_of_the_project(tmp_path):
    pins = output_of([sys.executable, CHECKOUT / "scripts/lowest.py"], tmp_path).split()
    assert {"numpy", "h5py", "mpi4py", "matplotlib"} <= {pin.partition("==")[0] for pin in pins}
    requirements = (CHECKOUT / "pyproject.toml").read_text()
    assert all(f'"{pin.replace("==", ">=")}"' in requirements for pin in pins)


def test_a_killed_rank_gets_one_message(waiting):
    job, ranks = waiting()
    os.kill(ranks[1], signal.SIGKILL)
    (message,) = job.communicate(timeout=60)[1].splitlines()
    assert "a rank ended on signal 9" in message
    assert job.returncode == 137


def test_the_ranks_end_with_the_script(waiting):
    job, ranks = waiting()
    job.kill()
    assert wait_until(lambda: not any(os.path.exists(f"/proc/{pid}/cwd") for pid in ranks))


def test_set_up_runs_once_for_concurrent_calls_and_again_when_stale(spawn, tmp_path):
    checkout = make_checkout(tmp_path / "new")
    command, log = [checkout / "scripts/run", "examples"], checkout / ".venv/pip.log"
    for job in [spawn(command, env=variables(checkout)) for _ in range(3)]:
        assert json.loads(job.communicate(timeout=120)[0])[2] == ["examples"]
    assert log.read_text().count("[plot]") == 1
    with (checkout / "pyproject.toml").open("a") as file:
        file.write("# changed\n")
    output_of(command, tmp_path, variables(checkout))
    assert log.read_text().count("[plot]") == 2
    assert log.read_text().count("--no-binary mpi4py-fft") == 1


@pytest.mark.parametrize("module", [False, True])
def test_missing_packages_are_installed_unless_mpi_is_a_module(tmp_path, module):
    checkout = make_checkout(tmp_path / "new")
    shutil.copy(checkout / "bin/sudo", checkout / "bin/pkg-config")
    if module:
        shutil.copy(checkout / "bin/sudo", checkout / "bin/mpicc")
    (checkout / "bin/apt-get").write_text('#!/bin/sh\necho apt-get "$@"\n')
    (checkout / "bin/sudo").write_text('#!/bin/sh\n[ "$1" = -n ] || exec "$@"\n')
    done = run([checkout / "scripts/run", "doctor"], tmp_path, variables(checkout))
    assert json.loads(done.stdout)[2] == ["doctor"]
    assert ("recommends libopenmpi-dev libhdf5-openmpi-dev" in done.stderr) != module
    assert "one rank will write" in done.stderr


def test_without_a_working_mpi_it_says_so_and_uses_one_process(tmp_path):
    checkout = make_checkout(tmp_path / "new")
    shutil.copy(checkout / "bin/sudo", checkout / "bin/mpirun")
    done = run([checkout / "scripts/run"], tmp_path, variables(checkout))
    assert json.loads(done.stdout)[0] == 1
    assert "runs in one process" in done.stderr
