"""States that equal the conjugate of their mirror image, against dense diagonalisation."""

from dataclasses import replace

import pytest
from cases import imprinted, make_case, solve_quietly
from oracle import assert_matches_complex

from parbdg import Dipoles, Mixture, Scalar, Trap
from parbdg.eigen.indefinite.reversible import ReversibleSolver
from parbdg.eigen.problem import NotPositiveError

PLANE = ((22, 20), 4.6)
VORTEX = imprinted("x + 1j*y", Scalar(20), *PLANE, modes=10)
MISCIBLE = Mixture([[20, 8], [8, 22]], [0.6, 0.4])
COUPLED = Mixture([[20, 12], [12, 20]], spin_orbit=[[0, 0, 1.2], [0, 0, 0]], rabi=4.0)
REVERSIBLE = {
    "vortex": VORTEX,
    "with a phase": imprinted("exp(0.7j)*(x + 1j*y)", Scalar(20), *PLANE, modes=6),
    "growing mode": imprinted("(x + 1j*y)**2", Scalar(15), *PLANE, modes=8),
    "one mirror": imprinted("x + 1j*y", Scalar(20), *PLANE, 1.0, "0.1*x**3*exp(-r**2)", modes=6),
    "rotation": replace(make_case(Scalar(30), *PLANE, modes=6), trap=Trap([1, 1.15], rotation=0.6)),
    "mixture": imprinted(["x + 1j*y", "1j"], MISCIBLE, (16, 16), 4.2, modes=4),
    "spin-orbit": make_case(COUPLED, (20, 12), 4.4, modes=4),
}


@pytest.fixture
def searches(monkeypatch, no_dense_solve):
    """The solvers that have searched their halves, as even the smallest sector now may."""
    monkeypatch.setattr("parbdg.bdg.reversible_sector._FEWEST_UNKNOWNS", 0)
    search, solvers = ReversibleSolver._search_halves, []

    def watched(solver, *arguments):
        solvers.append(solver)
        return search(solver, *arguments)

    monkeypatch.setattr(ReversibleSolver, "_search_halves", watched)
    return solvers


@pytest.mark.parametrize("name", REVERSIBLE)
def test_the_halves_give_every_mode(name, searches):
    assert_matches_complex(solve_quietly(REVERSIBLE[name]))
    assert searches and searches[-1].reversal


def test_dipoles_change_nothing_but_the_route(searches):
    case = replace(VORTEX, dipoles=Dipoles(beta=5, tight_length=0.4))
    halved = solve_quietly(case)
    assert searches
    searches.clear()
    whole = solve_quietly(case.with_overrides({"solver.symmetry": False}))
    assert not searches
    assert halved.omega == pytest.approx(whole.omega, abs=1e-10)


def test_a_faint_asymmetry_is_not_ignored(searches):
    tilted = "1e-7*(x**3 + 2*y**3)*exp(-r**2)"
    assert_matches_complex(solve_quietly(replace(VORTEX, trap=Trap([1, 1.1], tilted))))
    assert not any(solver.tolerance < 1e-7 for solver in searches)


def test_the_whole_problem_takes_over_if_a_half_is_not_positive(searches, monkeypatch):
    def fail(solver, halves):
        searches.append(solver)
        raise NotPositiveError("H+", -1.0, halves.f)

    monkeypatch.setattr(ReversibleSolver, "_take_over", fail)
    assert_matches_complex(solve_quietly(VORTEX))
    assert searches[-1].reversal is None
