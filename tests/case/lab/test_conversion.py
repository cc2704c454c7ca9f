from dataclasses import replace

import numpy as np
import pytest
from case_checks import assert_survives
from scipy.constants import atomic_mass, h, hbar, pi, value

from parbdg.case import (
    Case,
    Grid,
    Lab,
    Mixture,
    Scalar,
    Spin1,
    Spin2,
    Trap,
    first_difference,
    parse_case,
    read_case,
    sample_potential,
    to_toml,
    with_overrides,
)
from parbdg.errors import InputError

RUBIDIUM = 86.909180527 * atomic_mass


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_couplings_match_a_calculation_in_si_units(dimension):
    hertz = [50.0, 20.0, 900.0] if dimension > 1 else [20.0, 700.0, 900.0]
    case = Case(Spin1(), lab=Lab("87Rb", 1e4, hertz[:dimension], hertz[dimension:] or None))
    lengths = np.sqrt(hbar / (RUBIDIUM * 2 * pi * np.array(hertz)))
    per_bohr = 1e4 * 4 * pi * hbar**2 * value("Bohr radius") / RUBIDIUM
    per_bohr /= np.prod(np.sqrt(2 * pi) * lengths[dimension:]) * h * 20 * lengths.max() ** dimension
    assert case.model.beta_n == pytest.approx(per_bohr * (101.8 + 2 * 100.4) / 3, rel=1e-12)
    assert case.model.beta_s == pytest.approx(per_bohr * (100.4 - 101.8) / 3, rel=1e-12)
    assert case.trap.gamma == tuple(f / 20 for f in hertz[:dimension])
    assert case.units.micrometres == pytest.approx(lengths.max() * 1e6)
    assert (case.units.hertz, case.units.seconds) == (20, 1 / (40 * pi))


@pytest.mark.parametrize(
    ("species", "hertz"), [("Rb-87", 71.89), ("sodium", 277.3), ("li7", 611.7)]
)
def test_zeeman_energy_at_one_gauss(species, hertz):
    case = Case(Spin1(), lab=Lab(species, 100, [10, 10, 10], field_gauss=1))
    assert case.model.q * 10 == pytest.approx(hertz, rel=2e-4)


def test_scalar_and_mixture_share_the_coupling():
    lab = Lab("Na-23", 1e4, [10, 10, 10], scattering_length=50)
    beta = Case(Scalar(), lab=lab).model.beta
    matrix = replace(lab, scattering_length=[[50, 25], [25, 100]])
    mixture = Case(Mixture(populations=[0.3, 0.7]), lab=matrix)
    np.testing.assert_allclose(mixture.model.beta, beta * np.array([[1, 0.5], [0.5, 2]]))
    assert parse_case(to_toml(mixture)) == mixture


def test_a_lab_case_can_be_changed_and_stored():
    case = replace(read_case("sodium-1d"), grid=Grid(64, 12))
    assert parse_case(to_toml(case)) == case
    doubled = with_overrides(case, ["lab.atom_number=4000"])
    assert doubled == replace(case, lab=replace(case.lab, atom_number=4000))
    assert doubled.model.beta_n == pytest.approx(2 * case.model.beta_n)
    assert first_difference(case, doubled) == "lab.atom_number (2000.0 against 4000.0)"
    assert with_overrides(case, ["lab.field_gauss=none", "lab.q_hz=-5"]).model.q == -0.5


def test_micrometres_and_hertz_in_a_box_and_a_formula():
    lab = Lab("Rb-87", 100, [0], tight_hz=1000, half_width_um=32)
    case = Case(Scalar(), Trap(potential="2*Hz*x/um"), Grid(64), lab=lab)
    assert case.grid.half_width == pytest.approx([32])
    hertz = sample_potential(case, (slice(None),)) * case.units.hertz
    np.testing.assert_allclose(hertz, 2 * np.arange(-32, 32))
    assert replace(case, grid=Grid(64, case.grid.half_width)) == parse_case(to_toml(case))


def test_spin2_couplings_give_each_channel_its_scattering_length():
    lab = Lab("Rb-87", 100, [10, 10, 10], field_gauss=1)
    case = Case(Spin2(), lab=lab)
    model, per_bohr = (
        case.model,
        Case(Scalar(), lab=replace(lab, field_gauss=None)).model.beta / 100.4,
    )
    # F_1 . F_2 is S (S + 1) / 2 - 6 in a pair of total spin S, and |A|^2 projects onto S = 0.
    for total, a in ((0, 87.93), (2, 91.28), (4, 99.18)):
        beta = (
            model.beta_n + model.beta_s * (total * (total + 1) / 2 - 6) + model.beta_p * (not total)
        )
        assert beta == pytest.approx(per_bohr * a, rel=1e-12)
    assert model.q == -Case(Spin1(), lab=lab).model.q
    assert_survives(case)


def frozen_integral(hertz, *clouds):
    """Of a product of ground-state densities, each (mass, power), in the first mass's trap."""
    stiffness = clouds[0][0] * (2 * pi * hertz) ** 2
    z, product = np.linspace(-1e-5, 1e-5, 20001), 1
    for mass, power in clouds:
        density = np.exp(-np.sqrt(mass * stiffness) * z**2 / hbar)
        product = product * (density / np.trapezoid(density, z)) ** power
    return np.trapezoid(product, z)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_two_species_and_the_lhy_term_match_a_calculation_in_si_units(dimension):
    tight, bohr = [700.0, 900.0][dimension - 1 :], value("Bohr radius")
    lengths, masses = [[100, 30], [30, 60]], [RUBIDIUM, 40.961825256 * atomic_mass]
    lab = Lab(["Rb", "41K"], 1e4, [20] * dimension, tight or None, scattering_length=lengths)
    case = Case(Mixture(populations="free"), lab=lab)
    size = case.units.micrometres * 1e-6
    for i, j in np.ndindex(2, 2):
        g = 2 * pi * hbar**2 * lengths[i][j] * bohr * (1 / masses[i] + 1 / masses[j])
        for f in tight:
            g *= frozen_integral(f, (RUBIDIUM, 0), (masses[i], 1), (masses[j], 1))
        assert case.model.beta[i][j] == pytest.approx(1e4 * g / (h * 20 * size**dimension))
    assert case.model.masses == pytest.approx([1, masses[1] / RUBIDIUM])
    assert_survives(case)
    by_mass = replace(lab, species=None, mass=np.array(masses) / atomic_mass)
    np.testing.assert_allclose(replace(case, lab=by_mass).model.beta, case.model.beta)

    drop = Case(Scalar(), lab=replace(lab, species="Rb", scattering_length=100, lhy=True))
    a = 100 * bohr
    strength = 32 / 3 * (4 * pi * hbar**2 * a / RUBIDIUM) * np.sqrt(a**3 / pi)
    strength *= np.prod([frozen_integral(f, (RUBIDIUM, 2.5)) for f in tight])
    assert drop.model.lhy == pytest.approx(strength * (1e4 / size**dimension) ** 1.5 / (h * 20))
    assert_survives(drop)
    assert replace(drop, lab=replace(drop.lab, lhy=False)).model.lhy == 0


def test_rabi_coupling_in_hertz():
    lab = Lab("Na", 100, [10, 10, 10], scattering_length=np.eye(2), rabi_hz=5, detuning_hz=-20)
    case = Case(Mixture(lhy=3), lab=lab)
    assert case.model == Mixture(case.model.beta, "free", rabi=0.5, detuning=-2, lhy=3)
    assert_survives(case)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("model.beta_n=1", "model.beta_n cannot be given together.*atom_number"),
        ("model.q=0", "lab.q_hz"),
        ("trap.gamma=1", "lab.trap_hz"),
        ("lab.q_hz=1", "give one"),
        ("lab.q=1", "did you mean lab.q_hz"),
        ("lab.species=Rb-83", "one of Rb-87"),
        ("lab.species=K", "one of K-39, K-41, not"),
        ("lab.species=cesium", "lab.a0 is missing.*Cs-133"),
        ("lab.species=K-39 lab.a0=1 lab.a2=1", "no hyperfine data.*lab.q_hz"),
        ('lab.species=["Na","Rb"]', "lab.species is a list"),
        ("lab.mass=23", "give one"),
        ("lab.mass_amu=23", "did you mean lab.mass"),
        ("lab.a4=1", "lab.a4 is for spin2"),
        ("lab.lhy=true", "give model.lhy"),
        ("lab.rabi_hz=1", "model.magnetization cannot be held"),
        ("lab.detuning_hz=1 model.detuning=1", "sets it from lab.detuning_hz"),
        ("lab.atom_number=none", "atom_number is missing"),
        ("lab.tight_hz=none", "tight_hz is missing"),
        ("lab.tight_hz=[1000]", "2 value"),
        ("lab.tight_hz=5", "not frozen out"),
        ("lab.trap_hz=[1,2,3]", "has three axes"),
        ("lab.scattering_length=50", "lab.a0 and lab.a2"),
        ("lab.half_width_um=9 grid.half_width=9", "lab.half_width_um"),
        ("model.kind=scalar model.magnetization=none", "field_gauss is for spin1"),
    ],
)
def test_meaningless_combinations(overrides, message):
    with pytest.raises(InputError, match=message):
        read_case("sodium-1d", overrides.split())
