"""The automatic choice of groups and process grids."""

from math import prod

import pytest

from parbdg.bdg.groups import count_groups
from parbdg.parallel.pencils import choose_process_grid


@pytest.mark.parametrize(
    ("shape", "ranks", "groups"),
    [
        ((129,) * 3, 64, 1),
        ((129,) * 3, 1024, 4),
        ((33,) * 3, 64, 8),
        ((9,) * 3, 3, 1),
        ((257,), 3, 3),
    ],
)
def test_groups_form_when_a_sector_is_too_small_and_share_the_work_evenly(shape, ranks, groups):
    assert count_groups(shape, ranks, [1] * 8, None) == groups


@pytest.mark.parametrize("shape", [(5, 5), (513, 8), (5, 5, 5), (8, 300, 12), (257, 257, 257)])
@pytest.mark.parametrize("ranks", [2, 3, 7, 64, 4096])
def test_no_pencil_is_empty_and_no_rank_has_everything(shape, ranks):
    cuts = choose_process_grid(shape, ranks, fewest=2)
    assert 2 <= prod(cuts) <= ranks
    assert all(parts <= min(shape[axis : axis + 2]) for axis, parts in enumerate(cuts))


def test_many_ranks_get_pencils_rather_than_slabs():
    assert min(choose_process_grid((129,) * 3, 256)[:2]) > 1
