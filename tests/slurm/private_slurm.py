"""A one-node SLURM on loopback, with its own munge, ports and directories."""

import getpass
import ipaddress
import os
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from processes import output_of, run, wait_until

CONFIGURATION = """
ClusterName=parbdg
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
TmpFS={home}
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=60
NodeName={host} NodeAddr={address} CPUs=2
PartitionName=test Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, home):
        self.home = home
        outer = {name: None for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))}
        # The ranks share one node, perhaps a busy one, and need no network.
        open_mpi = {"OMPI_MCA_btl": "^tcp", "OMPI_MCA_mpi_yield_when_idle": 1}
        self.env = outer | open_mpi | {"SLURM_CONF": home / "slurm.conf"}

    def __call__(self, *command):
        return output_of(command, self.home, self.env).strip()

    def tasks(self, job):
        """The fields of a job, or of each task of an array."""
        lines = self("scontrol", "--oneliner", "show", "job", job).splitlines()
        return [dict(word.split("=", 1) for word in line.split() if "=" in word) for line in lines]

    def wait(self, job):
        def ended():
            for task in self.tasks(job):
                if task["JobState"] == "PENDING" and task["Reason"] == "BeginTime":
                    # A requeued job is held back for two minutes. Started at once, it may fail.
                    time.sleep(3)
                    self("scontrol", "update", f"JobId={task['JobId']}", "StartTime=now")
            return not self("squeue", "--noheader", f"--jobs={job}")

        wait_until(ended, timeout=600)
        return self.tasks(job)

    def drain(self):
        self("scancel", f"--user={getpass.getuser()}")
        wait_until(lambda: not self("squeue", "--noheader"), timeout=120)


def _free_ports(address):
    with socket.create_server((address, 0)) as first, socket.create_server((address, 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


@contextmanager
def _daemon(home, *command):
    log = home / f"{command[0]}.log"
    environment = os.environ | {"SLURM_CONF": str(home / "slurm.conf")}
    with log.open("w") as file:
        process = subprocess.Popen(
            command, cwd=home, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file
        )
    try:
        yield
    except Exception as error:
        error.add_note(f"{log.name} ends with:\n{log.read_text()[-2000:]}")
        raise
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextmanager
def private_slurm():
    host = socket.gethostname().partition(".")[0]
    # The daemons listen on the address of the host's name.
    address = socket.gethostbyname(socket.gethostname())
    assert ipaddress.ip_address(address).is_loopback, f"/etc/hosts must map {host} to loopback"
    with ExitStack() as stack:
        # Not pytest's directory: the path of a socket must be short.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        for name in ("state", "spool"):
            (home / name).mkdir()
        (home / "munge.key").touch(mode=0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        settings = {"host": host, "address": address, "home": home, "user": getpass.getuser()}
        (home / "slurm.conf").write_text(
            CONFIGURATION.format(ports=_free_ports(address), **settings)
        )
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = ["munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files]
        stack.enter_context(_daemon(home, *munge))
        wait_until((home / "munge.socket").exists)
        stack.enter_context(_daemon(home, "slurmctld", "-D"))
        stack.enter_context(_daemon(home, "slurmd", "-D"))
        slurm = Slurm(home)
        wait_until(lambda: run(["sinfo", "-h", "-o", "%T"], home, slurm.env).stdout == "idle\n")
        stack.callback(slurm.drain)
        yield slurm
