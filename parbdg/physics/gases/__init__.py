"""Kinds of condensate: their components, constraints, first guesses and phases."""

from parbdg.case import Case, Spin1, Spin2
from parbdg.physics.gases.base import Gas
from parbdg.physics.gases.mixture import MixtureGas
from parbdg.physics.gases.spin1 import Spin1Gas
from parbdg.physics.gases.spin2 import Spin2Gas


def build_gas(case: Case) -> Gas:
    if isinstance(case.model, Spin1):
        return Spin1Gas(case.model)
    return Spin2Gas(case.model) if isinstance(case.model, Spin2) else MixtureGas(case.model)
