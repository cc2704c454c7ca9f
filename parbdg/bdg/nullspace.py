"""The generalized nullspace of one sector, found by trying the symmetries on the state."""

from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array, flatten, mix, row_dots
from parbdg.bdg.symmetry.basis import common_eigenvectors, standard_signs
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.eigen.blocks import grams, orthonormal_rows, project_out
from parbdg.eigen.krylov import Steps, best_effort, conjugate
from parbdg.eigen.pairs import F, G
from parbdg.eigen.problem import Operator
from parbdg.physics.invariance import Motion
from parbdg.physics.symmetries import Generator
from parbdg.states.motions import move, moved_parity
from parbdg.states.search import StationaryState

# In units of the level spacing: exact frequencies below this are too soft for the iteration.
_SOFT = 1e-2
# A broken symmetry is a zero mode while the grid pins it below this share of the level spacing,
_PINNED = 1e-3
# or, for a translation, of the kinetic energy.
_PINNED_TRANSLATION = 0.1
# A lower rung allows this many times more, since the next will not have such a mode.
_LENIENCE = 50
# From this share of the first limit on, the pinning is worth a warning.
_NOTICEABLE = 0.03
# Of inverse iteration. Each gains the square of the pinning over the lowest frequency.
_MOST_SWEEPS = 12


def pinning_limit(scale: float, kinetic_energy: float) -> float:
    return max(_PINNED * scale, _PINNED_TRANSLATION * kinetic_energy)


@dataclass(frozen=True)
class ZeroModes:
    """Null vectors of one operator. The other operator maps each partner to coupling * vector."""

    vectors: Array
    partners: Array
    couplings: Array


class SectorNullspace:
    """`null[F]` and `null[G]` are orthonormal null vectors of H+ and of H-."""

    def __init__(
        self,
        sector: Sector,
        stationary: StationaryState,
        operators: list[Operator],
        smoothers: list[Operator],
        scale: float,
        noise: float,
    ) -> None:
        self.sector, self.stationary, self.scale, self.noise = sector, stationary, scale, noise
        self.operators, self.smoothers = operators, smoothers
        self.space, self.team = stationary.state.space, stationary.state.space.team
        self.size = sector.channel.width * int(np.prod(self.space.shape))
        self.null = [self._none(), self._none()]
        self.soft_omega, self.soft = np.empty(0), [self._none(), self._none()]
        """Modes too soft for the iteration, with f . g = 1."""
        self.drifting = [self._none(), self._none()]
        """Zero modes of broken translations and rotations (f), and their partners (g)."""
        self.pinning = np.empty(0)
        """Their omega^2 on this grid, where that is worth a warning."""

    def _none(self) -> Array:
        return np.empty((0, self.size))

    def _in_channel(self, field: Array) -> Array:
        """A field, scaled to unit length, as a row of this sector."""
        length = self.space.dot(field, field) ** 0.5
        return mix(self.sector.channel.basis.T, field).reshape(1, self.size) / (length or 1.0)

    def _lengths(self, block: Array) -> Array:
        return np.sqrt(self.team.agreed_sum(row_dots(block, block)))

    def _conjugates(
        self, side: int, guesses: Array, fixed: list[Array], goal: float, checked_later: bool
    ) -> Steps[Array]:
        """What is `checked_later`, by the residuals of the modes, need not converge here."""
        apply, smooth, rows = self.operators[side], self.smoothers[side], np.vstack(fixed)
        found = [self._none()]
        for row in guesses:
            steps = conjugate(self.team, apply, smooth, row[None], rows, goal)
            found.append((yield from best_effort(steps) if checked_later else steps))
        return np.vstack(found)

    def add_internal(self, generators: list[Generator], accidental: list[Generator]) -> Steps[None]:
        """Phases and spin rotations."""
        if self.sector.parity != self.space.even:
            return
        vector, seeds = self.stationary.state.vector, self.stationary.seeds
        orbitals = [mix(np.diag(row), seeds) for row in np.eye(len(seeds))]
        for side in (F, G):
            matrices = [(g.real, g.imaginary)[side] for g in generators if not g.omega]
            rows = []
            for field in [mix(matrix, vector) for matrix in matrices] + orbitals:
                row = self._in_channel(field)
                length = self._lengths(row)[0]
                # What is left of a generator that does not move the state is noise, not null.
                if length > 1e-7 and self._lengths(self.operators[side](row))[0] < length * max(
                    1e-6 * self.scale, 1e4 * self.noise
                ):
                    rows.append(row)
            self.null[side] = orthonormal_rows(self.team, np.vstack([self._none(), *rows]))
            self._add_flat(side, [(g.real, g.imaginary)[side] for g in accidental if not g.omega])
        for generator in generators:
            if 0 < generator.omega < _SOFT * self.scale:
                yield from self._add_soft(generator)

    def _add_flat(self, side: int, matrices: list[Array]) -> None:
        """The combinations of these changes of the spinor that cost no energy."""
        known, basis, vector = (
            self.null[side],
            self.sector.channel.basis,
            self.stationary.state.vector,
        )
        rows = [flatten(mix(basis.T @ matrix, vector)[None]) for matrix in matrices]
        new = orthonormal_rows(self.team, np.vstack([known, *rows]), shortest=1e-4)[len(known) :]
        if len(new):
            (gram,) = grams(self.team, (image := self.operators[side](new), image))
            turned = self.team.decide(lambda: np.linalg.eigh(gram)[1].T) @ new
            flat = self._lengths(self.operators[side](turned)) < 1e3 * self.noise
            self.null[side] = np.vstack([known, turned[flat]])

    def _add_soft(self, generator: Generator) -> Steps[None]:
        fields = [
            mix(m, self.stationary.state.vector) for m in (generator.real, generator.imaginary)
        ]
        # The shorter of the two has lost digits to cancellation, so it is solved for.
        side = int(np.argmax([self.space.dot(field, field) for field in fields]))
        anchor = self._in_channel(fields[side])
        project_out(self.team, anchor, self.soft[side], self.soft[1 - side])
        length = self._lengths(anchor)[0]
        if length < 1e-3 or self.space.dot(fields[side], fields[side]) < 1e-14:
            return
        anchor /= length
        omega, pair = generator.omega, [anchor, anchor]
        if not self.sector.channel.equal:
            partner = yield from self._conjugates(
                1 - side, anchor, [anchor, *self.null], self.noise, checked_later=True
            )
            ratio = self.space.dot(partner, self.operators[1 - side](partner)) / omega
            if ratio <= 0:
                return
            pair[side], pair[1 - side] = anchor * ratio**0.5, partner / ratio**0.5
        self.soft_omega = np.append(self.soft_omega, omega)
        self.soft = [np.vstack(blocks) for blocks in zip(self.soft, pair, strict=True)]

    def add_motions(self, motions: tuple[Motion, ...], is_final: bool) -> Steps[None]:
        """Broken translations and rotations. The grid breaks them too, so they need refining."""
        space, vector = self.space, self.stationary.state.vector
        rows = [
            self._in_channel(move(space, vector, motion, space.even))
            for motion in motions
            if moved_parity(space.even, motion) == self.sector.parity
        ]
        if not rows or self.sector.channel.equal:
            return
        known = orthonormal_rows(self.team, np.vstack(self.null))
        f = orthonormal_rows(self.team, np.vstack([known, *rows]), shortest=0.05)[len(known) :]
        kinetic = self.stationary.state.kinetic_energy * any(len(motion) == 1 for motion in motions)
        energies = self.team.agreed_sum(row_dots(f, self.operators[F](f)))
        f = f[np.abs(energies) < 0.1 * max(self.scale, kinetic)]
        g, limit = f, pinning_limit(self.scale * (1 if is_final else _LENIENCE), kinetic)
        for _ in range(_MOST_SWEEPS):
            g = yield from self._conjugates(G, g, [f, known], self.noise, checked_later=True)
            refined = yield from self._conjugates(F, f, [g, known], self.noise, checked_later=True)
            change, f = self._lengths(refined - f), refined
            sides = [row_dots(b, self.operators[side](b)) for side, b in enumerate((f, g))]
            self.pinning = np.prod(self.team.agreed_sum(sides), axis=0)
            flat = np.abs(self.pinning) < limit**2
            f, g, self.pinning = f[flat], g[flat], self.pinning[flat]
            if flat.all() and np.all(change < 1e-12):
                break
        self.drifting = [f, g]
        noticeable = (_NOTICEABLE * pinning_limit(self.scale, kinetic / 10)) ** 2
        self.pinning = self.pinning[np.abs(self.pinning) > noticeable]

    def deflated(self, side: int) -> Array:
        return np.vstack([self.null[side], self.drifting[side]])

    def partners(
        self, side: int, unpaired: Array, guesses: Array | None, goal: float
    ) -> Steps[Array]:
        """Vectors p_j with p_j . n_k = delta_jk that the other operator maps into the nullspace."""
        null = self.null[side]
        if self.sector.channel.equal or not len(null):
            return null
        if guesses is None or len(guesses) != len(null):
            guesses = null
        (overlaps,) = grams(self.team, (guesses, null))
        guesses = guesses + (np.eye(len(null)) - overlaps) @ null
        fixed = [null, unpaired, self.drifting[side]]
        goal = max(goal, self.noise)
        return (yield from self._conjugates(1 - side, guesses, fixed, goal, checked_later=False))

    def zero_modes(self, side: int, partners: Array) -> ZeroModes:
        """The null vectors in the basis where each has a partner of its own."""
        vectors = self.null[side]
        if side == F and len(self.drifting[F]):
            lengths = self._lengths(self.drifting[F])[:, None]
            vectors = np.vstack([vectors, self.drifting[F] / lengths])
            partners = np.vstack([partners, self.drifting[G] * lengths])
        if not len(vectors):
            return ZeroModes(vectors, partners, np.empty(0))
        (matrix,) = grams(self.team, (partners, self.operators[1 - side](partners)))
        tiny, order = 1e3 * self.noise, np.diag(np.arange(len(vectors), dtype=float))
        rotation, matrix = self.team.decide(
            lambda: (common_eigenvectors([matrix, order], max(tiny, 1e-7 * self.scale)).T, matrix)
        )
        strengths = np.diag(rotation @ matrix @ rotation.T)
        coupled = np.abs(strengths) > tiny
        vectors, partners = rotation @ vectors, rotation @ partners
        signs = standard_signs(self.space, vectors, self.sector.channel.width)
        partners /= np.where(coupled, strengths, 1)[:, None]
        return ZeroModes(signs * vectors, signs * flatten(partners), 1.0 * coupled)
