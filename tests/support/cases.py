"""Small cases and the reference spectra, for all tests."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import parbdg
from parbdg import Case, Grid, Solver, Spin1, State, Trap
from parbdg.case.entries import flatten
from parbdg.verification.verify import verify

DATA = Path(__file__).parents[1] / "data"
REFERENCE, HARD_TRAPS, PHYSICS = (
    json.loads((DATA / f"{name}.json").read_text())
    for name in ("reference", "hard_traps", "physics")
)
FERRO, ANTIFERRO = Spin1(885.4, -4.1, 0.5), Spin1(240.8, 7.5, 0.5)


def make_case(model, points, half_width, gamma=1.0, potential=None, **solver):
    return Case(model, Trap(gamma, potential), Grid(points, half_width), Solver(**solver))


def imprinted(imprint, *settings, **solver):
    return replace(make_case(*settings, **solver), state=State(imprint))


def case_of(config):
    """From the tables of a case file, as nested dictionaries."""
    return Case.from_entries(flatten(config))


def solve_quietly(case, comm=None):
    """For grids that are coarse on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", parbdg.GridWarning)
        return parbdg.solve(case, comm)


def in_group(group):
    return [name for name, entry in PHYSICS.items() if entry["group"] == group]


def assert_matches_physics(name, comm=None):
    expected = PHYSICS[name]
    result = solve_quietly(case_of(expected["config"]), comm)
    assert abs(result.ground.energy - expected["energy"]) < expected["tolerance"]
    np.testing.assert_allclose(result.omega, expected["omega"], 0, expected["tolerance"])
    np.testing.assert_allclose(
        result.growth_rate, expected.get("growth_rate", 0), 0, expected["tolerance"]
    )
    assert result.krein.tolist() == expected.get("krein", [1] * len(result.omega))
    return result


def assert_verified(result, folder):
    result.save(folder / "verified.h5", force=True)
    assert [check for check in verify(folder / "verified.h5") if not check.passed] == []


def reference_case(name, **solver):
    config = REFERENCE[name]["config"]
    model = {key: value for key, value in config["model"].items() if key != "kind"}
    return make_case(
        Spin1(**model), **config["grid"], **config["trap"], **config["solver"] | solver
    )


def assert_matches_reference(result, name):
    expected = REFERENCE[name]
    assert abs(result.ground.energy - expected["energy"]) < 1e-9
    np.testing.assert_allclose(result.ground.mu, expected["mu"], rtol=0, atol=1e-8)
    np.testing.assert_allclose(result.omega, expected["omega"], rtol=0, atol=1e-8)
