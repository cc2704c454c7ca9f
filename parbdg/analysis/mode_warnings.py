"""Warnings about the list of modes: pinned zero modes, lost frequencies and unmet probes."""

from math import inf

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.response import COVERED, Response
from parbdg.bdg.spectrum import Spectrum
from parbdg.case import Case
from parbdg.case.lab.conversion import key_to_change
from parbdg.case.units import frequency_text

# The last digit of a share in a warning. A smaller shortfall would not show.
_SHOWN_DIGIT = 1e-3


def pinning_warnings(spectrum: Spectrum) -> list[str]:
    worst = max(spectrum.pinning(), key=abs, default=0)
    if not worst:
        return []
    units = spectrum.problem.case.units
    square = f"omega^2 = {worst:.0e}"
    if units:
        square = f"(omega / 2 pi)^2 = {worst * units.hertz**2:.0e} Hz^2"
    return [
        "the state breaks a symmetry by its place or direction, and the grid gives that zero mode "
        f"{square}; it is stored in the nullspace. Raise grid.points"
    ]


def probe_warnings(spectrum: Spectrum, modes: dict[str, Array]) -> list[str]:
    shares = {name: float(modes[f"response/{name}/f_sum_share"]) for name in spectrum.probes.shapes}
    settings = spectrum.settings
    key = "solver.up_to" if settings.up_to else "solver.modes"
    advice = f"Raise {key_to_change(key, spectrum.problem.case.from_lab)}"
    if settings.parity:
        advice += ", or leave out solver.parity"
    texts = []
    for name, share in shares.items():
        held = f"the modes hold {share:.1%} of the f-sum rule of {name}"
        if share >= COVERED - _SHOWN_DIGIT:
            continue
        if isinstance(spectrum, Response) and spectrum.continuum < inf:
            texts.append(held + _continuum_text(spectrum, name))
        else:
            texts.append(f"{held}, so it excites others too. {advice}")
    return texts


def _continuum_text(spectrum: Response, probe: str) -> str:
    bound = spectrum.bound_shares()[list(spectrum.probes.shapes).index(probe)]
    threshold = frequency_text(spectrum.continuum, spectrum.problem.case.units, ".4g")
    return (
        f". {1 - bound:.1%} lies in the continuum above {threshold}, where the droplet emits atoms"
    )


def lost_warnings(case: Case, omega: Array, errors: Array) -> list[str]:
    lost = np.flatnonzero(omega == 0)
    if not len(lost):
        return []
    bound = frequency_text(errors[lost].max(), case.units, ".1e")
    return [
        f"{len(lost)} of the frequencies are lost in rounding, as between wells that hardly couple "
        f"or at a transition. They are given as 0, and lie below {bound}"
    ]
