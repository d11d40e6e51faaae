"""Balanced coordinates, and the part of a plant that feedback can move."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array

# A coupling this small beside the balanced A is rounding, as a change of basis leaves behind.
_RANK_TOLERANCE = 1e-12
# A mode that is this near to uncontrollable is looked at again, with a corrected eigenvalue.
_SUSPECT = 1e-6


@dataclass(frozen=True)
class Movable:
    """A balanced realisation such that A − B K C has the poles that K moves, and no others.

    K is the user's own gain: inputs and outputs keep their units. The modes that no K moves are
    `uncontrollable` and `unobservable`.
    """

    A: Array
    B: Array
    C: Array
    uncontrollable: Array
    unobservable: Array

    def closed(self, K: Array) -> Array:
        return self.A - self.B @ K @ self.C

    def gain(self, F: Array) -> Array:
        """The least K with K C = F, for state feedback."""
        Q, R = graded_qr(self.C)
        return np.linalg.solve(R.T, F.T).T @ Q.T

    def in_user_metric(self) -> tuple[Array, Array, Array]:
        """(A, B, Q), in states that have the user's lengths: a gain F for them is K = F Q'."""
        Q, R = graded_qr(self.C)
        return np.linalg.solve(R.T, (R @ self.A).T).T, R @ self.B, Q


def graded_qr(matrix: Array, *, complete: bool = False) -> tuple[Array, Array]:
    """Q R with orthonormal Q, accurate in each row however the rows differ in size.

    Householder's method has that property once the rows are sorted and the columns pivoted
    (Cox and Higham, "Stability of Householder QR factorization for weighted least squares
    problems"). R is triangular only up to the order of its columns.
    """
    from scipy.linalg import qr

    order = np.argsort(-np.abs(matrix).max(axis=1, initial=0), kind="stable")
    mode = "full" if complete else "economic"
    Q, R, pivots = qr(matrix[order], mode=mode, pivoting=True, check_finite=False)
    return Q[np.argsort(order)], R[:, np.argsort(pivots)]


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD. numpy's fast driver fails on a few harmless matrices of low rank."""
    from scipy.linalg import svd

    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        if not np.isfinite(matrix).all():
            raise
        return svd(matrix, full_matrices=False, lapack_driver="gesvd")


def radius(A: Array) -> float:
    """The spectral radius."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def lengths(matrix: Array, axis: int = 0) -> Array:
    """The largest entry of each column or row, with 1 for an empty one, to divide by."""
    largest = np.abs(matrix).max(axis=axis, initial=0)
    return np.where(largest > 0, largest, 1.0)


def rank(matrix: Array) -> int:
    """The number of independent columns, whatever their units."""
    values = np.linalg.svd(matrix / lengths(matrix), compute_uv=False)
    return int((values > _RANK_TOLERANCE).sum())


def reach(A: Array, B: Array, speed: float) -> Array:
    """How far the inputs move each state, as a power of two, or 0 where no path leads to it.

    This is Σ (|A|/ω)ᵏ |B|, with ω no less than `speed` and fast enough for the sum to converge.
    It changes with a state's unit just as the state does, so dividing by it removes the units.
    """
    rate = max(2 * radius(np.abs(A)), speed) or 1.0
    paths = first = np.abs(B) / lengths(B)
    for _ in range(len(A) + 8):
        paths = first + np.abs(A) / rate @ paths
    # Give each input an equal share, so that the inputs' units drop out too.
    for _ in range(20):
        share = (paths / lengths(paths, 1)[:, None]).sum(axis=0)
        paths = paths / np.where(share > 0, share, 1.0)
        paths = paths / (paths.max() or 1.0)
    total = paths.sum(axis=1)
    return np.where(total > 0, np.ldexp(1.0, np.frexp(total)[1]), 0.0)


def movable(A: Array, B: Array, C: Array | None, speed: float) -> Movable:
    """Split off the modes that no gain moves. `speed` is the size of the poles wanted."""
    none = np.zeros(0, complex)
    if C is None:
        A, B, C, uncontrollable = _controllable(A, B, np.eye(len(A)), speed)
        return Movable(A, B, C, uncontrollable, none)
    A, B, C, uncontrollable = _controllable(A, B, C, speed)
    At, Ct, Bt, unobservable = _controllable(A.T, C.T, B.T, speed)
    if len(unobservable):
        A, B, C = At.T, Bt.T, Ct.T
    return Movable(A, B, C, uncontrollable, unobservable)


def _controllable(A: Array, B: Array, C: Array, speed: float) -> tuple[Array, Array, Array, Array]:
    """The balanced controllable part (A, B, C), and the other modes."""
    scale = reach(A, B, speed) if len(A) else np.zeros(0)
    kept = scale > 0
    fixed = list(np.linalg.eigvals(A[~kept][:, ~kept]))
    scale = scale[kept]
    A, B, C = (
        A[kept][:, kept] * scale / scale[:, None],
        B[kept] / scale[:, None],
        C[:, kept] * scale,
    )
    size = float(np.linalg.norm(A, 2)) if A.any() else 1.0
    inputs, outputs = lengths(B), lengths(C, 1)[:, None]
    while len(A):
        Q, count = _staircase(A / size, B / inputs)
        if count == len(A):
            Q, count = _hidden_mode(A / size, B / inputs)
        if count == len(A):
            break
        fixed += list(np.linalg.eigvals(Q[:, count:].T @ A @ Q[:, count:]))
        Q = Q[:, :count]
        A, B, C = Q.T @ A @ Q, Q.T @ B, C @ Q
        # An output that sees only what was split off is left with rounding, which is no signal.
        C = C * (np.abs(C) > _RANK_TOLERANCE * outputs).any(axis=1, keepdims=True)
    return A, B, C, np.array(fixed, dtype=complex)


def _staircase(A: Array, B: Array) -> tuple[Array, int]:
    """An orthogonal Q, and how many of its first columns span the controllable subspace."""
    Q, count, block = np.eye(len(A)), 0, B
    while count < len(A):
        U, values, _ = np.linalg.svd(Q[:, count:].T @ block)
        new = int((values > _RANK_TOLERANCE).sum())
        if not new:
            break
        Q[:, count:] = Q[:, count:] @ U
        block = A @ Q[:, count : count + new]
        count += new
    return Q, count


def _hidden_mode(A: Array, B: Array) -> tuple[Array, int]:
    """The same from Hautus's test, for a mode that rounding hid from a long staircase."""
    n = len(A)
    for mode in np.linalg.eigvals(A):
        for _ in range(4):
            mode = mode.real if abs(mode.imag) <= _RANK_TOLERANCE else mode
            U, values, Vh = thin_svd(np.hstack([A - mode * np.eye(n), B]))
            left = U[:, -1]
            if values[-1] <= _RANK_TOLERANCE:
                Q, parts, _ = np.linalg.svd(np.column_stack([left.real, left.imag]))
                return Q[:, ::-1], n - int((parts > _SUSPECT).sum())
            slope = Vh[-1, :n].conj() @ left.conj()
            if values[-1] > _SUSPECT * abs(slope):
                break
            mode = mode + values[-1] / slope
    return np.eye(n), n
