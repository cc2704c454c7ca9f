"""The paper's errors e_omega and e_uv of the dipole modes, for one case. A child of `accuracy`."""

import warnings
from math import pi

import numpy as np
import scipy.fft

import parbdg
from benchmarks.shared.children import Record, serve
from parbdg.arrays import Array


def exact_dipoles(result: parbdg.Result, axis: int) -> tuple[Array, Array]:
    """u and v, up to a common factor: d(phi)/dx -+ gamma x phi, with a spectral derivative.

    As in the paper, the derivative keeps the wave k = -pi / h, which makes it slightly complex.
    """
    x, gamma = result.axes[axis], result.case.trap.gamma[axis]
    phi = np.moveaxis(result.ground.phi, 1 + axis, -1)
    wavenumbers = 2 * pi * scipy.fft.fftfreq(len(x), x[1] - x[0])
    slope = scipy.fft.ifft(1j * wavenumbers * scipy.fft.fft(phi))
    u, v = (np.moveaxis(slope + sign * gamma * x * phi, -1, 1 + axis) for sign in (-1, 1))
    return u, v


def distance_from_span(field: Array, basis: list[Array]) -> float:
    """Relative to the field's norm."""
    orthonormal = np.linalg.qr(np.column_stack([vector.ravel() for vector in basis]))[0]
    rest = field.ravel()
    # The second pass removes the rounding of sums over millions of points.
    for _ in range(2):
        rest = rest - orthonormal @ (orthonormal.conj().T @ rest)
    return float(np.linalg.norm(rest) / np.linalg.norm(field))


def dipole_errors(example: str, settings: list[str]) -> Record:
    warnings.simplefilter("ignore", parbdg.GridWarning)
    result = parbdg.solve(parbdg.read_case(example, settings))
    gammas = result.case.trap.gamma
    exact = [exact_dipoles(result, axis) for axis in range(len(gammas))]
    errors, numbers = {}, []
    for name, gamma in zip("xyz", gammas, strict=False):
        mode = max(result.modes, key=lambda mode: mode.strengths[f"dipole_{name}"])
        degenerate = [pair for pair, other in zip(exact, gammas, strict=True) if other == gamma]
        us, vs = ([pair[side] for pair in degenerate] for side in (0, 1))
        errors[f"e_omega_{name}"] = abs(mode.omega - gamma) / gamma
        errors[f"e_uv_{name}"] = distance_from_span(mode.u, us) + distance_from_span(mode.v, vs)
        numbers.append(mode.number)
    return {"errors": errors, "mode_numbers": numbers}


if __name__ == "__main__":
    serve(dipole_errors)
