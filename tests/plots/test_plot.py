"""The ways to a picture: the command and Python, their options and their refusals."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from samples import command, dots, images, saved, solved, texts

import parbdg
from benchmarks import paper_figures
from parbdg import InputError
from parbdg.plots import modes, plot, plot_sweep
from parbdg.plots.kinds import KINDS
from parbdg.plots.labels import key_label
from parbdg.storage.result import ResultData
from parbdg.storage.result_file import Stored


@pytest.mark.parametrize(
    ("name", "kind", "suffix", "start"),
    [
        ("scalar-2d", "spectrum", "svg", b"<?xml"),
        ("mixture-1d", "ground", "PDF", b"%PDF"),
        ("lab-1d", "Structure_Factor", "png", b"\x89PNG"),
        ("scalar-2d", "isosurface", "pdf", b"%PDF"),
    ],
)
def test_each_kind_and_format_is_written(tmp_path, name, kind, suffix, start):
    image = tmp_path / f"é & b.{suffix}"
    assert command("plot", saved(name, tmp_path), kind, "-o", image) == 0
    assert image.read_bytes().startswith(start)
    assert len(list(tmp_path.iterdir())) == 2


def test_the_command_needs_no_display(tmp_path, cli):
    saved("ferro-1d", tmp_path)
    done = cli("plot", "result.h5", "ground", env={"MPLBACKEND": "tkagg", "DISPLAY": ""})
    assert (done.returncode, done.stdout) == (0, "result-ground.png\n")
    assert len(Image.open(tmp_path / "result-ground.png").getcolors(1 << 16)) > 10


def test_a_gif_has_one_period_of_one_mode(tmp_path, monkeypatch):
    file, reads, read = saved("mixture-1d", tmp_path), [], Stored.read
    monkeypatch.setattr(Stored, "read", lambda *call: reads.append(call[1:]) or read(*call))
    monkeypatch.setattr(modes, "FRAMES", 4)
    assert command("plot", file, "perturbation", "--mode", 3, "-o", tmp_path / "a.gif") == 0
    assert Image.open(tmp_path / "a.gif").n_frames == 4
    assert set(reads) == {("ground/phi",), ("modes/u", 2), ("modes/v", 2)}


def test_the_command_and_python_draw_the_same(tmp_path, capsys):
    file, image = saved("scalar-2d", tmp_path), tmp_path / "a.png"
    flags = ["--mode", 2, "--size", "5x3", "--dpi", 40, "--cmap", "PiYG", "--level", 1]
    assert command("plot", file, *flags, "mode", "-o", image) == 0
    assert "--level has no effect" in capsys.readouterr().err
    figure = solved("scalar-2d").plot("mode", mode=2, figsize=(5, 3), dpi=40, cmap="PiYG")
    assert images(figure)[0].get_cmap().name == "PiYG"
    assert figure._repr_png_() == image.read_bytes()
    assert Image.open(image).size == (200, 120)


def test_matplotlib_loads_late_and_stays_as_it_was(tmp_path):
    script = f"""
import sys, parbdg.plots
result = parbdg.load({str(saved("mixture-1d", tmp_path))!r})
assert "matplotlib" not in sys.modules
import matplotlib
matplotlib.use("svg")
before = dict(matplotlib.rcParams)
result.plot("ground")
assert dict(matplotlib.rcParams) == before and "matplotlib.pyplot" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 0


def test_the_users_axes_are_drawn_into():
    figure, result = Figure(), solved("antiferro-2d")
    left, right = figure.subplots(1, 2)
    assert plot(result, "ground", component=-1, ax=left) is figure
    assert "m = -1 (30%)" in left.get_title() and len(left.images) == 1
    plot(result, "spectrum", modes=[2, 5], ax=right)
    np.testing.assert_array_equal(np.vstack([*dots(right).values()])[:, 1], result.omega[[1, 4]])
    assert figure.get_suptitle() == ""


@pytest.mark.parametrize(
    ("name", "kind", "options", "message"),
    [
        ("scalar-2d", "cloud", {}, "choose from spectrum, .*column-density"),
        ("scalar-2d", "ground", {"plane": "z"}, "plane is no option.*component, size, dpi"),
        ("scalar-2d", "mode", {"ax": Figure().subplots()}, "has 2 panels"),
        ("scalar-2d", "ground", {"ax": Figure().subplots(), "dpi": 50}, "leave those out"),
        ("scalar-2d", "ground", {"ax": 3}, "must be matplotlib axes"),
        ("cigar-3d", "isosurface", {"ax": Figure().subplots(2)}, "projection='3d'"),
        ("scalar-2d", "ground", {"cmap": "virids"}, "did you mean viridis"),
        ("scalar-2d", "ground", {"size": (90, 90), "dpi": 900}, "pixels"),
        ("scalar-2d", "column", {"axis": "z"}, "a 2D result has no z"),
        ("scalar-2d", "magnetization", {}, "only a spinor"),
        ("scalar-2d", "spectrum", {"modes": [50]}, "from 1 to 9"),
        ("scalar-2d", "strengths", {"probe": "twist"}, "one of breathing"),
        ("scalar-2d", "structure-factor", {"k_max": 99}, "beyond what the grid resolves"),
        ("ferro-1d", "ground", {"component": 2}, "one of 1, 0, -1"),
        ("few-fields", "mode", {}, "lacks u and v of mode 1"),
        ("few-fields", "structure-factor", {}, "output.fields"),
        ("vortex-2d", "perturbation", {"mode": 4, "time": 1e6}, "time is too far"),
    ],
)
def test_python_refuses(name, kind, options, message):
    with pytest.raises(InputError, match=message):
        plot(solved(name), kind, **options)


def test_a_state_alone_has_the_pictures_of_the_state():
    drawn = []
    for kind in KINDS[ResultData]:
        try:
            plot(solved("state-alone"), kind)
            drawn.append(kind)
        except InputError as error:
            assert any(words in str(error) for words in ("no modes", "state alone", "1D"))
    assert drawn == ["ground", "total-density", "magnetization", "phase", "potential"]


def test_what_a_result_warns_of_is_on_its_picture():
    result = solved("uneven-3d")
    assert " ".join(result.warnings[0].split()) in texts(plot(result, "total-density"))
    axes = Figure().subplots()
    assert "Not the whole spectrum" in texts(plot(solved("few-fields"), ax=axes))
    assert "At 1 of 2 points" in texts(plot_sweep("model.q", [0, 1], [solved("scalar-2d"), result]))


def test_a_partial_result_is_drawn_as_such(tmp_path, monkeypatch):
    result = parbdg.load(saved("mixture-1d", tmp_path))
    result.partial = True
    assert "modes may be missing" in texts(plot(result))
    monkeypatch.setattr("parbdg.cli.plot.load", lambda *_, partial: result)
    assert command("plot", tmp_path / "result.h5", "--dpi", 20) == 3
    assert (tmp_path / "result-spectrum.png").exists()


def test_a_part_of_a_field_is_not_drawn(tmp_path):
    result = parbdg.load(saved("mixture-1d", tmp_path))
    result.box = (slice(0, 32),)
    with pytest.raises(InputError, match="each rank holds a part"):
        plot(result, "ground")


def test_a_sweep_is_redrawn_from_its_directory(tmp_path):
    settings = ["--set=grid.points=[32]", "--set=grid.half_width=6", "--set=solver.modes=2"]
    over = ["--over=model.beta=2:4:2", "-o", tmp_path, "--quiet"]
    assert command("sweep", "dark-soliton-1d", *settings, *over) == 0
    assert command("plot", tmp_path) == 0
    assert (tmp_path / "sweep-omega.png").read_bytes() == (tmp_path / "sweep.png").read_bytes()
    assert command("plot", tmp_path, "ground") == 2
    (tmp_path / "sweep.csv").write_text("a,b\n1,2")
    assert command("plot", tmp_path, "energy") == 2


def test_growth_along_a_sweep():
    stable, unstable = solved("scalar-2d"), solved("vortex-2d")
    sweep = ("trap.gamma[1]", [3, 1, 2], [None, stable, unstable])
    above, below = plot_sweep(*sweep).axes
    assert dots(above)["density, growing"].tolist() == [[2, unstable.omega[-1]]]
    assert above.lines[0].get_xdata() == [3]
    for axes in (below, *plot_sweep(*sweep, "growth_rates").axes):
        np.testing.assert_array_equal(
            axes.lines[0].get_ydata(), [0, unstable.growth_rate[-1], np.nan]
        )
        assert axes.get_xlabel() == r"trap frequency $\gamma$ along $y$ (trap units)"
    assert len(plot_sweep("model.q", [1], [stable]).axes) == 1
    assert "energy" in plot_sweep("model.q", [1], [solved("state-alone")]).axes[0].get_ylabel()
    assert key_label("lab.field_gauss") == "magnetic field (G)"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("mode --mode 0", "from 1 to 8"),
        ("mode --mode 9", "from 1 to 8"),
        ("mode -o a.jpg", "must end in"),
        ("mode -o absent/a.png", "there is no directory"),
        ("spectrum -o a.gif", "a .gif animates"),
        ("cloud", "choose from"),
        ("perturbation --epsilon nan", "epsilon must be a finite"),
        ("ground --size 5", "a width and a height"),
        ("isosurface --level -1", "not above 0"),
        ("isosurface --level 1e-13", "solver's error"),
        ("ground --plane w", "is no plane"),
        ("ground --plane z=40", "outside the box"),
    ],
)
def test_bad_input_is_refused(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert command("plot", saved("uneven-3d", tmp_path), *words.split()) == 2
    assert message in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 1


def test_nothing_is_replaced_unasked(tmp_path, capsys):
    file, image = saved("mixture-1d", tmp_path, "result.png"), tmp_path / "a.svg"
    image.write_text("mine")
    assert command("plot", file, "ground", "-o", image) == 2
    assert image.read_text() == "mine"
    assert command("plot", file, "ground", "-o", image, "--force") == 0
    assert "<svg" in image.read_text()
    assert command("plot", file, "ground", "-o", file, "--force") == 2
    assert "is the result itself" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("module", "package"), [("matplotlib", "matplotlib"), ("skimage.measure", "scikit-image")]
)
def test_the_missing_extra_is_named(tmp_path, monkeypatch, capsys, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    assert command("plot", saved("uneven-3d", tmp_path), "isosurface") == 2
    assert f"pip install {package}" in capsys.readouterr().err


def test_a_paper_figure_comes_with_its_caveats(tmp_path, capsys):
    name = "perturbation-antiferro-2d"
    assert paper_figures.main(["--output", str(tmp_path), "--points", "24", "--only", name])
    assert Image.open(tmp_path / f"{name}.png").width > 1000
    report = capsys.readouterr().out
    assert "mode 20" in report and "mode 35" in report and "zero: u(" in report
