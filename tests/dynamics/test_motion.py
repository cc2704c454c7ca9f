"""Evolutions against exact motions, and against the modes."""

import tracemalloc
from contextlib import ExitStack

import numpy as np
import pytest
from cases import solve_quietly
from evolutions import solved
from numpy.testing import assert_allclose

from benchmarks import evolution as benchmark
from parbdg import (
    Case,
    Dipoles,
    Grid,
    GridWarning,
    Mixture,
    Scalar,
    Solver,
    SolverError,
    Spin1,
    Spin2,
    Term,
    Trap,
)
from parbdg.arrays import as_complex, as_rows
from parbdg.case.quench import Quench
from parbdg.dynamics.equation import Equation
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation

pytestmark = pytest.mark.filterwarnings("error")


def test_a_displaced_cloud_follows_the_exact_dipole_motion():
    result = solved("line")
    evolution = result.evolve(7, 14, overrides={"trap.potential": "-0.7*x"})
    assert_allclose(evolution.times, np.arange(15) / 2)
    assert_allclose(evolution.centre[:, 0], 0.7 * (1 - np.cos(evolution.times)), atol=1e-6, rtol=0)
    assert_allclose(evolution.rms_size[:, 0], result.ground.rms_size[0], atol=1e-6, rtol=0)
    assert evolution.energy[0] == pytest.approx(result.ground.energy, abs=1e-10)
    assert evolution.norm_drift < 1e-7 and evolution.energy_drift < 1e-7


@pytest.mark.parametrize(
    ("force", "centre"),
    [
        ("0.3*sin(2*t)", lambda t: 0.1 * (2 * np.sin(t) - np.sin(2 * t))),
        ("0.3*(t > 0.9)", lambda t: np.where(t > 0.9, 0.3 * (1 - np.cos(t - 0.9)), 0)),
    ],
)
def test_a_driven_cloud_follows_newton(force, centre):
    evolution = solved("line").evolve(2, 3, overrides={"trap.potential": f"-x*{force}"})
    assert_allclose(evolution.centre[:, 0], centre(evolution.times), atol=1e-7, rtol=0)
    assert np.isnan(evolution.energy_drift)


@pytest.mark.parametrize(
    "overrides",
    [
        {"trap.potential": "-200*x*(t > 0.7)*(t < 0.701)"},
        {"trap.potential": "-f*x", "parameters.f": "0.2e4/sqrt(pi)*exp(-(1e4*(t - 0.7005))**2)"},
    ],
)
def test_no_step_passes_over_a_short_pulse(overrides):
    evolution = solved("line").evolve(1, 1, overrides=overrides)
    assert evolution.centre[1, 0] == pytest.approx(0.2 * np.sin(1 - 0.7005), abs=1e-6)


def test_the_error_follows_the_tolerance_at_fourth_order():
    result, overrides = solved("line"), {"trap.gamma": 1.5}
    loose, tight, exact = (
        result.evolve(0.5, 1, overrides=overrides, tolerance=each) for each in (1e-7, 1e-9, 1e-12)
    )
    errors = [np.abs(each.psi(1) - exact.psi(1)).max() for each in (loose, tight)]
    assert errors[0] < 1e-6 and errors[1] < 1e-8
    assert np.log(errors[0] / errors[1]) / np.log(tight.steps / loose.steps) > 3.7


def test_it_agrees_with_the_strang_splitting_of_the_benchmark():
    with pytest.warns(GridWarning):
        result = benchmark.ground_state(16)
        psi, _ = benchmark.evolved(result, 0.05, 1e-8)
    assert_allclose(psi, benchmark.strang(result, 0.05, 50)[0], atol=1e-6)


def change_and_prediction(result, number, time, epsilon):
    psi = result.evolve(time, 1, excite={number: epsilon}).psi(1)
    mode = result.mode(number)
    turn = epsilon * np.exp((mode.growth_rate - 1j * mode.omega) * time)
    phases = np.exp(1j * result.ground.mu * time).reshape(-1, *[1] * len(result.axes))
    return psi * phases - result.ground.phi, turn * mode.u + np.conj(turn * mode.v)


@pytest.mark.parametrize("name", ["line", "polar", "masses", "stripes"])
def test_an_excited_mode_rings_at_its_frequency(name):
    change, predicted = change_and_prediction(solved(name), 2, 3, 1e-6j)
    assert np.linalg.norm(change - predicted) < 1e-3 * np.linalg.norm(predicted)


def test_a_growing_mode_of_an_axial_result_grows_at_its_rate():
    result = solved("double vortex")
    number = 1 + int(np.argmax(result.growth_rate))
    change, predicted = change_and_prediction(result, number, 2, 1e-4)
    assert result.is_axial and result.mode(number).growth_rate > 0.1
    assert np.linalg.norm(change - predicted) < 2e-3 * np.linalg.norm(predicted)


def test_a_hard_wall_costs_few_steps_and_no_accuracy():
    result = solved("box")
    with pytest.warns(GridWarning, match="edge of k-space along x by t = 0"):
        change, predicted = change_and_prediction(result, 1, 2, 1e-6)
        assert result.evolve(1, 1).steps < 100
    assert np.linalg.norm(change - predicted) < 1e-4 * np.linalg.norm(predicted)


def test_a_short_high_pulse_is_no_wall():
    """It is far above the grid's kinetic energy, but there are atoms in it."""
    result = solved("line")
    pulse = result.evolve(1e-4, 1, overrides={"trap.potential": "1e4*sin(x)"})
    sudden = result.evolve(1e-4, 1, overrides={"state.imprint": "exp(-1j*sin(x))"})
    assert_allclose(pulse.psi(1), sudden.psi(1), atol=1e-4)
    with pytest.raises(SolverError, match="atoms inside a wall"):
        result.evolve(1, overrides={"trap.potential": "inf*(x > 1)"})


def test_no_symmetry_is_kept_that_an_instability_can_break():
    polar = solved("polar")
    assert polar.ground.populations[[0, 2]].max() < 1e-20
    quenched = polar.evolve(3, 1, overrides={"model.beta_s": -10, "model.q": 2})
    assert quenched.populations[1, 0] > 100 * quenched.populations[0, 0] + 1e-22
    # A uniform gas that attracts itself bunches.
    density = np.abs(solved("ring").evolve(6, 1, overrides={"model.beta": -20}).psi(1)) ** 2
    assert np.ptp(density) > 1e-8


GRID, ALONE = Grid((12, 16), (4.0, 5.0)), Solver(0)
EVERY_TERM = [
    Case(
        Spin2(3, 2, -5, "free", 0.3, rabi=0.6, detuning=0.2, lhy=4),
        Trap(rotation=0.4),
        GRID,
        ALONE,
        dipoles=Dipoles(2, tight_length=0.5, secular=False),
    ),
    Case(Spin1(3, 2, spin_orbit=[[1, 0.4, 0], [0.3, -1, 2]]), Trap(velocity=[0.3, 0]), GRID, ALONE),
    Case(
        Mixture([[9, 4], [4, 7]], masses=[1, 2.5]),
        Trap([1, 1.3], "x*y/3", ["x", "sin(y)"]),
        GRID,
        ALONE,
        terms={
            "lhy": Term(energy="(2 + sin(x + y))*n1**2*n2/(1 + n)"),
            "kernel": Term(kernel="0.7*exp(-kx**2 - kx*ky - ky**2)"),
            "raman": Term(coupling=[["y", "exp(2j*x)"], ["exp(-2j*x)", 0]]),
        },
    ),
]


@pytest.mark.parametrize("case", EVERY_TERM)
def test_the_equation_has_the_gradient_and_energy_of_the_solver(case):
    problem = Discretisation(case, Team(), ExitStack())
    space, count = problem.space(problem.finest), case.model.components
    rows = np.random.default_rng(0).normal(size=(2 * count, *space.shape)) / 20
    energies, gradient = problem.mean_field(space, rows).energies_and_gradient()
    equation = Equation(Quench(case, ()), space, np.zeros(count), 1e-8)
    vector = as_complex(rows, count)
    chi = equation.chi(0, vector)
    equation.accept(chi)
    image = equation.waves.energies() * chi + 1j * equation.remainder(0, chi.copy())
    assert_allclose(as_rows(equation.vector(0, image)), gradient, atol=1e-11)
    assert equation.energy(0, vector) == pytest.approx(sum(energies.values()), rel=1e-12)


def test_it_warns_at_the_edges_and_a_better_grid_mends_that():
    result, push = solved("line"), {"trap.potential": "-3*x"}
    with pytest.warns(GridWarning, match=r"edge of (the box|k-space) along x") as caught:
        # By its one frame, the cloud has come back.
        result.evolve(2 * np.pi, 1, overrides=push, tolerance=1e-6)
    assert "grid.half_width above [8]" in str(caught[0].message)
    with pytest.warns(GridWarning, match="edge of k-space"):
        result.evolve(0.01, 1, overrides={"state.imprint": "exp(10j*x)"})
    wide = result.evolve(np.pi, 1, overrides=push | {"grid.half_width": 14}, tolerance=1e-7)
    assert wide.psi(1).shape == (1, 112) and wide.centre[1, 0] == pytest.approx(6, abs=1e-4)


def test_a_large_drift_is_a_warning():
    with pytest.warns(GridWarning) as caught:
        rough = solved("ring").evolve(
            20, 1, overrides={"trap.potential": "cos(pi*x/4)"}, tolerance=1e-2
        )
    assert f"the energy has drifted by {rough.energy_drift:.1e}" in str(caught[-1].message)


def test_a_step_needs_at_most_twelve_fields():
    result = solve_quietly(Case(Scalar(0), Trap([1, 1, 1]), Grid([64] * 3, 7), ALONE))
    solved("line").evolve(0.01, 1)
    tracemalloc.start()
    result.evolve(0.01, 1, overrides={"model.beta": 10})
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 12 * 16 * 64**3
