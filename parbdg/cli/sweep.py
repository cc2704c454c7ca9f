"""parbdg sweep"""

import argparse
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from parbdg.case.tables.wanted import QUASI_MOMENTUM
from parbdg.cli import options
from parbdg.cli.console import Console
from parbdg.errors import InputError, SolverError, StoppedError
from parbdg.parallel.team import Team
from parbdg.plots.canvas import save_figure
from parbdg.plots.kinds import draw
from parbdg.storage.result_text import aligned
from parbdg.sweeps.points import Point, event_texts, needs_verdicts
from parbdg.sweeps.runner import Stored, StoredSweep
from parbdg.sweeps.scan import Scan, setting
from parbdg.sweeps.series import series_of
from parbdg.sweeps.sound import sound_speeds

_MODES_SHOWN = 6


def configure(parser: argparse.ArgumentParser) -> None:
    meaning = (
        "the key to vary in even steps, both ends included, as in model.q=0:1:21. Add :log for "
        "even ratios, or list the values as KEY=A,B,C. A second --over gives a plane"
    )
    add_arguments(parser, "sweep", "KEY=FROM:TO:COUNT", meaning)


def add_arguments(parser: argparse.ArgumentParser, command: str, over: str, meaning: str) -> None:
    options.add_case(parser)
    parser.add_argument("--over", action="append", required=True, metavar=over, help=meaning)
    parser.add_argument(
        "-o", "--output", metavar="DIRECTORY", help=f"for the results (default: CASE-{command})"
    )
    options.add_run_control(parser)


def directory_of(arguments: argparse.Namespace, command: str) -> Path:
    if arguments.output == "":
        raise InputError("the output has an empty name")
    return Path(arguments.output or f"{options.case_stem(arguments)}-{command}")


def _cells(point: Point, verdicts: bool) -> tuple[dict[str, str], dict[str, str]]:
    """Those before the frequencies, and the frequencies."""
    cells: dict[str, str] = {"status": point.status}
    if not (result := point.result):
        return cells, {}
    ground, units = result.ground, result.case.units
    scale, unit, frequency = (units.hertz, "/Hz", "f") if units else (1, "", "omega")

    def numbered(name: str, values: Iterable[float]) -> dict[str, str]:
        return {f"{name}_{n}{unit}": f"{v * scale:.6f}" for n, v in enumerate(values, 1)}

    cells |= {"phase": ground.phase, f"energy{unit}": f"{ground.energy * scale:.9f}"}
    cells |= numbered("mu", ground.mu)
    if ground.peaks is not None:
        cells["contrast"] = f"{ground.contrast:.4f}"
        cells["superfluid"] = f"{ground.superfluid_fraction:.3g}"
    if verdicts:
        cells["stability"] = ground.stability
        cells["negative/accounted"] = f"{ground.negative_directions}/{ground.accounted_directions}"
        cells[f"growth{unit}"] = f"{result.largest_growth_rate * scale:.6f}"
        if len(result.axes) > 1:
            cells["L_z"] = f"{ground.angular_momentum:z.4f}"
        if len(result.axes) == 2:
            cells["vortices"] = str(len(ground.vortices))
    return cells, numbered(frequency, result.omega[:_MODES_SHOWN])


def _table_text(keys: Sequence[str], points: Sequence[Point]) -> str:
    verdicts = needs_verdicts(points)
    parts = [_cells(point, verdicts) for point in points]
    names = list(dict.fromkeys(name for side in (0, 1) for part in parts for name in part[side]))
    rows = [
        [*(f"{value:.12g}" for value in point.place), *((state | modes).get(n, "-") for n in names)]
        for point, (state, modes) in zip(points, parts, strict=True)
    ]
    return aligned([[*keys, *names], *rows])


def _sound_text(points: Sequence[Point]) -> str:
    results = [point.result for point in points if point.result]
    if not len(speeds := sound_speeds(results)):
        return ""
    units = results[0].case.units
    scale, unit = (units.micrometres_per_millisecond, " um/ms") if units else (1, "")
    return f"speeds of sound: {'  '.join(f'{speed * scale:.4g}' for speed in speeds)}{unit}"


def _report(sweep: Stored) -> None:
    keys, points = sweep.solver.keys, sweep.points
    remarks = [*dict.fromkeys(point.result.selection for point in points if point.result)]
    for point, text in zip(points, event_texts(points), strict=True):
        row = f"at {setting(keys[:-1], point.place[:-1])}, " if len(keys) > 1 else ""
        remarks.append(text and f"{row}{keys[-1]}: {text}")
    if len(keys) == 1 and keys[0].startswith(QUASI_MOMENTUM):
        remarks.append(_sound_text(points))
    print(_table_text(keys, points), *filter(None, remarks), sep="\n", flush=True)
    for point in points:
        kind = {"done": "warning", "beyond": "warning", "failed": "failed"}.get(point.status)
        for note in point.notes if kind else ():
            print(f"parbdg: {kind}: at {setting(keys, point.place)}: {note}", file=sys.stderr)


def _plot(sweep: Stored) -> bool:
    if not any(point.result for point in sweep.points):
        return False
    try:
        figure = draw(series_of(sweep.solver.keys, sweep.points), None, {}).figure
        save_figure(figure, sweep.directory.image, force=True)
    except InputError as error:
        print(f"parbdg: note: no plot: {error}", file=sys.stderr)
        return False
    return True


def carry_out(sweep: Stored, arguments: argparse.Namespace, console: Console) -> int:
    team = sweep.team
    try:
        sweep.run(arguments.force, arguments.resume)
    except StoppedError:
        console.clear()
        team.decide(lambda: _report(sweep))
        raise
    finally:
        console.clear()
    team.decide(lambda: _report(sweep))
    plotted = team.decide(lambda: _plot(sweep))
    image = f" and {sweep.directory.image}" if plotted else ""
    console.note(f"wrote {sweep.directory.table}{image}")
    if failed := sum(point.status == "failed" for point in sweep.points):
        raise SolverError(
            f"{failed} of {len(sweep.points)} points failed; --resume tries them again"
        )
    return 0


def execute(arguments: argparse.Namespace) -> int:
    team, scan = Team(arguments.comm), Scan.parse(*arguments.over)
    console, path = options.console_of(arguments, team), directory_of(arguments, "sweep")
    sweep = StoredSweep(scan, arguments.case, arguments.set, path, team, console)
    return carry_out(sweep, arguments, console)
