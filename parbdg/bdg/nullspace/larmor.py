"""Larmor modes of a real minimum that are nearly zero modes, taken from their symmetry.

The definite eigensolver works with omega^2, which the rounding of H- would swamp. The indefinite
one works with omega, and finds these modes by itself.
"""

from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array, mix
from parbdg.bdg.nullspace.nullspace import Nullspace
from parbdg.eigen.blocks import project_out
from parbdg.eigen.krylov import Steps, best_effort
from parbdg.eigen.pairs import F, G
from parbdg.physics.symmetries import Generator

# Exact frequencies below this share of the energy scale are too soft for the iteration.
_SOFT = 1e-2
# A generator that changes the state by less than this gives only the state's error.
_LEAST_CHANGE = 1e-7
# A change with less than this share outside the modes so far repeats them, or is another channel's.
_NEW_MODE = 1e-3


@dataclass
class LarmorModes:
    omega: Array
    pairs: list[Array]
    """The blocks f and g, with f . g = 1."""


def soft_larmor_modes(nullspace: Nullspace) -> Steps[LarmorModes]:
    hessian, around = nullspace.hessian, nullspace.around
    modes = LarmorModes(np.empty(0), [hessian.no_rows(), hessian.no_rows()])
    if hessian.sector.parity == around.space.even:
        for generator in around.generators:
            if 0 < generator.omega < _SOFT * around.energy_scale:
                yield from _add_mode(modes, nullspace, generator)
    return modes


def _add_mode(modes: LarmorModes, nullspace: Nullspace, generator: Generator) -> Steps[None]:
    hessian, around = nullspace.hessian, nullspace.around
    psi = around.state.vector
    changes = [mix(generator.real, psi), 1j * mix(generator.imaginary, psi)]
    sizes = np.sqrt(hessian.team.agreed_sum([np.vdot(change, change).real for change in changes]))
    # The shorter of f and g has lost digits to cancellation, so it is solved for.
    longer = F if sizes[F] >= sizes[G] else G
    shorter = hessian.opposite(longer)
    anchor = hessian.row_of(changes[longer], longer)
    project_out(hessian.team, anchor, modes.pairs[longer], modes.pairs[shorter])
    (length,) = hessian.lengths(anchor)
    if length < _NEW_MODE or sizes[longer] < _LEAST_CHANGE:
        return
    anchor /= length

    pair = [anchor, anchor]
    if not hessian.sector.channel.equal:
        fixed = np.vstack([anchor, *nullspace.internal])
        # The mode's residual will show whether this has converged.
        partner = yield from best_effort(hessian.relaxed(shorter, anchor, fixed, around.rounding))
        (energy,) = hessian.dots(partner, hessian.operators[shorter](partner))
        if energy <= 0:
            return
        balance = np.sqrt(energy / generator.omega)
        pair[longer] = anchor * balance
        pair[shorter] = partner / balance
    modes.omega = np.append(modes.omega, generator.omega)
    modes.pairs = [np.vstack(blocks) for blocks in zip(modes.pairs, pair, strict=True)]
