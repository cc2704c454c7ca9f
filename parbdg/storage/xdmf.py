"""XDMF that points into a result, with one time step for each mode.

XDMF's structured meshes take the last index of an array for x, where a result has z. So a small
compressed file beside the XDMF lists the points. In 3D it lists the cells too, because a structured
mesh in that order has them inside out.
"""

import os
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from parbdg.arrays import AXIS_NAMES
from parbdg.errors import InputError
from parbdg.parallel.team import Team
from parbdg.storage.files import beside, check_output, reported, when_whole
from parbdg.storage.result import Result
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
    if any(ord(letter) < 32 or "\ud800" <= letter <= "\udfff" for letter in link):
        raise InputError(f"XML cannot hold the file name {link!r}; rename the file")
    # VTK takes what comes before a colon for the kind of storage, unless that is spelled out.
    return f"FILE:./{link}" if ":" in link else f"./{link}"


def _dataset(parent: Element, link: str, shape: tuple[int, ...], kind: str = "Float") -> None:
    form = _DOUBLES | {"NumberType": kind}
    SubElement(parent, "DataItem", form, Format="HDF", Dimensions=_words(*shape)).text = link


def _mesh_shape(result: Result) -> tuple[int, ...]:
    return (1,) * (3 - len(result.axes)) + tuple(len(axis) for axis in result.axes)


def _field(
    grid: Element, result: Result, name: str, link: str, leading: tuple[tuple[int, int], ...]
) -> None:
    """`leading` has the index and the size for each axis that comes before the grid's."""
    points = tuple(len(axis) for axis in result.axes)
    attribute = SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node")
    slab = SubElement(
        attribute,
        "DataItem",
        _DOUBLES,
        ItemType="HyperSlab",
        Dimensions=_words(*_mesh_shape(result)),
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


def _document(result: Result, data: str, mesh: str) -> Element:
    root, shape = Element("Xdmf", Version="2.0"), _mesh_shape(result)
    steps = SubElement(
        SubElement(root, "Domain"),
        "Grid",
        Name="modes",
        GridType="Collection",
        CollectionType="Temporal",
    )
    names = [name.replace(" ", "").replace("=", "") for name in result.component_names]
    for row in range(len(result.omega)):
        grid = SubElement(steps, "Grid", Name=f"mode {row + 1}", GridType="Uniform")
        SubElement(grid, "Time", Value=str(row + 1))
        _topology(grid, shape, mesh)
        geometry = SubElement(grid, "Geometry", GeometryType="X_Y_Z")
        for axis in AXIS_NAMES:
            _dataset(geometry, f"{mesh}:/{axis}", shape)
        _field(grid, result, "potential", f"{data}:/ground/potential", ())
        mode = ((row, len(result.omega)),)
        for path, outer in (("ground/phi", ()), ("modes/u", mode), ("modes/v", mode)):
            for index, component in enumerate(names):
                name = path.split("/")[1] + f"_{component}" * (len(names) > 1)
                _field(grid, result, name, f"{data}:/{path}", (*outer, (index, len(names))))
    ElementTree.indent(root)
    return root


def _write_cells(file: Any, shape: tuple[int, ...]) -> None:
    corners = np.ravel_multi_index(tuple(np.transpose(_CORNERS)), shape)
    layer = np.arange(prod(shape[1:])).reshape(shape[1:])[:-1, :-1].reshape(-1, 1) + corners
    size = ((shape[0] - 1) * len(layer), len(corners))
    cells = file.create_dataset(
        "cells", size, "i8", chunks=layer.shape, shuffle=True, compression="gzip"
    )
    for index in range(shape[0] - 1):
        cells[index * len(layer) : (index + 1) * len(layer)] = layer + index * prod(shape[1:])


def _write_mesh(result: Result, path: Path) -> None:
    shape = _mesh_shape(result)
    coordinates = [*np.meshgrid(*result.axes, indexing="ij", sparse=True), *np.zeros((2, 1))]
    with editing(path, new=True) as file:
        if shape[0] > 1:
            _write_cells(file, shape)
        for name, values in zip(AXIS_NAMES, coordinates, strict=False):
            dataset = file.create_dataset(
                name, shape, float, chunks=(1, *shape[1:]), compression="gzip"
            )
            for index, plane in enumerate(np.broadcast_to(values, shape)):
                dataset[index] = plane


def write_xdmf(result: Result, source: Path, output: Path, force: bool) -> None:
    """`result` is the one loaded from `source`."""
    mesh = mesh_path(output)
    for path in (output, mesh):
        check_output(path, force)
    root = _document(result, _link(source, output), _link(mesh, output))
    with (
        when_whole(Team(), output, force) as text,
        when_whole(Team(), mesh, force) as points,
        reported(output),
    ):
        ElementTree.ElementTree(root).write(text, "utf-8", xml_declaration=True)
        _write_mesh(result, points)
