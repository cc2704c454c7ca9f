"""A real minimum gives the same result whichever eigensolver it goes through."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from cases import assert_verified, imprinted, make_case, solve_quietly

from parbdg import Mixture, Scalar, Spin1
from parbdg.analysis.assemble import Findings
from parbdg.arrays import as_rows
from parbdg.bdg.nullspace import drift
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.run.whole import Run
from parbdg.states.search import StateSearch, StationaryState

ONE_RUNG = {"coarse_levels": False}
CASES = {
    "round": make_case(Scalar(20), (24, 24), 4.8, modes=6, **ONE_RUNG),
    "sphere": make_case(Scalar(5), (16,) * 3, 4.0, modes=8, **ONE_RUNG),
    "mixture": make_case(Mixture([[40, 15], [15, 25]], [0.3, 0.7]), [48], 7.0, modes=5, **ONE_RUNG),
    "antiferromagnetic": make_case(Spin1(30, 3, 0.4), [48], 7.0, modes=6, **ONE_RUNG),
    "ferromagnetic, unfolded": make_case(
        Spin1(30, -3, 0.4), [40], 6.5, modes=5, symmetry=False, **ONE_RUNG
    ),
    "broken translation": make_case(Scalar(-4), [128], 12.0, 0.0, modes=3, **ONE_RUNG),
    "broken rotation": make_case(
        Mixture([[10, 22], [22, 10]], [0.5, 0.5]), (32, 32), 5.0, modes=3, **ONE_RUNG
    ),
}
# Only a complex state has these.
OF_A_FLOW = ("ground/current", "ground/angular_momentum", "ground/vortices")
# These depend on the way to the modes, or are compared as fields.
NOT_NUMBER_BY_NUMBER = ("nullspace/", "modes/u", "modes/v", "modes/residual", "profile")
ESTIMATES = ("modes/error", "grid/spacing_error", "grid/box_error")


def with_imaginary_parts(monkeypatch):
    finish = StateSearch.finish

    def finished_as_complex(*arguments):
        found = finish(*arguments)
        if found.state.is_complex:
            return found
        state = replace(found.state, vector=as_rows(found.state.vector))
        return StationaryState(state, as_rows(found.seeds))

    monkeypatch.setattr(StateSearch, "finish", finished_as_complex)


def datasets(result, path):
    result.save(path)
    found = {}

    def read(name, item):
        if isinstance(item, h5py.Dataset) and not name.startswith(OF_A_FLOW + NOT_NUMBER_BY_NUMBER):
            found[name] = np.asarray(item[()])

    with h5py.File(path) as file:
        file.visititems(read)
    return found


def zero_modes(result):
    """The null vectors and their partners as real rows, as K sees them."""
    vectors, partners = [], []
    for zero in result.nullspace():
        own, other = {"K": (1, 1), "H+": (1, 1j), "H-": (1j, -1)}[zero.operator]
        vectors.append(as_rows(own * zero.vector).ravel())
        partners.append(zero.coupling * as_rows(other * zero.partner).ravel())
    return np.array(vectors), np.array(partners)


def assert_same_zero_modes(real, forced):
    (vectors, partners), (forced_vectors, forced_partners) = zero_modes(real), zero_modes(forced)
    assert len(vectors) == len(forced_vectors)
    rotation = np.linalg.lstsq(vectors.T, forced_vectors.T)[0].T
    np.testing.assert_allclose(rotation @ vectors, forced_vectors, atol=1e-7)
    np.testing.assert_allclose(rotation @ partners, forced_partners, atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_both_eigensolvers_give_one_result(name, monkeypatch, tmp_path):
    real = solve_quietly(CASES[name])
    with_imaginary_parts(monkeypatch)
    forced = solve_quietly(CASES[name])
    assert real.ground.is_real_minimum and not forced.ground.is_real_minimum
    assert any(zero.operator == "H+" and zero.coupling for zero in real.nullspace()) == (
        name.startswith("broken")
    )

    expected, found = datasets(real, tmp_path / "real.h5"), datasets(forced, tmp_path / "forced.h5")
    assert found.keys() == expected.keys()
    for path, values in expected.items():
        if path in ESTIMATES:
            np.testing.assert_allclose(found[path], values, 0.1, 1e-11, err_msg=path)
        elif values.dtype.kind == "f":
            np.testing.assert_allclose(found[path], values, 0, 1e-7, err_msg=path)
        else:
            np.testing.assert_array_equal(found[path], values, err_msg=path)

    for mode, other in zip(real.modes, forced.modes, strict=True):
        # Spin channels, which only a real state has, choose their own signs.
        sign = np.sign(np.vdot(mode.u, other.u)) if name == "antiferromagnetic" else 1
        np.testing.assert_allclose(sign * other.u, mode.u, atol=1e-6)
        np.testing.assert_allclose(sign * other.v, mode.v, atol=1e-6)
    assert_same_zero_modes(real, forced)
    assert_verified(forced, tmp_path)


@pytest.mark.parametrize(
    "case",
    [
        make_case(Scalar(20), (16, 16), 4.0, modes=4, symmetry=False),
        imprinted("x", Scalar(20), [48], 6.0, modes=3),
    ],
    ids=["real", "complex"],
)
def test_analysis_leaves_the_eigensolvers_alone(case, monkeypatch):
    analyse, compared = Findings.__init__, []

    def contents(spectrum):
        solvers = [solver.eigensolver for solver in spectrum.solvers.values()]
        return [np.copy(array) for s in solvers for array in (s.omega, s.f, s.g)]

    def watched(findings, problem, observed, stationary, spectrum, *others):
        before = contents(spectrum)
        analyse(findings, problem, observed, stationary, spectrum, *others)
        np.testing.assert_equal(contents(spectrum), before)
        compared.append(len(before))

    monkeypatch.setattr(Findings, "__init__", watched)
    solve_quietly(case)
    assert min(compared) > 0


def test_broken_translation_is_refined_in_a_few_sweeps(monkeypatch):
    measure, sweeps = drift._InverseIteration.measure, []

    def counted(iteration, around):
        sweeps.append(iteration)
        return measure(iteration, around)

    monkeypatch.setattr(drift._InverseIteration, "measure", counted)
    result = solve_quietly(CASES["broken translation"])
    assert [zero.operator for zero in result.nullspace()] == ["H+", "H-"]
    assert max(map(sweeps.count, sweeps)) <= 3


def test_search_is_never_shown_as_finished(no_dense_solve):
    class Recorder(Monitor):
        def progress(self, done, detail):
            if "none is missed" in detail:
                shares.append(done)

    shares = []
    Run(make_case(Scalar(20), [48], 6.0, modes=3, **ONE_RUNG), Team(), Recorder()).in_memory()
    assert 0.7 <= max(shares) < 0.9
