"""Seeded cases with users' own terms, and their modes from differences of the energy alone.

The formulas are evaluated by Python, so that this shares no code with the solver.
"""

from itertools import product

import numpy as np
import scipy.linalg
from oracle import Equations

from parbdg import Case, Grid, Mixture, Scalar, Solver, Spin1, Term, Trap


def evaluated(text, case, **variables):
    return eval(text, {**vars(np), **case.parameters, **variables})


def positions(coordinates):
    return dict(zip("xyz", coordinates, strict=False)) | {
        "r": sum(x**2 for x in coordinates) ** 0.5
    }


class OwnEquations(Equations):
    """A `pair` must be smooth and short in range. A `kernel` needs a periodic box."""

    def __init__(self, result):
        super().__init__(result)
        self.case = result.case
        self.places = [x.ravel() for x in np.broadcast_arrays(*self.x)]
        self.psi = self.phi.reshape(len(self.phi), -1).astype(complex)

    def _local_energy(self, rows):
        psi, position = rows[: len(self.psi)] + 1j * rows[len(self.psi) :], positions(self.places)
        position = {name: x.astype(np.longdouble) for name, x in position.items()}
        densities = {f"n{m + 1}": abs(part) ** 2 for m, part in enumerate(psi)}
        total = 0 * rows[0]
        for term in self.case.terms.values():
            if term.energy:
                n = sum(densities.values())
                total += evaluated(term.energy, self.case, n=n, **densities, **position)
            for (i, left), (j, right) in product(enumerate(psi), repeat=2) if term.coupling else ():
                entry = evaluated(term.coupling[i][j], self.case, **position)
                total += (left.conj() * entry * right).real
        return total

    def _local_hessian(self):
        rows = np.vstack([self.psi.real, self.psi.imag]).astype(np.longdouble)
        step, units = 1e-4 * np.sqrt(np.sum(rows**2, axis=0)), np.eye(len(rows))[..., None]

        def mixed(a, b, h):
            corners = product((1, -1), repeat=2)
            total = sum(s * t * self._local_energy(rows + h * (s * a + t * b)) for s, t in corners)
            return total / (4 * h**2)

        def extrapolated(a, b):
            return np.diag((4 * mixed(a, b, step) - mixed(a, b, 2 * step)) / 3).astype(float)

        return np.block([[extrapolated(a, b) for b in units] for a in units]) / 2

    def _interaction(self, term):
        """U between all points, times the volume of one."""
        if term.kernel:
            waves = {f"k{name}": k for name, k in positions(self.k).items()}
            symbol = evaluated(term.kernel, self.case, k=waves.pop("kr"), **waves)
            units = np.eye(len(self.places[0])).reshape(-1, *self.phi.shape[1:])
            return self.spectral(units, symbol).real.reshape(len(units), -1)
        apart = [np.subtract.outer(x, x) for x in self.places]
        for axis in np.flatnonzero(self.case.grid.periodic):
            width = self.case.grid.half_width[axis]
            apart[axis] = (apart[axis] + width) % (2 * width) - width
        values = evaluated(term.pair, self.case, **positions(apart))
        return (values + values.T) / 2 * self.volume

    def _moving(self, field):
        total = super()._moving(field)
        for speed, k in zip(self.case.trap.velocity or (), self.k, strict=False):
            total = total - speed * self.spectral(field, k * (abs(k) < abs(k).max()))
        return total

    def hessian(self):
        a, b = self._matrices()
        total = np.block([[(a + b).real, (b - a).imag], [(a + b).imag, (a - b).real]])
        rows = np.vstack([self.psi.real, self.psi.imag])
        slopes = np.hstack([np.diag(row) for row in rows])
        for term in self.case.terms.values():
            if term.kernel or term.pair:
                matrix = self._interaction(term)
                total += np.diag(np.tile(matrix @ np.sum(rows**2, axis=0), len(rows)))
                total += 2 * slopes.T @ matrix @ slopes
        return total + self._local_hessian()

    def frequencies(self, zero):
        """The moduli of all frequencies above `zero`, ascending."""
        real, imaginary = np.split(self.hessian(), 2)
        sizes = np.sort(abs(scipy.linalg.eigvals(np.vstack([imaginary, -real]))))[::2]
        return sizes[sizes > zero]


def assert_matches_differences(result, zero=2e-3, tolerance=2e-6):
    found = np.hypot(result.omega, result.growth_rate)[: result.case.solver.modes]
    expected = OwnEquations(result).frequencies(zero)[: len(found)]
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def _random_term(random, components, dimension, periodic):
    a, b, c = np.round(random.uniform(0.3, 1.5, 3), 2)
    last, other = f"n{components}", "y" if dimension > 1 else "x"
    # Functions of these have the period of a periodic box.
    x, y = (f"sin(pi*{name}/5)" if periodic else name for name in ("x", other))
    energies = [
        f"{10 * a}*n**3 - {b}*n**2",
        f"-{a}*n**1.5",
        f"{a}*n**2*log(n)",
        f"{5 * a}*n**2/(1 + {b}*n)",
        f"{3 * a}*({b}*n1 + {c}*{last})**2.5",
        f"{3 * a}*exp(-{x}**2 - {y}**2)*n1*{last}",
        f"{3 * a}*(1 + tanh({x} - {b}))*n**2",
        f"{a}*cos({x} + {b}*{y})*{last}",
    ]
    pairs = [
        f"{9 * a}*exp(-r**2/1.2)",
        f"-{3 * a}*exp(-r**2/{1 + b / 5})",
        f"{6 * a}*exp(-r**2 - x*{other}/4 + {b}*x)",
    ]
    kernels = [f"{9 * a}*cos(kx + {b}*k{other})*exp(-k**2/3)", f"-{2 * a}/(1 + k**4)"]
    links = [f"{a}", f"{a}*{x}", f"{a}*exp(-{x}**2)", f"{a}*({x} + 1j*{y})", f"{a}*exp(2j*pi*x/5)"]
    matrix = np.full((components, components), "0", object)
    matrix[-1, -1] = random.choice(["0", f"{b}", f"{b}*cos({y})"])
    if components > 1:
        matrix[0, 1] = str(random.choice(links))
        matrix[1, 0] = f"conj({matrix[0, 1]})"
    choices = [
        Term(energy=random.choice(energies)),
        Term(energy=random.choice(energies)),
        Term(kernel=random.choice(kernels)) if periodic else Term(pair=random.choice(pairs)),
        Term(coupling=matrix),
    ]
    return choices[random.integers(len(choices))]


def random_case(seed, dimension=1):
    random = np.random.default_rng(seed)
    components = int(random.integers(1, 4 if dimension == 1 else 3))
    periodic = bool(random.random() < 0.35)
    terms = {
        f"own_{index}": _random_term(random, components, dimension, periodic)
        for index in range(random.integers(1, 4))
    }
    is_mixed = any(term.coupling for term in terms.values())
    if components == 1:
        model = Scalar(random.uniform(3, 20))
    elif components == 3 and random.random() < 0.5:
        model = Spin1(
            random.uniform(8, 20), random.uniform(-2, 2), "free" if is_mixed else 0.3, 0.2
        )
    else:
        beta = random.uniform(2, 8) + np.diag(random.uniform(0, 8, components))
        shares = random.dirichlet([5] * components)
        model = Mixture(beta, None if is_mixed and components == 2 else shares)
    velocity = random.uniform(-0.8, 0.8, dimension) if random.random() < 0.2 else None
    trap = Trap(0 if periodic else 1.3, velocity=velocity)
    grid = Grid(
        [64] if dimension == 1 else [24, 24], 5 if periodic or dimension > 1 else 7, periodic
    )
    return Case(model, trap, grid, Solver(8), terms=terms)
