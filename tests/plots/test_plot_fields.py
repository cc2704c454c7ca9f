"""What the pictures of states, modes and spectra hold."""

from itertools import combinations

import numpy as np
import pytest
from samples import dots, images, solved, texts

from parbdg.plots import plot
from parbdg.plots.kinds import draw
from parbdg.plots.surfaces import isosurface
from parbdg.plots.view import Plane, View


def notes(figure):
    return [text.get_text() for axes in figure.axes for text in axes.texts]


def integral(image):
    left, right, bottom, top = image.get_extent()
    return image.get_array().mean() * (right - left) * (top - bottom)


def at_grid(image, result):
    """The image at the points of the grid that it shows, and where those are."""
    values, (left, right, bottom, top), picks = image.get_array().T, image.get_extent(), []
    for low, high, size, line in zip(
        (left, bottom), (right, top), values.shape, result.axes, strict=True
    ):
        inside = np.flatnonzero((low < line) & (line < high))
        picks.append((((line[inside] - low) / (high - low) * size).astype(int), inside))
    shown, own = zip(*picks, strict=True)
    return values[np.ix_(*shown)], np.ix_(*own)


def frames(result, kind, panel, **options):
    canvas, stack = draw(result, kind, options, animated=True), []
    for frame in range(len(canvas.titles)):
        canvas.show_frame(frame)
        stack.append(images(canvas.figure)[panel].get_array().copy())
    return np.array(stack)


def test_components_share_a_scale_and_hold_their_atoms():
    result = solved("antiferro-2d")
    figure = plot(result, "ground")
    up, down = images(figure)
    assert up.get_clim() == down.get_clim() == (0, up.get_array().max())
    assert [integral(up), integral(down)] == pytest.approx([0.7, 0.3], abs=1e-3)
    assert notes(figure) == ["empty"]
    assert integral(*images(plot(result, "total_density"))) == pytest.approx(1, abs=1e-3)
    assert integral(*images(plot(result, "magnetization"))) == pytest.approx(0.4, abs=1e-3)


def test_a_ferromagnet_has_its_transverse_magnetization():
    along_z, along_x = plot(solved("ferro-1d"), "magnetization").axes[0].lines
    for line, expected in ((along_z, 0.5), (along_x, 0.75**0.5)):
        assert abs(np.trapezoid(*line.get_data()[::-1])) == pytest.approx(expected, abs=1e-3)


def test_a_column_holds_all_atoms():
    figure = plot(solved("uneven-3d"), "column-density", axis="y")
    assert [integral(image) for image in images(figure)] == pytest.approx([0.7, 0.3], abs=2e-3)
    assert figure.axes[0].get_ylabel().startswith("$z$")
    (line,) = plot(solved("scalar-2d"), "column-density").axes[0].lines
    assert np.trapezoid(*line.get_data()[::-1]) == pytest.approx(1, abs=1e-3)


def test_a_panel_is_to_scale_or_says_so():
    figure = plot(solved("uneven-3d"), "total-density", plane="y")
    axes = figure.axes[0]
    assert axes.get_box_aspect() == pytest.approx(np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim()))
    assert "Not to scale" not in texts(figure)
    assert "Not to scale: y is stretched" in texts(plot(solved("cigar-3d"), "ground"))


def test_the_labels_of_a_thin_box_do_not_collide():
    figure = plot(solved("cigar-3d"), "isosurface", level=0.5, dpi=60)
    assert "z is stretched" in texts(figure) and "$u$ = ±0.5" in texts(figure)
    figure.canvas.draw()
    axes = figure.axes[0]
    labels = [t for a in (axes.xaxis, axes.yaxis, axes.zaxis) for t in a.get_ticklabels()]
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) >= 6 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_the_potential_is_the_grids_and_walls_are_off_its_scale():
    axes = plot(solved("walls-1d"), "potential").axes[0]
    for line, tilt in zip(axes.lines, (1, 0), strict=True):
        x, y = line.get_data()
        np.testing.assert_allclose(y[abs(x) < 1.5], (x**8 + tilt * x)[abs(x) < 1.5], atol=1e-12)
    assert axes.get_ylim()[1] < y.max() / 3
    assert notes(plot(solved("uniform-1d"), "potential")) == ["$V$ = 0"]


def test_a_complex_state_has_its_density_phase_and_vortex():
    result = solved("vortex-2d")
    phi, figure = result.ground.phi[0], plot(result, "phase")
    density, part = at_grid(*images(plot(result, "ground")), result)
    np.testing.assert_allclose(density, np.abs(phi[part]) ** 2, atol=1e-12)
    angle, part = at_grid(*images(figure), result)
    np.testing.assert_allclose(np.abs(phi[part]) * np.exp(1j * np.pi * angle), phi[part], atol=1e-9)
    np.testing.assert_allclose(dots(figure.axes[0])["1 vortex of charge +2"], [[0, 0]], atol=0.15)
    jump = plot(solved("soliton-1d"), "phase").axes[0].lines[0].get_ydata()
    assert np.nanmax(jump) - np.nanmin(jump) == pytest.approx(1)


def test_a_complex_mode_has_both_parts_on_one_scale():
    result = solved("vortex-2d")
    mode, shown = result.mode(1), images(plot(result, "mode"))
    for image, field in zip(
        shown, (mode.u.real, mode.u.imag, mode.v.real, mode.v.imag), strict=True
    ):
        values, part = at_grid(image, result)
        np.testing.assert_allclose(values, field[0][part], atol=1e-6)
    assert shown[0].get_clim() == shown[1].get_clim()


def test_a_growing_mode_follows_the_gross_pitaevskii_equation():
    result, step = solved("vortex-2d"), 1e-4
    number, phi = int(np.argmax(result.growth_rate)) + 1, result.ground.phi[0]
    mode = result.mode(number)
    psi = phi + 1e-5 * (mode.u + mode.v.conj())[0]
    k = 2 * np.pi * np.fft.fftfreq(32, np.ptp(result.axes[0][:2]))
    kinetic = np.fft.ifft2((k[:, None] ** 2 + k**2) / 2 * np.fft.fft2(psi))
    (before, part), (after, _) = (
        at_grid(images(plot(result, "perturbation", mode=number, epsilon=1e-5, time=t))[0], result)
        for t in (-step, step)
    )
    rate = 2 * (psi.conj() * kinetic).imag[part]
    np.testing.assert_allclose((after - before) / (2 * step), rate, atol=1e-3 * rate.max())
    peaks = np.abs(frames(result, "perturbation", 0, mode=number)).max(axis=(1, 2))
    assert peaks[-1] > 2 * peaks[0]


def test_half_a_period_flips_the_change():
    change = frames(solved("scalar-2d"), "mode", 0, mode=3)
    np.testing.assert_allclose(change[len(change) // 2], -change[0], atol=1e-12)


def test_the_linear_term_dominates_or_a_note_says_why_not():
    result = solved("scalar-2d")
    first, second = np.split(frames(result, "perturbation", 0, mode=3), 2)
    assert np.abs(first + second).max() < 0.06 * np.abs(first - second).max()
    assert "Not linear" in texts(plot(result, "perturbation", mode=3, epsilon=0.5))
    result = solved("antiferro-2d")
    empty = next(mode for mode in result.modes if np.abs(mode.u[1]).max() > 0.01)
    assert "changes no density" in texts(plot(result, "perturbation", mode=empty.number))


def test_the_perturbed_density_is_the_papers():
    result = solved("ferro-1d")
    mode = max(result.modes, key=lambda mode: mode.depletion)
    turn = np.exp(-1j * mode.omega * 10.6)
    expected = np.abs(result.ground.phi + 0.2 * (mode.u * turn + mode.v / turn)) ** 2
    figure = plot(result, "perturbation", mode=mode.number, epsilon=0.2, time=10.6, density=True)
    for line, density in zip(figure.axes[0].lines, expected, strict=True):
        x, y = line.get_data()
        assert x[0] > -7 and x[-1] < 7
        np.testing.assert_allclose(np.interp(result.axes[0], x, y), density, atol=1e-4)


def test_a_signed_map_is_centred_and_x_runs_across():
    result = solved("scalar-2d")
    mode = next(mode for mode in result.modes if mode.parity == (-1, 1))
    for image in images(plot(result, "mode", mode=mode.number)):
        assert sum(image.get_clim()) == 0
        values = image.get_array()
        np.testing.assert_allclose(values, -values[:, ::-1], atol=1e-10)


def test_zero_fields_are_said_not_drawn():
    ferro, antiferro = solved("ferro-1d"), solved("antiferro-2d")
    assert notes(plot(ferro, "mode")) == ["$v$ = 0"]
    ideal = solved("ideal-1d")
    assert notes(plot(ideal, "mode", mode=np.argmin(ideal.krein) + 1)) == ["$u$ = 0"]
    assert "below the level" in " ".join(notes(plot(antiferro, "isosurface", level=50)))


def test_the_cut_avoids_nodal_planes():
    result = solved("uneven-3d")
    x, y, z = np.meshgrid(*result.axes, indexing="ij")
    for field, names in ((z, ["x", "z"]), (x * y * z, ["x", "y"])):
        amplitude = field * result.ground.phi
        view = View(result, amplitude)
        assert view.names == names
        assert np.abs(view.sample(amplitude, 0)).max() > 0.4 * np.abs(amplitude).max()
    view = View(result, result.ground.phi, plane=Plane(0, 1.1))
    assert (view.names, view.cut_text) == (["y", "z"], ", plane $x$ = 1.12")


def test_an_isosurface_lies_at_its_level():
    lines = [np.linspace(-3, 3, 31), np.linspace(-2, 2, 25), np.linspace(-1, 1, 21)]
    x, y, z = np.meshgrid(*lines, indexing="ij")
    triangles, normals = isosurface(lines, np.exp(-(x**2 / 4 + y**2 + 4 * z**2)), np.exp(-1))
    np.testing.assert_allclose(triangles**2 @ [1 / 4, 1, 4], 1, atol=0.03)
    assert np.all(np.vecdot(normals, triangles.mean(axis=1)) > 0)


def test_the_complex_plane_tells_the_krein_signs_apart():
    result = solved("vortex-2d")
    shown = {
        label.split()[0]: xy for label, xy in dots(plot(result, "complex spectrum").axes[0]).items()
    }
    np.testing.assert_array_equal(shown["negative"][:, 0], result.omega[result.krein < 0])
    np.testing.assert_array_equal(shown["positive"][:, 0], result.omega[result.krein > 0])
    assert shown["growing"][:, 1].tolist() == [rate := result.growth_rate.max(), -rate]


def test_the_dipole_probe_excites_the_trap_frequency_alone():
    (axes,) = plot(solved("scalar-2d"), "strengths", probe="dipole_x").axes
    omega, strength = axes.lines[0].get_data()
    np.testing.assert_allclose(strength, 0.5 * (np.abs(omega - 1) < 1e-6), atol=1e-6)
    assert axes.get_title() == "dipole x: 100.0% of the f-sum rule"


def test_a_uniform_gas_has_bogoliubovs_structure_factor():
    axes = plot(solved("uniform-1d"), "structure-factor", k_max=0.8 * np.pi).axes[0]
    values, omega = axes.images[0].get_array(), np.linspace(*axes.get_ylim(), 500)
    k, share = axes.child_axes[0].lines[0].get_data()
    np.testing.assert_allclose(k, np.pi / 5 * np.arange(5))
    np.testing.assert_allclose(share[1:], [1, 1, 1, 0], atol=1e-8)
    kinetic = k[1:4] ** 2 / 2
    exact = np.sqrt(kinetic * (kinetic + 6))
    np.testing.assert_allclose(omega[values.argmax(axis=0)[1:4]], exact, atol=omega[1])
    np.testing.assert_allclose(np.trapezoid(values, omega, axis=0)[1:4], kinetic / exact, 1e-6)


def test_laboratory_units():
    result = solved("lab-1d")
    units, (spectrum, *_) = result.case.units, plot(result).axes
    assert "Hz" in spectrum.get_ylabel()
    shown = np.sort(np.vstack([*dots(spectrum).values()])[:, 1])
    np.testing.assert_allclose(shown, result.omega * units.hertz)
    (axes,) = plot(result, "ground").axes
    assert "µm" in axes.get_xlabel() and "atoms" in axes.get_ylabel()
    x, density = (
        axes.lines[0].get_xdata(),
        sum(line.get_ydata() for line in axes.lines if len(line.get_ydata())),
    )
    assert np.trapezoid(density, x) == pytest.approx(500, rel=1e-3)
    size = result.ground.rms_size[0] * units.micrometres
    assert np.trapezoid(x**2 * density, x) == pytest.approx(500 * size**2, rel=1e-2)
