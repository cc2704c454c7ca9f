"""An evolution does not depend on the number of ranks."""

import pytest
from evolutions import CASES, to_file
from mpi4py import MPI
from numpy.testing import assert_allclose
from runs import Stopper

import parbdg
from parbdg import Case, Dipoles, Grid, InputError, Mixture, Parallel, Scalar, Solver, Trap
from parbdg.errors import StoppedError
from parbdg.parallel.team import Team

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parbdg.GridWarning")]
WORLD = MPI.COMM_WORLD
SOLID = Case(
    Scalar(5, lhy=1),
    Trap([1, 1.2, 1.5], "0.2*x*y"),
    Grid([12, 10, 8], [4, 3.5, 3]),
    Solver(2),
    dipoles=Dipoles(2),
)
WALLED = Case(
    Mixture([[9, 4], [4, 7]], [0.5, 0.5], masses=[1, 2]),
    Trap([1, 1], "inf*(r > 3.5)"),
    Grid([16, 14], 4),
    Solver(2),
)
SHAKE = {"trap.component_potentials[0]": "x*sin(3*t)"}


def saved(case, folder, split, meet):
    comm = split(1, 3)
    if WORLD.rank == 0:
        parbdg.solve(case, comm).save(folder / "result.h5")
    meet()
    return parbdg.load(folder / "result.h5")


def assert_same(evolution, alone):
    assert evolution.steps == alone.steps and evolution.warnings == alone.warnings
    for name, values in alone.table().items():
        assert_allclose(evolution.table()[name], values, atol=1e-10)
    assert_allclose(evolution.psi(-1), alone.psi(-1)[:, *evolution.box], atol=1e-10)


@pytest.mark.parametrize(
    ("case", "ranks", "changes"),
    [
        (SOLID, 3, {"parallel.process_grid": [3], "trap.rotation": 0.3}),
        (SOLID, 4, {"parallel.process_grid": [2, 2], "grid.points": [14, 10, 12]}),
        (CASES["line"], 3, {}),
    ],
    ids=["slabs", "pencils", "line"],
)
def test_one_and_several_ranks_agree(case, ranks, changes, split, folder, meet):
    result, comm = saved(case, folder, split, meet), split(ranks, 4 - ranks)
    settings = {"temperature": 1, "atoms": 1e4, "seed": 2, "overrides": SHAKE | changes}
    if WORLD.rank < ranks:
        alone = result.evolve(0.02, 2, {1: 0.02}, **settings)
        evolution = result.evolve(0.02, 2, {1: 0.02}, **settings, comm=comm)
        assert_same(evolution, alone)
        assert evolution.psi(0).size < alone.psi(0).size or case.dimension == 1
        evolution.save(folder / "a.h5")
        assert_same(parbdg.load_evolution(folder / "a.h5"), alone)
    meet()


def test_it_stops_on_three_ranks_and_resumes_on_four(split, folder, meet):
    result, comm = saved(WALLED, folder, split, meet), split(3, 1)
    if WORLD.rank < 3:
        with pytest.raises(StoppedError):
            monitor = Stopper(2) if WORLD.rank == 1 else Stopper()
            to_file(result.shared_by(Team(comm)), folder / "a.h5", monitor, 0.05, overrides=SHAKE)
    meet()
    resumed = to_file(result.shared_by(Team(WORLD)), folder / "a.h5", None, 0.05, overrides=SHAKE)
    assert_same(resumed, result.evolve(0.05, 4, {1: 0.05}, overrides=SHAKE))


def test_a_solved_result_evolves_on_its_ranks_and_fails_on_all():
    case = Case(Scalar(0), Trap([1, 1]), Grid([16, 16], 5), Solver(0), Parallel(process_grid=[4]))
    result = parbdg.solve(case)
    evolution = result.evolve(0.05, 1)
    assert evolution.box == result.box
    assert_allclose(abs(evolution.psi(1)), abs(result.ground.phi), atol=1e-8)
    with pytest.raises(InputError, match=r"at t = .*not finite"):
        result.evolve(1, overrides={"trap.component_potentials[0]": "sqrt(x + 5 - t)"})
