"""The angular momentum about z of a complex state's components, and of modes relative to it."""

from collections.abc import Callable

import numpy as np

from parbdg.arrays import Array, as_complex, mix, row_dots
from parbdg.case import Spinor
from parbdg.eigen.blocks import TINY
from parbdg.grid.space import Parity, Space
from parbdg.physics.gases.spinor import EMPTY
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State
from parbdg.states.motions import UNMOVED

# With less angular momentum per atom than this, a component is at rest but for the grid's error.
_AT_REST = 1e-3
# An angular momentum this close to a whole number, in the root mean square, is that number.
_SHARP = 0.25
# A mode of negative energy may have no u. Below this share of the pair, v stands in for it.
_NO_U = 1e-6


def on_parts(operation: Callable[[Array], Array], field: Array) -> Array:
    """A real linear operation, applied to a field that may be complex."""
    if not np.iscomplexobj(field):
        return operation(field)
    real, imaginary = operation(np.array([field.real, field.imag]))
    return real + 1j * imaginary


def apply_l_z(space: Space, field: Array, parity: Parity) -> Array:
    return -1j * on_parts(lambda parts: space.rotation(parts, (0, 1), parity), field)


def relative_l_z(space: Space, pair: Array, parity: Parity, windings: Array) -> Array:
    """L_z less the state's own, applied to u and v. Since v goes with conj(psi), its own adds."""
    own = np.multiply.outer([1, -1], windings).reshape(2, -1, *[1] * space.dimension)
    return apply_l_z(space, pair, parity) - own * pair


def _may_circulate(state: State) -> bool:
    """About z. No state that is real, or even along x or y, does."""
    return state.is_complex and state.space.dimension > 1 and not any(state.space.folded[:2])


def whole_windings(state: State) -> Array | None:
    """Of each component about z; None unless a rotation changes only their phases."""
    if not _may_circulate(state):
        return None
    space, psi = state.space, as_complex(state.vector, len(state.mu))
    turned = apply_l_z(space, psi, space.even)
    totals = space.team.agreed_sum(row_dots(psi, turned).real)
    windings = np.rint(totals / (state.populations + TINY))
    rest = turned - mix(np.diag(windings), psi)
    return windings if space.team.agreed_sum(np.vdot(rest, rest).real) < UNMOVED**2 else None


def circulation(problem: Discretisation, state: State) -> Array | None:
    """L_z per atom of each component; None unless the state circulates in the case's frame."""
    if not _may_circulate(state):
        return None
    space, psi = state.space, as_complex(state.vector, len(state.mu))
    filled = state.populations > EMPTY
    totals = space.team.agreed_sum(row_dots(psi, apply_l_z(space, psi, space.even)).real)
    own = totals[filled] / state.populations[filled]
    if not problem.model.makes_vortices and np.abs(own).max() < _AT_REST:
        return None
    windings = np.full(len(psi), totals.sum())
    if isinstance(problem.case.model, Spinor) and len(own) > 1:
        # Spin exchange ties an empty level to a winding that is linear in m.
        levels = np.arange(len(psi))
        windings = np.polyval(np.polyfit(levels[filled], own, 1), levels)
    windings[filled] = own
    return windings


def signed_momentum(space: Space, pair: Array, turned: Array) -> float:
    """The mean angular momentum of u, from a pair and its `relative_l_z`."""
    products = [row_dots(pair, pair), row_dots(pair, turned), row_dots(turned, turned)]
    norms, means, squares = space.team.agreed_sum(np.real(products))
    side = 0 if norms[0] > _NO_U * norms.sum() else 1
    mean, square = means[side] / norms[side], squares[side] / norms[side]
    whole = round(mean)
    is_sharp = square - 2 * whole * mean + whole**2 < _SHARP**2
    return float(whole if is_sharp else mean)
