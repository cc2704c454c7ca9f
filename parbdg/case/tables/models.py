"""The [model] table: the parameters of each kind of condensate."""

from dataclasses import dataclass
from functools import partial
from math import fsum
from typing import Any, ClassVar, Final, Literal

from parbdg.case.values import (
    ROUNDING,
    ZERO,
    LeftOut,
    Matrix,
    Numbers,
    Rows,
    as_list,
    assign,
    is_left_out,
    is_word,
    mass,
    number,
    number_or_left_out,
    per_component,
    shown,
    symmetric_matrix,
)
from parbdg.errors import InputError

FREE: Final = "free"
# Shares that were typed with many digits, such as thirds, add up to 1 this closely.
_TYPED_SUM = 1e-9


def freed(key: str, value: object, cause: str) -> Literal["free"]:
    """The magnetization or the populations, where `cause` mixes the components."""
    if not (is_left_out(value) or is_word(value, FREE)):
        raise InputError(
            f"{key} cannot be held at {shown(value)}, because {cause} mixes the components; "
            'leave it out, or write "free"'
        )
    return FREE


def _check_numbers(model: object, *names: str) -> None:
    for name in names:
        limits = (0,) if name == "lhy" else ()
        assign(model, **{name: number_or_left_out(f"model.{name}", getattr(model, name), *limits)})


def _rows(value: object) -> Matrix | None:
    if value is None:
        return None
    key, rows = "model.spin_orbit", [as_list(row) or [] for row in as_list(value) or []]
    if not rows or any(len(row) != 3 for row in rows):
        raise InputError(
            f"{key} must have a row [F_x, F_y, F_z] for each axis, such as [[0, 0, 1], [0, 0, 0]] "
            f"in 2D, not {shown(value)}"
        )
    return tuple(tuple(number(key, entry) for entry in row) for row in rows)


def _is_free(model: "Spinor | Mixture", key: str, value: Any) -> bool:
    if model.rabi:
        freed(key, value, "the Rabi coupling")
    if isinstance(model.spin_orbit, tuple) and any(x or y for x, y, _ in model.spin_orbit):
        value = freed(key, value, "F_x or F_y in model.spin_orbit")
    # Also for a given rabi = 0, so that a sweep from 0 holds the same quantities at every point.
    return is_word(value, FREE) or (is_left_out(value) and not is_left_out(model.rabi))


class Spinor:
    """What Spin1 and Spin2 share. The components are m = F ... -F."""

    kind: ClassVar[str]
    components: ClassVar[int]
    masses: ClassVar[tuple[float, ...]]

    beta_n: float
    beta_s: float
    magnetization: float | Literal["free"]
    q: float
    rabi: float
    detuning: float
    lhy: float
    spin_orbit: Rows | None

    def __post_init__(self) -> None:
        _check_numbers(self, "beta_n", "beta_s", "q", "rabi", "detuning", "lhy")
        assign(self, spin_orbit=_rows(self.spin_orbit))
        key, value, spin = "model.magnetization", self.magnetization, self.components // 2
        if _is_free(self, key, value):
            assign(self, magnetization=FREE)
        elif isinstance(value, str) and value.isalpha():
            raise InputError(f'{key} must be a number or "free", not {shown(value)}')
        else:
            assign(self, magnetization=number_or_left_out(key, value, -spin, spin))


@dataclass(frozen=True)
class Spin1(Spinor):
    """A spin-1 condensate. The betas and q are left out when a Lab gives them.

    Attributes:
        beta_n: The interaction of the densities.
        beta_s: That of the spins; negative is ferromagnetic.
        magnetization: The mean of F_z, or "free".
        q: The quadratic Zeeman energy, which adds q F_z^2.
        rabi: Adds rabi F_x.
        detuning: Adds detuning F_z.
        lhy: The strength of the Lee-Huang-Yang term.
        spin_orbit: A row for each axis a, which adds p_a (row . F).
    """

    kind: ClassVar[str] = "spin1"
    components: ClassVar[int] = 3
    masses: ClassVar[tuple[float, ...]] = (1.0,) * 3

    beta_n: float = ZERO
    beta_s: float = ZERO
    magnetization: float | Literal["free"] = ZERO
    q: float = ZERO
    rabi: float = ZERO
    detuning: float = ZERO
    lhy: float = ZERO
    spin_orbit: Rows | None = None


@dataclass(frozen=True)
class Spin2(Spinor):
    """A spin-2 condensate. The betas and q are left out when a Lab gives them.

    `beta_p` is the interaction of singlet pairs. The other arguments are those of `Spin1`.
    """

    kind: ClassVar[str] = "spin2"
    components: ClassVar[int] = 5
    masses: ClassVar[tuple[float, ...]] = (1.0,) * 5

    beta_n: float = ZERO
    beta_s: float = ZERO
    beta_p: float = ZERO
    magnetization: float | Literal["free"] = ZERO
    q: float = ZERO
    rabi: float = ZERO
    detuning: float = ZERO
    lhy: float = ZERO
    spin_orbit: Rows | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_numbers(self, "beta_p")


@dataclass(frozen=True)
class Scalar:
    """One component. `beta` is left out when a Lab gives it.

    Attributes:
        beta: The contact interaction, 4 pi N a / l in 3D. Positive is repulsive.
        lhy: Quantum fluctuations, which add the energy (2 / 5) lhy n^(5/2).
    """

    kind: ClassVar[str] = "scalar"
    components: ClassVar[int] = 1
    masses: ClassVar[tuple[float, ...]] = (1.0,)
    rabi: ClassVar[float] = 0.0
    detuning: ClassVar[float] = 0.0
    spin_orbit: ClassVar[None] = None

    beta: float = ZERO
    lhy: float = ZERO

    def __post_init__(self) -> None:
        _check_numbers(self, "beta", "lhy")


@dataclass(frozen=True, init=False)
class Mixture:
    """Any number of components. `beta` and `masses` are left out when a Lab gives them.

    Attributes:
        beta: The symmetric matrix of contact interactions.
        populations: The share of the atoms in each component, or "free".
        masses: The mass of each component; 1 by default.
        rabi: Adds rabi F_x.
        detuning: Adds detuning F_z.
        lhy: The strength of the Lee-Huang-Yang term.
        spin_orbit: A row for each axis a, which adds p_a (row . F).
        lhy_weights: The weight of each density in the Lee-Huang-Yang term.
    """

    kind: ClassVar[str] = "mixture"

    beta: Matrix
    populations: tuple[float, ...] | Literal["free"]
    rabi: float = ZERO
    detuning: float = ZERO
    lhy: float = ZERO
    masses: tuple[float, ...] = ()
    spin_orbit: Rows | None = None
    lhy_weights: tuple[float, ...] | None = None

    def __init__(
        self,
        beta: Rows | None = None,
        populations: Numbers | str | None = None,
        rabi: float = ZERO,
        detuning: float = ZERO,
        lhy: float = ZERO,
        masses: Numbers | None = None,
        spin_orbit: Rows | None = None,
        lhy_weights: Numbers | None = None,
    ) -> None:
        matrix = () if is_left_out(beta) else symmetric_matrix("model.beta", beta)
        assign(
            self, beta=matrix, rabi=rabi, detuning=detuning, lhy=lhy, spin_orbit=_rows(spin_orbit)
        )
        _check_numbers(self, "rabi", "detuning", "lhy")
        is_free = _is_free(self, "model.populations", populations)
        shares = () if is_free or is_left_out(populations) else _populations(populations)
        if matrix and shares and len(matrix) != len(shares):
            raise InputError(
                f"model.populations has {len(shares)} entries, but model.beta is "
                f"{len(matrix)} x {len(matrix)}"
            )
        assign(self, populations=FREE if is_free else shares)
        count = self.components
        if is_left_out(masses):
            assign(self, masses=(LeftOut(1.0),) * count)
        else:
            assign(self, masses=per_component("model.masses", masses, mass, count))
        if lhy_weights is not None:
            weights = per_component("model.lhy_weights", lhy_weights, partial(number, low=0), count)
            assign(self, lhy_weights=weights)
        for name in ("rabi", "detuning", "spin_orbit"):
            if getattr(self, name) and count not in (0, 2):
                raise InputError(f"model.{name} needs two components, but the mixture has {count}")

    @property
    def components(self) -> int:
        """0 while only a Lab can tell."""
        return len(self.beta if self.populations == FREE else self.beta or self.populations)


def _populations(value: object) -> tuple[float, ...]:
    key = "model.populations"
    if not (items := as_list(value)):
        raise InputError(f'{key} must be a list such as [0.5, 0.5], or "free", not {shown(value)}')
    shares = tuple(number(key, item, 0) for item in items)
    total = fsum(shares)
    if abs(total - 1) > _TYPED_SUM:
        raise InputError(f"{key} must add up to 1, but {shown(shares)} adds up to {total:.12g}")
    return shares if abs(total - 1) < ROUNDING else tuple(share / total for share in shares)


Model = Spin1 | Spin2 | Scalar | Mixture
KINDS: dict[str, type[Model]] = {model.kind: model for model in (Spin1, Spin2, Scalar, Mixture)}
