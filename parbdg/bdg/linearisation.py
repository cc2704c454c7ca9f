"""The energy to second order around a stationary state, on one rung."""

import numpy as np

from parbdg.bdg.symmetry.channels import Channel
from parbdg.physics.hessian import Hessian
from parbdg.physics.mean_field import MeanField
from parbdg.physics.problem import Discretisation
from parbdg.physics.symmetries import Generator
from parbdg.states.energy import Energy, resolved_on
from parbdg.states.motions import Motions
from parbdg.states.search import StationaryState

# A grid on which the state has smaller tails than this is good enough for a coarse space.
_COARSE_SPACE_TAIL = 1e-2
# A term vanishes on the state if its densities stay below this share of the largest one.
_VANISHING = 1e-10
# An eigenvalue below this share of the tolerance changes no residual noticeably.
_UNNOTICED = 0.1
# A looser tolerance than this must not hide a soft mode, or a shallow saddle.
_LOOSEST_FOR_SIGNS = 1e-9
# Rounding and the state's residual move an eigenvalue by up to this many times their size.
_ERROR_GROWTH = 4


class Linearisation:
    """What all sectors of a rung share: the Hessians, the symmetries and the size of rounding."""

    has_zero_modes = True

    def __init__(
        self,
        problem: Discretisation,
        stationary: StationaryState,
        motions: Motions,
        channels: set[Channel],
        is_final: bool,
    ) -> None:
        self.problem = problem
        self.state = state = stationary.state
        self.seeds = stationary.seeds
        self.space = state.space
        self.motions = motions
        self.is_final = is_final
        self.tolerance = problem.case.solver.tolerance
        self.energy_scale = problem.energy_scale

        energy = Energy(problem, self.space)
        self.scales = energy.scales(state)
        self.rounding = energy.rounding(state)
        """The error of a Hessian's image of a unit vector."""
        tolerance = min(self.tolerance, _LOOSEST_FOR_SIGNS) * min(self.energy_scale, 1)
        error = _ERROR_GROWTH * (self.rounding + state.residual)
        self.unresolved = max(_UNNOTICED * tolerance, error)
        """An eigenvalue of a Hessian up to this size cannot be told from zero."""

        field = energy.around(state)
        self._find_symmetries(field)

        hessians = self._hessians_of(field)
        self.hessians = _by_channel(hessians, channels)
        """H+ and H-; or only one of them where they are equal; or K."""
        self.coarse_hessians = self.hessians
        """The same on a coarser grid, where that makes a coarse space cheaper to build."""
        if any(hessian.distant or len(hessian.linear) > 1 for hessian in hessians):
            coarse = resolved_on(problem, state, _COARSE_SPACE_TAIL)
            if coarse is not state:
                coarse_field = problem.mean_field(coarse.space, coarse.vector)
                self.coarse_hessians = _by_channel(self._hessians_of(coarse_field), channels)

    def _hessians_of(self, field: MeanField) -> list[Hessian]:
        return field.hessians(self.state.mu)

    def _find_symmetries(self, field: MeanField) -> None:
        self.generators = self.problem.model.generators(self.state.mu, self.energy_scale)
        self.accidental_generators = self._accidental_generators(field)

    def _accidental_generators(self, field: MeanField) -> list[Generator]:
        """A term that vanishes on the state may leave it more freedom than its symmetries do."""
        sizes = self.space.team.max([np.abs(n).max(initial=0) for n in field.densities.values()])
        vanishing = [
            term
            for term, size in zip(field.densities, sizes, strict=True)
            if term.interacts and size < _VANISHING * sizes.max()
        ]
        if not vanishing:
            return []
        return self.problem.model.generators(self.state.mu, self.energy_scale, vanishing)


def _by_channel(hessians: list[Hessian], channels: set[Channel]) -> dict[Channel, list[Hessian]]:
    by_channel = {}
    for channel in channels:
        distinct = hessians[:1] if channel.equal else hessians
        by_channel[channel] = [hessian.in_basis(channel.basis) for hessian in distinct]
    return by_channel
