"""Rewriting a formula's tree: putting values in, and sparing operations on whole fields."""

from collections.abc import Collection, Mapping, Sequence

from parbdg.case.formulas.expression import ONE, ZERO, Evaluator, Expression, constant, rebuilt

# Up to this exponent, products and a square root are faster than NumPy's power.
_HIGHEST_EXPANDED_POWER = 6


def combined(operation: str, *operands: Expression) -> Expression:
    """The operation on these operands, with numbers worked out, and idle 0s and 1s dropped."""
    whole = Expression(operation, operands)
    if all(operand.is_number for operand in operands):
        return constant(Evaluator([whole])({})[0])
    first, last = operands[0], operands[-1]
    match operation:
        case "*":
            return _product(first, last)
        case "switched *" | "/" if first == ZERO:
            return ZERO
        case "/" if last.is_number and last != ZERO:
            return _product(combined("/", ONE, last), first)
        case "+" if first == ZERO:
            return last
        case "+" | "-" if last == ZERO:
            return first
        case "negative":
            return _product(constant(-1), first)
        case "power" if last == ZERO:
            return ONE
        case "power" if last == ONE:
            return first
        case "where" if operands[1] == last:
            return last
    return whole


def _product(left: Expression, right: Expression) -> Expression:
    """With its numbers gathered in front."""
    numbers, others = ONE, []
    for factor in (left, right):
        has_number = factor.head == "*" and factor.operands[0].is_number
        for part in factor.operands if has_number else [factor]:
            if part.is_number:
                numbers = combined("*", numbers, part)
            else:
                others.append(part)
    if numbers == ZERO:
        return ZERO
    rest = others[0] if len(others) == 1 else Expression("*", tuple(others))
    return rest if numbers == ONE else Expression("*", (numbers, rest))


def split_factor(root: Expression) -> tuple[float, Expression]:
    """A real expression as a number times the rest."""
    if root.is_number:
        return complex(root.head).real, ONE
    if root.head not in ("*", "switched *", "/"):
        return 1.0, root
    (first, left), (second, right) = map(split_factor, root.operands)
    if second == 0:
        return 1.0, root
    factor = first / second if root.head == "/" else first * second
    return factor, Expression(root.head, (left, right))


def substituted(root: Expression, values: Mapping[str, Expression]) -> Expression:
    """With these expressions in the place of some variables, and simplified."""

    def rule(branch: Expression, operands: tuple[Expression, ...]) -> Expression:
        if not isinstance(branch.head, str):
            return branch
        return combined(branch.head, *operands) if operands else values.get(branch.head, branch)

    return rebuilt(root, rule)


def with_cheap_powers(root: Expression) -> Expression:
    """Small whole and half powers become products and square roots."""

    def rule(branch: Expression, operands: tuple[Expression, ...]) -> Expression:
        exponent = operands[-1].head if branch.head == "power" else None
        if not isinstance(exponent, float) or not (2 * exponent).is_integer():
            return Expression(branch.head, operands)
        if not 0 < abs(exponent) <= _HIGHEST_EXPANDED_POWER:
            return Expression(branch.head, operands)
        base = operands[0]
        factors = [base] * int(abs(exponent))
        if not exponent.is_integer():
            factors.append(Expression("sqrt", (base,)))
        # From the root outwards, so that a power and its derivative share their products.
        power = factors.pop()
        for factor in factors:
            power = Expression("*", (factor, power))
        return power if exponent > 0 else Expression("/", (ONE, power))

    return rebuilt(root, rule)


def split_off(
    roots: Sequence[Expression], changing: Collection[str]
) -> tuple[list[Expression], dict[str, Expression]]:
    """Name the largest branches that are free of the `changing` variables.

    Returns the roots with those names as variables, and the branch that each name stands for.
    """
    names: dict[Expression, str] = {}

    def named(branch: Expression, otherwise: Expression) -> Expression:
        if branch.is_number or not branch.variables.isdisjoint(changing):
            return otherwise
        return Expression(names.setdefault(branch, f"fixed {len(names)}"))

    def rule(branch: Expression, operands: tuple[Expression, ...]) -> Expression:
        if branch.variables.isdisjoint(changing):
            return branch
        return Expression(branch.head, tuple(map(named, branch.operands, operands)))

    outer = [named(root, rebuilt(root, rule)) for root in roots]
    return outer, {name: branch for branch, name in names.items()}
