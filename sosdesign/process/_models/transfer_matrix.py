"""The exact transfer matrix of float state matrices, at a cost that follows their sparsity."""

import numpy as np
from flint import fmpq, fmpq_poly

from ..._base.arrays import Array
from ..._base.exact import rational, rational_matrix


def transfer_polynomials(A: Array, B: Array, C: Array, D: Array) -> list[fmpq_poly]:
    """det(sI − A), and then the numerator of each entry, row by row.

    A numerator is the polynomial part of det(sI − A)·(d + cb/s + cAb/s² + …).
    """
    n, den = len(A), _characteristic(A)
    rows, columns = np.nonzero(A)
    (a, a_scale), (state, b_scale), (c, c_scale) = map(_integers, (A[rows, columns], B, C))
    markov = np.empty((n, *D.shape), dtype=object)
    for k in range(n):
        markov[k] = c @ state
        terms, state = a[:, None] * state[columns], np.zeros_like(state)
        np.add.at(state, rows, terms)
    scales = [b_scale * c_scale * a_scale**k for k in range(n)]
    series = (
        fmpq_poly([rational(D[i, j]), *map(fmpq, markov[:, i, j], scales)][::-1])
        for i, j in np.ndindex(D.shape)
    )
    return [den, *((den * each).right_shift(n) for each in series)]


def _characteristic(A: Array) -> fmpq_poly:
    """The product over the diagonal blocks of A's triangular form. A delay state is one block."""
    from scipy.sparse.csgraph import connected_components

    den = fmpq_poly([1])
    count, labels = connected_components(A != 0, connection="strong") if A.size else (0, [])
    for label in range(count):
        block = np.flatnonzero(labels == label)
        den *= rational_matrix(A[np.ix_(block, block)]).charpoly()
    return den


def _integers(values: Array) -> tuple[Array, int]:
    """Floats as Python integers over one power of two."""
    pairs = [value.as_integer_ratio() for value in values.ravel().tolist()]
    scale = max((bottom for _, bottom in pairs), default=1)
    tops = np.array([top * (scale // bottom) for top, bottom in pairs], dtype=object)
    return tops.reshape(values.shape), scale
