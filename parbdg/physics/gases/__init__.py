"""Kinds of condensate: their components, constraints, first guesses and phases."""

from parbdg.case import Case, Spin1, Spin2
from parbdg.case.tables.own_terms import linked_components
from parbdg.physics.gases.base import Gas
from parbdg.physics.gases.mixture import MixtureGas
from parbdg.physics.gases.spin1 import Spin1Gas
from parbdg.physics.gases.spin2 import Spin2Gas


def build_gas(case: Case, may_separate: bool = False) -> Gas:
    """`may_separate`: whether other terms than the contact ones may drive components apart."""
    if isinstance(case.model, Spin1 | Spin2):
        gas = Spin1Gas(case.model) if isinstance(case.model, Spin1) else Spin2Gas(case.model)
        if case.term_names("energy", "coupling"):
            gas.add_full_start(may_separate)
        return gas
    groups = linked_components(case.terms, case.model.components)
    return MixtureGas(case.model, groups, may_separate)
