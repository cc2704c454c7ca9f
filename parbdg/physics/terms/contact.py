"""The density interaction: sum of beta_ij n_i n_j / 2."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case, Mixture, Scalar
from parbdg.physics.terms.base import PairTerm, Term, real_forms


def contact_matrix(case: Case) -> Array:
    """The couplings between the components' densities. A spinor's spins take their softest."""
    model = case.model
    if isinstance(model, Mixture | Scalar):
        return np.atleast_2d(model.beta)
    softest = model.beta_n + min(model.beta_s, 0) * (model.components // 2) ** 2
    return np.full((model.components,) * 2, softest)


def terms_of(case: Case) -> Iterator[Term]:
    model = case.model
    identity = np.eye(case.model.components)
    if isinstance(model, Mixture):
        yield PairTerm("density", real_forms(map(np.diag, identity)), np.array(model.beta))
    else:
        beta = model.beta if isinstance(model, Scalar) else model.beta_n
        yield PairTerm("density", real_forms([identity]), np.array([[beta]]))
