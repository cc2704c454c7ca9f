"""Whether this process is a rank of an MPI job, from what launchers leave in the environment."""

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from parbdg.errors import InputError

MPI_EXTRA = "pip install mpi4py mpi4py-fft (the [mpi] extra)"
_SRUN = "srun"

# The launcher, and its variables for rank and, if it tells, size. Inside a SLURM job mpirun starts
# its daemons through srun, whose variables then count nodes: so srun comes after the mpiruns.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH, Intel MPI or srun)", "PMI_RANK", "PMI_SIZE"),
    ("Hydra's mpiexec (MPICH or Intel MPI)", "PMI_ID", None),  # With -pmi-port.
    (_SRUN, "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("a PMIx launcher", "PMIX_RANK", None),
    ("HPE's mpiexec", "PALS_RANKID", None),
)
_HYDRA_RANKS_HERE = "MPI_LOCALNRANKS"
_NEVER_FROM_SRUN = ("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMI_ID", _HYDRA_RANKS_HERE)
_LAUNCH_PREFIXES = (
    *("OMPI_", "ORTE_", "PRTE_", "PMI_", "PMIX_"),
    *("MPI_LOCAL", "MV2_COMM_", "PALS_", "SLURM_STEP"),
)


class Launch(NamedTuple):
    """`launcher` is empty without one; `size` is None when the launcher does not tell."""

    launcher: str = ""
    rank: int = 0
    size: int | None = 1


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _offers_pmi() -> bool:
    return any(name.startswith(("PMI_", "PMIX_RANK")) for name in os.environ)


def _in_pty_shell() -> bool:
    """`srun -n 4 --pty bash` gives one shell, with the variables of four tasks."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _NEVER_FROM_SRUN):
        return False
    if (task := _number("SLURM_TASK_PID")) == os.getpid():
        return False
    if os.isatty(0):
        return True
    # As under nohup. The tasks of a further srun inherit the port, but have no terminal.
    try:
        terminal = Path(f"/proc/{task}/stat").read_bytes().rpartition(b")")[2].split()[4]
    except OSError:
        return not _number("SLURM_PROCID") and not _offers_pmi()
    return terminal != b"0"


def current_launch() -> Launch:
    for launcher, rank_variable, size_variable in () if _in_pty_shell() else _LAUNCHERS:
        rank, size = _number(rank_variable), _number(size_variable) if size_variable else None
        if size or (size_variable is None and rank is not None):
            return Launch(launcher, rank or 0, size)
    return Launch()


def launcher_rank() -> int:
    """The rank that the launcher gave this process, even where MPI cannot start; 0 without one."""
    return current_launch().rank


def child_environment() -> dict[str, str]:
    """The environment for a child process that is no rank of this job and may start its own."""
    environment = dict(os.environ)
    if current_launch().launcher:
        environment = {k: v for k, v in environment.items() if not k.startswith(_LAUNCH_PREFIXES)}
    # Open MPI refuses root, the only user of many containers.
    return environment | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


def world_communicator() -> Any:
    """mpi4py's COMM_WORLD in a job of several ranks; else None, without importing mpi4py."""
    if (pools := sys.modules.get("multiprocessing")) and pools.parent_process():
        return None  # A worker inherits the variables of a rank, but is none.
    launch = current_launch()
    mpi = sys.modules.get("mpi4py.MPI")
    if launch.size != 1:
        mpi = _start_mpi(launch)
    elif mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
        return None
    if mpi.COMM_WORLD.Get_size() > 1:
        _require("mpi4py_fft", "mpi4py-fft")
        return mpi.COMM_WORLD
    if launch.rank or (launch.size or _number(_HYDRA_RANKS_HERE) or 1) > 1:
        raise _foreign_launcher(launch, mpi)
    return None


def _require(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except (ImportError, RuntimeError, OSError) as error:
        if isinstance(error, ModuleNotFoundError):
            fault = f"is not installed: {MPI_EXTRA}"
        else:
            reason = str(error).partition("\n")[0]
            fault = f"does not load ({reason}): load the modules that it was built with"
        raise InputError(
            f"started on several ranks, but {package} {fault}, or run without the launcher"
        ) from error


def _start_mpi(launch: Launch) -> Any:
    # Open MPI aborts while starting under an srun that offers no PMI, so look first.
    look_first = launch.launcher == _SRUN and not _offers_pmi() and "mpi4py.MPI" not in sys.modules
    if look_first:
        _require("mpi4py", "mpi4py").rc(initialize=False, finalize=True)
    mpi = _require("mpi4py.MPI", "mpi4py")
    if not mpi.Is_initialized():
        if look_first and mpi.get_vendor()[0] == "Open MPI":
            raise _foreign_launcher(launch, mpi)
        mpi.Init_thread()
    return mpi


def _foreign_launcher(launch: Launch, mpi: Any) -> InputError:
    vendor, version = mpi.get_vendor()
    mend = "use the mpirun of that MPI, or reinstall mpi4py with the launcher's MPI loaded"
    if _SRUN in launch.launcher and "SLURM_PROCID" in os.environ:
        mend = "give srun the --mpi= type that suits it (see srun --mpi=list; often pmix)"
    return InputError(
        f"the ranks that {launch.launcher} started cannot find each other, and each would run "
        f"alone: mpi4py uses {vendor} {'.'.join(map(str, version))}; {mend}"
    )
