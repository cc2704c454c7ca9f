"""The density interaction: sum of beta_ij n_i n_j / 2."""

from collections.abc import Iterator

import numpy as np

from parbdg.case import Case, Mixture, Scalar
from parbdg.physics.terms.base import PairTerm, Term, real_forms


def terms_of(case: Case) -> Iterator[Term]:
    model, identity = case.model, np.eye(case.model.components)
    if isinstance(model, Mixture):
        yield PairTerm("density", real_forms(map(np.diag, identity)), np.array(model.beta))
    else:
        beta = model.beta if isinstance(model, Scalar) else model.beta_n
        yield PairTerm("density", real_forms([identity]), np.array([[beta]]))
