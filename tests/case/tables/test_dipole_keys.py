from dataclasses import replace

import numpy as np
import pytest
from case_checks import assert_survives
from scipy.constants import atomic_mass, h, hbar, mu_0, pi, value

from parbdg import Case, Dipoles, InputError, Lab, Mixture, Scalar, Spin1, Spin2, Trap, read_case
from parbdg.case import first_difference, parse_case, to_toml, with_overrides
from parbdg.sweeps.scan import Scan

PANCAKE = ["dipoles.beta=9", "dipoles.tight_length=0.25"]
DYSPROSIUM = Lab("164Dy", 1e4, [20, 30, 40], scattering_length=100)


def test_a_built_case_has_every_entry():
    case = Case(Mixture(np.eye(2), "free"), Trap([1]), dipoles=Dipoles(9, [3, 0, 4], False, 0.2))
    assert case.dipoles == Dipoles(9, (0.6, 0, 0.8), [False], (0.2, 0.2), (1, 1))
    assert replace(case, model=Scalar(1)).dipoles.moments == (1,)
    changed = with_overrides(case, ["dipoles.moments[1]=0.3", "dipoles.tight_length[1]=0.1"])
    assert (changed.dipoles.moments, changed.dipoles.tight_length) == ((1, 0.3), (0.2, 0.1))
    assert first_difference(case, changed) == "dipoles.tight_length ([0.2, 0.2] against [0.2, 0.1])"
    assert_survives(changed)
    spinor = Case(Spin1(9, 1), Trap([1, 1, 1]), dipoles=Dipoles(2))
    assert to_toml(spinor).endswith("[dipoles]\nbeta = 2.0\n")
    assert_survives(spinor)
    assert_survives(read_case("scalar-2d", [*PANCAKE, "trap.gamma=0", "dipoles.periodic=true"]))


def test_a_direction_reads_back_bit_for_bit():
    for vector in np.random.default_rng(0).normal(size=(200, 3)):
        dipoles = Dipoles(1, vector)
        assert replace(dipoles) == dipoles
        assert dipoles.direction == pytest.approx(vector / np.linalg.norm(vector))


def test_a_swept_direction_keeps_its_other_entries_as_written():
    cases = Scan.parse("dipoles.direction[0]=0:3:2").cases(
        "scalar-2d", [*PANCAKE, "dipoles.direction=[1,0,4]"]
    )
    assert [case.dipoles.direction for case in cases] == [(0, 0, 1), (0.6, 0, 0.8)]
    tilted = with_overrides(read_case("scalar-2d", PANCAKE), ["dipoles.direction[0]=0.75"])
    assert tilted == cases[1]


@pytest.mark.parametrize(
    ("source", "overrides", "message"),
    [
        ("scalar-2d", "dipoles.beta=none", "dipoles.beta is missing"),
        ("scalar-2d", "dipoles.direction=[0,0,0]", "dipoles.direction must not be zero"),
        ("scalar-2d", "dipoles.direction=[0,1]", "dipoles.direction must be three numbers"),
        ("scalar-2d", "dipoles.tight_length=none", "dipoles.tight_length is missing.*along z"),
        ("ferro-1d", "dipoles.tight_length=[1]", "dipoles.tight_length has 1 .*y and z"),
        ("ferro-3d", "", "dipoles.tight_length is for 1D and 2D"),
        ("scalar-2d", "dipoles.moments=[1]", "dipoles.moments is for mixtures"),
        ("mixture-immiscible-1d", "dipoles.moments=[1]", "dipoles.moments must have 2"),
        ("scalar-2d", "dipoles.secular=true", "dipoles.secular is for spinors"),
        ("ferro-1d", "dipoles.secular=false", "model.magnetization cannot be held.*secular"),
        ("ferro-1d", "dipoles.direction=[1,0,0]", "dipoles.direction has no meaning"),
        ("scalar-2d", "dipoles.periodic=true", "dipoles.periodic is true along x"),
        ("scalar-2d", "dipoles.periodic=[false]", "dipoles.periodic = .* is 1D"),
        ("scalar-2d", "trap.gamma=[1,0]", "dipoles.periodic is false along y"),
        (
            "scalar-2d",
            "trap.gamma=0 model.lhy=1 dipoles.periodic=true grid.half_width=auto",
            "grid.half_width is missing",
        ),
        ("sodium-1d", "", "lab.a_dd is missing"),
        ("sodium-1d", "lab.a_dd=1", "dipoles.beta cannot be given together"),
        ("sodium-1d", "lab.a_dd=[1,1,1]", "lab.a_dd must be one number"),
    ],
)
def test_faults_are_named(source, overrides, message):
    with pytest.raises(InputError, match=rf"^(line \d+: )?{message}"):
        read_case(source, PANCAKE + overrides.split())


@pytest.mark.parametrize(
    ("species", "a_dd"),
    [("Cr", 15.1), ("Dy-162", 129.2), ("Dy-164", 130.8), ("Er-166", 65.4), ("Er-168", 66.2)],
)
def test_a_dipolar_species_switches_dipoles_on(species, a_dd):
    case = Case(Scalar(), lab=Lab(species, 100, [20, 20], 500, scattering_length=100))
    assert 100 * case.dipoles.beta / case.model.beta == pytest.approx(a_dd, abs=0.05)
    assert case.dipoles.tight_length == pytest.approx([0.2])
    assert "[dipoles]" not in to_toml(case)
    assert_survives(case)


def test_dipoles_that_are_switched_off_remember_their_direction():
    on = Case(Scalar(), lab=replace(DYSPROSIUM, a_dd=130), dipoles=Dipoles(direction=[1, 0, 0]))
    for off in (with_overrides(on, ["lab.a_dd=0"]), replace(on, lab=replace(on.lab, a_dd=0))):
        assert off.dipoles is None
        assert with_overrides(off, ["lab.a_dd=130"]) == replace(off, lab=on.lab) == on
        assert_survives(off)
    assert replace(on, lab=replace(DYSPROSIUM, species="Rb")).dipoles is None


def test_a_polarised_spinor_has_the_dipoles_of_a_scalar_gas():
    lab = Lab("Rb", 1e4, [20, 20, 20], a_dd=0.7)
    scalar, one, two = (Case(kind(), lab=lab).dipoles.beta for kind in (Scalar, Spin1, Spin2))
    assert scalar == one == 2**2 * two


@pytest.mark.parametrize(("species", "tight"), [("Cr", None), ("Er-168", 500)])
def test_a_mixture_of_species_matches_a_calculation_in_si_units(species, tight):
    hertz = [20, 20] if tight else [20, 20, 20]
    lab = Lab(["Na", "Dy-164", species], 1e4, hertz, tight, scattering_length=np.eye(3))
    case = Case(Mixture(populations="free"), lab=lab)
    dipoles, size = case.dipoles, case.units.micrometres * 1e-6
    moments = np.array([0, 9.93, 6.98 if tight else 6]) * value("Bohr magneton")
    expected = 1e4 * mu_0 * np.outer(moments, moments) / 3 / (h * 20 * size ** len(hertz))
    if tight:
        width = np.sqrt(hbar / (np.sqrt(22.98977 * 163.92918) * atomic_mass * 2 * pi * tight))
        expected /= np.sqrt(2 * pi) * width
        assert dipoles.tight_length == pytest.approx([width / size])
        with pytest.raises(InputError, match=r"^lab\.species.*solve it in 3D"):
            with_overrides(case, ["lab.species[2]=Cr"])
    found = dipoles.beta * np.outer(dipoles.moments, dipoles.moments)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert_survives(case)
    assert with_overrides(case, ["lab.a_dd=0"]).dipoles is None
    with pytest.raises(InputError, match=r"^lab\.a_dd must be a list of 3"):
        with_overrides(case, ["lab.a_dd=130"])


@pytest.mark.parametrize("epsilon", [0.5, 1, 1.4])
def test_dipoles_raise_the_lhy_term(epsilon):
    lab = replace(DYSPROSIUM, lhy=True)
    plain, raised = (Case(Scalar(), lab=replace(lab, a_dd=a)).model.lhy for a in (0, 100 * epsilon))
    u = (np.arange(100_000) + 0.5) / 100_000
    assert raised / plain == pytest.approx(np.mean((1 + epsilon * (3 * u**2 - 1) + 0j) ** 2.5).real)


def test_periodic_axes_have_two_names():
    tube = """
    model = {kind = "scalar", beta = 10}
    trap = {gamma = [1, 1, 0]}
    grid = {half_width = 4, periodic = [false, false, true]}
    dipoles = {beta = 2}
    """
    case = parse_case(tube)
    assert case.dipoles.periodic == case.grid.periodic == (False, False, True)
    assert case.grid.resized([8, 8, 16], 5).periodic == case.grid.periodic
    assert parse_case(to_toml(case)) == case
    slab = case.with_overrides({"trap.gamma[1]": 0, "dipoles.periodic": [False, True, True]})
    assert slab.dipoles.periodic == slab.grid.periodic == (False, True, True)
    with pytest.raises(InputError, match=r"another name for grid\.periodic"):
        parse_case(tube.replace("beta = 2", "beta = 2, periodic = false"))
    with pytest.raises(InputError, match=r"grid\.periodic is true along x"):
        case.with_overrides({"grid.periodic": True})
