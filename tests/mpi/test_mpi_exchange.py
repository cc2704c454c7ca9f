"""Exchanges between any two layouts."""

from contextlib import ExitStack
from math import prod

import numpy as np
import pytest
from mpi4py import MPI

from parbdg.arrays import whole_box
from parbdg.grid.axis import Axis, matrix
from parbdg.grid.crop import Crop
from parbdg.grid.space import Spaces
from parbdg.parallel.exchange import as_bounds, block_box, block_layout, redistribute
from parbdg.parallel.team import Team

pytestmark = pytest.mark.mpi
SHAPE = (11, 7)


class CountingPoints(MPI.Intracomm):
    """Counts of the entries of many fields could outgrow a C int."""

    def Alltoallv(self, sent, received):
        assert sum(received[1]) <= prod(SHAPE)
        super().Alltoallv(sent, received)


@pytest.mark.parametrize("factor", [1 + 2j, np.float32(1)])
@pytest.mark.parametrize("cuts", [(1, 4), (2, 1), (3, 1), None])
def test_each_rank_gets_its_box(cuts, factor):
    team = Team(CountingPoints(MPI.COMM_WORLD))
    field = np.arange(2 * 11 * 7, dtype=np.float32).reshape(2, *SHAPE) * factor
    held = block_box(SHAPE, (3, 1), team.rank)
    wanted = block_box(SHAPE, cuts, team.rank) if cuts else whole_box(SHAPE)
    moved = redistribute(team, field[:, *held], held, wanted)
    assert moved.dtype == field.dtype
    assert np.array_equal(moved, field[:, *wanted])


def test_a_layout_is_known_without_asking_the_ranks():
    team = Team(MPI.COMM_WORLD)
    asked = team.stack(as_bounds(block_box(SHAPE, (3, 1), team.rank)))
    assert np.array_equal(block_layout(SHAPE, (3, 1), team.size), asked)


@pytest.mark.parametrize("cuts", [(4, 1), (2, 2), (1, 3)])
def test_pruned_transforms_on_pencils(cuts):
    axes = (Axis(12, 3.0), Axis(18, 3.0, folded=True), Axis(10, 3.0))
    random = np.random.default_rng(0)
    field = random.standard_normal((2, 12, 10, 10))
    with ExitStack() as cleanup:
        whole = Spaces(Team(MPI.COMM_WORLD), cleanup, (12, 18, 10), cuts)[axes]
        crop = Crop(whole, (3, 4, 1))
        tables = [random.standard_normal(shape) for shape in [(12, 6), (10, 6), (10, 8)]]
        spectra = np.einsum("ai,bj,ck,rijk->rabc", *tables, field[:, 3:9, 4:, 1:9], optimize=True)
        back = np.einsum("ai,bj,ck,rabc->rijk", *tables, spectra, optimize=True)

        own = crop.forward([matrix(table) for table in tables], crop.take(field[:, *whole.box]))
        np.testing.assert_allclose(own.ravel(), spectra[:, *whole.pencils.boxes[0]].ravel())
        own = crop.backward([matrix(table.T) for table in tables], own)
        np.testing.assert_allclose(own.ravel(), back[:, *crop.space.box].ravel())
