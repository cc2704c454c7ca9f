"""Every template in jobs/ runs for real. Start these with `scripts/test --slurm`."""

import shlex
import shutil
import sys
import tomllib

import h5py
import numpy as np
import pytest
from private_slurm import private_slurm
from processes import CHECKOUT, output_of, run, wait_until

AWKWARD = 'it\'s "a" $HOME `é`'
# Long enough to be stopped on its way.
SLOW_CASE = ("ferro-2d", "--set", "solver.symmetry=false", "--set", "grid.points=[64,64]")


@pytest.fixture(scope="module")
def slurm():
    with private_slurm() as cluster:
        yield cluster


@pytest.fixture
def jobs(tmp_path):
    """A copy of jobs/ with site.sh edited for the private cluster."""
    jobs = shutil.copytree(CHECKOUT / "jobs", tmp_path / "a checkout" / "jobs")
    (jobs.parent / "benchmarks").symlink_to(CHECKOUT / "benchmarks")
    with (jobs / "site.sh").open("a") as site:
        site.write(f"python={shlex.quote(sys.executable)}\nsbatch_options=(--ntasks-per-node=2)\n")
    return jobs


@pytest.fixture
def submit(slurm, jobs, tmp_path):
    def submit(*words, **variables):
        command = [jobs / "submit", "--parsable", "--nodes=1", *words]
        return output_of(command, tmp_path, slurm.env | variables).strip()

    yield submit
    slurm.drain()


@pytest.fixture
def log(tmp_path):
    return lambda: "".join(path.read_text() for path in tmp_path.glob("*.log"))


@pytest.fixture
def complete(slurm, log):
    def complete(job):
        tasks = slurm.wait(job)
        assert {(task["JobState"], task["ExitCode"]) for task in tasks} == {("COMPLETED", "0:0")}, (
            log()
        )
        return tasks

    return complete


def frequencies(path):
    with h5py.File(path) as file:
        return file["modes/omega"][:]


@pytest.mark.parametrize("template", ["one-node", "multi-node"])
def test_a_solve_keeps_the_users_text(submit, complete, cli, tmp_path, template):
    (tmp_path / f"{AWKWARD}.toml").write_text(cli("examples", "ferro-1d").stdout)
    case = (f"{AWKWARD}.toml", "--set", 'trap.potential="0.1 * cos(x)"')
    complete(submit(template, *case, "-o", f"{AWKWARD}.h5"))
    assert cli("run", *case, "-o", "serial.h5").returncode == 0
    found, expected = frequencies(tmp_path / f"{AWKWARD}.h5"), frequencies(tmp_path / "serial.h5")
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "exported"), [((), "NONE"), (("--export=NONE",), "ALL"), ((), "HOME,PATH")]
)
def test_a_job_that_inherits_no_environment(submit, complete, jobs, tmp_path, options, exported):
    python = tmp_path / "python"
    python.write_text(
        f'#!/bin/sh\necho "$FROM_A_MODULE$FROM_THE_SHELL" >>seen\nexec {sys.executable} "$@"\n'
    )
    python.chmod(0o755)
    modules = f"export FROM_A_MODULE=module OMPI_MCA_btl=^tcp PYTHONPATH={CHECKOUT}"
    with (jobs / "site.sh").open("a") as site:
        site.write(f"python={python}\nload_modules() {{ {modules}; }}\n")
    complete(submit(*options, "one-node", "ferro-1d", SBATCH_EXPORT=exported, FROM_THE_SHELL="!"))
    assert (tmp_path / "seen").read_text().split() == ["module"] * 2
    assert np.abs(frequencies(tmp_path / "ferro-1d.h5") - 1).min() < 1e-6


def test_each_task_of_an_array_reads_its_own_time_limit(slurm, complete, jobs, tmp_path):
    script = f"""source {shlex.quote(str(jobs))}/common.sh
        export SQUEUE_SORT=l  # The sibling comes first.
        until [[ -e go ]]; do sleep 0.1; done
        seconds_to_use >"$SLURM_ARRAY_TASK_ID.seconds"
        until [[ -s 1.seconds && -s 2.seconds ]]; do sleep 0.1; done"""
    sbatch = ["sbatch", "--parsable", "--array=1-2", "--time=60", f"--chdir={tmp_path}"]
    job = slurm(*sbatch, f"--wrap=bash -c {shlex.quote(script)}")
    wait_until(lambda: [task["JobState"] for task in slurm.tasks(job)] == ["RUNNING"] * 2)
    slurm("scontrol", "update", f"JobId={job}_1", "TimeLimit=10")
    (tmp_path / "go").touch()
    complete(job)
    first, last = (int((tmp_path / f"{task}.seconds").read_text()) for task in (1, 2))
    assert first <= 600 < last


def test_nohup_and_a_further_srun_in_the_shell_of_srun_pty(slurm, tmp_path):
    solve = f"{shlex.quote(sys.executable)} -m parbdg run ferro-1d"
    script = f"""[ "$SLURM_PROCID" = 0 ] || exit 0
        nohup {solve} -o alone.h5 </dev/null >alone.txt 2>&1
        srun --overlap --mpi=pmix -n 2 sh -c '"$@"; :' sh {solve} -o pair.h5 >pair.txt 2>&1"""
    on_terminal = [sys.executable, "-c", "import pty, sys; pty.spawn(sys.argv[1:])"]
    output_of([*on_terminal, "srun", "-n", 2, "--pty", "sh", "-c", script], tmp_path, slurm.env)
    for name, ranks in (("alone", 1), ("pair", 2)):
        text = (tmp_path / f"{name}.txt").read_text()
        assert f"on all {ranks}" in text and text.count(f"wrote {name}.h5") == 1, text


def test_bad_input_fails_once_and_is_not_requeued(submit, slurm, log):
    (task,) = slurm.wait(submit("long-run", "no-such-case.toml"))
    assert (task["JobState"], task["ExitCode"], task["Restarts"]) == ("FAILED", "2:0", "0")
    assert log().count("parbdg: error") == 1


def test_srun_without_pmi_is_caught_before_anything_is_written(submit, slurm, jobs, log, tmp_path):
    with (jobs / "site.sh").open("a") as site:
        site.write("srun_options=(--mpi=none)\n")
    (task,) = slurm.wait(submit("one-node", "ferro-1d"))
    assert task["ExitCode"] == "2:0", log()
    assert log().count("srun --mpi=list") == 1
    assert not list(tmp_path.glob("*.h5*"))


@pytest.fixture
def long_run(submit, log):
    """A job that has its ground state and is at work on the modes."""
    job = submit("long-run", *SLOW_CASE, "-o", "long.h5")
    wait_until(lambda: "] modes" in log(), timeout=300)
    return job


def test_a_long_run_requeues_itself(long_run, slurm, complete, cli, log, tmp_path):
    slurm("scancel", "--signal=USR1", long_run)
    (task,) = complete(long_run)
    assert task["Restarts"] == "1"
    assert "requeueing" in log()
    assert cli("run", SLOW_CASE[0], *SLOW_CASE[3:], "-o", "serial.h5").returncode == 0
    found, expected = frequencies(tmp_path / "long.h5"), frequencies(tmp_path / "serial.h5")
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_cancelled_long_run_stays_cancelled(long_run, slurm, tmp_path):
    slurm("scancel", long_run)
    (task,) = slurm.wait(long_run)
    assert (task["JobState"], task["Restarts"]) == ("CANCELLED", "0")
    assert (tmp_path / "long.h5.checkpoint").exists()


def test_a_run_stops_ahead_of_the_time_limit_and_restarts_are_counted(submit, slurm, jobs, log):
    with (jobs / "site.sh").open("a") as site:
        site.write("checkpoint_margin=28\nmost_restarts=0\n")
    endless = ("ferro-3d", "--set", "solver.symmetry=false", "--set", "solver.modes=200")
    (task,) = slurm.wait(submit("--time=1", "long-run", *endless, "--set", "grid.points=32"))
    assert (task["JobState"], task["ExitCode"], task["Restarts"]) == ("FAILED", "75:0", "0"), log()
    assert "submit the job again" in log()


def test_an_array_solves_each_line(submit, complete, tmp_path):
    (tmp_path / f"{AWKWARD}.txt").write_bytes(b"\xef\xbb\xbf0.25\r\n\r\n# comment\r\n0.75")
    tasks = complete(submit("array", "ferro-1d", "model.magnetization", f"{AWKWARD}.txt"))
    assert len(tasks) == 2
    for number, value in enumerate([0.25, 0.75], 1):
        with h5py.File(tmp_path / f"{AWKWARD}-{number}.h5") as file:
            assert tomllib.loads(file.attrs["config"])["model"]["magnetization"] == value


@pytest.mark.parametrize("template", ["strong-scaling", "weak-scaling"])
def test_a_scaling_study_writes_where_it_was_submitted(submit, complete, tmp_path, template):
    complete(submit(template, AWKWARD, "--points", "16"))
    assert {path.suffix for path in (tmp_path / AWKWARD).iterdir()} & {".csv", ".json"}


@pytest.mark.parametrize("words", [[], ["two-nodes", "x"], ["one-node"], ["array", "a", "b", "c"]])
def test_submit_refuses_an_incomplete_command(slurm, jobs, tmp_path, words):
    done = run([jobs / "submit", *words], tmp_path, slurm.env)
    assert done.returncode == 2
    assert done.stderr.startswith("parbdg: error")
