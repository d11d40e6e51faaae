"""Pickling and copying for objects that hold flint's polynomials, which support neither."""

from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mpoly, fmpq_mpoly_ctx

from .polynomial import vector
from .sparse import Terms, from_terms, sparse_terms


class Picklable:
    """A base class whose attributes may be polynomials, or containers of them.

    A rule in `copyreg` would be shorter, but would hold for the user's own polynomials too.
    """

    def __getstate__(self) -> Any:
        return _converted(vars(self))

    def __setstate__(self, state: Any) -> None:
        vars(self).update(_converted(state))


class _StoredPolynomial(NamedTuple):
    n: int
    terms: Terms


def _converted(value: Any) -> Any:
    """flint's objects as stored ones, and stored ones as flint's."""
    if isinstance(value, fmpq_mpoly):
        return _StoredPolynomial(value.context().nvars(), sparse_terms(value))
    if isinstance(value, _StoredPolynomial):
        return from_terms(value.terms, fmpq_mpoly_ctx.get(("x", value.n), "lex"))
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1:
        return vector(map(_converted, value))
    if type(value) in (list, tuple):
        return type(value)(map(_converted, value))
    if type(value) is dict:
        return {key: _converted(entry) for key, entry in value.items()}
    return value
