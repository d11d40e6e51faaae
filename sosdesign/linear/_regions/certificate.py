"""The Lyapunov inequality of a pole region, and its exact check."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from flint import acb_mat, ctx, fmpq, fmpq_mat

from ..._base.arrays import Array, frozen
from ..._base.exact import rational_array, rational_matrix
from ..._proof.definite import is_positive_definite
from .._placement.characteristic import closed_loop, to_floats
from .region import Region

# Eigenvectors are tried in floats, and then with these many bits.
_PRECISIONS = (128, 384)


def region_matrix(L: Array, M: Array, X: Any, AX: Any, block: Callable[..., Any] = np.block) -> Any:
    """L ⊗ X + M ⊗ A X + M' ⊗ (A X)', for floats, fractions or cvxpy's expressions.

    Some X ≻ 0 makes it negative definite exactly when the eigenvalues of A lie in the region
    (Chilali and Gahinet, Theorem 2.2).
    """
    side = range(len(L))
    return block([[X * L[i, j] + AX * M[i, j] + AX.T * M[j, i] for j in side] for i in side])


def proves(X: Any, A: Array, B: Array, K: Array, region: Region) -> bool:
    """Whether X proves the region for A[i] − B[i] K at every vertex, in rational arithmetic."""
    X = rational_matrix(X)
    if not is_positive_definite(X):
        return False
    for vertex in zip(A, B):
        parts = [np.array(m.tolist(), dtype=object) for m in (X, closed_loop(*vertex, K) * X)]
        for L, M in region._blocks:
            matrix = region_matrix(rational_array(L), rational_array(M), parts[0], parts[1])
            if not is_positive_definite(-matrix):
                return False
    return True


def gram(T: Array) -> fmpq_mat:
    """T T', exactly."""
    exact = rational_matrix(T)
    return exact * exact.transpose()


def as_fractions(X: fmpq_mat) -> Array:
    return frozen([[Fraction(int(e.p), int(e.q)) for e in row] for row in X.tolist()])


def certificate(A: Array, B: Array, K: Array, region: Region) -> fmpq_mat | None:
    """An X that proves the region for one plant, if there is one to be found with no solver."""
    candidates = _eigenvector_grams(closed_loop(A, B, K))
    return next((X for X in candidates if proves(X, A[None], B[None], K, region)), None)


def _eigenvector_grams(closed: fmpq_mat) -> Iterator[fmpq_mat]:
    """V V* for the eigenvectors V, ever more precisely. In V's basis the inequality is diagonal."""
    floats = to_floats(closed)
    V = np.linalg.eig(floats)[1]
    yield gram(np.hstack([V.real, V.imag]))
    # A Jordan block has too few eigenvectors, but those of a neighbour serve.
    noise = np.random.default_rng(0).uniform(-1, 1, floats.shape) * np.abs(floats).max()
    for bits in _PRECISIONS:
        neighbour = closed + rational_matrix(noise) / 2 ** (2 * bits // 3)
        with ctx.workprec(bits):
            V = acb_mat(neighbour).eig(right=True, algorithm="approx")[1]
            rows = [[z.real for z in row] + [z.imag for z in row] for row in V.tolist()]
            if not all(entry.is_finite() for row in rows for entry in row):
                continue
            T = fmpq_mat([[_fixed(entry, bits) for entry in row] for row in rows])
        yield T * T.transpose()


def _fixed(number: Any, bits: int) -> fmpq:
    mantissa, exponent = map(int, number.mid().man_exp())
    shift = exponent + bits
    return fmpq(mantissa << shift if shift >= 0 else mantissa >> -shift, 1 << bits)
