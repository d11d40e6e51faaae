"""Several polynomials and their derivatives, evaluated together at points of floats."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from flint import fmpq_mpoly, fmpq_mpoly_ctx

from ..._base.arrays import Array
from ..._base.exact import rational, to_float
from ..._poly.sparse import Terms, from_terms, lowered


class Evaluator:
    """Polynomials, each under a key of integers. A derivative's key has its variable appended.

    With a `ring`, values are computed exactly and then rounded. At a high degree, the terms of a
    polynomial can cancel in more digits than a float holds.
    """

    def __init__(
        self, entries: Mapping[tuple[int, ...], Terms], ring: fmpq_mpoly_ctx | None, width: int = 1
    ) -> None:
        self._entries, self._ring = entries, ring
        self.keys = np.array(list(entries), int).reshape(-1, width).T
        terms = [term for own in entries.values() for term in own]
        self._owners = np.repeat(np.arange(len(entries)), list(map(len, entries.values())))
        self._coefficients = np.array([to_float(c) for _, c in terms])
        longest = max((len(m) for m, _ in terms), default=0)
        padded = np.array([m + ((0, 0),) * (longest - len(m)) for m, _ in terms], int)
        self._variables, self._powers = padded.reshape(len(terms), longest, 2).T

    @cached_property
    def derivatives(self) -> "Evaluator":
        """Each partial derivative that is not zero."""
        entries: dict[tuple[int, ...], Terms] = {}
        for key, terms in self._entries.items():
            for m, c in terms:
                for i, e in m:
                    entries.setdefault((*key, i), []).append((lowered(m, i), c * e))
        return Evaluator(entries, self._ring, len(self.keys) + 1)

    def __call__(self, y: Array) -> Array:
        """The values, in the order of `keys`."""
        if self._ring is None or not np.isfinite(y).all():
            return np.bincount(self._owners, self._terms(y), len(self._entries))
        point = list(map(rational, y.tolist()))
        return np.array([to_float(p(*point)) for p in self._exact])

    def sizes(self, y: Array) -> Array:
        """The sum of the absolute values of each polynomial's terms."""
        return np.bincount(self._owners, np.abs(self._terms(y)), len(self._entries))

    @cached_property
    def _exact(self) -> list[fmpq_mpoly]:
        return [from_terms(terms, self._ring) for terms in self._entries.values()]

    def _terms(self, y: Array) -> Array:
        powers = np.vander(y, self._powers.max(initial=0) + 1, increasing=True)
        return self._coefficients * powers[self._variables, self._powers].prod(axis=0)
