"""Small results, each solved once, and the command line without a new process."""

from dataclasses import replace
from functools import cache

from cases import make_case, solve_quietly

from parbdg import Case, Grid, Lab, Mixture, Output, Scalar, Solver, Spin1, Spin2, State, Trap
from parbdg.cli.main import main

CASES = {
    "ferro-1d": make_case(Spin1(50, -2, 0.5), [64], 8.0, modes=8),
    "antiferro-2d": make_case(Spin1(30, 2, 0.4), (36, 32), (7.0, 6.0), modes=24),
    "scalar-2d": make_case(Scalar(20), (32, 32), 6.0, modes=9),
    "uneven-3d": make_case(
        Spin1(20, 2, 0.4), (16, 12, 10), (4.5, 3.5, 3.0), (1, 1.3, 1.7), modes=8
    ),
    "mixture-1d": make_case(Mixture([[40, 60], [60, 40]], [0.5, 0.5]), [64], 8.0, modes=5),
    "lab-1d": Case(
        Spin1(magnetization=0.3),
        grid=Grid([64]),
        solver=Solver(modes=4),
        lab=Lab(species="Na-23", atom_number=500, trap_hz=[10.0], tight_hz=[1000.0, 1000.0]),
    ),
}
# These are for pictures alone.
_MORE = {
    "vortex-2d": replace(
        make_case(Scalar(20), (32, 32), 5.5, modes=3, tolerance=1e-7), state=State("(x + 1j*y)**2")
    ),
    "soliton-1d": replace(make_case(Scalar(20), [64], 8.0, modes=3), state=State("x")),
    "ideal-1d": replace(make_case(Scalar(0), [48], 6.0, 1, "x**4 / 9", modes=2), state=State("x")),
    "cigar-3d": make_case(Scalar(5), (20, 10, 10), (5, 0.4, 0.4), (1, 150, 150), modes=1),
    "uniform-1d": make_case(Scalar(30), [32], 5.0, 0.0, modes=6),
    "state-alone": make_case(Spin2(40, 2, -3, 0.5), [32], 6.0, modes=0),
    "few-fields": replace(
        make_case(Scalar(20), [48], 7.0, modes=3, parity="o"), output=Output([2])
    ),
    "walls-1d": replace(
        make_case(Mixture([[9, 3], [3, 9]], [0.5, 0.5]), [64], 4.0, modes=0),
        trap=Trap(0.0, "x**8", component_potentials=["x", "0"]),
    ),
}


@cache
def solved(name):
    return solve_quietly((CASES | _MORE)[name])


def saved(name, directory, file="result.h5"):
    solved(name).save(directory / file)
    return directory / file


def command(*words):
    return main([str(word) for word in words])


def texts(figure):
    """All that is written on it."""
    return " ".join(
        " ".join(t.get_text().split()) for t in figure.findobj(lambda a: hasattr(a, "get_text"))
    )


def images(figure):
    return [image for axes in figure.axes for image in axes.images]


def dots(axes):
    """Their places, by label."""
    named = (each for each in axes.collections if not each.get_label().startswith("_"))
    return {each.get_label(): each.get_offsets().data for each in named}
