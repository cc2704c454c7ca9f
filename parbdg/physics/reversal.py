"""The Hessian around a state that equals the conjugate of its mirror image, as a vortex does.

That reflection keeps the changes whose real part is even and whose imaginary part is odd. The sum
of those two parts is one real field, from which the mirror gives both back, as in a Hartley
transform. So K acts on such *packed* fields as H+, and on i times them as H-.
"""

from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array, mix, row_dots
from parbdg.grid.axis import EVEN, ODD
from parbdg.grid.space import Parity, Space
from parbdg.parallel.team import complex_sum
from parbdg.physics.hessian import Hessian
from parbdg.physics.terms.base import DensityTerm, LinearTerm, real_forms

# A component that overlaps its image by less than this is not worth a closer look.
_ALIKE = 0.999
# A smaller share of a term's forms is rounding.
_ROUNDING = 1e-14


class _MirroredLinear(LinearTerm):
    """A linear term, applied to the mirror image."""

    def __init__(self, term: LinearTerm, axis: int) -> None:
        self.name = f"mirrored {term.name}"
        self._term = term
        self._axis = axis

    def derivatives(self, space: Space, fields: Array, parity: Parity) -> list[Array]:
        return self._term.derivatives(space, space.mirror(fields, self._axis), parity)


class _OfOneParity(DensityTerm):
    """A non-local term that feels only the even, or only the odd, part of a change."""

    pointwise = False

    def __init__(self, term: DensityTerm, axis: int, sign: int) -> None:
        self._term = term
        self._axis = axis
        self._sign = sign

    def cut_off(self, axes: tuple[bool, ...]) -> DensityTerm:
        return _OfOneParity(self._term.cut_off(axes), self._axis, self._sign)

    def response(self, space: Space, n: Array, change: Array, parity: Parity) -> Array:
        part = (change + self._sign * space.mirror(change, self._axis)) / 2
        return self._term.response(space, n, part, parity)


@dataclass(frozen=True)
class Reflection:
    """Fields have the shape (rows, 2 C, *box), and packed ones (rows, C, *box)."""

    axis: int
    turn: Array
    """Between the rows: the phases that take a symmetric state to the actual one."""

    @property
    def _components(self) -> int:
        return len(self.turn) // 2

    @property
    def _sum(self) -> Array:
        """Shape (2 C, C): its transpose adds the real and the imaginary part."""
        return self.turn @ np.kron([[1], [1]], np.eye(self._components))

    @property
    def _difference(self) -> Array:
        return self.turn @ np.kron([[1], [-1]], np.eye(self._components))

    def pack(self, space: Space, fields: Array) -> Array:
        """The part that the reflection keeps."""
        packed = space.mirror(mix(self._difference.T / 2, fields, axis=1), self.axis)
        packed += mix(self._sum.T / 2, fields, axis=1)
        return packed

    def unpack(self, space: Space, packed: Array) -> Array:
        fields = mix(self._difference / 2, space.mirror(packed, self.axis), axis=1)
        fields += mix(self._sum / 2, packed, axis=1)
        return fields

    def halves(self, hessian: Hessian) -> list[Hessian]:
        """H+ and H-. They stand for K only if that has the symmetry."""
        (times_i,) = real_forms([1j * np.eye(self._components)])
        return [self._packed(hessian, EVEN), self._packed(hessian.in_basis(times_i), ODD)]

    def _packed(self, hessian: Hessian, sign: int) -> Hessian:
        """`sign` is the parity of the changes of the density."""

        def parts(matrix: Array) -> list[Array]:
            """What acts on a packed field, and what acts on its mirror image."""
            rows = mix(self._sum.T / 2, matrix)
            return [mix(columns.T, rows, axis=1) for columns in (self._sum, self._difference)]

        linear = []
        for term, forms in hessian.linear:
            direct, mirrored = map(np.array, zip(*map(parts, forms), strict=True))
            for own, own_forms in ((term, direct), (_MirroredLinear(term, self.axis), mirrored)):
                if np.abs(own_forms).max() > _ROUNDING * np.abs(forms).max():
                    linear.append((own, own_forms))

        direct, mirrored = parts(hessian.matrix)
        distant: list[tuple[DensityTerm, Array, Array]] = [
            (_OfOneParity(term, self.axis, sign), n, mix(self._sum.T, turned, axis=1))
            for term, n, turned in hessian.distant
        ]
        return Hessian(hessian.space, direct, linear, distant, [(self.axis, mirrored)])


def reflection_of(space: Space, psi: Array, axis: int) -> Reflection | None:
    """The one along an axis, if each component about equals its image but for a phase."""
    own = [row_dots(psi.conj(), space.mirror(psi, axis)), row_dots(psi, psi)]
    overlaps, populations = complex_sum(space.team, np.array(own))
    if np.any(np.abs(overlaps) < _ALIKE * populations.real):
        return None
    (turn,) = real_forms([np.diag(np.exp(0.5j * np.angle(overlaps)))])
    return Reflection(axis, turn)
