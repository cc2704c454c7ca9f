"""Exchanges between any two layouts."""

from math import prod

import numpy as np
import pytest
from mpi4py import MPI

from parbdg.arrays import whole_box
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
