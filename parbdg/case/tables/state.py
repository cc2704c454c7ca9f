"""The [state] table: which stationary state is wanted."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Complex

from parbdg.case.formulas.formula import Formula
from parbdg.case.values import as_list, assign, is_word, per_component, shown
from parbdg.errors import InputError

IMPRINT = "state.imprint"


class _Default(str):
    """A word that the user did not give, and that a copy with another imprint chooses anew."""


def _text(key: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Complex):
        raise InputError(
            f'{key} must be a formula such as "x + 1j*y", or a list of one for each component, '
            f"not {shown(value)}; an array goes into solver.start"
        )
    return str(value).strip()


@dataclass(frozen=True, init=False)
class State:
    """Which stationary state to find.

    Attributes:
        imprint: A complex formula whose phase and zeros go onto the first guess, such as "x + 1j*y"
            for a vortex; or one for each component.
        find: "lowest" for the ground state, or "nearest" for the state next to the imprint or the
            start. With an imprint, the default is "nearest".
    """

    imprint: str | tuple[str, ...] | None
    find: str

    def __init__(
        self, imprint: str | Sequence[str | complex] | None = None, find: str | None = None
    ) -> None:
        if as_list(imprint) is not None:
            assign(self, imprint=per_component(IMPRINT, imprint, _text))
        else:
            assign(self, imprint=None if imprint is None else _text(IMPRINT, imprint) or None)
        if (formulas := self.formulas()) and not any(f.variables or f({}) for f in formulas):
            raise InputError(f"{IMPRINT} is zero everywhere")
        if find is None or isinstance(find, _Default):
            assign(self, find=_Default(self.usual_find))
        elif is_word(find, "lowest", "nearest"):
            assign(self, find=find.strip().lower())
        else:
            raise InputError(f'state.find must be "lowest" or "nearest", not {shown(find)}')

    @property
    def usual_find(self) -> str:
        return "nearest" if self.imprint else "lowest"

    def formulas(self) -> list[Formula]:
        """None, one for all components, or one for each."""
        if isinstance(self.imprint, str):
            return [Formula(IMPRINT, self.imprint, may_be_complex=True)]
        texts = enumerate(self.imprint or ())
        return [Formula(f"{IMPRINT}[{n}]", text, may_be_complex=True) for n, text in texts]
