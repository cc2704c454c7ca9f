"""The generalized nullspace of one sector: its null vectors and their conjugate partners."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.linearisation import Linearisation
from parbdg.bdg.nullspace.drift import drift_guesses, refined_drift
from parbdg.bdg.nullspace.internal import ROUNDING_ERRORS, internal_null_vectors
from parbdg.bdg.sector_hessian import SectorHessian
from parbdg.bdg.symmetry.basis import common_eigenvectors, standard_signs
from parbdg.eigen.blocks import grams, orthonormal_rows
from parbdg.eigen.krylov import Steps, best_effort
from parbdg.eigen.pairs import LEAST_OVERLAP, F

# A partner's residual, as a share of the tolerance.
_PARTNER_GOAL = 0.1
# Couplings that differ by less than this share of the energy scale are equal but for the error of
# the partners, which must not choose the basis.
_SAME_COUPLING = 1e-7


@dataclass(frozen=True)
class ZeroModes:
    """Orthonormal null vectors of one side. K maps each partner to i * coupling * vector."""

    vectors: Array
    partners: Array
    couplings: Array
    """1, or 0 where the partner is a null vector too."""


class Nullspace:
    """Collective. Blocks hold rows of a `SectorHessian`, and lists have one for each side."""

    def __init__(self, hessian: SectorHessian, around: Linearisation) -> None:
        self.hessian = hessian
        self.around = around
        self.internal = internal_null_vectors(hessian, around)
        """Of phases and spin rotations."""
        self.drift = drift_guesses(hessian, around, self.internal_span())
        """Of translations and rotations. These are guesses until `refine` has run."""
        self.pinning = np.empty(0)
        """omega^2 of those, where the grid pins them noticeably."""
        self.partners: list[Array] = []
        """Of `internal`, once `find_partners` has run. They lie on the opposite side."""

    def internal_span(self) -> Array:
        """Orthonormal rows that span the internal null vectors and i times them, on any side."""
        rows = [self.internal[F], self.hessian.times_i(self.internal[-1])]
        return orthonormal_rows(self.hessian.team, np.vstack(rows))

    def deflated(self, side: int) -> Array:
        """The rows of one side that the eigensolver leaves out."""
        return np.vstack([self.internal[side], self.drift.rows(self.hessian, side)])

    def refine(self, hessian: SectorHessian) -> Steps[None]:
        """Converge `drift`. `hessian` is this one's, perhaps with better preconditioners."""
        if len(self.drift):
            steps = refined_drift(hessian, self.around, self.internal_span(), self.drift)
            self.drift, self.pinning = yield from steps

    def find_partners(self, hessian: SectorHessian, guesses: list[Array]) -> Steps[None]:
        """`guesses` are those of the rung below, if it had any."""
        partners = []
        for side, null in enumerate(self.internal):
            fits = bool(guesses) and len(guesses[side]) == len(null)
            start = guesses[side] if fits else hessian.times_i(null)
            partners.append((yield from self._partners(hessian, side, start)))
        self.partners = partners

    def _partners(self, hessian: SectorHessian, side: int, guesses: Array) -> Steps[Array]:
        """Rows p with p_j . i n_k = delta_jk, which K maps into i times the null vectors n."""
        turned, opposite = hessian.times_i(self.internal[side]), hessian.opposite(side)
        if hessian.sector.channel.equal or not len(turned):
            return turned
        (overlaps,) = grams(hessian.team, (guesses, turned))
        partners = guesses + (np.eye(len(turned)) - overlaps) @ turned
        # K is singular along all other null vectors, so the partners keep their parts along those.
        fixed = np.vstack([hessian.times_i(self.deflated(side)), self._unpaired(opposite)])
        goal = max(_PARTNER_GOAL * self.around.tolerance, self.around.rounding)
        for row in partners[:, None]:
            steps = hessian.relaxed(opposite, row, fixed, goal)
            # A lower rung's are only guesses.
            row[:] = yield from steps if self.around.is_final else best_effort(steps)
        return partners

    def _unpaired(self, side: int) -> Array:
        """The internal null vectors of a side that are no other one's partner."""
        hessian, null = self.hessian, self.internal[side]
        others = hessian.times_i(self.internal[hessian.opposite(side)])
        (overlaps,) = grams(hessian.team, (null, others))
        left, values, _ = hessian.team.decide(partial(np.linalg.svd, overlaps))
        return left.T[np.count_nonzero(values > LEAST_OVERLAP) :] @ null

    def zero_modes(self, side: int) -> ZeroModes:
        """The null vectors of one side, in the basis where each has a partner of its own."""
        hessian, team = self.hessian, self.hessian.team
        vectors, partners = self._dual_bases(side)
        if not len(vectors):
            return ZeroModes(vectors, partners, np.empty(0))
        images = hessian.operators[hessian.opposite(side)](partners)
        energies = team.share(grams(team, (partners, images))[0])
        rounding = ROUNDING_ERRORS * self.around.rounding
        gap = max(rounding, _SAME_COUPLING * self.around.energy_scale)
        present_order = np.diag(np.arange(len(vectors), dtype=float))
        rotation = team.decide(partial(common_eigenvectors, [energies, present_order], gap)).T
        vectors, partners = rotation @ vectors, rotation @ partners

        strengths = np.diag(rotation @ energies @ rotation.T)
        is_coupled = np.abs(strengths) > rounding
        partners[is_coupled] /= strengths[is_coupled, None]
        signs = standard_signs(hessian.space, vectors, hessian.sector.channel.width)
        return ZeroModes(signs * vectors, signs * partners, is_coupled.astype(float))

    def _dual_bases(self, side: int) -> tuple[Array, Array]:
        """All null vectors n of a side, orthonormal, and partners p with p_j . i n_k = delta_jk."""
        team, drift = self.hessian.team, self.drift
        vectors, partners = self.internal[side], self.partners[side]
        if side != F or not len(drift):
            return vectors, partners
        vectors = np.vstack([vectors, drift.moved, drift.partners[drift.is_conjugate]])
        partners = np.vstack([partners, drift.partners, drift.moved[drift.is_conjugate]])
        vectors = orthonormal_rows(team, vectors)
        (overlaps,) = grams(team, (partners, self.hessian.times_i(vectors)))
        return vectors, team.decide(partial(np.linalg.inv, overlaps)) @ partners
