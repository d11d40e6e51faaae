"""The one test of definiteness that every proof rests on."""

from typing import Any

import numpy as np
from flint import fmpz, fmpz_mat

from .._base.exact import rational_matrix

# Rational elimination swells, so it is kept for matrices that are this small, counted in rows
# times the bits of the largest entry over a common denominator. It then takes about a second.
_ELIMINATION_BUDGET = 400_000
_ELIMINATION_ROWS = 120
# A Cholesky factor of a matrix with a diagonal near 1 is rounded to this many binary places.
_FACTOR_BITS = 58


def is_positive_definite(matrix: Any, *, semi: bool = False, clear: bool = False) -> bool:
    """Whether a matrix of floats or rationals is proved symmetric and positive (semi)definite.

    True is a proof. False means no proof: for a small matrix it is also a disproof, and a large
    one is then indefinite or within rounding of singular. With `clear`, every matrix is treated as
    a large one, which takes little time whatever its numbers.
    """
    exact = rational_matrix(matrix)
    if exact != exact.transpose():
        return False
    integers, _ = exact.numer_denom()
    rows = [[int(entry) for entry in row] for row in integers.tolist()]
    if any(row[i] < 0 for i, row in enumerate(rows)):
        return False
    if semi:
        used = [i for i, row in enumerate(rows) if any(row)]
        rows = [[rows[i][j] for j in used] for i in used]
    return not rows or _dominant_rest(rows) or (not clear and _eliminate(rows, semi))


def _dominant_rest(rows: list[list[int]]) -> bool:
    """Prove M ≻ 0 by writing S·M·S = L·L' + R, with R diagonally dominant.

    S is a diagonal of powers of two, and L is a rounded Cholesky factor of a slightly smaller
    matrix. Floats only propose L: the rest R is computed and judged in integers.
    """
    size = len(rows)
    if not all(row[i] for i, row in enumerate(rows)):
        return False
    halves = [row[i].bit_length() // 2 for i, row in enumerate(rows)]
    top = max(*halves, _FACTOR_BITS)
    shifts = [top - half for half in halves]
    scaled = [[e << (a + b) for e, b in zip(row, shifts)] for row, a in zip(rows, shifts)]
    one = 1 << 2 * top
    try:
        floats = np.array([[entry / one for entry in row] for row in scaled])
        least = np.linalg.eigvalsh(floats)[0]
        if not least > 0:
            return False
        factor = np.linalg.cholesky(floats - least / 2 * np.eye(size))
    except (OverflowError, np.linalg.LinAlgError):
        return False
    L = fmpz_mat(np.ldexp(factor, _FACTOR_BITS).astype(np.int64).tolist())
    rest = fmpz_mat(scaled) - L * L.transpose() * (1 << 2 * (top - _FACTOR_BITS))
    return all(2 * row[i] > sum(map(abs, row)) for i, row in enumerate(rest.tolist()))


def _eliminate(rows: list[list[int]], semi: bool) -> bool:
    """Decide by fraction-free elimination (Bareiss), whose pivots are principal minors."""
    bits = max(abs(entry).bit_length() for row in rows for entry in row)
    size = len(rows)
    if size > _ELIMINATION_ROWS or size * bits * max(1, size // 12) > _ELIMINATION_BUDGET:
        return False
    # Only the upper triangle is kept: upper[i] starts at the diagonal.
    upper = [[fmpz(entry) for entry in row[i:]] for i, row in enumerate(rows)]
    previous = fmpz(1)
    while upper:
        first, *upper = upper
        pivot = first[0]
        if pivot < 0 or (pivot == 0 and (not semi or any(first))):
            return False
        if pivot > 0:
            upper = [
                [(pivot * e - first[i] * f) // previous for e, f in zip(row, first[i:])]
                for i, row in enumerate(upper, start=1)
            ]
            previous = pivot
    return True
