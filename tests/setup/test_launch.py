"""Launchers are told from their variables. MPI is a stand-in unless a test says otherwise."""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import pytest
from processes import mpirun, output_of, run

from parbdg.errors import InputError
from parbdg.parallel.launch import child_environment, launcher_rank, world_communicator

OPEN_MPI = {"OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "4", "PMIX_RANK": "2"}
SRUN = {"SLURM_NTASKS": "4", "SLURM_PROCID": "2", "SLURM_STEP_NUM_TASKS": "4"}
LAUNCHES = {
    "open-mpi": OPEN_MPI,
    "hydra": {"PMI_RANK": "2", "PMI_SIZE": "4"},
    "hydra-pmi-port": {"PMI_ID": "2", "PMI_PORT": "localhost:1"},
    "hydra-pmi-port-in-a-job": {"PMI_ID": "2", "SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "1"},
    "pmix": {"PMIX_RANK": "2"},
    "srun": SRUN | {"PMIX_RANK": "2"},
    "srun-from-a-pty-shell": SRUN | {"PMIX_RANK": "2", "SLURM_PTY_PORT": "1"},
    "mpirun-in-a-job": OPEN_MPI | {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "1"},
}
NO_LAUNCHES = {
    "plain": {},
    "sbatch-or-salloc": {"SLURM_NTASKS": "4", "SLURM_PROCID": "0", "SLURM_JOB_ID": "7"},
    "mpirun-n-1": {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "1"},
    "srun-n-1": {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"},
    "nonsense": {"PMI_SIZE": "many", "PMIX_RANK": ""},
}


@pytest.fixture
def pretend(monkeypatch):
    def pretend(variables, world_size=None, fft=True):
        """Without a world size, mpi4py is not installed."""
        monkeypatch.setattr(os, "environ", dict(variables))
        monkeypatch.setattr(os, "isatty", lambda _: False)
        mpi = world_size and SimpleNamespace(
            COMM_WORLD=SimpleNamespace(Get_size=lambda: world_size),
            Is_initialized=lambda: True,
            Is_finalized=lambda: False,
            get_vendor=lambda: ("MPICH", (4, 2, 0)),
        )
        monkeypatch.setitem(sys.modules, "mpi4py.MPI", mpi)
        monkeypatch.setitem(sys.modules, "mpi4py_fft", SimpleNamespace() if fft else None)
        return mpi

    return pretend


@pytest.mark.parametrize("name", NO_LAUNCHES)
def test_one_task_needs_no_mpi(pretend, name):
    pretend(NO_LAUNCHES[name])
    assert world_communicator() is None
    assert launcher_rank() == 0


def test_the_shell_of_srun_pty_is_no_rank(pretend, monkeypatch):
    pretend(LAUNCHES["srun-from-a-pty-shell"])
    monkeypatch.setattr(os, "isatty", lambda _: True)
    assert world_communicator() is None


@pytest.mark.parametrize(
    ("command", "more", "size"),
    [
        ('nohup "$@" </dev/null', {}, "1"),
        ('setsid -w "$@" </dev/null', {}, "1"),
        ('exec "$@"', {}, "4"),
        ('"$@"', {"PMI_RANK": 0, "PMI_SIZE": 2, "MPI_LOCALNRANKS": 2}, "2"),
        # A further srun, whose task is a script.
        ("""setsid -w sh -c 'SLURM_TASK_PID=$$ "$@"; :' sh "$@" </dev/null""", {}, "4"),
    ],
)
def test_commands_in_the_shell_of_srun_pty(tmp_path, command, more, size):
    variables = SRUN | {"SLURM_PROCID": 0, "PMIX_RANK": 0, "SLURM_PTY_PORT": 1} | more
    shell = ["sh", "-c", f"export SLURM_TASK_PID=$$; {command} >size; :", "sh", sys.executable]
    ask = "from parbdg.parallel.launch import current_launch; print(current_launch().size)"
    on_terminal = [sys.executable, "-c", "import pty, sys; pty.spawn(sys.argv[1:])"]
    output_of([*on_terminal, *shell, "-c", ask], tmp_path, variables)
    assert (tmp_path / "size").read_text().strip() == size


def test_the_first_copy_under_hydras_pmi_port_is_refused_too(pretend):
    pretend({"PMI_ID": "0", "MPI_LOCALNRANKS": "2"}, world_size=1)
    with pytest.raises(InputError, match="cannot find each other"):
        world_communicator()


def test_a_worker_of_a_rank_is_no_rank(pretend):
    pretend(OPEN_MPI, world_size=4)
    # A Pool ends its workers by SIGTERM, which they catch if an earlier test ran the command.
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(world_communicator).result(timeout=60) is None


@pytest.mark.parametrize("name", LAUNCHES)
def test_a_launch_gives_the_world(pretend, name):
    mpi = pretend(LAUNCHES[name], world_size=4)
    assert world_communicator() is mpi.COMM_WORLD
    assert launcher_rank() == 2


@pytest.mark.parametrize("name", LAUNCHES)
def test_copies_of_rank_zero_are_refused(pretend, name):
    pretend(LAUNCHES[name], world_size=1)
    mend = "--mpi=" if name.startswith("srun") else "use the mpirun of that MPI"
    with pytest.raises(InputError, match=f"cannot find each other.*MPICH 4.2.0.*{mend}"):
        world_communicator()


@pytest.mark.parametrize(("world_size", "missing"), [(None, "mpi4py"), (4, "mpi4py-fft")])
def test_a_launch_without_the_extra_names_it(pretend, world_size, missing):
    pretend(OPEN_MPI, world_size, fft=False)
    with pytest.raises(InputError, match=rf"{missing} is not installed.*\[mpi\]"):
        world_communicator()


def test_a_running_world_counts_under_an_unknown_launcher(pretend):
    mpi = pretend({}, world_size=3)
    assert world_communicator() is mpi.COMM_WORLD
    pretend({}, world_size=1)
    assert world_communicator() is None


@pytest.mark.parametrize("name", LAUNCHES)
def test_a_child_is_no_rank(pretend, name):
    pretend(LAUNCHES[name] | {"PATH": "/bin"})
    pretend(child_environment())
    assert world_communicator() is None
    assert os.environ["PATH"] == "/bin"


ASK = "from parbdg.parallel.launch import world_communicator; world = world_communicator()"


def test_a_serial_start_does_not_import_mpi4py(tmp_path):
    code = f"import sys; {ASK}; print(world, 'mpi4py' in sys.modules)"
    assert output_of([sys.executable, "-c", code], tmp_path) == "None False\n"


def test_real_ranks_find_each_other(tmp_path):
    code = f"{ASK}; print(world.size, end='')"
    assert output_of([*mpirun(2), sys.executable, "-c", code], tmp_path) == "22"


@pytest.mark.parametrize("variables", [LAUNCHES["hydra"], SRUN], ids=["hydra", "srun-mpi-none"])
def test_real_mpi_under_a_foreign_launcher(tmp_path, variables):
    done = run([sys.executable, "-c", ASK], tmp_path, variables)
    assert "cannot find each other" in done.stderr
