"""XDMF of a result, with one time step for each mode, or of an evolution's frames.

XDMF's structured meshes take the last index of an array for x, where a result has z. So a small
compressed file beside the XDMF lists the points. In 3D it lists the cells too, because a structured
mesh in that order has them inside out. That file also holds what XDMF cannot point to: the parts
of complex fields, and fields in laboratory units.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case import Units
from parbdg.errors import InputError
from parbdg.parallel.resources import format_bytes, free_disk
from parbdg.parallel.team import Team
from parbdg.storage.evolution import EvolutionData
from parbdg.storage.files import WriteError, beside, check_output, reported, when_whole
from parbdg.storage.modes import Mode
from parbdg.storage.reader import RESULT, open_ours
from parbdg.storage.result import ResultData
from parbdg.storage.writer import editing

SUFFIXES = (".xdmf", ".xmf")
_DOUBLES = {"NumberType": "Float", "Precision": "8"}
# VTK's order: anticlockwise round the bottom, then round the top.
_CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]


def mesh_path(output: Path) -> Path:
    return beside(output, ".mesh")


def _words(*numbers: int) -> str:
    return " ".join(map(str, numbers))


def _link(target: Path, output: Path) -> str:
    """Relative, so that the files can move together."""
    whole = os.path.join(os.path.realpath(target.parent), target.name)
    try:
        link = os.path.relpath(whole, os.path.realpath(output.parent)).replace(os.sep, "/")
    except ValueError:
        raise InputError(f"the output {output} must be on the same drive as {target}") from None
    # Control characters, and the surrogates that stand for the bytes of a legacy encoding.
    if any(letter < " " or "\ud800" <= letter <= "\udfff" for letter in link):
        raise InputError(f"XML cannot hold the file name {link!r}; rename the file")
    # VTK takes what comes before a colon for the kind of storage, unless that is spelled out.
    return f"FILE:./{link}" if ":" in link else f"./{link}"


def _dataset(parent: Element, link: str, shape: tuple[int, ...], kind: str = "Float") -> None:
    form = _DOUBLES | {"NumberType": kind}
    SubElement(parent, "DataItem", form, Format="HDF", Dimensions=_words(*shape)).text = link


def _mesh_shape(axes: Sequence[Array]) -> tuple[int, ...]:
    return (1,) * (3 - len(axes)) + tuple(len(axis) for axis in axes)


def _field(
    grid: Element, result: ResultData, name: str, link: str, leading: tuple[tuple[int, int], ...]
) -> None:
    """`leading` has the index and the size for each axis that comes before the grid's."""
    points = tuple(len(axis) for axis in result.axes)
    attribute = SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node")
    slab = SubElement(
        attribute,
        "DataItem",
        _DOUBLES,
        ItemType="HyperSlab",
        Dimensions=_words(*_mesh_shape(result.axes)),
    )
    shape = (*(size for _, size in leading), *points)
    start = [index for index, _ in leading] + [0] * len(points)
    selection = SubElement(
        slab, "DataItem", NumberType="Int", Format="XML", Dimensions=_words(3, len(shape))
    )
    selection.text = _words(*start, *[1] * len(shape), *[1] * len(leading), *points)
    _dataset(slab, link, shape)


def _topology(grid: Element, shape: tuple[int, ...], mesh: str) -> None:
    if shape[0] == 1:
        SubElement(grid, "Topology", TopologyType="3DSMesh", Dimensions=_words(*shape))
    else:
        count = prod(size - 1 for size in shape)
        cells = SubElement(grid, "Topology", TopologyType="Hexahedron", NumberOfElements=str(count))
        _dataset(cells, f"{mesh}:/cells", (count, len(_CORNERS)), "Int")


class _Series:
    """Time steps on one mesh. `file` is the open mesh file, which gets the derived fields."""

    def __init__(
        self, axes: Sequence[Array], components: Sequence[str], file: Any, output: Path
    ) -> None:
        self._axes, self._file = axes, file
        self._mesh = _link(mesh_path(output), output)
        names = [name.replace(" ", "").replace("=", "") for name in components]
        self._suffixes = [f"_{name}" for name in names] if len(names) > 1 else [""]

    def _steps(self) -> Iterator[Element]:
        raise NotImplementedError

    def root(self, name: str) -> Element:
        root = Element("Xdmf", Version="2.0")
        domain = SubElement(root, "Domain")
        steps = SubElement(
            domain, "Grid", Name=name, GridType="Collection", CollectionType="Temporal"
        )
        steps.extend(list(self._steps()))
        ElementTree.indent(root)
        return root

    def _geometry(self) -> Element:
        grid, shape = Element("Grid"), _mesh_shape(self._axes)
        _topology(grid, shape, self._mesh)
        geometry = SubElement(grid, "Geometry", GeometryType="X_Y_Z")
        for axis in AXIS_NAMES:
            _dataset(geometry, f"{self._mesh}:/{axis}", shape)
        return grid

    def _derived(self, grid: Element, name: str, values: Array) -> None:
        vector = values.shape[len(self._axes) :]
        path = f"field{len(self._file)}"
        shape = _mesh_shape(self._axes) + vector
        kind = "Vector" if vector else "Scalar"
        self._file[path] = values.reshape(shape)
        attribute = SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center="Node")
        _dataset(attribute, f"{self._mesh}:/{path}", shape)


def _step(name: str, time: float, shared: Element) -> Element:
    grid = Element("Grid", Name=name, GridType="Uniform")
    SubElement(grid, "Time", Value=str(time))
    grid.extend(shared)
    return grid


class _Frames(_Series):
    """With `units`, times are in milliseconds, and densities count atoms."""

    def __init__(
        self, evolution: EvolutionData, units: Units | None, file: Any, output: Path
    ) -> None:
        super().__init__(evolution.axes, evolution.component_names, file, output)
        self._evolution, self._units = evolution, units

    def _steps(self) -> Iterator[Element]:
        evolution, geometry = self._evolution, self._geometry()
        times, name, scale = evolution.times, "density", 1.0
        if self._units and evolution.case.lab:
            times, name = evolution.times_ms, "density_per_um"
            scale = evolution.case.lab.atom_number / self._units.micrometres ** len(self._axes)
        for frame, time in enumerate(times.tolist()):
            grid, psi = _step(f"frame {frame}", time, geometry), evolution.psi(frame)
            densities = scale * np.abs(psi) ** 2
            if len(psi) > 1:
                self._derived(grid, name, densities.sum(axis=0))
            for suffix, density, values in zip(self._suffixes, densities, psi, strict=True):
                self._derived(grid, name + suffix, density)
                self._derived(grid, f"phase{suffix}", np.angle(values))
            yield grid


class _Modes(_Series):
    def __init__(
        self, result: ResultData, units: Units | None, file: Any, source: Path, output: Path
    ) -> None:
        super().__init__(result.axes, result.component_names, file, output)
        self._result, self._units = result, units
        self._data = _link(source, output)
        with open_ours(source, RESULT) as stored:
            paths = (path for path in ("ground/phi", "modes/u", "modes/v") if path in stored)
            self._complex = {path for path in paths if stored[path].dtype.kind == "c"}

    def _steps(self) -> Iterator[Element]:
        result, state = self._result, self._state()
        for row, number in enumerate(result.stored or (0,)):
            grid = _step(f"mode {number}" if number else "state", number, state)
            if number:
                self._mode(grid, result.mode(number), (row, len(result.stored)))
            yield grid

    def _state(self) -> Element:
        """What all time steps share."""
        result = self._result
        ground = self._result.ground
        grid = self._geometry()
        _field(grid, result, "potential", f"{self._data}:/ground/potential", ())
        self._components(grid, "ground/phi", lambda: ground.phi, ())
        if not ground.is_real_minimum:
            self._derived(grid, "density", ground.density)
            for suffix, values in zip(self._suffixes, ground.phi, strict=True):
                self._derived(grid, f"phase{suffix}", np.angle(values))
            current = np.moveaxis(ground.current, 0, -1)
            self._derived(grid, "current", current @ np.eye(len(result.axes), 3))
        if self._units:
            self._derived(grid, "density_per_um", ground.density_per_um)
            self._derived(grid, "potential_hz", ground.potential * self._units.hertz)
        return grid

    def _mode(self, grid: Element, mode: Mode, row: tuple[int, int]) -> None:
        self._components(grid, "modes/u", lambda: mode.u, (row,))
        self._components(grid, "modes/v", lambda: mode.v, (row,))
        names = ["omega", "growth_rate", "krein"]
        if self._units:
            names += ["frequency_hz", "growth_rate_hz"]
        for name in names:
            attribute = SubElement(grid, "Attribute", Name=name, Center="Grid")
            item = SubElement(attribute, "DataItem", _DOUBLES, Format="XML", Dimensions="1")
            item.text = repr(getattr(mode, name))

    def _components(
        self,
        grid: Element,
        path: str,
        read: Callable[[], Array],
        outer: tuple[tuple[int, int], ...],
    ) -> None:
        for index, suffix in enumerate(self._suffixes):
            name = path.split("/")[1] + suffix
            if path in self._complex:
                self._derived(grid, f"{name}_real", read()[index].real)
                self._derived(grid, f"{name}_imag", read()[index].imag)
            else:
                leading = (*outer, (index, len(self._suffixes)))
                _field(grid, self._result, name, f"{self._data}:/{path}", leading)


def _write_cells(file: Any, shape: tuple[int, ...]) -> None:
    corners = np.ravel_multi_index(tuple(np.transpose(_CORNERS)), shape)
    layer = np.arange(prod(shape[1:])).reshape(shape[1:])[:-1, :-1].reshape(-1, 1) + corners
    size = ((shape[0] - 1) * len(layer), len(corners))
    cells = file.create_dataset(
        "cells", size, "i8", chunks=layer.shape, shuffle=True, compression="gzip"
    )
    for index in range(shape[0] - 1):
        cells[index * len(layer) : (index + 1) * len(layer)] = layer + index * prod(shape[1:])


def _write_mesh(file: Any, axes: tuple[Array, ...], shape: tuple[int, ...]) -> None:
    coordinates = [*np.meshgrid(*axes, indexing="ij", sparse=True), *np.zeros((2, 1))]
    if shape[0] > 1:
        _write_cells(file, shape)
    for name, values in zip(AXIS_NAMES, coordinates, strict=False):
        dataset = file.create_dataset(
            name, shape, float, chunks=(1, *shape[1:]), compression="gzip"
        )
        for index, plane in enumerate(np.broadcast_to(values, shape)):
            dataset[index] = plane


def _write(
    output: Path, force: bool, axes: tuple[Array, ...], root: Callable[[Any], Element]
) -> None:
    """`root` is given the open mesh file."""
    mesh = mesh_path(output)
    for path in (output, mesh):
        check_output(path, force)
    with (
        when_whole(Team(), output, force) as text,
        when_whole(Team(), mesh, force) as points,
        reported(output),
        editing(points, new=True) as file,
    ):
        ElementTree.ElementTree(root(file)).write(text, "utf-8", xml_declaration=True)
        _write_mesh(file, axes, _mesh_shape(axes))


def write_xdmf(
    result: ResultData, source: Path, output: Path, force: bool, units: Units | None
) -> None:
    """`result` is the one loaded from `source`. With `units`, lengths are in micrometres."""
    axes = result.axes_um if units else result.axes
    _write(
        output, force, axes, lambda file: _Modes(result, units, file, source, output).root("modes")
    )


def write_time_series(
    evolution: EvolutionData, output: Path, force: bool, units: Units | None
) -> None:
    """Each frame's densities and phases. With `units`, lengths are in micrometres."""
    components = len(evolution.component_names)
    fields = 2 if components == 1 else 2 * components + 1
    size = len(evolution.times) * fields * prod(map(len, evolution.axes)) * np.dtype(float).itemsize
    if size > (free := free_disk(output)):
        raise WriteError(
            f"cannot write {mesh_path(output)}: it needs {format_bytes(size)} "
            f"and the disk has room for {format_bytes(free)}"
        )
    axes = evolution.axes_um if units else evolution.axes
    _write(output, force, axes, lambda file: _Frames(evolution, units, file, output).root("frames"))
