"""Pictures know a warning by its words, so these tests take each from the code that writes it."""

from copy import copy
from types import SimpleNamespace as Stub

import numpy as np
import pytest
from samples import solved

from parbdg.analysis import droplets, leaks
from parbdg.analysis.grid_errors import GridErrors
from parbdg.analysis.mode_warnings import lost_warnings, pinning_warnings, probe_warnings
from parbdg.analysis.stiffness import stiffness_warnings
from parbdg.analysis.verdict import verdict
from parbdg.plots.caveats import caveats

KINDS = ("potential", "ground", "spectrum", "strengths")
OF_MODES = ["spectrum", "strengths"]


def stamped(warnings, name="ferro-1d"):
    """The kinds of picture that bear this one warning."""
    result = copy(solved(name))
    (warning,) = result.warnings = tuple(warnings)
    return [kind for kind in KINDS if caveats(result, kind) == [f"Warning: {warning}"]]


@pytest.fixture
def case():
    return solved("ferro-1d").case


def test_an_unknown_warning_is_on_every_picture():
    assert stamped(["something new"]) == list(KINDS)


@pytest.mark.parametrize("name", ["ferro-1d", "lab-1d"])
@pytest.mark.parametrize(
    ("shift", "kinds"), [(1e-5, []), (1e-3, ["ground"]), (0.1, ["ground", *OF_MODES])]
)
def test_a_grids_error_is_stamped_where_it_can_be_seen(name, shift, kinds):
    errors = GridErrors(np.ones(1), np.array([[shift]]), np.zeros((1, 1)), np.zeros(1))
    assert stamped(errors.warnings(solved(name).case, np.inf), name) == kinds


def test_a_lost_frequency(case):
    assert stamped(lost_warnings(case, np.zeros(1), np.ones(1))) == OF_MODES


def test_a_pinned_zero_mode(case):
    spectrum = Stub(pinning=lambda: [1e-3], problem=Stub(case=case))
    assert stamped(pinning_warnings(spectrum)) == OF_MODES


def test_an_unmet_probe(case):
    spectrum = Stub(probes=Stub(shapes=["x"]), settings=case.solver, problem=Stub(case=case))
    assert stamped(probe_warnings(spectrum, {"response/x/f_sum_share": 0.5})) == ["strengths"]


def test_a_stiffness_that_did_not_converge():
    assert stamped(stiffness_warnings({0: np.nan})) == []


def test_modes_in_a_droplets_continuum(case, monkeypatch):
    monkeypatch.setattr(droplets, "emission_threshold", lambda *_: 0.5)
    problem = Stub(case=case, model=Stub(unbound_axes=np.array([True])))
    observed = Stub(confined=np.array([True]))
    assert stamped(droplets.droplet_warnings(problem, observed, None, np.ones(1))) == OF_MODES


@pytest.mark.parametrize(("edge", "kinds"), [(2.5, OF_MODES), (1.5, list(KINDS))])
def test_a_leak_bears_on_the_state_only_below_mu(monkeypatch, edge, kinds):
    leak = Stub(edge=edge, bottom=0, barrier=9, place="at the edge", advice="")
    monkeypatch.setattr(leaks, "_leaks", lambda _: [leak])
    assert stamped(leaks.leak_warnings(None, mu=2, omega=1)) == kinds


def test_an_undecided_mode():
    mode = Stub(omega=1e-9, growth_rate=0.0, krein=1)
    errors = GridErrors(np.zeros(1), np.array([[1e-6]]), np.zeros((1, 1)), np.zeros(1))
    state = Stub(is_complex=True, kinetic_energy=1.0)
    datasets = verdict([mode], errors, 0, state, 1.0)
    assert stamped(datasets["warnings"].astype(str)) == OF_MODES
