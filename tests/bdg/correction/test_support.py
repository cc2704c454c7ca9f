"""Corrections whose transforms are pruned to the cloud find the same modes, in as few steps."""

import numpy as np
import pytest
from cases import make_case, solve_quietly
from oracle import assert_solves_bdg

from parbdg import Mixture, Scalar, Spin1
from parbdg.bdg.correction import corrector
from parbdg.bdg.correction.method import Method
from parbdg.bdg.correction.support import small_support

BUMP = "2*exp(-(x-0.7)**2-(y+0.4)**2)"
SMALL_CLOUDS = {
    "scalar": (Scalar(60), BUMP, {}),
    "folded": (Scalar(60), "2*exp(-(x-0.7)**2-y**2)", {}),
    "off centre": (Scalar(30), BUMP + "+1.5*x", {}),
    "spinor": (Spin1(60, 3, 0.3), BUMP, {}),
    "mixture": (Mixture([[50, 20], [20, 40]], [0.3, 0.7]), BUMP, {}),
    "vortex": (Scalar(60), "0", {"state.imprint": "x + 1j*y"}),
}


def in_a_wide_box(model, potential, changes):
    case = make_case(model, (208, 200), 11.0, (1, 1.1), potential, modes=6)
    return case.with_overrides(changes)


@pytest.fixture
def supports(monkeypatch):
    """Those that the correctors of a run have found."""
    found = []

    def watched(rests, top):
        found.append(small_support(rests, top))
        return found[-1]

    monkeypatch.setattr(corrector, "small_support", watched)
    return found


@pytest.mark.parametrize("name", SMALL_CLOUDS)
def test_small_cloud_has_the_modes_of_whole_transforms(name, supports, monkeypatch):
    case = in_a_wide_box(*SMALL_CLOUDS[name])
    pruned = solve_quietly(case)
    assert any(supports)
    assert_solves_bdg(pruned)
    monkeypatch.setattr(Method, "may_crop", False)
    whole = solve_quietly(case)
    np.testing.assert_allclose(pruned.omega, whole.omega, rtol=0, atol=1e-10)
    assert pruned.profile.counts["iterations"] <= 1.2 * whole.profile.counts["iterations"]


@pytest.mark.parametrize(
    ("model", "potential"), [(Scalar(60), "0.3*x*y"), (Scalar(4000), BUMP)], ids=["tilted", "deep"]
)
def test_other_clouds_keep_whole_transforms(model, potential, supports):
    solve_quietly(in_a_wide_box(model, potential, {}))
    assert supports and not any(supports)
