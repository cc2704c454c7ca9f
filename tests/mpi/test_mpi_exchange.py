"""Exchanges that are too large for one call of Alltoallv."""

import numpy as np
import pytest
from mpi4py import MPI

from parbdg.arrays import whole_box
from parbdg.parallel import exchange
from parbdg.parallel.team import Team

pytestmark = pytest.mark.mpi
LIMIT = 24


class SmallCounts(MPI.Intracomm):
    def Alltoallv(self, sent, received):
        assert max(sent[0].size, received[0].size) <= LIMIT
        super().Alltoallv(sent, received)


@pytest.mark.parametrize("cuts", [(1, 4), (2, 1), None])
def test_a_large_exchange_goes_in_rounds(monkeypatch, cuts):
    monkeypatch.setattr(exchange, "_MOST_ENTRIES_IN_A_CALL", LIMIT)
    team, shape = Team(SmallCounts(MPI.COMM_WORLD)), (11, 7)
    field = np.arange(2 * 11 * 7).reshape(2, *shape) * (1 + 2j)
    held = exchange.block_box(shape, (3, 1), team.rank)
    wanted = exchange.block_box(shape, cuts, team.rank) if cuts else whole_box(shape)
    moved = exchange.redistribute(team, field[:, *held], held, wanted)
    assert np.array_equal(moved, field[:, *wanted])
