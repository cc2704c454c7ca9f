"""The [dipoles] table."""

from dataclasses import dataclass, replace
from math import hypot

from parbdg.arrays import AXIS_NAMES
from parbdg.case.tables.models import Mixture, Model, Spinor
from parbdg.case.values import (
    ROUNDING,
    ZERO,
    Flags,
    LeftOut,
    Numbers,
    as_list,
    assign,
    flag,
    flags_per_axis,
    is_left_out,
    length,
    number,
    number_or_left_out,
    per_axis,
    per_component,
    shown,
    spread,
)
from parbdg.errors import InputError

ALONG_Z = (0.0, 0.0, 1.0)
_MOMENTS = "dipoles.moments"
# A shorter vector has no direction that survives squaring.
_SHORTEST_DIRECTION = 1e-100


def _unit_vector(key: str, value: object) -> tuple[float, ...]:
    if len(items := as_list(value) or []) != 3:
        raise InputError(
            f"{key} must be three numbers in any dimension, such as [0, 0, 1], not {shown(value)}"
        )
    vector = [number(key, item) for item in items]
    size = hypot(*vector)
    if size < _SHORTEST_DIRECTION:
        raise InputError(f"{key} must not be zero; the dipoles' strength is dipoles.beta")
    return tuple(vector if abs(size - 1) < ROUNDING else (item / size for item in vector))


def not_a_spinor(model: Model) -> InputError:
    return InputError(f"dipoles.secular is for spinors, but model.kind is {model.kind}")


@dataclass(frozen=True, init=False)
class Dipoles:
    """The dipolar interaction. `beta` and `tight_length` are left out when a Lab gives them.

    `periodic` is another name for the grid's. In a built Case it has an entry for each axis,
    `tight_length` for each frozen axis and `moments` for each component.
    """

    beta: float
    direction: tuple[float, ...]
    periodic: tuple[bool, ...]
    tight_length: tuple[float, ...]
    moments: tuple[float, ...]
    secular: bool

    def __init__(
        self,
        beta: float = ZERO,
        direction: Numbers = ALONG_Z,
        periodic: Flags | None = None,
        tight_length: Numbers | None = None,
        moments: Numbers | None = None,
        secular: bool = True,
    ) -> None:
        assign(
            self,
            beta=number_or_left_out("dipoles.beta", beta),
            direction=_unit_vector("dipoles.direction", direction),
            periodic=flags_per_axis("dipoles.periodic", periodic),
            tight_length=(),
            moments=moments or ()
            if is_left_out(moments)
            else per_component(_MOMENTS, moments, number),
            secular=flag("dipoles.secular", secular),
        )
        if not is_left_out(tight_length):
            assign(self, tight_length=per_axis("dipoles.tight_length", tight_length, length))

    def resolved(self, model: Model, dimension: int) -> "Dipoles":
        """Checked against the model, and spread over axes and components."""
        if is_left_out(self.beta):
            raise InputError("dipoles.beta is missing; give it, or a [lab] table")
        if not isinstance(model, Spinor):
            if not self.secular:
                raise not_a_spinor(model)
        elif any(self.direction[:2]):
            raise InputError(
                "dipoles.direction has no meaning for a spinor, whose dipoles follow its spin; "
                "leave it out"
            )
        lengths, moments = self._tight_lengths(dimension), self._moments(model)
        return replace(self, tight_length=lengths, moments=moments)

    def _tight_lengths(self, dimension: int) -> tuple[float, ...]:
        key, frozen = "dipoles.tight_length", AXIS_NAMES[dimension:]
        if self.tight_length and not frozen:
            raise InputError(f"{key} is for 1D and 2D; a 3D case has no frozen axis")
        if len(lengths := spread(self.tight_length, len(frozen))) != len(frozen):
            fault = f"has {len(lengths)} value(s)" if lengths else "is missing"
            raise InputError(
                f"{key} {fault}: in {dimension}D, dipoles need the oscillator length along "
                f"{' and '.join(frozen)}"
            )
        return lengths

    def _moments(self, model: Model) -> tuple[float, ...]:
        if is_left_out(self.moments):
            return (LeftOut(1.0),) * model.components
        if not isinstance(model, Mixture):
            raise InputError(f"{_MOMENTS} is for mixtures, but model.kind is {model.kind}")
        return per_component(_MOMENTS, self.moments, number, model.components)
