"""Exports, read back by VTK's own XDMF reader."""

import numpy as np
import pytest
from samples import command, saved, solved
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader


def read(path, mode):
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.UpdateTimeStep(mode)
    return reader.GetOutputDataObject(0)


def assert_holds(path, result, mode, suffixes):
    """Each value must sit at the point that VTK says it does."""
    grid = read(path, mode)
    points = vtk_to_numpy(grid.GetPoints().GetData())
    assert len(points) == result.ground.potential.size
    assert grid.GetNumberOfCells() == np.prod([len(axis) - 1 for axis in result.axes])
    index = tuple(np.abs(points[:, [n]] - axis).argmin(1) for n, axis in enumerate(result.axes))
    expected_points = np.zeros_like(points)
    for n, axis in enumerate(result.axes):
        expected_points[:, n] = axis[index[n]]
    np.testing.assert_allclose(points, expected_points, atol=1e-6)
    fields = {"phi": result.ground.phi, "u": result.mode(mode).u, "v": result.mode(mode).v}
    expected = {"potential": result.ground.potential} | {
        name + suffix: values[component]
        for name, values in fields.items()
        for component, suffix in enumerate(suffixes)
    }
    assert grid.GetPointData().GetNumberOfArrays() == len(expected)
    for name, values in expected.items():
        found = vtk_to_numpy(grid.GetPointData().GetArray(name))
        np.testing.assert_array_equal(found, values[index], name)


SPIN = ("_m+1", "_m0", "_m-1")


@pytest.mark.parametrize(
    ("name", "suffixes"),
    [
        ("uneven-3d", SPIN),
        ("antiferro-2d", SPIN),
        ("scalar-2d", [""]),
        ("mixture-1d", ["_component1", "_component2"]),
    ],
)
def test_values_sit_at_their_coordinates(tmp_path, name, suffixes):
    assert command("export", saved(name, tmp_path)) == 0
    for mode in (1, 4, len(solved(name).omega)):
        assert_holds(tmp_path / "result.xdmf", solved(name), mode, suffixes)


@pytest.mark.parametrize("name", ["uneven-3d", "antiferro-2d", "ferro-1d"])
def test_vtk_integrates_the_density_to_one(tmp_path, name):
    assert command("export", saved(name, tmp_path)) == 0
    grid = read(tmp_path / "result.xdmf", 1)
    phi = [vtk_to_numpy(grid.GetPointData().GetArray(f"phi{suffix}")) for suffix in SPIN]
    phi[0][:] = np.sum(np.square(phi), axis=0)
    integrator = vtkIntegrateAttributes()
    integrator.SetInputData(grid)
    integrator.Update()
    (norm,) = vtk_to_numpy(integrator.GetOutput().GetPointData().GetArray(f"phi{SPIN[0]}"))
    # The mesh lacks the cells that close the periodic box.
    assert norm == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("stem", ["a b & <c>", "été 'ω'", " two  spaces", "12:30", "a%20b"])
def test_any_name_works_and_the_files_move_together(tmp_path, stem):
    (tmp_path / "old" / "views").mkdir(parents=True)
    file = saved("ferro-1d", tmp_path / "old", f"{stem}.h5")
    assert command("export", file, "-o", tmp_path / "old" / "views" / f"{stem}.xmf") == 0
    (tmp_path / "old").rename(tmp_path / "new")
    assert_holds(tmp_path / "new" / "views" / f"{stem}.xmf", solved("ferro-1d"), 2, SPIN)


def test_nothing_is_replaced_unasked(tmp_path, capsys):
    file = saved("ferro-1d", tmp_path)
    output = tmp_path / "result.xdmf"
    output.write_text("mine")
    assert command("export", file) == 2
    assert output.read_text() == "mine"
    assert command("export", file, "--force") == 0
    (tmp_path / "link.xdmf").symlink_to(file)
    assert command("export", file, "-o", tmp_path / "link.xdmf", "--force") == 2
    assert "is the result itself" in capsys.readouterr().err
    assert_holds(output, solved("ferro-1d"), 1, SPIN)


@pytest.mark.parametrize(
    ("file", "output", "message"),
    [
        ("a.h5", "a.vtk", "must end in .xdmf"),
        ("a.h5", "absent/a.xdmf", "there is no directory"),
        ("a\nb.h5", "a.xdmf", "XML cannot hold"),
    ],
)
def test_bad_names_are_refused(tmp_path, capsys, file, output, message):
    assert command("export", saved("ferro-1d", tmp_path, file), "-o", tmp_path / output) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == [file]
