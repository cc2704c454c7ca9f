"""Kinds of condensate: their components, constraints, first guesses and phases."""

from parbdg.case import Mixture, Scalar, Spin1
from parbdg.physics.gases.base import Gas
from parbdg.physics.gases.mixture import MixtureGas
from parbdg.physics.gases.spin1 import Spin1Gas


def build_gas(settings: Spin1 | Scalar | Mixture) -> Gas:
    return Spin1Gas(settings) if isinstance(settings, Spin1) else MixtureGas(settings)
