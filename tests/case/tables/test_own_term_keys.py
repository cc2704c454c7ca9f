"""[parameters], [terms.NAME] and what [lab] gives them."""

import pickle

import numpy as np
import pytest
from scipy.constants import atomic_mass, h, hbar, pi, value

from parbdg import Case, Grid, InputError, Lab, Mixture, Scalar, Spin1, Term, Trap, read_case
from parbdg.case import first_difference, parse_case, sample_potential, to_toml
from parbdg.sweeps.scan import Scan

TEXT = """\
[model]
kind = "mixture"
beta = [[3, 1], [1, 3]]
[trap]
gamma = [1]
potential = "V0*exp(-x**2/lambda)"
component_potentials = ["none", "-V0"]
velocity = 0.5
[grid]
points = 16
half_width = 4
[solver]
modes = 2
[parameters]
V0 = 6
lambda = 2
k = 0.7
[terms.Three-Body]
energy = "V0*n1**3"
[terms.raman]
coupling = [[0, "exp(1j*k*x)"], ["exp(-1j*k*x)", 0.5]]
"""
CASE = parse_case(TEXT)


def test_a_case_keeps_the_names_as_written_and_reads_back():
    assert CASE.parameters == {"V0": 6, "lambda": 2, "k": 0.7}
    assert CASE.terms["Three-Body"] == Term(energy="V0*n1**3")
    assert parse_case(to_toml(CASE)) == CASE == pickle.loads(pickle.dumps(CASE))
    assert hash(parse_case(TEXT)) == hash(CASE)


def test_overrides_and_sweeps_reach_parameters_and_terms():
    x, whole = np.arange(-4, 4, 0.5), (slice(0, 16),)
    for case, height in zip(Scan.parse("parameters.V0=1:2:2").cases(CASE, []), (1, 2), strict=True):
        np.testing.assert_allclose(sample_potential(case, whole), height * np.exp(-(x**2) / 2))
        np.testing.assert_allclose(sample_potential(case, whole, 1), -height)
        assert first_difference(case, CASE) == f"parameters.V0 ({height}.0 against 6.0)"
    changed = CASE.with_overrides(
        ["terms.three_body=none", "terms.raman.coupling[1][1]=g", "parameters.g=2"]
    )
    assert list(changed.terms) == ["raman"] and changed.terms["raman"].coupling[1][1] == "g"
    assert first_difference(CASE, changed).startswith("terms.Three-Body.energy")
    for added in ({"terms": {"u": Term(pair="r")}}, ["terms.u.pair=r"], ['terms.u={pair="r"}']):
        assert CASE.with_overrides(added).terms["u"] == Term(pair="r")


def test_couplings_free_what_they_mix():
    link = {"link": Term(coupling=[[0, "g", 0], ["g", 0, 0], [0, 0, 0]])}
    tables = {"trap": Trap([1]), "parameters": {"g": 0}, "terms": link}
    assert CASE.model.populations == "free"
    assert Case(Spin1(1, 1), **tables).model.magnetization == "free"
    assert Case(Mixture(np.eye(3), [0.1, 0.2, 0.7]), **tables).model.populations == (0.1, 0.2, 0.7)
    with pytest.raises(InputError, match="gives no atoms to the components"):
        Case(Mixture(np.eye(3), [0, 0, 1]), **tables)


@pytest.mark.parametrize("energy", ["n**1.5", "n**2*log(n)", "n1*n2/n", "1 + n**1.01", "sqrt(1-n)"])
def test_energies_with_a_limit_at_zero_density_are_taken(energy):
    assert CASE.with_overrides({"terms.u.energy": energy}).terms["u"].energy == energy


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("terms.u.energy=1/n", "energy is not finite at n = 0"),
        ("terms.u.energy=log(n)", "energy is not finite at n = 0"),
        ("terms.u.energy=(n1 - n2)**1.5", "energy is not finite at n"),
        ("terms.u.energy=n*log(n)", "has a derivative that is not finite at n = 0"),
        ("terms.u.energy=n1*sqrt(n2)", "has a derivative that is not finite at n2 = 0"),
        ("terms.u.energy=n3**2", "unknown name 'n3'; this formula may use n, n1, n2, x"),
        ("terms.u.energy=y*n", "uses y, but the case is 1D"),
        ("terms.u.energy=1j*n", "only real numbers"),
        ("terms.u.energy=open('a')", "unknown function 'open'"),
        ("terms.u.energy=Hz*n", r"need a \[lab\] table"),
        ("terms.u.energy=[1]", "must be a formula"),
        ("terms.u.kernel=ky", "uses ky, but the case is 1D"),
        ("terms.u.kernel=r", "unknown name 'r'"),
        ("terms.u.kernel=exp(-k)", "uses k, which is one of its variables and a parameter too"),
        ("terms.u.pairs=r", "did you mean pair"),
        ("terms.raman.pair=r", "exactly one of.*has pair and coupling"),
        ("terms.u=none", "no such term"),
        ("terms.kinetic.energy=n", "name of a built-in energy"),
        ("terms.a/b.energy=n", "a name is made of"),
        ("terms.u.coupling=[[1]]", r"1 row\(s\), but the gas has 2"),
        ("terms.u.coupling=[1, 2]", "square matrix"),
        ("terms.raman.coupling[1][0]=exp(1j*k*x)", "Hermitian, but at x = .*row 1, column 2"),
        ("terms.raman.coupling[0][0]=1j", "row 1, column 1 is 0.1j, which is not real"),
        ("terms.raman.coupling[0][1]=i*x", "imaginary unit is written 1j"),
        ("model.populations=[0.5, 0.5]", "cannot be held.*terms.raman.coupling mixes"),
        ("parameters.lamda=3", "in no formula of the case; did you mean lambda"),
        ("parameters.v0=none", "unknown name 'v0'"),
        ("parameters.v0=high", "must be a number"),
        ("parameters.E=1", "already has a meaning"),
        ("parameters.2a=1", "cannot stand in a formula"),
        ("trap.velocity=[1, 2]", "is 2D, but"),
    ],
)
def test_bad_terms_are_refused(override, message):
    with pytest.raises(InputError, match=message):
        parse_case(TEXT, [override])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("V0*n1**3", "1/n", "line 19: terms.Three-Body.energy is not finite"),
        ("k = 0.7", "k = 0.7\nK = 1", "line 18: parameters.K is given twice"),
        ("[terms.Three-Body]", "[terms]", "terms.energy must be a table with a name of its own"),
    ],
)
def test_errors_in_a_file_name_their_line(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_case(TEXT.replace(old, new))


def test_lab_gives_two_components_the_lhy_energy_of_petrov():
    case = read_case("potassium-droplet-3d")
    atoms, mass = case.lab.atom_number, case.lab.atoms[0].mass * atomic_mass
    couplings = 4 * pi * hbar**2 / mass * np.diag(case.lab.scattering_length) * value("Bohr radius")
    n, volume = np.array([0.3, 0.2]), (1e-6 * case.units.micrometres) ** 3
    density = 8 / (15 * pi**2) * mass**1.5 / hbar**3 * (couplings @ n * atoms / volume) ** 2.5
    energy = 0.4 * case.model.lhy * (case.model.lhy_weights @ n) ** 2.5
    assert energy == pytest.approx(density * volume / atoms / (h * case.units.hertz), rel=1e-9)
    assert case.with_overrides(["lab.lhy=false", "lab.trap_hz=9"]).model.lhy_weights is None
    with pytest.raises(InputError, match="two of one mass"):
        case.with_overrides(['lab.species=["K-41", "Rb-87"]'])


def test_lab_gives_a_velocity():
    lab = Lab("Rb-87", 100, [0], 1000, velocity_um_per_ms=2)
    case = Case(Scalar(), grid=Grid(None, 9), lab=lab)
    hbar_over_mass = hbar / (lab.atoms[0].mass * atomic_mass) * 1e9  # um^2 / ms
    assert case.trap.velocity == pytest.approx([2 / hbar_over_mass])
    assert parse_case(to_toml(case)) == case
