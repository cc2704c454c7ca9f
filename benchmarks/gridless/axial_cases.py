"""Seeded random cases that are symmetric about z, beside the same cases on a Cartesian grid.

That grid is the one which the axial result's fields are summed on. The exit status is 1 if a
frequency or a label differs.
"""

import warnings
from collections.abc import Callable
from time import process_time

import numpy as np

from benchmarks.gridless.family import Config, Dice, drawn_case
from benchmarks.shared.command import count, exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure
from parbdg import Case, GridWarning, Result, solve

# For the energy and the frequencies; and for sums of strengths, weights and sizes.
_ALLOWED, _ALLOWED_IN_OBSERVABLES = 1e-7, 1e-5


def _trap(dice: Dice) -> dict[str, object]:
    return {"gamma": dice.pick([1.0, 1.0], [1.0, 1.0, dice.number(0.7, 2.5)])}


def _scalar(dice: Dice) -> Config:
    trap = dice.pick(_trap(dice), {"gamma": [1.0, 1.0, 1.0]})
    return {"model": {"kind": "scalar", "beta": dice.number(5, 200)}, "trap": trap}


def _barrier(dice: Dice) -> Config:
    trap = _trap(dice)
    trap["potential"] = f"{dice.number(1, 8)}*exp(-(x**2 + y**2)/{dice.number(0.7, 2)})"
    if trap["gamma"] != [1.0, 1.0]:
        trap["potential"] = f"{trap['potential']} + {dice.pick(0, 0.3)}*z"
    return {"model": {"kind": "scalar", "beta": dice.number(10, 100)}, "trap": trap}


def _vortex(dice: Dice) -> Config:
    trap = _trap(dice) | {"rotation": dice.pick(0.0, dice.number(0.1, 0.5))}
    imprint = dice.pick("x + 1j*y", "x - 1j*y", "(x + 1j*y)**2")
    model = {"kind": "scalar", "beta": dice.number(5, 50)}
    return {"model": model, "trap": trap, "state": {"imprint": imprint}}


def _rotating(dice: Dice) -> Config:
    trap = {"gamma": [1.0, 1.0], "rotation": dice.number(0.1, 0.6)}
    return {"model": {"kind": "scalar", "beta": dice.number(10, 80)}, "trap": trap}


def _soliton(dice: Dice) -> Config:
    trap = {"gamma": [1.0, 1.0, dice.pick(1.0, dice.number(0.5, 0.9))]}
    model = {"kind": "scalar", "beta": dice.number(3, 30)}
    return {"model": model, "trap": trap, "state": {"imprint": "z"}}


def _mixture(dice: Dice) -> Config:
    first, second = dice.number(20, 60), dice.number(20, 60)
    cross = round(dice.number(0.3, 1.3) * (first * second) ** 0.5, 2)
    share = dice.number(0.3, 0.7)
    model = {
        "kind": "mixture",
        "beta": [[first, cross], [cross, second]],
        "populations": [share, round(1 - share, 2)],
        "masses": [1.0, dice.pick(1.0, 1.7)],
    }
    state = dice.pick({}, {"state": {"imprint": ["x + 1j*y", "1"]}})
    return {"model": model, "trap": {"gamma": [1.0, 1.0]}} | state


def _spinor(dice: Dice) -> Config:
    model = {
        "kind": "spin1",
        "beta_n": dice.number(20, 100),
        "beta_s": dice.pick(-1, 1) * dice.number(0.5, 3),
        "magnetization": dice.pick(0.0, dice.number(0.1, 0.6), 1.0),
        "q": dice.pick(0.0, dice.number(0.02, 0.3)),
    }
    return {"model": model, "trap": _trap(dice)}


def _dipolar(dice: Dice) -> Config:
    beta, trap = dice.number(20, 100), _trap(dice)
    dipoles = {"beta": round(beta * dice.number(0.2, 0.95), 2)}
    if trap["gamma"] == [1.0, 1.0]:
        dipoles["tight_length"] = dice.number(0.2, 0.6)
    model = {"kind": "scalar", "beta": beta, "lhy": dice.pick(0.0, dice.number(5, 30))}
    return {"model": model, "trap": trap, "dipoles": dipoles}


def _own_term(dice: Dice) -> Config:
    energy = f"{dice.number(20, 200)}*n**3*(1 + {dice.pick(0, 0.5)}*exp(-r**2))"
    model = {"kind": "scalar", "beta": dice.number(5, 50)}
    return {"model": model, "trap": _trap(dice), "terms": {"three_body": {"energy": energy}}}


KINDS: dict[str, Callable[[Dice], Config]] = {
    "scalar": _scalar,
    "barrier": _barrier,
    "vortex": _vortex,
    "rotating": _rotating,
    "soliton": _soliton,
    "mixture": _mixture,
    "spinor": _spinor,
    "dipolar": _dipolar,
    "own-term": _own_term,
}


def axial_case(kind: str, seed: int) -> Case:
    return drawn_case(KINDS[kind], seed, mode_counts=(4, 7, 11))


def _labels(result: Result, multiplet: int) -> list[tuple[object, ...]]:
    return sorted(
        (mode.parity, mode.branch, mode.angular_momentum or 0, mode.krein, mode.l_z_text)
        for mode in result.modes
        if mode.multiplet == multiplet
    )


def _sums(result: Result, multiplet: int) -> list[float]:
    """What does not depend on the basis inside a multiplet."""
    rows = [
        [mode.depletion, *mode.strengths.values(), *mode.branch_weights.values()]
        for mode in result.modes
        if mode.multiplet == multiplet
    ]
    return list(np.sum(rows, axis=0))


def differences(axial: Result, cartesian: Result) -> list[str]:
    """The names of the outputs that differ."""
    if len(axial.omega) != len(cartesian.omega):
        return ["count of modes"]

    def are_close(first: object, second: object, allowed: float = _ALLOWED_IN_OBSERVABLES) -> bool:
        return np.allclose(np.asarray(first), np.asarray(second), allowed, allowed, equal_nan=True)

    ours, theirs = axial.ground, cartesian.ground
    # The cut may run through the last multiplet, and then chooses among equals.
    whole = range(1, axial.modes[-1].multiplet)
    agreement = {
        "energy": are_close(ours.energy, theirs.energy, _ALLOWED),
        "omega": are_close(axial.omega, cartesian.omega, _ALLOWED),
        "growth rate": are_close(axial.growth_rate, cartesian.growth_rate, _ALLOWED),
        "energy terms": are_close([*ours.energy_terms.values()], [*theirs.energy_terms.values()]),
        "size": are_close(ours.rms_size, theirs.rms_size),
        "density": are_close(np.abs(ours.phi) ** 2, np.abs(theirs.phi) ** 2),
        "phase": ours.phase == theirs.phase,
        "stability": ours.stability == theirs.stability,
        "negative directions": ours.negative_directions == theirs.negative_directions,
        "zero modes": len(axial.nullspace()) == len(cartesian.nullspace()),
        "labels": all(_labels(axial, n) == _labels(cartesian, n) for n in whole),
    }
    if agreement["labels"]:
        agreement["sums"] = all(are_close(_sums(axial, n), _sums(cartesian, n)) for n in whole)
    return [name for name, agrees in agreement.items() if not agrees]


def main() -> bool:
    parser = new_parser(__doc__, time_limit=None)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--seeds", type=count, default=4, help="cases of each kind (default: 4)")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    results = Results(arguments.output, "axial-cases")
    table = Table("kind", "seed", "solved in", "seconds", "Cartesian, seconds", "differences")
    warnings.simplefilter("ignore", GridWarning)
    for kind in arguments.kinds:
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
            start = process_time()
            axial = solve(axial_case(kind, seed))
            middle = process_time()
            found = differences(axial, solve(axial.case)) if axial.is_axial else []
            seconds = [middle - start, process_time() - middle]
            results.add({"kind": kind, "seed": seed, "seconds": seconds, "differences": found})
            route = "(r, z)" if axial.is_axial else "x, y, z"
            table.row(kind, seed, route, *map(figure, seconds), ", ".join(found))
    return not any(record["differences"] for record in results.records)


if __name__ == "__main__":
    exit_with(main)
