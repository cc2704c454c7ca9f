"""The angular momentum about z of a complex state's components, and of modes relative to it."""

import numpy as np

from parbdg.arrays import Array, as_complex, flatten, mix, on_parts, row_dots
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


def apply_l_z(space: Space, field: Array, parity: Parity) -> Array:
    return -1j * on_parts(lambda parts: space.rotation(parts, (0, 1), parity), field)


def own_l_z(space: Space, pairs: Array, windings: Array) -> Array:
    """The state's L_z times u and v. Since v goes with conj(psi), it has the opposite."""
    return np.multiply.outer([1, -1], windings).reshape(2, -1, *[1] * space.dimension) * pairs


def relative_l_z(space: Space, pairs: Array, parity: Parity, windings: Array) -> Array:
    """L_z less the state's own, applied to u and v."""
    return apply_l_z(space, pairs, parity) - own_l_z(space, pairs, windings)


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


def signed_momenta(space: Space, pairs: Array, turned: Array) -> Array:
    """The mean angular momentum of each u, from a block of pairs and its `relative_l_z`."""
    pairs, turned = flatten(pairs, 2), flatten(turned, 2)
    products = [np.vecdot(pairs, pairs), np.vecdot(pairs, turned), np.vecdot(turned, turned)]
    sums = space.team.agreed_sum(np.real(products))
    has_u = sums[0, :, 0] > _NO_U * sums[0].sum(axis=1)
    norms, firsts, seconds = np.where(has_u, sums[..., 0], sums[..., 1])
    means, squares = firsts / norms, seconds / norms
    # Adding zero turns -0.0 into 0.0.
    whole = np.rint(means) + 0.0
    is_sharp = squares - 2 * whole * means + whole**2 < _SHARP**2
    return np.where(is_sharp, whole, means)
