"""The Lyapunov inequality of a pole region, and the limits on an invariant ellipsoid."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from ..._base.arrays import Array
from ..._base.exact import log2_abs, rational, rational_array, rational_matrix, to_float
from ..definite import is_positive_definite

# Each change of basis resolves about 15 more digits of a matrix's condition number.
_CHANGES_OF_BASIS = 2


def closed_loop(A: Array, B: Array, K: Array, C: Array | None = None) -> fmpq_mat:
    """A − B K C, with no rounding."""
    feedback = rational_matrix(B) * rational_matrix(K)
    return rational_matrix(A) - (feedback if C is None else feedback * rational_matrix(C))


def entries(matrix: fmpq_mat) -> Array:
    """An exact matrix as an array, so that one formula serves it and the solver's variables."""
    return np.array(matrix.tolist(), dtype=object)


def region_matrix(L: Array, M: Array, X: Any, AX: Any, block: Callable[..., Any] = np.block) -> Any:
    """L ⊗ X + M ⊗ A X + M' ⊗ (A X)', for floats, fractions or cvxpy's expressions.

    Some X ≻ 0 makes it negative definite exactly when the eigenvalues of A lie in the region
    (Chilali and Gahinet, Theorem 2.2).
    """
    side = range(len(L))
    return block([[X * L[i, j] + AX * M[i, j] + AX.T * M[j, i] for j in side] for i in side])


def proves_region(X: Any, loops: Iterable[fmpq_mat], blocks: Sequence[tuple[Array, Array]]) -> bool:
    """Whether X proves that each region (L, M) holds the poles of every matrix between `loops`.

    The inequality is affine in the closed loop's matrix, so the vertices decide it.
    """
    X = rational_matrix(X)
    return is_positive(X) and all(
        is_positive(-region_matrix(rational_array(L), rational_array(M), entries(X), AX))
        for AX in (entries(closed * X) for closed in loops)
        for L, M in blocks
    )


def exceeded_limits(X: Any, rows: Array, limits: Array) -> list[int]:
    """The i for which |rows[i]·x| passes limits[i] somewhere on the ellipsoid x'X⁻¹x ≤ 1."""
    exact = rational_matrix(rows)
    squares = exact * rational_matrix(X) * exact.transpose()
    limited = np.flatnonzero(limits != np.inf).tolist()
    return [i for i in limited if squares[i, i] > rational(limits[i]) ** 2]


def is_inverse(P: Array, X: Any) -> bool:
    """Whether P X = I exactly."""
    return bool(rational_matrix(P) * rational_matrix(X) == rational_matrix(np.eye(len(P))))


def is_positive(matrix: Any) -> bool:
    """Whether a matrix is proved positive definite, even if it is too ill-conditioned for floats.

    S M S' ≻ 0 implies M ≻ 0 for any square S. Floats only propose an S that brings M near I.
    """
    given = M = rational_matrix(matrix)
    side = range(M.nrows())
    for _ in range(_CHANGES_OF_BASIS):
        if M.transpose() != M or any(M[i, i] <= 0 for i in side):
            return False
        if is_positive_definite(M, clear=True):
            return True
        scales = [fmpq(2) ** -round(log2_abs(M[i, i]) / 2) for i in side]
        M = fmpq_mat([[M[i, j] * scales[i] * scales[j] for j in side] for i in side])
        floats = np.clip([[to_float(entry) for entry in row] for row in M.tolist()], -4, 4)
        values, axes = np.linalg.eigh(floats)
        S = rational_matrix((axes / np.sqrt(np.maximum(abs(values), np.finfo(float).eps))).T)
        M = S * M * S.transpose()
    if any(M[i, i] <= 0 for i in side):
        return False
    return is_positive_definite(M, clear=True) or is_positive_definite(given)
