import numpy as np

from parbdg.eigen.indefinite.pencil import _anomalous


def test_a_defective_pencil_is_split():
    """Rounding scatters its zero eigenvalues, so that the first choice of them can be empty."""
    signs = np.array([-1.0, 1, 1, 1])
    skew = np.array([[0.0, 0, 1, -1], [0, 0, 1, -1], [-1, -1, 0, 2], [1, 1, -2, 0]])
    found, rest = _anomalous(signs, skew)
    anomalous = np.hstack([span for _, span in found])
    assert anomalous.shape[1] + rest.shape[1] == 4
    np.testing.assert_allclose(rest.T * signs @ rest, np.eye(rest.shape[1]), atol=1e-12)
    np.testing.assert_allclose(rest.T * signs @ anomalous, 0, atol=1e-6)
