"""Which of a result's warnings bear on a picture. One that is not known here bears on all.

Result files hold warnings as text, so they are known by their words. tests/plots/test_caveats.py
takes each from the code that writes it, and fails if these words change.
"""

import re

from parbdg.storage.evolution import EvolutionData
from parbdg.storage.result import ResultData

_STATE = {"ground", "total-density", "column-density", "magnetization", "phase", "potential"}
_ONE_MODE = {"mode", "perturbation", "isosurface"}
_RESPONSE = {"strengths", "structure-factor"}
_OF_A_SWEEPS_STATE = {"energy", "mu", "rms-size", "population"}
# Words of the warnings that leave the state as it is.
_ABOUT_MODES = (
    "lost in rounding",
    "threshold for emitting",
    "below the energy of the modes",
    "gives that zero mode",
    "Whether they grow",
)
_GRID_SHIFT = re.compile(r"may shift frequencies by up to (\d+e[-+]\d+)( Hz)?")
# A frequency's relative error shows from about a dot's width on. A field's error is about the
# square root of that of its frequency, and shows from a hundredth on.
_VISIBLE_SHIFT, _VISIBLE_IN_A_FIELD = 3e-3, 1e-4


def _shows_modes(kind: str) -> bool:
    return kind not in _STATE and not kind.startswith(tuple(_OF_A_SWEEPS_STATE))


def _shift_shows(result: ResultData, kind: str, shift: float) -> bool:
    if kind == "potential":
        return False
    highest = result.omega.max(initial=0)
    if kind in _STATE | _ONE_MODE:
        return bool(shift > _VISIBLE_IN_A_FIELD * (1 + highest))
    # Growth rates have an axis of their own.
    return bool(shift > _VISIBLE_SHIFT * (result.growth_rate.max(initial=0) or highest))


def _bears_on(result: ResultData, kind: str, warning: str) -> bool:
    if match := _GRID_SHIFT.search(warning):
        units = result.case.units
        unit = units.hertz if units and match[2] else 1.0
        return _shift_shows(result, kind, float(match[1]) / unit)
    if "of the f-sum rule" in warning:
        return kind in _RESPONSE
    if "phase stiffness" in warning:
        return "stiffness" in kind
    if any(words in warning for words in _ABOUT_MODES):
        return _shows_modes(kind)
    return True


def caveats(result: ResultData | EvolutionData, kind: str) -> list[str]:
    """What this kind of picture must say of a result or an evolution."""
    if isinstance(result, EvolutionData):
        return [f"Warning: {text}" for text in result.warnings]
    texts = []
    if result.partial and _shows_modes(kind):
        texts.append("Partial result: its run failed, and modes may be missing between these")
    if result.selection and _shows_modes(kind):
        texts.append(result.selection[0].upper() + result.selection[1:])
    return texts + [f"Warning: {text}" for text in result.warnings if _bears_on(result, kind, text)]
