"""The field at t = 0: a result's state, with modes excited and with Wigner noise in them."""

from collections.abc import Mapping
from math import prod, sqrt

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array, as_complex, as_rows
from parbdg.case import Case, sample_imprint
from parbdg.dynamics.settings import Noise
from parbdg.errors import InputError
from parbdg.grid.space import Piece, Space, even_parity
from parbdg.physics.problem import case_axes
from parbdg.storage.result import ResultData

# Bogoliubov's theory is one of small changes. Noise with this share of the atoms is not small.
_LARGE_NOISE = 0.1
# A field whose norm changes by more than this share on another grid is not the same field there.
_SAME_NORM = 1e-4


def _rows(result: ResultData) -> Array:
    return np.array(result.stored, dtype=int) - 1


def _is_thermal(result: ResultData) -> Array:
    """For each mode, whether it costs energy. No other has a thermal equilibrium."""
    return (result.krein > 0) & (result.omega > 0)


def _mean_squares(result: ResultData, temperature: float) -> Array:
    """Of each mode's amplitude in the Wigner function: its Bose occupation, plus a half."""
    squares = np.full(len(result.omega), 0.5)
    if temperature:
        is_thermal = _is_thermal(result)
        squares[is_thermal] /= np.tanh(result.omega[is_thermal] / (2 * temperature))
    return squares


def _noise_epsilons(result: ResultData, noise: Noise) -> Array:
    """A mode's draw depends on its number and the seed alone."""
    if not result.stored:
        cause = "output.fields kept none" if len(result.omega) else "it holds the state alone"
        raise InputError(
            f"noise goes into the modes whose u and v the result has, but {cause}. "
            "Solve it again with some solver.modes, and output.fields = true"
        )
    real, imaginary = np.random.default_rng(noise.seed).standard_normal((len(result.omega), 2)).T
    sizes = np.sqrt(_mean_squares(result, noise.temperature) / (2 * noise.atoms))
    return (sizes * (real + 1j * imaginary))[_rows(result)]


def noise_warnings(result: ResultData, noise: Noise | None) -> list[str]:
    if noise is None:
        return []
    texts = []
    rows = _rows(result)
    anomalous = rows[~_is_thermal(result)[rows]] + 1
    if noise.temperature and len(anomalous):
        texts.append(
            f"the noise in mode {', '.join(map(str, anomalous))} is the vacuum's: a mode that "
            "grows, or costs no energy, has no thermal occupation"
        )
    # The integral of |u|^2 + |v|^2.
    norms = np.array(
        [mode.krein + 2 * mode.depletion if mode.krein else 1 for mode in result.modes]
    )
    share = (_mean_squares(result, noise.temperature) * norms)[rows].sum() / noise.atoms
    if share > _LARGE_NOISE:
        texts.append(
            f"the noise adds {share:.0%} to the atoms, but its modes are those of a nearly pure "
            "condensate; lower the temperature, or check the number of atoms"
        )
    return texts


def disturbed_state(
    result: ResultData, excite: Mapping[int, complex], noise: Noise | None
) -> Array:
    """Phi + sum of epsilon u + conj(epsilon v), in the result's box. Collective."""
    epsilons = dict(excite)
    if (epsilons or noise) and result.case.bloch_axes:
        raise InputError(
            "the modes of this result have a quasi-momentum, so they do not fit into its one "
            "cell. Solve a box of several cells without solver.quasi_momentum"
        )
    if noise:
        for number, epsilon in zip(result.stored, _noise_epsilons(result, noise), strict=True):
            epsilons[number] = epsilons.get(number, 0) + epsilon
    psi = result.ground.phi.astype(complex)
    for number, epsilon in epsilons.items():
        try:
            mode = result.mode(number)
        except IndexError as error:
            raise InputError(f"excite: {error}") from None
        psi += epsilon * mode.u
        psi += np.conj(epsilon * mode.v)
    return psi


def _norm(space: Space, vector: Array) -> float:
    return float(space.team.agreed_sum(np.vdot(vector, vector).real))


def carried(result: ResultData, psi: Array, space: Space) -> Array:
    """From the result's grid and box to a space, times the root of the weights."""
    axes = case_axes(result.case)
    rows = as_rows(psi) * sqrt(prod(axis.spacing for axis in axes))
    moved = space.receive(Piece(rows, result.box, axes, even_parity(axes)))
    before, after = _norm(space, rows), _norm(space, moved)
    if abs(after - before) > _SAME_NORM * before:
        pairs = zip(AXIS_NAMES, axes, space.axes, strict=False)
        names = " and ".join(name for name, old, new in pairs if old != new)
        raise InputError(
            f"the state does not fit the new grid along {names}: its norm would change by "
            f"{after / before - 1:+.2g}. A box may grow only where the cloud does not fill it"
        )
    return as_complex(moved, len(psi))


def imprinted(case: Case, space: Space, vector: Array) -> Array:
    """Times the case's imprint, with as many atoms as before."""
    if case.state.imprint is None:
        return vector
    with space.team.together():
        product = vector * sample_imprint(case, space.box)
    if not (norm := _norm(space, product)):
        raise InputError("state.imprint is zero wherever the state has atoms")
    return product * sqrt(_norm(space, vector) / norm)
