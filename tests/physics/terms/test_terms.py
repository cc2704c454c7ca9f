"""Every term against differences of its own energy, on real and on complex states."""

from contextlib import ExitStack
from copy import copy
from importlib import import_module
from pkgutil import iter_modules

import numpy as np
import pytest
from scipy.linalg import expm

from parbdg import Case, Dipoles, Grid, Mixture, Solver, Spin1, Spin2, Term, Trap
from parbdg.parallel.team import Team
from parbdg.physics import terms
from parbdg.physics.mean_field import MeanField
from parbdg.physics.problem import Discretisation
from parbdg.physics.symmetries import algebra
from parbdg.physics.terms.base import real_forms

GRID, SOLVER = Grid((44, 48), (6.0, 6.5)), Solver(1)
CASES = [
    Case(
        Spin2(3, 2, -5, "free", 0.3, rabi=0.6, detuning=0.2, lhy=4),
        Trap(),
        GRID,
        SOLVER,
        dipoles=Dipoles(2, tight_length=0.5),
    ),
    Case(
        Mixture([[9, 4], [4, 7]], [0.5, 0.5], masses=[1, 2.5]),
        Trap([1, 1.3], "x*y/3", ["x", "y**2"]),
        GRID,
        SOLVER,
        dipoles=Dipoles(3, [1, 2, 2], tight_length=0.5, moments=[1, -0.4]),
    ),
    Case(
        Spin1(3, 2, q=0.1, spin_orbit=[[1, 0.4, 0], [0.3, -1, 2]]),
        Trap(rotation=0.4),
        GRID,
        SOLVER,
        dipoles=Dipoles(2, tight_length=0.5, secular=False),
    ),
    Case(
        Mixture([[9, 4], [4, 7]]),
        Trap(velocity=[0.3, -0.5]),
        GRID,
        SOLVER,
        parameters={"g": 0.7},
        terms={
            "total": Term(energy="g*n**3"),
            "apart": Term(energy="(2 + sin(x + y))*n1**2*n2/(1 + n) + x*n2"),
            "linear": Term(energy="tanh(x)*n"),
            "kernel": Term(kernel="g*exp(-kx**2 - kx*ky - ky**2)"),
            "pair": Term(pair="1/sqrt(x**2 + 2*y**2)"),
            "raman": Term(coupling=[["y", "g*exp(2j*x)"], ["g*exp(-2j*x)", 0]]),
            "uniform": Term(coupling=[[1, 2j], [-2j, 0]]),
        },
    ),
]
PROBLEMS = [Discretisation(case, Team(), ExitStack()) for case in CASES]
TERMS = [pytest.param(p, term, id=term.name) for p in PROBLEMS for term in p.model.terms]


class Probe:
    """One term around a smooth random state."""

    def __init__(self, problem, term, parts):
        self.space, self.term = problem.space(problem.finest), term
        # A field needs a derivative and a potential; their share is taken off again.
        self.base = [t for t in problem.model.terms if t.name in ("kinetic", "potential")]
        self.numbers = np.random.default_rng(0).normal(
            size=(2, 3, parts * problem.model.components, 1, 1)
        )
        self.vector, self.change = self.state(), self.state(1)

    def state(self, which=0, compression=1.0):
        x, y = self.space.coordinates
        a, b, c = self.numbers[which]
        x = compression * x
        shape = (a + b * x / 4 + c * y / 4) * np.exp(-(x**2 + y**2) / 1.5)
        return shape * self.space.root_weights * compression**0.5

    def of(self, measure, vector):
        both, base = ([*self.base, *extra] for extra in ([self.twin], []))
        return measure(MeanField(both, self.space, vector)) - measure(
            MeanField(base, self.space, vector)
        )

    @property
    def twin(self):
        return copy(self.term)

    def energy(self, vector):
        return self.of(lambda field: sum(field.energies_and_gradient()[0].values()), vector)


def differences(function, step=2e-3):
    """The first and second derivative at 0."""
    steps = step * np.arange(-3, 4)
    _, first, second, *_ = np.polynomial.polynomial.polyfit(
        steps / step, list(map(function, steps)), 6
    )
    return first / step, 2 * second / step**2


def test_every_file_of_terms_is_tried():
    tried = {kind.__module__ for param in TERMS for kind in type(param.values[1]).__mro__}
    for module in iter_modules(terms.__path__):
        terms_of = getattr(
            import_module(name := f"{terms.__name__}.{module.name}"), "terms_of", None
        )
        assert any(list(terms_of(case)) for case in CASES) if terms_of else name in tried


@pytest.mark.parametrize(
    ("problem", "term", "parts"),
    [
        pytest.param(*param.values, parts, id=f"{param.id}-{parts}")
        for param in TERMS
        for parts in (1, 2)[not param.values[0].model.is_real :]
    ],
)
def test_derivatives_are_those_of_the_energy(problem, term, parts):
    probe = Probe(problem, term, parts)
    vector, change, mu = probe.vector, probe.change, np.zeros(problem.model.components)

    def curvature(imaginary):
        def measure(field):
            return field.hessian(mu, imaginary).apply(change[None], probe.space.even)

        return pytest.approx(2 * np.vdot(change, probe.of(measure, vector)), rel=2e-6, abs=1e-6)

    first, second = differences(lambda t: probe.energy(vector + t * change))
    gradient = probe.of(lambda field: field.energies_and_gradient()[1], vector)
    assert first == pytest.approx(2 * np.vdot(gradient, change), rel=1e-8, abs=1e-9)
    assert second == curvature(imaginary=False)
    if parts == 1:
        _, second = differences(lambda t: probe.energy(np.vstack([vector, t * change])))
        assert second == curvature(imaginary=True)
    virial, _ = differences(lambda t: probe.energy(probe.state(compression=1 + t)))
    assert virial == pytest.approx(term.virial(probe.space, vector, 0), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("problem", "term"), TERMS)
def test_symmetries_leave_the_energy_alone(problem, term):
    probe = Probe(problem, term, 2)
    for matrix in algebra([term], problem.model.components):
        turned = np.tensordot(real_forms([expm(0.7j * matrix)])[0], probe.vector, 1)
        assert probe.energy(turned) == pytest.approx(probe.energy(probe.vector), abs=1e-10)
