"""parbdg doctor. Each library is tried in a child process, since a broken MPI aborts its caller."""

import argparse
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import Literal, NamedTuple

from parbdg.parallel.launch import MPI_EXTRA, child_environment, current_launch
from parbdg.parallel.resources import available_memory, format_bytes, usable_cores
from parbdg.parallel.threads import threads
from parbdg.version import __version__

_PATIENCE = 120  # Seconds: a first import from a network file system is slow.
_SAME_MODULES = "load the modules that it was built with"
_PARALLEL_H5PY = "build h5py for MPI, with HDF5_MPI=ON, as the manual's page on clusters shows"

_MPI = """
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
vendor, version = MPI.get_vendor()
print(vendor, ".".join(map(str, version)) + ", mpi4py", mpi4py.__version__)
"""
_RANKS = """
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    print(MPI.COMM_WORLD.size, flush=True)
"""
_FFT = """
import mpi4py
mpi4py.rc.initialize = False
import mpi4py_fft.pencil
assert mpi4py_fft.fftlib, "it cannot load the FFTW library"
print("mpi4py-fft", mpi4py_fft.__version__ + ", linked to FFTW")
"""
_HDF5 = """
import h5py
kind = "parallel" if h5py.get_config().mpi else "serial"
print(kind, "HDF5", h5py.version.hdf5_version + ", h5py", h5py.__version__)
"""
_BLAS = """
import numpy, scipy.linalg, threadpoolctl
pools = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
found = {f"{p['internal_api']} {p['version']} (threads: {p['num_threads']})" for p in pools}
print(f"NumPy {numpy.__version__}, SciPy {scipy.__version__};", ", ".join(sorted(found)))
"""
_PLOT = """
import matplotlib.figure, PIL.Image, skimage.measure
print(f"matplotlib {matplotlib.__version__}, scikit-image {skimage.__version__},",
      "pillow", PIL.__version__)
"""


class _Finding(NamedTuple):
    state: Literal["ok", "note", "FAULT"]
    subject: str
    text: str
    mend: str = ""


def _probe(code: str, launcher: Sequence[str] = ()) -> tuple[bool, str]:
    """Whether the code ran, and its output or else the line that best says why not."""
    try:
        child = subprocess.Popen(
            [*launcher, sys.executable, "-P", "-c", code],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            env=child_environment(),
        )
    except OSError as error:
        return False, str(error)
    try:
        output, errors = child.communicate(timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        child.terminate()  # Unlike a kill, this lets a launcher end its ranks.
        return False, f"no answer in {_PATIENCE} s"
    if child.returncode == 0:
        return True, output.strip()
    lines = [line.strip() for line in errors.splitlines() if line.strip("-*= ")]
    exceptions = [line for line in lines if line.partition(":")[0].endswith("Error")]
    return False, (exceptions[-1:] or lines or [f"exit status {child.returncode}"])[0]


def _library(subject: str, code: str, mend: str) -> _Finding:
    works, text = _probe(code)
    return _Finding("ok", subject, text) if works else _Finding("FAULT", subject, text, mend)


def _launcher() -> _Finding:
    program = shutil.which("mpirun") or shutil.which("mpiexec")
    if program is None:
        if shutil.which("srun"):
            return _Finding("note", "launcher", "only srun, which is not tried outside a job")
        mend = "load the MPI module, or apt-get install openmpi-bin"
        return _Finding("FAULT", "launcher", "no mpirun or mpiexec on the PATH", mend)
    version = _probe(f"import os; os.execv({program!r}, [{program!r}, '--version'])")[1]
    crowded = ["--oversubscribe"] if "Open MPI" in version or "OpenRTE" in version else []
    works, text = _probe(_RANKS, [program, *crowded, "-n", "2"])
    if works and text.split()[-1:] == ["2"]:
        return _Finding("ok", "launcher", f"{program} starts two ranks that find each other")
    if works:
        mend = "put the mpirun of mpi4py's MPI first on the PATH, or reinstall mpi4py for this one"
        return _Finding("FAULT", "launcher", f"{program} belongs to another MPI", mend)
    mend = "make `mpirun -n 2 hostname` work; a cluster may allow it only inside a job"
    return _Finding("FAULT", "launcher", f"{program} cannot start two ranks: {text}", mend)


def _mpi() -> Iterator[_Finding]:
    if not find_spec("mpi4py"):
        mend = f"for several ranks install MPI and FFTW, then {MPI_EXTRA}"
        yield _Finding("note", "MPI", "mpi4py is not installed: solves use one process", mend)
        return
    mpi = _library("MPI", _MPI, "load the MPI module, or apt-get install openmpi-bin")
    yield mpi
    if mpi.state != "ok":
        return
    yield _launcher()
    install = f"load the FFTW module or apt-get install libfftw3-dev; then {MPI_EXTRA}"
    if find_spec("mpi4py_fft"):
        yield _library("FFTW", _FFT, f"{_SAME_MODULES}, or uninstall mpi4py-fft and {install}")
    else:
        yield _Finding("note", "FFTW", "no mpi4py-fft: solves use one process", install)


def _hdf5() -> _Finding:
    found = _library("HDF5", _HDF5, f"{_SAME_MODULES}, or pip install --force-reinstall h5py")
    if found.text.startswith("serial") and find_spec("mpi4py"):
        return _Finding("note", "HDF5", f"{found.text}: one rank writes results", _PARALLEL_H5PY)
    return found


def _blas() -> _Finding:
    found = _library("BLAS", _BLAS, "pip install --force-reinstall numpy scipy threadpoolctl")
    if found.state != "ok":
        return found
    if found.text.endswith(";"):
        mend = "set OMP_NUM_THREADS=1 for runs on several ranks"
        return _Finding("note", "BLAS", f"{found.text} its threads cannot be limited", mend)
    return found._replace(text=f"{found.text}; a solve limits it to one thread")


def _threads() -> _Finding:
    limit = os.environ.get("OMP_NUM_THREADS")
    reason = f"OMP_NUM_THREADS is {limit}" if limit else "OMP_NUM_THREADS would limit that"
    if current_launch().launcher:
        return _Finding("ok", "threads", "1, as for every process that a launcher starts")
    return _Finding("ok", "threads", f"{threads()} without a launcher ({reason}); a rank uses 1")


def _plot() -> _Finding:
    mend = "pip install matplotlib scikit-image pillow (the [plot] extra)"
    if all(map(find_spec, ("matplotlib", "skimage", "PIL"))):
        return _library("plots", _PLOT, mend)
    return _Finding("note", "plots", "the libraries of `parbdg plot` are not installed", mend)


def report() -> tuple[str, bool]:
    """What was found, with the mend for each fault, and whether nothing is broken."""
    memory = available_memory()
    python = f"Python {platform.python_version()} ({sys.executable})"
    cores = f"{usable_cores()} of {os.cpu_count()} processors usable as ranks"
    findings = [
        _Finding("ok", "parbdg", f"{__version__} on {python}"),
        _Finding("ok", "machine", f"{cores}; {format_bytes(memory.bytes)} ({memory.source})"),
        *_mpi(),
        _hdf5(),
        _blas(),
        _threads(),
        _plot(),
    ]
    lines = []
    for state, subject, text, mend in findings:
        lines.append(f"{state:6}{subject:10}{text}")
        if mend:
            lines.append(f"{'':16}mend: {mend}")
    return "\n".join(lines), all(finding.state != "FAULT" for finding in findings)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 2 if something is broken."


def execute(arguments: argparse.Namespace) -> int:
    text, healthy = report()
    print(text)
    return 0 if healthy else 2
