"""Cases: typed settings, TOML files, laboratory units and the packaged examples."""

from parbdg.case.case import Case
from parbdg.case.cell import in_cell
from parbdg.case.lab.table import Lab
from parbdg.case.misreads import array_warnings
from parbdg.case.packaged import example_names, example_summary, example_text
from parbdg.case.potential import can_resample, sample_imprint, sample_potential, stored_inputs
from parbdg.case.start import StartState, check_state, open_start
from parbdg.case.tables.dipoles import Dipoles
from parbdg.case.tables.models import Mixture, Scalar, Spin1, Spin2, Spinor
from parbdg.case.tables.own_terms import Term
from parbdg.case.tables.settings import Grid, Parallel, Trap, is_formula
from parbdg.case.tables.state import State
from parbdg.case.tables.wanted import Output, Solver
from parbdg.case.toml.reader import parse_case, read_case
from parbdg.case.toml.writer import first_difference, to_toml
from parbdg.case.units import Units

with_overrides = Case.with_overrides

__all__ = [
    "Case",
    "Dipoles",
    "Grid",
    "Lab",
    "Mixture",
    "Output",
    "Parallel",
    "Scalar",
    "Solver",
    "Spin1",
    "Spin2",
    "Spinor",
    "StartState",
    "State",
    "Term",
    "Trap",
    "Units",
    "array_warnings",
    "can_resample",
    "check_state",
    "example_names",
    "example_summary",
    "example_text",
    "first_difference",
    "in_cell",
    "is_formula",
    "open_start",
    "parse_case",
    "read_case",
    "sample_imprint",
    "sample_potential",
    "stored_inputs",
    "to_toml",
    "with_overrides",
]
