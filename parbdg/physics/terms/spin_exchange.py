"""beta_s |s|^2 / 2, with the spin density s."""

from collections.abc import Iterator

import numpy as np

from parbdg.case import Case, Spin1, Spin2
from parbdg.physics.spin import spin_matrices
from parbdg.physics.terms.base import PairTerm, Term, real_forms


def terms_of(case: Case) -> Iterator[Term]:
    if isinstance(model := case.model, Spin1 | Spin2):
        yield PairTerm(
            "spin", real_forms(spin_matrices(model.components)), model.beta_s * np.eye(3)
        )
