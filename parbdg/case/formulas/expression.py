"""A formula as a tree of named operations, and the values of such trees.

Equal branches compare equal, so that each is worked out once. Nothing here recurses, because a
second derivative is several times as deep as its formula.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parbdg.case.formulas.operations import GIVE_REAL_VALUES, OPERATIONS


@dataclass(frozen=True, eq=False)
class Expression:
    """An operation on its operands; without operands, a variable's name or a number."""

    head: str | complex
    operands: tuple["Expression", ...] = ()

    def __post_init__(self) -> None:
        # Worked out now, while those of the operands are at hand.
        _ = self._hash, self.variables, self.is_complex

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Expression) or self._hash != other._hash:
            return False
        return self.head == other.head and self.operands == other.operands

    @cached_property
    def _hash(self) -> int:
        # Python gives -1.0 and -2.0 the same hash.
        return hash((repr(self.head), self.operands))

    @cached_property
    def variables(self) -> frozenset[str]:
        if isinstance(self.head, str) and not self.operands:
            return frozenset([self.head])
        return frozenset().union(*(operand.variables for operand in self.operands))

    @cached_property
    def is_complex(self) -> bool:
        """Whether its values may be complex. Variables are real."""
        if not self.operands:
            return isinstance(self.head, complex)
        if self.head in GIVE_REAL_VALUES:
            return False
        return any(operand.is_complex for operand in self.operands)

    @property
    def is_number(self) -> bool:
        return not isinstance(self.head, str)


def constant(value: Any) -> Expression:
    """No integers, whose powers can grow without bound."""
    number = complex(value)
    return Expression(number if number.imag else number.real)


ZERO, ONE = constant(0), constant(1)


def branches(roots: Iterable[Expression]) -> list[Expression]:
    """Each distinct branch once, after its operands."""
    done: dict[Expression, None] = {}
    pending = list(roots)
    while pending:
        missing = [operand for operand in pending[-1].operands if operand not in done]
        if missing:
            pending += reversed(missing)
        else:
            done[pending.pop()] = None
    return list(done)


def rebuilt(
    root: Expression, rule: Callable[[Expression, tuple[Expression, ...]], Expression]
) -> Expression:
    """From the leaves up, `rule` is given each branch, and what it made of the operands."""
    made: dict[Expression, Expression] = {}
    for branch in branches([root]):
        made[branch] = rule(branch, tuple(made[operand] for operand in branch.operands))
    return made[root]


class Evaluator:
    """Gives the value of each of some expressions, from a value or an array for each variable."""

    def __init__(self, roots: Sequence[Expression]) -> None:
        self._branches = branches(roots)
        place = {branch: index for index, branch in enumerate(self._branches)}
        self._operands = [[place[operand] for operand in b.operands] for b in self._branches]
        self._roots = [place[root] for root in roots]
        # A value is dropped after its last use, since it may be a large field.
        last_use = {used: index for index, places in enumerate(self._operands) for used in places}
        self._spent = [
            {used for used in places if last_use[used] == index and used not in self._roots}
            for index, places in enumerate(self._operands)
        ]

    def __call__(self, variables: Mapping[str, Any]) -> list[Any]:
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for branch, places, spent in zip(
                self._branches, self._operands, self._spent, strict=True
            ):
                if not isinstance(branch.head, str):
                    values.append(branch.head)
                elif not places:
                    values.append(variables[branch.head])
                else:
                    values.append(OPERATIONS[branch.head].function(*(values[p] for p in places)))
                for place in spent:
                    values[place] = None
        return [values[root] for root in self._roots]
