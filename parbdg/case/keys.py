"""The dotted keys of a case, and what to say of one that is unknown."""

import re
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from parbdg.case.lab.table import Lab
from parbdg.case.tables.dipoles import Dipoles
from parbdg.case.tables.models import KINDS
from parbdg.case.tables.settings import Grid, Parallel, Trap
from parbdg.case.tables.state import State
from parbdg.case.tables.wanted import Output, Solver
from parbdg.case.values import shown, suggestion
from parbdg.errors import InputError


def key_names(settings: Any) -> list[str]:
    return [field.name for field in fields(settings)]


AXIS_KEYS = (
    "grid.points",
    "grid.half_width",
    "trap.gamma",
    "trap.velocity",
    "lab.trap_hz",
    "lab.half_width_um",
    "lab.velocity_um_per_ms",
)
# One value of these stands for each periodic axis, and 0 or false for the others.
CELL_KEYS = ("solver.quasi_momentum", "grid.relax_cell")
PERIODIC_KEYS = ("grid.periodic", "dipoles.periodic")
SETTINGS: dict[str, type[Any]] = {
    "trap": Trap,
    "grid": Grid,
    "solver": Solver,
    "parallel": Parallel,
    "lab": Lab,
    "dipoles": Dipoles,
    "state": State,
    "output": Output,
}
TABLES = ("model", *SETTINGS, "parameters", "terms")
KEYS = (
    "model.kind",
    *dict.fromkeys(f"model.{name}" for model in KINDS.values() for name in key_names(model)),
    *(f"{table}.{name}" for table, settings in SETTINGS.items() for name in key_names(settings)),
)
# Lists that a case holds in another scale than they were written in.
NORMALISED_KEYS = ("dipoles.direction",)
# Names from the literature that spelling alone would not lead to their key.
_OTHER_NAMES = {
    "m": "model.magnetization",
    "n": "grid.points",
    "l": "grid.half_width",
    "v": "trap.potential",
    "c0": "model.beta_n",
    "c2": "model.beta_s",
    "omega": "trap.gamma",
    "quasimomentum": "solver.quasi_momentum",
    "tol": "solver.tolerance",
    "atoms": "lab.atom_number",
    "frequencies": "lab.trap_hz",
    "trap_frequencies": "lab.trap_hz",
    "mass_amu": "lab.mass",
    "mass_u": "lab.mass",
    "add": "lab.a_dd",
    "polarization": "dipoles.direction",
    "b": "lab.field_gauss",
    "magnetic_field": "lab.field_gauss",
}


def unknown_key(key: str) -> InputError:
    table, _, name = key[:80].rpartition(".")
    names = [*_OTHER_NAMES.items(), *((known.partition(".")[2], known) for known in KEYS)]
    everywhere = dict(reversed(names))
    here = {short: known for short, known in names if known.startswith(f"{table}.")}
    advice = suggestion(table or name, TABLES)
    if here:
        advice = f"[{table}] takes {', '.join(n for n in here if n not in _OTHER_NAMES)}"
    name = "q_hz" if key == "lab.q" else name
    for choices, cutoff in ((everywhere, 1.0), (here, 0.6), (everywhere, 0.6)):
        if nearest := get_close_matches(name, choices, n=1, cutoff=cutoff):
            advice = f"did you mean {choices[nearest[0]]}?"
            break
    label = key if re.fullmatch(r"[\w.]{1,80}", key) else shown(key)
    return InputError(f"{label} is an unknown key; {advice}")
