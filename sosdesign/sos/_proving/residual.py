"""When a solver's point with no certificate deserves the status "numerical"."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from ..._base.exact import rational_array
from ..._gram.exact.rounding import identities_at
from ..._gram.exact.search import SearchResult
from ..._gram.frame import View, magnitude
from ..._poly.sparse import sparse_terms

# No coefficient of an identity may be off by more than this share of itself, or of the largest
# that the user wrote.
_TINY = fmpq(1, 10**6)


def has_tiny_residual(result: SearchResult, views: Sequence[View]) -> bool:
    """Whether each identity nearly holds with semidefinite Gram matrices, in the user's own units.

    A residual that is tiny in the solver's units alone may have been scaled out of sight.
    """
    system, point = result.proposal.system, result.proposal.point
    if point is None or not result.is_numerical:
        return False
    point = point.copy()
    for columns in system.columns:
        values, vectors = np.linalg.eigh(point[columns])
        point[columns] = (vectors * values.clip(0)) @ vectors.T
    for view, identity in zip(views, identities_at(system, rational_array(point)), strict=True):
        claim, back = view.original, view.frame.inverse
        size = min(magnitude(*claim.parts.values()), 1) if claim.parts else 0
        size = max([size, *map(abs, claim.p.coeffs())])
        own = dict(sparse_terms(back(identity.claim.p) * view.size))
        for m, error in sparse_terms(back(identity.residual()) * view.size):
            if abs(error) > _TINY * max(size, abs(own.get(m, 0))):
                return False
    return True
