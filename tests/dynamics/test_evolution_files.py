"""Evolutions in files: saved, stopped and resumed, refused, drawn and exported."""

import csv
import io
import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from evolutions import CASES, solved, to_file
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from runs import Stopper
from samples import command, images, texts
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import parbdg
from parbdg import InputError, Solver, Trap, load_evolution
from parbdg.cli import signals
from parbdg.errors import StoppedError
from parbdg.parallel.monitor import Monitor

DATA = Path(__file__).parents[1] / "data"
SHAKE = {"trap.potential": "0.3*x*sin(2*t)"}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signals, "catch", lambda: None)


def names():
    return sorted(path.name for path in Path().iterdir())


def assert_same(first, second, error=0.0):
    assert first.steps == second.steps and first.warnings == second.warnings
    for name, values in first.table().items():
        assert_allclose(values, second.table()[name], atol=error, rtol=0)
    for frame in range(len(first.times)):
        assert_allclose(first.psi(frame), second.psi(frame), atol=error, rtol=0)


def test_it_is_saved_loaded_and_pickled(monkeypatch):
    monkeypatch.setattr("parbdg.storage.frames._MOST_BYTES_IN_MEMORY", 100)
    evolution = solved("polar").evolve(0.2, 3, excite={1: 0.05})
    evolution.save("a.h5")
    loaded = load_evolution("a.h5")
    assert_same(loaded, evolution)
    assert_same(pickle.loads(pickle.dumps(evolution)), evolution)
    with h5py.File("a.h5") as file:
        assert_array_equal(file["psi"][3], evolution.psi(-1))
    with pytest.raises(IndexError, match="from 0 to 3"):
        evolution.psi(4)
    with pytest.raises(InputError, match="exists"):
        evolution.save("a.h5")
    with pytest.raises(InputError, match="is a time evolution, not a result"):
        parbdg.load("a.h5")
    solved("polar").evolve(0.2, 3).save("a.h5", force=True)
    with pytest.raises(InputError, match="has changed"):
        loaded.psi(0)


def test_a_potential_that_is_a_function_is_no_obstacle():
    case = replace(CASES["line"], trap=Trap([1], lambda x: 0.2 * x), solver=Solver(0))
    parbdg.solve(case).save("r.h5")
    for result in (parbdg.solve(case), parbdg.load("r.h5")):
        evolution = result.evolve(0.2, 1, overrides={"trap.component_potentials[0]": "0*t*x"})
        assert_allclose(evolution.centre, -0.2, atol=1e-8)
        evolution.save("a.h5", force=True)
        assert_same(load_evolution("a.h5"), pickle.loads(pickle.dumps(evolution)))


def test_the_code_in_the_manual_holds_its_assertions():
    page = (Path(__file__).parents[2] / "docs/time.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert "assert" in code
    exec(code, {})


def test_a_stored_evolution_of_the_first_format_opens():
    evolution = load_evolution(DATA / "evolution-1/evolution.h5")
    assert_allclose(evolution.centre[:, 0], 0.5 * (1 - np.cos([0, 0.5, 1])), atol=1e-6)
    (x,) = evolution.axes
    mean = np.sum(x * np.abs(evolution.psi(2)) ** 2) * (x[1] - x[0])
    assert mean == pytest.approx(evolution.centre[2, 0], abs=1e-9)


@pytest.mark.parametrize("name", ["format-1/result.h5", "format-2/result.h5"])
@pytest.mark.filterwarnings("ignore")
def test_results_of_older_formats_evolve(name):
    result = parbdg.load(DATA / name)
    evolution = result.evolve(0.1, 1, excite={1: 1e-6})
    assert_allclose(evolution.energy, result.ground.energy, atol=1e-8)
    assert_allclose(np.abs(evolution.psi(1)), np.abs(result.ground.phi), atol=1e-5)


def test_it_stops_and_resumes_with_the_same_steps():
    result, output = solved("line"), Path("a.h5")
    for _ in range(2):
        with pytest.raises(StoppedError, match=r"a\.h5\.checkpoint with --resume"):
            to_file(result, output, Stopper(9), overrides=SHAKE)
    assert names() == ["a.h5.checkpoint", "a.h5.partial"]
    so_far = load_evolution("a.h5.partial")
    assert so_far.partial and 1 < len(so_far.times) < 5 and "unfinished" in so_far.warnings[0]
    with pytest.raises(InputError, match=r"another evolution: trap\.potential differs"):
        to_file(result, output)
    to_file(result, output, overrides=SHAKE)
    assert names() == ["a.h5"]
    assert_same(load_evolution(output), result.evolve(0.5, 4, {1: 0.05}, overrides=SHAKE), 1e-11)
    again = Stopper(1)
    to_file(result, output, again, overrides=SHAKE)
    assert again.notes == ["a.h5 is finished already"]


def test_a_killed_run_goes_on_from_its_last_checkpoint():
    class Killed(Monitor):
        polls = 0

        def checkpoint_due(self):
            self.polls += 1
            if self.polls == 20:
                raise KeyboardInterrupt
            return self.polls == 5

    result = solved("line")
    with pytest.raises(KeyboardInterrupt):
        to_file(result, Path("a.h5"), Killed(), overrides=SHAKE)
    resumed = to_file(result, Path("a.h5"), watcher := Stopper(), overrides=SHAKE)
    assert watcher.polls == resumed.steps - 6
    assert_same(resumed, result.evolve(0.5, 4, {1: 0.05}, overrides=SHAKE), 1e-11)


def test_a_failure_keeps_the_frames_so_far(capsys):
    solved("line").save("r.h5")
    words = ["--time", 1, "--frames", 10, "--set", "trap.potential=where(t > 0.35, inf*(x > 0), 0)"]
    assert command("evolve", "r.h5", *words) == 3
    assert "frames so far are in r-evolution.h5.partial" in capsys.readouterr().err
    assert len(load_evolution("r-evolution.h5.partial").times) == 4
    assert command("show", "r-evolution.h5.partial") == 3


def test_frames_that_would_not_fit_are_refused_beforehand(monkeypatch, capsys):
    solved("line").save("r.h5")
    monkeypatch.setattr("parbdg.storage.frames.free_disk", lambda path: 10**7)
    monkeypatch.setattr("parbdg.dynamics.trajectory.Integrator", None)
    assert command("evolve", "r.h5", "--time", 1, "--frames", 10**9) == 2
    assert "ask for fewer frames" in capsys.readouterr().err and names() == ["r.h5"]
    with pytest.raises(InputError, match="ask for fewer frames"):
        solved("line").evolve(1, 10**5)


def test_the_command_has_every_argument(capsys):
    result = solved("lab")
    result.save("r.h5")
    words = ["--time-ms", 2, "--frames", 2, "--excite", "1=0.01,2=-0.02", "--excite", "3=0.01j"]
    words += ["--temperature-nk", 1, "--atoms", 5000, "--seed", 3, "--tolerance", 1e-7]
    words += ["--set", "lab.trap_hz[0]=20 + t/ms"]
    assert command("evolve", "r.h5", *words, "--walltime", "0.001s") == 75
    assert command("evolve", "r.h5", *words) == 2
    assert command("evolve", "r.h5", *words, "--resume") == 0
    printed = capsys.readouterr()
    assert "holds an unfinished run" in printed.err and "evolution on" in printed.err
    assert "centre_x_um" in printed.out and "drift of the norm" in printed.out
    expected = result.evolve(
        time_ms=2,
        frames=2,
        excite={1: 0.01, 2: -0.02, 3: 0.01j},
        temperature_nk=1,
        atoms=5000,
        seed=3,
        tolerance=1e-7,
        overrides={"lab.trap_hz": ["20 + t/ms"]},
    )
    assert_same(load_evolution("r-evolution.h5"), expected, 1e-9)
    assert command("show", "r-evolution.h5", "--csv") == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert_allclose([float(row["time_ms"]) for row in rows], [0, 1, 2])
    assert command("show", "r-evolution.h5", "--json") == 0
    assert json.loads(capsys.readouterr().out)["energy_drift"] is None
    assert command("evolve", "r.h5", "--time", 1, "-o", "r.h5", "--force") == 2
    assert command("evolve", "r.h5", "--time", 1, "-o", "b.h5", "--excite", "1") == 2
    assert names() == ["r-evolution.h5", "r.h5"]


def test_pictures_and_films():
    evolution = solved("double vortex").evolve(0.1, 2, overrides={"trap.potential": "-9*x"})
    evolution.save("a.h5")
    assert command("plot", "a.h5", "-o", "a.gif", "--dpi", 30) == 0
    with Image.open("a.gif") as film:
        assert film.n_frames == 3
    figure = evolution.plot("density", time=0.05)
    (image,) = images(figure)
    peak = np.abs(evolution.psi(1)).max() ** 2
    assert "= 0.05" in texts(figure) and image.get_array().max() == pytest.approx(peak, rel=0.02)
    (curve,) = evolution.plot("column-density", axis="y").axes[0].lines
    assert np.trapezoid(curve.get_ydata(), curve.get_xdata()) == pytest.approx(1, abs=1e-3)
    assert_array_equal(evolution.plot().axes[0].lines[0].get_ydata(), evolution.centre[:, 0])
    with pytest.raises(InputError, match="the frames run from 0"):
        evolution.plot("density", time=1)
    with pytest.raises(InputError, match="animates density"):
        evolution.animate("b.gif", "observables")


@pytest.mark.parametrize("name", ["masses", "lab", "double vortex"])
def test_paraview_reads_the_time_series(name):
    evolution = solved(name).evolve(0.02, 2, excite={1: 0.05})
    evolution.save("a.h5")
    assert command("export", "a.h5") == 0
    reader = vtkXdmfReader()
    reader.SetFileName("a.xdmf")
    reader.UpdateInformation()
    in_lab = name == "lab"
    reader.UpdateTimeStep((evolution.times_ms if in_lab else evolution.times)[1])
    data = reader.GetOutputDataObject(0).GetPointData()
    psi = evolution.psi(1)
    scale = 300 / evolution.case.units.micrometres if in_lab else 1
    density = vtk_to_numpy(data.GetArray("density_per_um" if in_lab else "density"))
    assert_allclose(density, scale * np.sum(np.abs(psi) ** 2, axis=0).ravel())
    phase = vtk_to_numpy(data.GetArray("phase_component2" if name == "masses" else "phase"))
    assert_allclose(phase, np.angle(psi[-1]).ravel())
