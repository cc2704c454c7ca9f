"""Spin matrices."""

import numpy as np

from parbdg.arrays import Array

# Spin 2: the singlet amplitude is A = psi^T SINGLET psi.
SINGLET = np.fliplr(np.diag([1.0, -1.0, 1.0, -1.0, 1.0])) / np.sqrt(5)


def spin_matrices(components: int) -> Array:
    """F_x, F_y and F_z, with the highest m first."""
    spin = (components - 1) / 2
    m = spin - np.arange(components)
    up = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    return np.array([(up + up.T) / 2, (up - up.T) / 2j, np.diag(m)])


def spins_about(plane: tuple[int, ...], components: int) -> list[Array]:
    """The spin along the normal of a plane of two axes, with either sign."""
    (normal,) = {0, 1, 2}.difference(plane)
    spin = spin_matrices(components)[normal]
    return [spin, -spin]
