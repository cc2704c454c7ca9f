"""Whenever and however a run ends, it goes on to the same result."""

import errno
import multiprocessing
import os
import random
import resource
import signal
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import count, pairwise

import numpy as np
import pytest
from runs import SMALL_CASES, Stopper, assert_same_file, contents, run

import parbdg
from parbdg import InputError, Trap
from parbdg.bdg.nullspace.nullspace import Nullspace
from parbdg.case import with_overrides
from parbdg.storage import writer

CASE = SMALL_CASES["ladder"]


class Eager(Stopper):
    def checkpoint_due(self):
        return True

    def checkpoint_failed(self, reason):
        self.notes.append(reason)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def output(tmp_path):
    return tmp_path / "a.h5"


def uninterrupted(case, folder):
    monitor = Stopper()
    iterations, _ = run(case, folder / "expected.h5", monitor)
    return iterations, monitor


class StopsInStage(Stopper):
    """Asks for a stop so many polls into the stage with this title."""

    def __init__(self, title, polls):
        super().__init__()
        self._title, self._delay = title, polls

    def stage(self, title):
        if title == self._title:
            self.at = min(self.at, self.polls + self._delay)


@pytest.mark.parametrize("name", SMALL_CASES)
def test_resume_from_every_stage(name, tmp_path, output):
    """One run stops half way through each stage in turn."""
    case = SMALL_CASES[name]
    _, whole = uninterrupted(case, tmp_path)
    for start, end in pairwise([*whole.stages, whole.polls]):
        assert not run(case, output, StopsInStage(whole.stages[start], (end - start) // 2))[1]
        assert not output.exists()
    run(case, output)
    assert_same_file(output, tmp_path / "expected.h5")


@pytest.mark.parametrize("name", ["ladder", "round", "lopsided", "no symmetry", "saddle"])
def test_many_stops_in_one_run(name, tmp_path, output):
    case = SMALL_CASES[name]
    _, whole = uninterrupted(case, tmp_path)
    # The ground state starts over and the output is written in one go, so the slots must grow.
    stops = next(n for n in count() if run(case, output, Stopper(8 + 4 * n))[1])
    assert 3 < stops < whole.polls
    assert_same_file(output, tmp_path / "expected.h5")


def test_saved_work_is_used(tmp_path, output):
    iterations, whole = uninterrupted(CASE, tmp_path)
    *_, finest, writing = whole.stages
    run(CASE, output, Stopper((finest + writing) // 2))
    assert 0 < run(CASE, output)[0] < iterations / 2
    run(CASE, tmp_path / "b.h5", Stopper(whole.polls))
    assert run(CASE, tmp_path / "b.h5") == (0, True)


@pytest.mark.parametrize("name", ["vacant", "ladder"])
def test_stop_straight_after_resuming_loses_nothing(name, tmp_path, output):
    case = SMALL_CASES[name]
    run(case, output, Stopper(uninterrupted(case, tmp_path)[1].polls))
    assert not run(case, output, Stopper(1))[1]
    assert run(case, output) == (0, True)


@pytest.mark.parametrize(
    "setting",
    ["model.beta_n=51", "model.q=0.1", "trap.potential=x", "grid.points=32", "solver.modes=9"],
)
def test_checkpoint_of_another_case_is_refused_and_kept(setting, output):
    run(CASE, output, Stopper(50))
    before = output.with_name("a.h5.checkpoint").read_bytes()
    with pytest.raises(InputError, match=f"another case: {setting.partition('=')[0]}"):
        run(with_overrides(CASE, [setting]), output)
    assert output.with_name("a.h5.checkpoint").read_bytes() == before


def test_function_with_other_values_is_another_case(output):
    left, right = (replace(CASE, trap=Trap(1, lambda x, s=s: s * np.tanh(x))) for s in (1, -1))
    for monitor in (Stopper(50), Stopper()):
        run(left, output, monitor)
        with pytest.raises(InputError, match=r"trap\.potential has other values"):
            run(right, output)
    assert run(left, output) == (0, True)


def test_cut_off_checkpoint_says_how_to_start_again(output):
    run(CASE, output, Stopper(50))
    os.truncate("a.h5.checkpoint", os.path.getsize("a.h5.checkpoint") - 100)
    with pytest.raises(InputError, match=r"cut off.*--force and without --resume"):
        run(CASE, output)


def run_until_killed(output, seed):
    """Odd seeds die after some block of a write; even ones at any instruction."""
    moment, write, calls = random.Random(seed), writer._write_block, count()
    fatal = moment.randrange(10, 250)

    def die(*_):
        os.kill(os.getpid(), signal.SIGKILL)

    if seed % 2:
        writer._write_block = lambda *block: die() if next(calls) == fatal else write(*block)
    else:
        signal.signal(signal.SIGPROF, die)
        signal.setitimer(signal.ITIMER_PROF, moment.uniform(0.02, 0.4))
    run(CASE, output, Eager(), force=True)


def test_kill_at_random_moments(tmp_path, output):
    uninterrupted(CASE, tmp_path)
    torn = 0
    for seeds in ([1, 2, 3], [4, 5, 6], [8, 7, 9]):
        parbdg.load("expected.h5").save(output, force=True)
        for seed in seeds:
            child = multiprocessing.get_context("fork").Process(
                target=run_until_killed, args=(output, seed)
            )
            child.start()
            child.join()
            assert child.exitcode in (0, -signal.SIGKILL)
            torn += any(tmp_path.glob("*.writing"))
            assert_same_file(output, "expected.h5")
            for checkpoint in tmp_path.glob("*.checkpoint"):
                assert "ground/vector" in contents(checkpoint)[0]
        run(CASE, output, force=True)
        assert_same_file(output, "expected.h5")
        assert sorted(os.listdir()) == ["a.h5", "expected.h5"]
    assert torn >= 3


@contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def full_disk(*_):
    raise OSError(errno.ENOSPC, "full")


def test_full_disk_at_the_end_keeps_the_modes(output):
    case = SMALL_CASES["cube"]

    class Filling(Stopper):
        def stage(self, title):
            if title == "output":
                stack.enter_context(files_of_at_most(500_000))

    with ExitStack() as stack, pytest.raises(InputError, match=r"has room for.*modes are kept"):
        run(case, output, Filling())
    assert os.listdir() == ["a.h5.checkpoint"]
    assert run(case, output) == (0, True)


@pytest.mark.parametrize("size", [0, 3000, 40_000])
def test_quota_that_the_free_space_does_not_show(size, monkeypatch, output):
    result = parbdg.solve(CASE)
    monkeypatch.setattr(writer, "free_disk", lambda path: 1 << 40)
    with files_of_at_most(size), pytest.raises(InputError, match="File too large"):
        result.save(output)
    assert os.listdir() == []


def test_disk_that_stops_taking_any_write(monkeypatch, output):
    result, write = parbdg.solve(CASE), writer._write_block

    def refused(*block):
        stack.enter_context(files_of_at_most(0))
        write(*block)

    monkeypatch.setattr(writer, "_write_block", refused)
    with ExitStack() as stack, pytest.raises(InputError, match="File too large"):
        result.save(output)
    assert os.listdir() == []


@pytest.mark.parametrize("step", ["_reserve", "_write_block"])
@pytest.mark.parametrize("poll", [5, np.inf])
def test_disk_without_room_for_a_checkpoint_keeps_the_last(step, poll, monkeypatch, output):
    run(CASE, output, Stopper(50))
    before = contents("a.h5.checkpoint")[0]
    monkeypatch.setattr(writer, step, full_disk)
    with pytest.raises(InputError, match=r"No space left.*--resume goes on from the last one"):
        run(CASE, output, Stopper(poll))
    assert os.listdir() == ["a.h5.checkpoint"]
    np.testing.assert_equal(contents("a.h5.checkpoint")[0], before)


def test_failed_checkpoint_at_an_interval_does_not_end_the_run(monkeypatch, output):
    monkeypatch.setattr(writer, "_reserve", lambda path: "checkpoint" in path.name and full_disk())
    monitor = Eager()
    assert run(CASE, output, monitor)[1]
    assert any("No space left" in note for note in monitor.notes)


def test_stop_is_heeded_while_a_nullspace_is_refined(monkeypatch, tmp_path, output):
    case, monitor, steps = SMALL_CASES["soliton stripe"], Stopper(), []
    uninterrupted(case, tmp_path)
    refine = Nullspace.refine

    def stopped_at_once(*arguments):
        solve = refine(*arguments)
        while True:
            try:
                steps.append(next(solve))
            except StopIteration as end:
                return end.value
            monitor.at = 0
            yield

    with monkeypatch.context() as patch:
        patch.setattr(Nullspace, "refine", stopped_at_once)
        assert not run(case, output, monitor)[1]
    assert len(steps) == 1
    run(case, output)
    assert_same_file(output, tmp_path / "expected.h5")
