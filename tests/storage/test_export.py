"""Exports, read back by VTK's own XDMF reader."""

import numpy as np
import pytest
from cases import solve_quietly
from samples import command, saved, solved
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

from parbdg import Case, Grid, Output, Scalar, Solver, State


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


def arrays_of(data):
    arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
    return {array.GetName(): vtk_to_numpy(array) for array in arrays}


@pytest.mark.parametrize(("points", "fields"), [((20, 18), [2]), ((12, 10, 8), False)])
def test_complex_state_with_few_fields(tmp_path, capsys, points, fields):
    settings = {"state": State("x + 1j*y"), "output": Output(fields)}
    result = solve_quietly(
        Case(Scalar(5), grid=Grid(points, 4), solver=Solver(2, 1e-6), **settings)
    )
    result.save(tmp_path / "a.h5")
    assert command("export", tmp_path / "a.h5") == 0
    assert "output.fields kept" in capsys.readouterr().err
    grid, ground = read(tmp_path / "a.xdmf", 2), result.ground
    found, expected = arrays_of(grid.GetPointData()), {"phi": ground.phi}
    if fields:
        expected |= {"u": result.mode(2).u, "v": result.mode(2).v}
        assert arrays_of(grid.GetFieldData())["omega"] == result.omega[1]
    for name, values in expected.items():
        parts = found.pop(f"{name}_real") + 1j * found.pop(f"{name}_imag")
        np.testing.assert_array_equal(parts, values.ravel())
    assert set(found) == {"potential", "density", "phase", "current"}
    np.testing.assert_allclose(
        found["density"] ** 0.5 * np.exp(1j * found["phase"]), ground.phi.ravel(), atol=1e-14
    )
    turning = np.cross(vtk_to_numpy(grid.GetPoints().GetData()), found["current"])[:, 2]
    assert turning.sum() / found["density"].sum() == pytest.approx(ground.angular_momentum, 1e-3)


def test_lab_case_is_in_micrometres_and_atoms(tmp_path):
    assert command("export", file := saved("lab-1d", tmp_path)) == 0
    grid = read(tmp_path / "result.xdmf", 2)
    x = vtk_to_numpy(grid.GetPoints().GetData())[:, 0]
    assert np.trapezoid(arrays_of(grid.GetPointData())["density_per_um"], x) == pytest.approx(500)
    assert arrays_of(grid.GetFieldData())["frequency_hz"] == solved("lab-1d").frequency_hz[1]
    assert command("export", file, "--dimensionless", "--force") == 0
    assert_holds(tmp_path / "result.xdmf", solved("lab-1d"), 2, SPIN)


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
