"""Singlet pairs of spin 2: beta_p |A|^2 / 2."""

from collections.abc import Iterator

import numpy as np

from parbdg.case import Case, Spin2
from parbdg.physics.spin import SINGLET
from parbdg.physics.terms.base import PairTerm, Term


def terms_of(case: Case) -> Iterator[Term]:
    if isinstance(case.model, Spin2):
        # The real and the imaginary part of A.
        forms = np.kron([[[1, 0], [0, -1]], [[0, 1], [1, 0]]], SINGLET)
        yield PairTerm("singlet", forms, case.model.beta_p * np.eye(2))
