"""What the pictures hold, and the command's refusals."""

import sys

import numpy as np
import pytest
from PIL import Image
from samples import command, saved, solved

from benchmarks import paper_figures
from parbdg.plots import fields
from parbdg.plots.spectrum import spectrum_figure
from parbdg.plots.surfaces import isosurface
from parbdg.plots.view import Plane, View
from parbdg.storage.result_file import Stored


def notes(panels):
    return [text.get_text() for axes in panels.figure.axes for text in axes.texts]


def images(panels):
    return [image for axes in panels.figure.axes for image in axes.images]


@pytest.mark.parametrize(
    ("name", "kind", "suffix", "start"),
    [
        ("scalar-2d", "spectrum", "svg", b"<?xml"),
        ("mixture-1d", "ground", "PDF", b"%PDF"),
        ("scalar-2d", "mode", "png", b"\x89PNG"),
        ("lab-1d", "perturbation", "png", b"\x89PNG"),
        ("ferro-1d", "isosurface", "svg", b"<?xml"),
        ("scalar-2d", "isosurface", "pdf", b"%PDF"),
        ("uneven-3d", "isosurface", "png", b"\x89PNG"),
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
    monkeypatch.setattr(fields, "FRAMES", 4)
    assert command("plot", file, "perturbation", "--mode", 3, "-o", tmp_path / "a.gif") == 0
    assert Image.open(tmp_path / "a.gif").n_frames == 4
    assert set(reads) == {("ground/phi",), ("modes/u", 2), ("modes/v", 2)}


def test_half_a_period_flips_the_change():
    result = solved("scalar-2d")
    panels = fields.mode_picture(result, result.mode(3), animated=True)
    first = images(panels)[0].get_array().copy()
    panels.show_frame(panels.frames // 2)
    np.testing.assert_allclose(images(panels)[0].get_array(), -first, atol=1e-12)


def test_the_perturbed_density_is_the_papers():
    result = solved("ferro-1d")
    mode = max(result.modes, key=lambda mode: mode.depletion)
    turn = np.exp(-1j * mode.omega * 10.6)
    expected = np.abs(result.ground.phi + 0.2 * (mode.u * turn + mode.v / turn)) ** 2
    panels = fields.perturbation_picture(result, mode, 0.2, 10.6)
    for line, density in zip(panels.figure.axes[0].lines, expected, strict=True):
        x, y = line.get_data()
        assert x[0] > -7 and x[-1] < 7
        np.testing.assert_allclose(np.interp(result.axes[0], x, y), density, atol=1e-4)


def test_a_signed_map_is_centred_and_x_runs_across():
    result = solved("scalar-2d")
    mode = next(mode for mode in result.modes if mode.parity == (-1, 1))
    for image in images(fields.mode_picture(result, mode)):
        assert sum(image.get_clim()) == 0
        values = image.get_array()
        np.testing.assert_allclose(values, -values[:, ::-1], atol=1e-10)


def test_zero_fields_are_said_not_drawn():
    ferro, antiferro = solved("ferro-1d"), solved("antiferro-2d")
    assert notes(fields.mode_picture(ferro, ferro.mode(1))) == ["$v$ = 0"]
    panels = fields.ground_picture(antiferro)
    assert (notes(panels), len(images(panels))) == (["empty"], 2)
    assert "below the level" in " ".join(
        notes(fields.isosurface_picture(antiferro, antiferro.mode(1), level=50.0))
    )


def test_the_cut_avoids_nodal_planes():
    result = solved("uneven-3d")
    x, y, z = np.meshgrid(*result.axes, indexing="ij")
    for field, labels in ((z, ["$x$", "$z$"]), (x * y * z, ["$x$", "$y$"])):
        amplitude = field * result.ground.phi
        view = View(result, amplitude)
        assert view.labels == labels
        assert np.abs(view.sample(amplitude, 0)).max() > 0.4 * np.abs(amplitude).max()
    view = View(result, result.ground.phi, plane=Plane(0, 1.1))
    assert (view.labels, view.cut_text) == (["$y$", "$z$"], ", plane $x$ = 1.12")


def test_an_isosurface_lies_at_its_level():
    lines = [np.linspace(-3, 3, 31), np.linspace(-2, 2, 25), np.linspace(-1, 1, 21)]
    x, y, z = np.meshgrid(*lines, indexing="ij")
    triangles, normals = isosurface(lines, np.exp(-(x**2 / 4 + y**2 + 4 * z**2)), np.exp(-1))
    np.testing.assert_allclose(triangles**2 @ [1 / 4, 1, 4], 1, atol=0.03)
    assert np.all(np.vecdot(normals, triangles.mean(axis=1)) > 0)


def test_laboratory_units():
    result = solved("lab-1d")
    units, (spectrum, *_) = result.case.units, spectrum_figure(result).axes
    assert "Hz" in spectrum.get_ylabel()
    shown = np.sort(np.concatenate([line.get_ydata() for line in spectrum.lines]))
    np.testing.assert_allclose(shown, result.omega * units.hertz)
    (axes,) = fields.ground_picture(result).figure.axes
    assert "µm" in axes.get_xlabel()
    x, density = (
        axes.lines[0].get_xdata(),
        sum(line.get_ydata() for line in axes.lines if len(line.get_ydata())),
    )
    assert np.trapezoid(density, x) == pytest.approx(1, abs=1e-3)
    size = result.ground.rms_size[0] * units.micrometres
    assert np.trapezoid(x**2 * density, x) == pytest.approx(size**2, rel=1e-2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("mode --mode 0", "from 1 to 8"),
        ("mode --mode 9", "from 1 to 8"),
        ("mode -o a.jpg", "must end in"),
        ("mode -o absent/a.png", "there is no directory"),
        ("spectrum -o a.gif", "a .gif animates"),
        ("cloud", "invalid choice"),
        ("perturbation --epsilon nan", "--epsilon"),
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


@pytest.mark.parametrize("module", ["matplotlib", "skimage.measure"])
def test_the_missing_extra_is_named(tmp_path, monkeypatch, capsys, module):
    monkeypatch.setitem(sys.modules, module, None)
    assert command("plot", saved("uneven-3d", tmp_path), "isosurface") == 2
    assert "[plot] extra" in capsys.readouterr().err


def test_a_paper_figure_comes_with_its_caveats(tmp_path, capsys):
    name = "perturbation-antiferro-2d"
    assert paper_figures.main(["--output", str(tmp_path), "--points", "24", "--only", name])
    assert Image.open(tmp_path / f"{name}.png").width > 1000
    report = capsys.readouterr().out
    assert "mode 20" in report and "mode 35" in report and "zero: u(" in report
