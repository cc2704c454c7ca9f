"""parbdg plot"""

import argparse
import sys
import warnings
from pathlib import Path

from parbdg.cli.export import check_not_the_result
from parbdg.dynamics.evolution import load_evolution
from parbdg.errors import SolverError
from parbdg.plots.canvas import STILL_SUFFIXES, check_image, save_figure
from parbdg.plots.kinds import KINDS, LayoutWarning, Subject, animate, draw, kind_named, options_of
from parbdg.plots.options import OPTIONS
from parbdg.plots.series import Line, Series
from parbdg.result import Result, load
from parbdg.storage.evolution import EvolutionData
from parbdg.storage.evolution_file import is_evolution
from parbdg.storage.result import ResultData
from parbdg.sweeps.directory import Directory
from parbdg.sweeps.series import series_of

_FLAGS = {name: "--" + name.replace("_", "-") for name in OPTIONS if OPTIONS[name].help}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        type=Path,
        help="a result, an evolution, or the directory of a sweep",
    )
    kinds = f"{', '.join(KINDS[ResultData])}; of a sweep: {', '.join(KINDS[Line])}"
    kinds += ", phase-diagram with two keys, or any column of sweep.csv"
    kinds += f"; of an evolution: {', '.join(KINDS[EvolutionData])}"
    # With nargs="?", argparse would lose a kind that follows an option.
    add("kind", metavar="KIND", help=f"{kinds} (default: the first)").required = False
    add(
        "-o",
        "--output",
        metavar="IMAGE",
        type=Path,
        help=".png, .pdf or .svg; .gif animates a mode or an evolution (default: FILE-KIND.png)",
    )
    for name, flag in _FLAGS.items():
        option = OPTIONS[name]
        if option.metavar:
            add(flag, metavar=option.metavar, help=option.help)
        else:
            add(flag, action=argparse.BooleanOptionalAction, help=option.help)
    add("--force", action="store_true", help="replace an existing image")


def _read_series(path: Path) -> Series:
    _, keys, points = Directory(path).read()
    return series_of(keys, points)


def execute(arguments: argparse.Namespace) -> int:
    file, force = arguments.file, arguments.force
    subject: Subject
    if is_evolution(file):
        subject = load_evolution(file)
    else:
        subject = _read_series(file) if file.is_dir() else load(file, partial=True)
    is_gif = arguments.output and arguments.output.suffix.lower() == ".gif"
    is_film = is_gif and isinstance(subject, EvolutionData)
    kind = kind_named(subject, arguments.kind or ("density" if is_film else None))
    namesake = file / "sweep" if file.is_dir() else file
    image = arguments.output or namesake.with_name(f"{namesake.stem}-{kind}.png")
    check_not_the_result(image, file)
    check_image(image, force, (*STILL_SUFFIXES, ".gif"))
    options = {name: value for name in _FLAGS if (value := getattr(arguments, name)) is not None}
    for name in sorted(options.keys() - options_of(subject, kind)):
        print(f"parbdg: warning: {_FLAGS[name]} has no effect on this picture", file=sys.stderr)
        del options[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LayoutWarning)
        if is_gif:
            animate(subject, kind, image, force, **options)
        else:
            save_figure(draw(subject, kind, options).figure, image, force)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"parbdg: warning: {message}", file=sys.stderr)
    print(image)
    if isinstance(subject, Result) and subject.partial:
        raise SolverError(f"{file} is a partial result: modes may be missing between those drawn")
    if isinstance(subject, EvolutionData) and subject.partial:
        raise SolverError(f"{file} is an unfinished evolution")
    return 0
