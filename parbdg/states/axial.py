"""A state that is symmetric about z: noticing one on a Cartesian rung, and following it in (r, z).

All candidates, axial or not, compete on the Cartesian rungs. Only their winner moves to the axis.
"""

import numpy as np

from parbdg.arrays import Array, as_complex, as_rows, flatten, mix, row_dots, spread, whole_box
from parbdg.errors import SolverError
from parbdg.grid.axial.axes import axial_axes
from parbdg.grid.axis import EVEN, Axis
from parbdg.grid.space import Piece
from parbdg.physics.axial import is_mirrored
from parbdg.physics.gases.spinor import EMPTY
from parbdg.physics.problem import Discretisation
from parbdg.states.candidates import Candidates, SearchRecord
from parbdg.states.energy import State
from parbdg.states.motions import UNMOVED
from parbdg.states.relaxation import RANKING_RESIDUAL
from parbdg.states.search import StateSearch, StationaryState
from parbdg.states.seeds.imprints import likeness

# A square grid distorts an axial state by waves at its rim. The square of their angular momentum
# is below this many times that of the share which the grid cuts off, at the cloud's rms radius,
_DISTORTION = 30.0
# or below this, if the state is only roughly converged.
_LEAST_DISTORTION = 1e-6
# A state that loses more overlap than this in (r, z) was not the axial one.
_STAYED = 0.99
# Windings that the conserved charges allow are fitted to this accuracy.
_WHOLE = 1e-9


class NotAxialError(SolverError):
    """The case has to be solved on a Cartesian grid after all."""


def axial_windings(problem: Discretisation, state: State, cut_off: float) -> Array | None:
    """Each component's winding about z, or None unless the state can go on in (r, z).

    The Cartesian grid cuts off the share `cut_off` of it, in space and in k.
    """
    space, components = state.space, len(state.mu)
    is_filled = state.populations > EMPTY
    populations = np.where(is_filled, state.populations, np.inf)
    psi = as_complex(state.vector, components)
    turned = -1j * as_complex(space.rotation(state.vector, (0, 1), space.even), components)
    windings = np.zeros(components)
    if not any(space.folded[:2]):
        windings = np.rint(space.team.agreed_sum(row_dots(psi, turned).real) / populations)
    rest = turned - mix(np.diag(windings), psi)
    distortion = np.sum(space.team.agreed_sum(row_dots(rest, rest).real) / populations)
    if distortion > _allowed_distortion(problem, state, cut_off):
        return None
    # Leaving the windings out has to be a symmetry of the terms. That fixes those of empty levels.
    charges = problem.model.gas.charges
    fitted = np.linalg.lstsq(charges[:, is_filled].T, windings[is_filled], rcond=None)[0] @ charges
    windings[~is_filled] = np.rint(fitted[~is_filled])
    if np.abs(fitted - windings).max() > _WHOLE or not _keeps_zero_modes(problem, state, windings):
        return None
    return windings.astype(int) if problem.model.is_axial(windings) else None


def _allowed_distortion(problem: Discretisation, state: State, cut_off: float) -> float:
    if problem.case.state.find == "lowest":
        # If the distortion is the state's own, the axial one next to it will prove a saddle.
        return UNMOVED**2
    space = state.space
    _, squares = space.team.agreed_sum(space.moments(state.density_weights, space.even))
    of_rim = squares[:2].sum() * space.axes[0].largest_wavenumber ** 2
    return float(min(UNMOVED**2, _DISTORTION * cut_off * of_rim + _LEAST_DISTORTION))


def _keeps_zero_modes(problem: Discretisation, state: State, windings: Array) -> bool:
    """Whether the null vectors of spin rotations and of vacant components have the order 0."""
    model = problem.model
    if model.gas.vacant and windings.any():
        return False
    differences = np.subtract.outer(windings, windings)
    return not any(
        np.any(differences * matrix)
        for generator in model.generators(state.mu, problem.energy_scale)
        if not generator.omega
        for matrix in (generator.real, generator.imaginary)
    )


def on_half_plane(problem: Discretisation, state: State, windings: tuple[int, ...]) -> Piece:
    """A Cartesian state's values at y = 0 and x > 0, as an axial one. The first rank holds it."""
    space = state.space
    x, y, *z = space.axes
    line = np.zeros((len(state.vector), x.size, *[axis.size for axis in z]))
    at_centre = y.points // 2 - space.box[1].start
    if 0 <= at_centre < space.shape[1]:
        line[(slice(None), space.box[0], *space.box[2:])] = state.phi[:, :, at_centre]
    stored, _ = x.unfolding(EVEN)
    line = space.team.agreed_sum(line)[:, stored]

    axes = axial_axes(space.axes, windings, is_mirrored(problem.model, windings))
    values = np.moveaxis(_fourier_series(x, np.moveaxis(line, 1, 0), axes[0].coordinates), 0, 1)
    values = np.repeat(values[:, :, None], axes[1].size, axis=2)
    for index, axis in enumerate(axes):
        values *= spread(axis.root_weights, index, len(axes))
    if any(windings) and not state.is_complex:
        values = as_rows(values)
    box = whole_box(tuple(axis.size if space.team.leads else 0 for axis in axes))
    return Piece(values[(slice(None), *box)], box, axes, tuple(axis.even for axis in axes))


def _fourier_series(axis: Axis, values: Array, places: Array) -> Array:
    """At these places, from plain values on a whole axis. That is the first of their axes."""
    wavenumbers = np.fft.fftfreq(axis.points, axis.spacing / (2 * np.pi))
    waves = np.exp(1j * np.outer(places + axis.half_width, wavenumbers))
    series = waves @ flatten(np.fft.fft(values, axis=0, norm="forward"))
    return series.real.reshape(len(places), *values.shape[1:])


class AxialSearch(StateSearch):
    """It only carries the one state on. Whatever needs more is for the Cartesian grid."""

    @property
    def has_start(self) -> bool:
        return False

    def advance(self, below: Candidates) -> tuple[list[State], SearchRecord]:
        if not below.record.is_complete:
            raise NotAxialError("the candidates have to compete again")
        space, vector = self.carried(below.pieces[0])
        state = self.relax(space, vector, RANKING_RESIDUAL)
        if likeness(space, vector, state.vector, len(state.mu)) < _STAYED or self.collapsed(state):
            raise NotAxialError("the state changes on a finer grid")
        return [state], below.record

    def lower_along(
        self, stationary: StationaryState, direction: Piece, imaginary: bool
    ) -> StationaryState:
        raise NotAxialError("a state of less symmetry lies lower")
