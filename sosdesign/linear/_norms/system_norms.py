"""The H₂ and H∞ norms of a stable system, by means that owe nothing to an LMI.

python-control's `norm` does not serve. It calls both norms infinite when a pole is within 1e-8 of
the imaginary axis, which only a slow unit of time can cause, and without slycot (GPL) its H∞ norm
fails on some systems that are not square.
"""

import numpy as np

from ..._base.arrays import Array

# The H∞ norm is bracketed to this relative width.
_PEAK_TOLERANCE = 1e-8
_PEAK_ITERATIONS = 50


def h2_norm(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> float:
    """From the controllability Gramian."""
    from scipy.linalg import solve_continuous_lyapunov

    squared = (D**2).sum()
    if discrete:
        # The bilinear map keeps the Gramian.
        A, B, _, _ = _continuous(A, B, C, D)
    return float(
        np.sqrt(max(0, squared + np.trace(C @ solve_continuous_lyapunov(A, -B @ B.T) @ C.T)))
    )


def hinf_norm(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> float:
    """The peak gain (Bruinsma and Steinbuch, "A fast algorithm to compute the H∞-norm").

    The frequencies at which the gain crosses a level are among the eigenvalues of a Hamiltonian
    matrix. The gain between them is a higher level, until there is none.
    """
    if discrete:
        A, B, C, D = _continuous(A, B, C, D)

    def peak(frequencies: Array) -> float:
        response = C @ np.linalg.solve(1j * frequencies[:, None, None] * np.eye(len(A)) - A, B) + D
        return float(np.linalg.svd(response, compute_uv=False).max())

    poles = np.abs(np.linalg.eigvals(A))
    level = max(peak(np.concatenate([[0], poles, 0.7 * poles])), float(np.linalg.norm(D, 2)))
    for _ in range(_PEAK_ITERATIONS if level else 0):
        above = level * (1 + _PEAK_TOLERANCE)
        Cs, Ds = C / above, D / above
        R = np.linalg.inv(np.eye(B.shape[1]) - Ds.T @ Ds)
        F = A + B @ R @ Ds.T @ Cs
        H = np.block([[F, B @ R @ B.T], [-Cs.T @ (np.eye(len(C)) + Ds @ R @ Ds.T) @ Cs, -F.T]])
        # Trying every eigenvalue avoids a tolerance on which of them are imaginary.
        crossings = np.unique(np.append(np.abs(np.linalg.eigvals(H).imag), 0))
        level = max(level, peak(np.append(crossings[1:] + crossings[:-1], 0) / 2))
        if level <= above:
            break
    return level


def _continuous(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Array, Array]:
    """The system in s = (z − 1)/(z + 1)."""
    inverse = np.linalg.inv(A + np.eye(len(A)))
    root = np.sqrt(2)
    return np.eye(len(A)) - 2 * inverse, root * inverse @ B, root * C @ inverse, D - C @ inverse @ B
