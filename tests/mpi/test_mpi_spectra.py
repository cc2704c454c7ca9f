"""The same spectrum and the same file, however the ranks share the work."""

from dataclasses import replace
from itertools import cycle, pairwise
from math import prod

import numpy as np
import pytest
from cases import (
    assert_matches_physics,
    assert_matches_reference,
    in_group,
    make_case,
    reference_case,
    solve_quietly,
)
from cells import random_cell
from mpi4py import MPI
from oracle import assert_solves_bdg
from runs import SMALL_CASES, Stopper, assert_same_file, run

import parbdg
from parbdg import Parallel, Scalar, Term
from parbdg.eigen import HamiltonianProblem, LinearResponse, lowest_modes, lowest_pairs
from parbdg.parallel.pencils import Pencils
from parbdg.storage import writer
from parbdg.verification.verify import verify

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("ferro-1d", (4,)),
        ("ferro-1d-zeeman", (4,)),
        ("antiferro-1d", (1, 3)),
        ("antiferro-1d-unmagnetized", (2, 2)),
        ("ferro-2d", (4,)),
        ("antiferro-3d", (4,)),
    ],
    ids=str,
)
def test_reference(name, sizes, split):
    assert_matches_reference(parbdg.solve(reference_case(name), split(*sizes)), name)


@pytest.mark.parametrize("name", in_group("local") + in_group("dipolar") + in_group("complex"))
def test_physics_on_three_ranks(name, split, meet):
    """The serial tests hold one process against the same values."""
    comm = split(1, 3)
    if comm.size == 3:
        assert_matches_physics(name, comm)
    meet()


OWN_TERMS = {
    "tilted": Term(pair="3*exp(-x**2 - x*y - y**2)"),
    "core": Term(pair="r < 1"),
    "long": Term(kernel="1/k"),
    "cubic": Term(energy="(2 + tanh(x))*n**3"),
}


def test_own_terms_on_one_rank_and_on_three(split):
    case = replace(make_case(Scalar(10), [24, 20], [5, 4], [1, 1.3], modes=3), terms=OWN_TERMS)
    omega = WORLD.allgather(solve_quietly(case, split(1, 3)).omega)
    np.testing.assert_allclose(omega[0], omega[-1], rtol=0, atol=1e-9)
    # Only some ranks hold the pole.
    with pytest.raises(parbdg.InputError, match=r"not finite at x = 2\.5"):
        solve_quietly(case.with_overrides(["terms.cubic.energy=n**2/(x - 2.5)"]), WORLD)


@pytest.fixture
def serial_file(session_folder, meet):
    def serial_file(name):
        path = session_folder / f"{name}.h5"
        if WORLD.rank == 0 and not path.exists():
            solve_quietly(SMALL_CASES[name], MPI.COMM_SELF).save(path)
            assert all(check.passed for check in verify(path))
            result = parbdg.load(path)
            # The oracle knows local terms on the grid that was solved.
            if not (result.case.dipoles or result.is_axial):
                assert_solves_bdg(result)
        meet()
        return path

    return serial_file


@pytest.mark.parametrize(("name", "ranks"), list(zip(SMALL_CASES, cycle([3, 2, 4]))))
def test_file_is_that_of_one_process(name, ranks, split, folder, serial_file, meet):
    expected, comm = serial_file(name), split(ranks, 4 - ranks)
    if WORLD.rank < ranks:
        solve_quietly(SMALL_CASES[name], comm).save(folder / "a.h5")
        assert_same_file(folder / "a.h5", expected)
    meet()


@pytest.mark.parametrize(
    ("name", "parallel", "layout"),
    [
        ("cube", Parallel(1, (2, 2)), "1 group(s) of ranks, process grid 2 x 2 x 1"),
        ("cube", Parallel(1, (1, 3)), "1 group(s) of ranks, process grid 1 x 3 x 1"),
        ("cube", Parallel(4), "4 group(s)"),
        ("round", Parallel(3), "3 group(s)"),
        ("round", Parallel(2, 2), "2 group(s) of ranks, process grid 2 x 1"),
        ("lopsided", Parallel(1, 4), "1 group(s) of ranks, process grid 4 x 1"),
        ("no symmetry", Parallel(4, 64), "1 group(s) of ranks, process grid 4 x 1"),
        ("vortex line", Parallel(2), "2 group(s)"),
        ("probe", Parallel(2), "2 group(s)"),
        ("saddle", Parallel(2), "2 group(s)"),
    ],
)
def test_chosen_layout(name, parallel, layout, folder, serial_file):
    monitor = Stopper()
    run(replace(SMALL_CASES[name], parallel=parallel), folder / "a.h5", monitor, WORLD)
    assert any(layout in note for note in monitor.notes), monitor.notes
    assert any("following it down" in note for note in monitor.notes) == (name == "saddle")
    assert_same_file(folder / "a.h5", serial_file(name))


def test_bloch_modes_in_two_groups(folder):
    case = random_cell("dipolar strip", seed=0)[0].with_overrides({"solver.quasi_momentum": 0.4})
    solve_quietly(replace(case, parallel=Parallel(2)), WORLD).save(folder / "four.h5")
    if WORLD.rank == 0:
        solve_quietly(case, MPI.COMM_SELF).save(folder / "one.h5")
        assert_same_file(folder / "four.h5", folder / "one.h5")


@pytest.mark.parametrize("symmetry", [True, False])
def test_uneven_pencils_with_a_different_axis_each(symmetry, folder):
    case = make_case(Scalar(20), (10, 14, 8), 4.0, (1, 0.9, 1.3), "x/5", modes=3, symmetry=symmetry)
    solve_quietly(replace(case, parallel=Parallel(1, (2, 2)))).save(folder / "four.h5")
    if WORLD.rank == 0:
        solve_quietly(case, MPI.COMM_SELF).save(folder / "one.h5")
        assert_same_file(folder / "four.h5", folder / "one.h5")


@pytest.mark.filterwarnings("ignore::parbdg.GridWarning")
def test_sweep_and_structure_factor_in_memory():
    case = make_case(Scalar(20), (10, 14, 8), 4.0, (1, 0.9, 1.3), "x/5", modes=3)
    four, one = (
        parbdg.sweep(case, "model.beta", [20, 22], comm) for comm in (WORLD, MPI.COMM_SELF)
    )
    k = [[0.3, 0.2, 0.1], [0.5, 0.2, -0.4]]
    np.testing.assert_allclose(four[1].structure_factor(k), one[1].structure_factor(k), atol=1e-8)
    with pytest.raises(parbdg.InputError, match="other ranks solved"):
        parbdg.solve(case, MPI.COMM_SELF, start=four[1])


def test_h5py_without_mpi_lets_one_rank_write(monkeypatch, folder, serial_file):
    for module in (writer, parbdg.run.whole):
        monkeypatch.setattr(module, "writes_in_parallel", lambda: False)
    monitor = Stopper()
    run(SMALL_CASES["cube"], folder / "a.h5", monitor, WORLD)
    assert sum("one rank writes" in note for note in monitor.notes) == 1
    assert_same_file(folder / "a.h5", serial_file("cube"))


def test_no_rank_holds_a_whole_field_in_three_dimensions(monkeypatch, serial_file):
    expected, made, create = parbdg.load(serial_file("cube")), [], Pencils.__init__
    monkeypatch.setattr(Pencils, "__init__", lambda *args: made.append(args[0]) or create(*args))
    result = solve_quietly(SMALL_CASES["cube"])
    assert made and all(prod(pencils.cuts) > 1 for pencils in made)
    assert WORLD.allgather(result.mode(9).u.size) == [3 * 12**3 // 4] * 4
    np.testing.assert_allclose(result.mode(9).u, expected.mode(9).u[:, *result.box], atol=1e-6)
    np.testing.assert_allclose(result.ground.phi, expected.ground.phi[:, *result.box], atol=1e-9)


@pytest.mark.parametrize("sizes", [(30, 30, 30, 30), (70, 0, 49, 1)], ids=str)
def test_eigensolver_on_a_communicator(sizes, either_route):
    random = np.random.default_rng(0)
    plus, minus = (
        np.diag(np.arange(1.0, 121)) + 0.03 * (noise + noise.T)
        for noise in random.standard_normal((2, 120, 120))
    )
    own = slice(sum(sizes[: WORLD.rank]), sum(sizes[: WORLD.rank + 1]))

    def whole(block):
        return np.hstack(WORLD.allgather(block))

    problem = LinearResponse(
        lambda block: whole(block) @ plus[:, own],
        lambda block: whole(block) @ minus[:, own],
        sizes[WORLD.rank],
        *[lambda block: block / np.diag(plus)[own]] * 2,
    )
    pairs = lowest_pairs(problem, 6, comm=WORLD)
    f, g = whole(pairs.f), whole(pairs.g)
    exact = np.sort(np.linalg.eigvals(minus @ plus).real)[:6] ** 0.5
    np.testing.assert_allclose(pairs.omega, exact, rtol=1e-10)
    np.testing.assert_allclose(f @ plus, pairs.omega[:, None] * g, atol=1e-7)
    np.testing.assert_allclose(f @ g.T, np.eye(6), atol=1e-9)


@pytest.mark.parametrize("coupled", [False, True])
def test_indefinite_eigensolver_on_a_communicator(coupled, either_route):
    half, ends = 40, [0, 17, 17, 22, 40]
    diagonal = np.tile(np.arange(1.0, half + 1), 2)
    diagonal[[1, 19, 19 + half]] *= -1
    noise = np.random.default_rng(0).standard_normal((2 * half, 2 * half))
    noise *= 1 if coupled else np.kron(np.eye(2), np.ones((half, half)))
    hessian = np.diag(diagonal) + 0.05 * (noise + noise.T)
    parts = [np.r_[start:end, half + start : half + end] for start, end in pairwise(ends)]
    own, order = parts[WORLD.rank], np.concatenate(parts)
    spread = HamiltonianProblem(
        lambda block: np.hstack(WORLD.allgather(block)) @ hessian[np.ix_(order, own)],
        len(own),
        lambda block: block / abs(diagonal[own]),
    )
    alone = HamiltonianProblem(lambda b: b @ hessian, 2 * half, lambda b: b / abs(diagonal))
    found, expected = lowest_modes(spread, 3, comm=WORLD), lowest_modes(alone, 3)
    assert found.krein.tolist() == expected.krein.tolist() and found.negative_directions == 3
    np.testing.assert_allclose(found.omega, expected.omega, atol=1e-9)
    np.testing.assert_allclose(found.growth_rate, expected.growth_rate, atol=1e-9)
