"""Seeded random cases whose states are complex or excited, small enough for dense methods."""

import numpy as np

from parbdg import Case, Grid, Mixture, Scalar, Solver, Spin1, Spin2, State, Trap

ROUGH = [None, None, "1.5*exp(-r**2)", "0.7*cos(3*x)", "0.4*exp(-(x-0.5)**2)", "2*(abs(x)>2.2)"]


def excited_case(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    def number(low, high):
        return round(random.uniform(low, high), 2)

    beta, rotation, imprint = number(3, 50), 0.0, None
    mixture = [[beta, cross := beta * number(0.2, 1.4)], [cross, 1.1 * beta]]
    spin1 = {"beta_n": beta, "beta_s": beta * number(-0.2, 0.2), "q": number(-0.5, 0.5)}
    line, kind = Grid([pick(48, 64, 72)], [7.0]), seed % 8
    plane = Grid([pick(20, 22), 20], [4.6, 4.6])
    if kind == 0:
        model, grid, imprint = Scalar(beta), line, pick("x", "x**2 - 1", "x**3 - 2*x")
    elif kind == 1:
        model, grid, imprint = Mixture(mixture, [0.6, 0.4]), line, pick(["x", "1"], ["1", "1"], "x")
    elif kind == 2:
        imprint = pick(["0", "1", "0"], ["1", "0", "1"], ["x", "1", "x"], ["1", "0", "x"])
        model, grid = Spin1(**spin1), line
    elif kind == 3:
        coupled = {"spin_orbit": [[0, 0, number(0.5, 3)]], "rabi": number(0, 3)}
        model, grid = pick(Mixture(mixture, **coupled), Spin1(**spin1, **coupled)), line
    elif kind == 4:
        spin2 = Spin2(beta, beta * number(0.01, 0.1), beta * number(-0.3, 0.4), number(0, 1.5))
        model, grid = spin2, Grid([40], [6.5])
    elif kind == 5:
        model, grid, imprint = Scalar(beta), plane, pick("x + 1j*y", "(x + 1j*y)**2", "x", "x*y")
    elif kind == 6:
        model, grid, rotation = Scalar(beta), plane, number(0.2, 0.7)
    else:
        model, grid = Scalar(beta), plane
        rotation, imprint = number(-0.4, 0.4), pick("x + 1j*y", "(x + 1j*y)**3", "1")
    gamma = [1.0, pick(1.0, 1.0, 1.15)][: len(grid.points)]
    solver = Solver(int(random.integers(1, 12)), symmetry=pick(True, True, False))
    return Case(
        model, Trap(gamma, pick(*ROUGH), rotation=rotation), grid, solver, state=State(imprint)
    )
