"""Two folds and the ends of a window of instability, as `follow` finds them without a grid.

The attractive gas and the vortex are compared with radial calculations, and the droplet with
Petrov, Phys. Rev. Lett. 115, 155302 (2015). Times are the processor's, on one core. The exit status
is 1 unless just these events are found, each within half a unit of the reference's last digit.
"""

import warnings
from time import process_time
from typing import NamedTuple

import parbdg
from benchmarks.shared.command import exit_with, new_parser
from benchmarks.shared.report import Results, Table, figure
from parbdg import Case, GridWarning, Scalar, State, Term, Trap


class _Check(NamedTuple):
    case: Case
    way: tuple[str, float, float]
    kind: str
    references: list[str]
    """As texts, whose digits tell their accuracy."""


_FEW = {"solver.modes": 1, "output.fields": False}
_CHECKS = {
    "attractive": _Check(
        Case(Scalar(0), Trap([1, 1, 1])), ("model.beta", -6, -8), "fold", ["-7.2252359"]
    ),
    "droplet": _Check(
        Case(
            Scalar(0),
            Trap([0, 0, 0]),
            parameters={"atoms": 19},
            terms={"droplet": Term(energy="-1.5*atoms*n**2 + atoms**1.5*n**2.5")},
        ),
        ("parameters.atoms", 19, 15),
        "fold",
        ["18.65"],
    ),
    "vortex": _Check(
        Case(Scalar(0), Trap([1, 1]), state=State("(x + 1j*y)**2")),
        ("model.beta", 10, 180),
        "stability",
        ["36.74646", "143.88854"],
    ),
}


def _agrees(value: float, reference: str) -> bool:
    return f"{value:.{len(reference.partition('.')[2])}f}" == reference


def main() -> bool:
    parser = new_parser(__doc__, time_limit=None)
    parser.add_argument("--only", choices=list(_CHECKS), help="one check (default: all)")
    arguments = parser.parse_args()
    results = Results(arguments.output, "folds")
    # Beside a droplet's fold, the lowest mode reaches the continuum.
    warnings.simplefilter("ignore", GridWarning)
    table = Table("branch", "range", "events", "reference", "points", "seconds")
    for name in [arguments.only] if arguments.only else _CHECKS:
        case, (key, start, stop), kind, references = _CHECKS[name]
        began = process_time()
        series = parbdg.follow(case, key, start, stop, overrides=_FEW)
        seconds = process_time() - began
        values = [event.value for event in series.events]
        has_kinds = [event.kind for event in series.events] == [kind] * len(references)
        agrees = has_kinds and all(map(_agrees, values, references)) and not series.failures
        results.add({"branch": name, "values": values, "agrees": agrees, "seconds": seconds})
        found = ", ".join(f"{event.kind} {event.value:.8f}" for event in series.events)
        span = f"{key} from {start} to {stop}"
        table.row(name, span, found, ", ".join(references), len(series), figure(seconds))
    return all(record["agrees"] for record in results.records)


if __name__ == "__main__":
    exit_with(main)
