"""Recompute the accuracy tables of Li, Li, Xie and Zhang (arXiv:2506.08308).

Each cell holds our error, then the printed one in brackets. The exit status is 0 if, on each
table's finest mesh, every error is at most the printed one or 1e-12.
"""

from benchmarks.paper.tables import PHASES, TABLES, mesh_text
from benchmarks.shared.children import MeasurementError, ask
from benchmarks.shared.command import exit_with, new_parser, positive
from benchmarks.shared.report import Results, Table

_GOOD_ENOUGH = 1e-12


def shortfalls(ours: dict[str, float], printed: dict[str, float]) -> list[str]:
    return [name for name in printed if not ours[name] <= max(printed[name], _GOOD_ENOUGH)]


def main() -> bool:
    parser = new_parser(__doc__, time_limit=1800)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument(
        "--quick", action="store_true", help="the 1D table alone, at h = 1/2 and 1/16"
    )
    parser.add_argument(
        "--tolerance", type=positive, default=2e-12, help="solver.tolerance (default: %(default)g)"
    )
    arguments = parser.parse_args()
    results, faults = Results(arguments.output, "accuracy"), []
    for name in ["1d"] if arguments.quick else arguments.tables:
        paper = TABLES[name]
        finest = paper.levels - 1
        print(f"Table {list(TABLES).index(name) + 1}: {name}, gamma = {paper.gamma}\n")
        table = Table("phase", "h", *paper.printed[PHASES[0]])
        for phase in PHASES:
            for level in (1, finest) if arguments.quick else range(paper.levels):
                place = f"{name}, {phase}, h = {mesh_text(level)}"
                printed = {error: row[level] for error, row in paper.printed[phase].items()}
                settings = [
                    *paper.settings(phase, level),
                    f"solver.tolerance={arguments.tolerance}",
                ]
                request = {"example": paper.example(phase), "settings": settings}
                try:
                    answer = ask("benchmarks.paper.dipole_errors", request, arguments.time_limit)
                except MeasurementError as error:
                    table.row(phase, mesh_text(level), error)
                    faults.append(f"{place}: {error}")
                    continue
                ours = answer["errors"]
                cells = (f"{ours[error]:.3e} ({printed[error]:.3e})" for error in printed)
                table.row(phase, mesh_text(level), *cells)
                results.add(
                    {"table": name, "phase": phase, "h": 0.5**level, "printed": printed} | answer
                )
                if level == finest:
                    faults += [f"{place}: {e} is too large" for e in shortfalls(ours, printed)]
        print()
    print("\n".join(faults) or "On the finest meshes every error is at most the paper's, or 1e-12.")
    return not faults


if __name__ == "__main__":
    exit_with(main)
