"""Pictures for print: their layout, style and captions."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from cases import solve_quietly
from matplotlib.figure import Figure
from samples import command, images, saved, solved, texts

from parbdg import read_case
from parbdg.plots import modes, plot
from parbdg.plots.canvas import Canvas
from parbdg.plots.layout import collisions


@pytest.mark.parametrize(
    ("name", "kind", "size"),
    [("antiferro-2d", "ground", (3.4, 1.6)), ("lab-1d", "mode", (3.4, 2.6))],
)
def test_text_fits_one_column(name, kind, size):
    figure = plot(solved(name), kind, size=size)
    figure.canvas.draw()
    assert tuple(figure.get_size_inches()) == size
    assert collisions(figure) == []
    figure.text(0.99, 0.5, "too long")
    assert "too long" in collisions(figure)


def test_a_row_of_small_panels_shares_one_label():
    figure = plot(solved("antiferro-2d"), "perturbation", size=(3.4, 1.6))
    assert len([axes for axes in figure.axes if axes.get_xlabel()]) == 1


def test_a_legend_hides_no_mode():
    axes = plot(solved("antiferro-2d"), size=(3.4, 1.6)).axes[0]
    dots = np.vstack([axes.transData.transform(each.get_offsets()) for each in axes.collections])
    assert not axes.get_legend().get_window_extent().count_contains(dots)


def test_the_style_sets_the_font_and_the_width():
    with matplotlib.rc_context({"font.size": 7, "figure.figsize": (3.4, 2.4)}):
        figure = plot(solved("mixture-1d"), "ground")
    assert figure.get_figwidth() == 3.4
    assert figure.axes[0].xaxis.label.get_fontsize() == figure.texts[0].get_fontsize() == 7


def test_a_large_font_is_fitted_at_the_default_size():
    with matplotlib.rc_context({"axes.labelsize": 20, "figure.titlesize": 30}):
        figure = plot(solved("mixture-1d"), "mode", dpi=40)
    figure.canvas.draw()
    assert collisions(figure) == []


def test_captions_of_the_users_axes_stay_in_the_figure():
    figure = Figure((7, 2.8), layout="constrained")
    coarse = solve_quietly(read_case("antiferro-2d", ["grid.points=16", "solver.modes=2"]))
    plot(coarse, "ground", ax=list(figure.subplots(1, 3)))
    figure.draw_without_rendering()
    middle = figure.axes[1]
    for caption in (middle.title, middle.texts[-2]):
        corners = caption.get_window_extent().corners()
        assert figure.bbox.count_contains(corners) == len(corners)


def test_title_and_stamp_can_be_turned_off(tmp_path):
    assert len(plot(solved("few-fields")).texts) == 2
    assert plot(solved("few-fields"), title=False, stamp=False).texts == []
    assert command("plot", saved("few-fields", tmp_path), "--no-title", "--no-stamp") == 0


def test_a_selection_of_modes_is_not_stamped_on_the_state():
    assert "Not the whole spectrum" not in texts(plot(solved("few-fields"), "ground"))


def test_modulus_and_phase_make_up_the_mode():
    result = solved("vortex-2d")
    real, imaginary, *_ = (image.get_array() for image in images(plot(result, "mode")))
    modulus, phase, *_ = (image.get_array() for image in images(plot(result, "mode", polar=True)))
    np.testing.assert_allclose(
        modulus * np.exp(1j * np.pi * phase), real + 1j * imaginary, atol=1e-9
    )


@pytest.mark.parametrize("rate", [1, 0.1, 0.02, 1e-4])
def test_a_film_lasts_until_the_mode_has_grown(rate):
    mode = replace(solved("vortex-2d").mode(1), omega=1.0, growth_rate=rate)
    times = modes._times(Canvas(animated=True), mode, 0.0)
    assert 1.99 < rate * times[-1] < 2.5
    assert len(times) <= 72


def test_print_gives_the_table(tmp_path, capsys):
    assert command("show", saved("mixture-1d", tmp_path)) == 0
    assert str(solved("mixture-1d")).startswith(capsys.readouterr().out.strip())
