"""The zero modes of translations and rotations that the state breaks.

The grid breaks them too. So the moved state is only near a null vector, and the grid *pins* it
with a small frequency. Inverse iteration finds the invariant subspace next to it, which the
eigensolver leaves out. If the pinning is strong, that is a mode like any other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from parbdg.arrays import Array, as_complex, mix
from parbdg.bdg.linearisation import Linearisation
from parbdg.bdg.sector_hessian import SectorHessian
from parbdg.eigen.blocks import orthonormal_rows, project_out
from parbdg.eigen.indefinite.symplectic import skew_gram
from parbdg.eigen.krylov import Steps, best_effort
from parbdg.eigen.pairs import F
from parbdg.physics.invariance import Motion
from parbdg.states.motions import UNMOVED, move

# A broken symmetry is a zero mode while the grid pins it below this share of the energy scale,
_PINNED = 1e-3
# or, for a translation, of the kinetic energy: a droplet's energy scale is only the box's.
_PINNED_TRANSLATION = 0.1
# A lower rung allows this many times more, since the next will not have such a mode.
_ON_A_LOWER_RUNG = 50
# A grid pins the sharp cores of vortices and solitons this much more than a smooth state. No rung
# allows them more, since the soft modes of a lattice would be mistaken for the zero mode.
_WITH_CORES = 10
# A pinning is worth a warning from this share of the energy scale on, or of the kinetic energy.
_NOTICEABLE, _NOTICEABLE_TRANSLATION = 3e-5, 3e-4

# A motion that turns the spin too is a symmetry if K shrinks it to this share of the energy scale.
_FLAT = 1e-2
# Two moved states are each other's partners if i times one overlaps the other by this much.
_CONJUGATE = 1e-3

# Each sweep gains the square of the pinning over the lowest frequency, so two or three are usual.
_MOST_SWEEPS = 12
# The first sweep only measures the pinning. Its residual is this share of the largest one allowed.
_FIRST_GOAL = 1e-2
# The subspace's error enters every mode's residual, where it may take this share of the tolerance.
_SHARE_OF_TOLERANCE = 1e-3
# Relaxing one row disturbs the others a little, so a sweep may end this far above its goal.
_SLACK = 2
# A result's null vectors are accurate whatever the tolerance of its modes.
_LOOSEST_IN_A_RESULT = 1e-7
# A residual of so many rounding errors is as small as it gets.
_ROUNDING_ERRORS = 10


def pinning_limit(energy_scale: float, kinetic_energy: float) -> float:
    """The highest frequency at which a broken translation or rotation counts as a zero mode."""
    return max(_PINNED * energy_scale, _PINNED_TRANSLATION * kinetic_energy)


@dataclass(frozen=True)
class Drift:
    """Pairs of rows that span an invariant subspace of K, or guesses for them."""

    moved: Array
    """The moved states, on the side F."""
    partners: Array
    """On the opposite side. K maps each to about a multiple of i times its moved state."""
    is_conjugate: Array
    """For each pair, whether the partner is a moved state too, as for a tilting vortex line."""
    kinetic_energy: float
    """The state's if one of the motions is a translation, and otherwise 0."""

    def __len__(self) -> int:
        return len(self.moved)

    def rows(self, hessian: SectorHessian, side: int) -> Array:
        """All that lie on one side."""
        if hessian.is_complex:
            return np.vstack([self.moved, self.partners])
        return (self.moved, self.partners)[side]

    def only(self, pairs: Array) -> "Drift":
        """A copy that has the pairs which a mask marks."""
        return Drift(
            self.moved[pairs], self.partners[pairs], self.is_conjugate[pairs], self.kinetic_energy
        )


def drift_guesses(hessian: SectorHessian, around: Linearisation, known: Array) -> Drift:
    """From the broken motions of this sector, beside the orthonormal rows `known`."""
    found = list(_moved_states(hessian, around))
    rows = np.vstack([known, *(row for _, row in found)])
    moved = orthonormal_rows(hessian.team, rows, shortest=UNMOVED)[len(known) :]
    translates = any(len(motion) == 1 for motion, _ in found)
    kinetic_energy = around.state.kinetic_energy if translates else 0.0

    # On two sides all moved states lie on the first, so that none is another's partner.
    firsts = seconds = hessian.no_rows()
    if hessian.is_complex and len(moved) > 1:
        skew = skew_gram(hessian.team, moved, moved)
        bases = hessian.team.decide(partial(_conjugate_pairs, skew))
        firsts, seconds, moved = (basis @ moved for basis in bases)
    is_conjugate = np.repeat([True, False], [len(firsts), len(moved)])
    partners = np.vstack([seconds, hessian.times_i(moved)])
    return Drift(np.vstack([firsts, moved]), partners, is_conjugate, kinetic_energy)


def _moved_states(hessian: SectorHessian, around: Linearisation) -> Iterator[tuple[Motion, Array]]:
    """The symmetries that move the state into this sector, each with that change as a row."""
    space, state, parity = around.space, around.state, hessian.sector.parity
    if hessian.sector.channel.equal:
        # Where H+ = H-, the zero mode would have a null partner: no motion of a cloud has one.
        return

    def moved_by(motion: Motion) -> Array:
        return as_complex(move(space, state.vector, motion, space.even), len(state.mu))

    for motion in around.motions.broken:
        if space.moved_parity(space.even, motion) == parity:
            yield motion, hessian.row_of(moved_by(motion), F)
    # Where a term ties the spin to space, the two turn together.
    psi = as_complex(state.vector, len(state.mu))
    for motion, spin in around.motions.with_spin:
        if parity != space.even or any(space.folded[axis] for axis in motion):
            continue
        row = hessian.row_of(moved_by(motion) + mix(1j * spin, psi), F)
        (stiffness,) = hessian.lengths(hessian.operators[F](row))
        if stiffness < _FLAT * around.energy_scale * hessian.lengths(row)[0]:
            yield motion, row


def _conjugate_pairs(skew: Array) -> tuple[Array, Array, Array]:
    """Coefficients, as rows: of the pairs' first members, of their second ones, and of the rest."""
    values, vectors = np.linalg.eigh(1j * skew)
    pairs = np.sqrt(2) * vectors[:, values > _CONJUGATE].T
    if not len(pairs):
        return pairs.real, pairs.imag, np.eye(len(skew))
    rest = scipy.linalg.null_space(np.vstack([pairs.real, pairs.imag])).T
    return pairs.real, pairs.imag, rest


def refined_drift(
    hessian: SectorHessian, around: Linearisation, known: Array, guesses: Drift
) -> Steps[tuple[Drift, Array]]:
    """The pairs that the grid does not pin into modes, and omega^2 where it is worth a warning."""
    limit = _allowed_pinning(around, guesses.kinetic_energy)
    iteration = _InverseIteration(hessian, known, guesses)
    squares, last_error = np.empty(0), np.inf
    for sweep in range(_MOST_SWEEPS):
        if not len(iteration.drift):
            break
        goal = iteration.goal(around)
        if sweep == 0:
            # The moved states are nearly right, and the partners not at all.
            rough_goal = max(goal, _FIRST_GOAL * limit)
            yield from iteration.relax_partners(rough_goal)
            yield from iteration.relax_moved(rough_goal)
        else:
            yield from iteration.relax_moved(goal)
            yield from iteration.relax_partners(goal)
        squares, error = iteration.measure(around)
        is_free = np.abs(squares) < limit**2
        if not is_free.all():
            iteration.drift = iteration.drift.only(is_free)
            squares, error = squares[is_free], np.inf
        elif error <= 1 or error >= last_error:
            # Whether a stalled subspace is good enough, the residuals of the modes will show.
            break
        last_error = error
    noticeable = max(
        _NOTICEABLE * around.energy_scale, _NOTICEABLE_TRANSLATION * guesses.kinetic_energy
    )
    return iteration.drift, squares[np.abs(squares) > noticeable**2]


def _allowed_pinning(around: Linearisation, kinetic_energy: float) -> float:
    if around.state.is_complex:
        lenience = _WITH_CORES
    else:
        lenience = 1 if around.is_final else _ON_A_LOWER_RUNG
    return pinning_limit(lenience * around.energy_scale, kinetic_energy)


class _InverseIteration:
    """Relaxes one row at a time, until K maps each into i times the span of all."""

    def __init__(self, hessian: SectorHessian, known: Array, guesses: Drift) -> None:
        self.hessian = hessian
        self.known = known
        self.drift = guesses.only(np.ones(len(guesses), dtype=bool))

    def _fixed(self, side: int) -> Array:
        hessian = self.hessian
        opposite = self.drift.rows(hessian, hessian.opposite(side))
        return np.vstack([hessian.times_i(opposite), self.known])

    def _relax(self, rows: Array, side: int, goal: float) -> Steps[None]:
        for row in rows[:, None]:
            row[:] = yield from best_effort(
                self.hessian.relaxed(side, row, self._fixed(side), goal)
            )

    def relax_moved(self, goal: float) -> Steps[None]:
        return self._relax(self.drift.moved, F, goal)

    def relax_partners(self, goal: float) -> Steps[None]:
        return self._relax(self.drift.partners, self.hessian.opposite(F), goal)

    def goal(self, around: Linearisation) -> float:
        """The residual that the rung's tolerance needs. Long partners magnify it in the modes."""
        tolerance = around.tolerance * min(around.energy_scale, 1)
        if around.is_final:
            tolerance = min(tolerance, _LOOSEST_IN_A_RESULT)
        longest = self.hessian.lengths(self.drift.partners).max()
        return max(_SHARE_OF_TOLERANCE * tolerance / longest, around.rounding)

    def measure(self, around: Linearisation) -> tuple[Array, float]:
        """omega^2 of each pair, and the largest residual over what is good enough."""
        hessian, moved, partners = self.hessian, self.drift.moved, self.drift.partners
        opposite = hessian.opposite(F)
        moved_images = hessian.operators[F](moved)
        partner_images = hessian.operators[opposite](partners)
        determinants = hessian.dots(moved, moved_images) * hessian.dots(partners, partner_images)
        if hessian.is_complex:
            determinants -= hessian.dots(moved, partner_images) ** 2
        squares = determinants / hessian.dots(hessian.times_i(moved), partners) ** 2

        goal, error = self.goal(around), 0.0
        for side, rows, images in ((F, moved, moved_images), (opposite, partners, partner_images)):
            span = orthonormal_rows(hessian.team, self._fixed(side))
            project_out(hessian.team, images, span, span)
            enough = _SLACK * goal + _ROUNDING_ERRORS * around.rounding * hessian.lengths(rows)
            error = max(error, np.max(hessian.lengths(images) / enough))
        return squares, error
