"""Sets of monomials, as integer arrays with the exponents of one monomial in each row."""

from itertools import accumulate, combinations_with_replacement
from math import comb, prod
from operator import mul

import numpy as np

from .._base.arrays import Array


def monomials(n: int, low: int, high: int) -> Array:
    """Every monomial in n variables of degree `low` to `high`, lowest degree first."""
    rows = [
        [factors.count(i) for i in range(n)]
        for degree in range(max(low, 0), high + 1)
        for factors in combinations_with_replacement(range(n), degree)
    ]
    return np.array(rows, dtype=np.int16).reshape(len(rows), n)


def count_monomials(n: int, low: int, high: int) -> int:
    """How many rows `monomials` would have."""
    return comb(n + high, n) - (comb(n + low - 1, n) if low > 0 else 0) if high >= low else 0


def embed(exponents: Array, total: int, first: int = 0) -> Array:
    """The same monomials among `total` variables, of which theirs start at `first`."""
    wide = np.zeros((len(exponents), total), dtype=np.int16)
    wide[:, first : first + exponents.shape[1]] = exponents
    return wide


def unique_rows(exponents: Array) -> tuple[Array, Array]:
    """Where each distinct monomial first stands, and which of them each row is."""
    radices = (exponents.max(axis=0, initial=0) + 1).tolist()
    keys: Array
    if prod(radices) < 2**62:
        keys = exponents @ np.array([*accumulate([1, *radices], mul)][:-1], np.int64)
    else:
        rows = np.ascontiguousarray(exponents)
        keys = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse


def evaluate_monomials(exponents: Array, points: Array) -> Array:
    """Each monomial at each point: one row a point, one column a monomial."""
    columns = np.ascontiguousarray(points.T)
    values = np.ones((len(exponents), len(points)), complex if points.dtype == complex else float)
    for row, i in zip(*np.nonzero(exponents)):
        for _ in range(exponents[row, i]):
            values[row] *= columns[i]
    return values.T
