"""The kinds of picture, and the one way from a kind and its options to a figure."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parbdg.arrays import AXIS_NAMES, box_shape
from parbdg.case.values import shown
from parbdg.errors import InputError
from parbdg.plots import branches, evolution, modes, planes, response, spectrum, states
from parbdg.plots.animation import save_animation
from parbdg.plots.canvas import Canvas, check_image, user_style
from parbdg.plots.caveats import caveats
from parbdg.plots.layout import fit
from parbdg.plots.options import OPTIONS
from parbdg.plots.series import Line, Plane, Series
from parbdg.storage.evolution import EvolutionData
from parbdg.storage.result import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Subject = ResultData | EvolutionData | Series
# Each takes a canvas and its subject; its other parameters are its options.
KINDS: dict[type, dict[str, Callable[..., None]]] = {
    EvolutionData: {
        "observables": evolution.observables,
        "density": evolution.density,
        "column-density": evolution.column_density,
    },
    ResultData: {
        "spectrum": spectrum.spectrum,
        "complex-spectrum": spectrum.complex_spectrum,
        "strengths": response.strengths,
        "structure-factor": response.structure_factor,
        "ground": states.ground,
        "total-density": states.total_density,
        "column-density": states.column_density,
        "magnetization": states.magnetization,
        "phase": states.phase,
        "potential": states.potential,
        "mode": modes.amplitudes,
        "perturbation": modes.perturbation,
        "isosurface": modes.isosurfaces,
    },
    Line: {
        "omega": branches.frequencies,
        "growth-rate": branches.growth_rates,
        "energy": branches.energies,
    },
    Plane: {
        "phase-diagram": planes.phase_diagram,
        "growth-rate": planes.growth_rates,
        "energy": planes.energies,
    },
}
_SYNONYMS = {
    "complex-plane": "complex-spectrum",
    "response": "strengths",
    "density": "total-density",
    "column": "column-density",
    "magnetisation": "magnetization",
    "vortices": "phase",
    "growth": "growth-rate",
}
_ANIMATED = ("mode", "perturbation")
_FILMED = ("density", "column-density")
_OF_CANVAS = ("size", "dpi", "cmap", "ax", "title", "stamp")


class LayoutWarning(UserWarning):
    """A picture's text does not fit its size."""


def _kinds_of(subject: Subject) -> dict[str, Callable[..., None]]:
    """Each column of a sweep's table is a kind too, and so is each family of numbered ones."""
    if isinstance(subject, EvolutionData):
        return KINDS[EvolutionData]
    if isinstance(subject, ResultData):
        return KINDS[ResultData]
    own = KINDS[type(subject)]
    picture = planes.columns if isinstance(subject, Plane) else branches.columns
    columns = subject.column_families() | {name: [name] for name in subject.columns}
    kinds = {n.replace("_", "-"): partial(picture, n, names) for n, names in columns.items()}
    return own | {kind: picture for kind, picture in kinds.items() if kind not in own}


def kind_named(subject: Subject, text: object) -> str:
    """Hyphens, underscores, capitals and plurals make no difference. None is the usual kind."""
    if text is None and isinstance(subject, EvolutionData):
        return "observables"
    if text is None:
        return subject.usual_kind if isinstance(subject, Series) else "spectrum"
    kinds = _kinds_of(subject)
    word = re.sub(r"[\s_]+", "-", str(text).strip().lower())
    for name in (word, word.removesuffix("s"), f"{word}s"):
        if name in kinds or (name := _SYNONYMS.get(name, name)) in kinds:
            return name
    whose = "a sweep" if isinstance(subject, Series) else "a result"
    if isinstance(subject, EvolutionData):
        whose = "an evolution"
    choices = ", ".join(kind for kind in kinds if not kind[-1].isdigit())
    raise InputError(f"kind: {whose} has no picture {shown(text)}; choose from {choices}")


def options_of(subject: Subject, kind: str) -> list[str]:
    names = [*list(signature(_kinds_of(subject)[kind]).parameters)[2:], *_OF_CANVAS]
    flat = not isinstance(subject, Series) and subject.case.dimension < 3
    return [name for name in names if not (flat and name == "plane")]


def _checked(subject: Subject, kind: str, options: Mapping[str, Any]) -> dict[str, Any]:
    known = options_of(subject, kind)
    checked = {}
    for given, value in options.items():
        if (name := "size" if given == "figsize" else given) not in known:
            raise InputError(
                f"{given} is no option of this {kind} picture; it has {', '.join(known)}"
            )
        if value is not None:
            checked[name] = OPTIONS[name].check(given, value)
    return checked


def draw(
    subject: Subject, kind: object, options: Mapping[str, Any], animated: bool = False
) -> Canvas:
    kind = kind_named(subject, kind)
    own = _checked(subject, kind, options)
    moving = _FILMED if isinstance(subject, EvolutionData) else _ANIMATED
    if animated and kind not in moving:
        raise InputError(f"a .gif animates {' or '.join(moving)}, not {kind}")
    picture = _kinds_of(subject)[kind]
    if not isinstance(subject, Series):
        if own.get("axis", 0) >= (dimension := subject.case.dimension):
            raise InputError(f"axis: a {dimension}D result has no {AXIS_NAMES[own['axis']]}")
        needs_fields = kind in moving or picture.__module__ in (states.__name__, modes.__name__)
        if needs_fields and box_shape(subject.box) != tuple(map(len, subject.axes)):
            raise InputError(
                "this picture needs whole fields, but each rank holds a part of them; "
                "save the result, and draw from parbdg.load in one process"
            )
    settings = {name: own.pop(name) for name in _OF_CANVAS if name in own}
    notes = subject.caveats(kind) if isinstance(subject, Series) else caveats(subject, kind)
    # Taken before any fitting, or the figure would shrink with its font.
    zoom = user_style().font_zoom()

    def drawn() -> Canvas:
        canvas = Canvas(**settings, animated=animated, zoom=zoom)
        picture(canvas, subject, **own)
        canvas.notes += notes
        canvas.finish()
        return canvas

    if "ax" in settings:
        return drawn()
    if "size" in settings or not user_style().is_default():
        return _fitted(drawn)
    return drawn()


def _fitted(drawn: Callable[[], Canvas]) -> Canvas:
    """In the user's font size if that fits, or else in the largest that does."""
    for scale in user_style().font_scales():
        with user_style().scaled(scale):
            canvas = drawn()
            if fit(canvas.figure, canvas.own_panels):
                return canvas
    warnings.warn(
        "the picture is crowded even in the smallest font. Raise size, choose one component, "
        "or turn off the title or the stamp",
        LayoutWarning,
        stacklevel=4,
    )
    return canvas


def plot(result: ResultData, kind: str = "spectrum", **options: Any) -> "Figure":
    """A picture of a result, with the options of `parbdg plot`, and `ax` to draw into."""
    return draw(result, kind, options).figure


def plot_sweep(
    key: str,
    values: Iterable[Any],
    results: Iterable[ResultData | None],
    kind: str | None = None,
    **options: Any,
) -> "Figure":
    """A picture of the results at these values of a key. None stands for a point that failed."""
    return draw(Line(key, values, results), kind, options).figure


def animate(
    result: Subject, kind: str, path: str | os.PathLike[str], force: bool = False, **options: Any
) -> None:
    """Write a GIF of a mode or of an evolution. A file is replaced only with `force`."""
    if "ax" in options:
        raise InputError("ax is no option of an animation, which has a figure of its own")
    check_image(Path(path), force, [".gif"])
    save_animation(draw(result, kind, options, animated=True), Path(path), force)
