"""The H₂ and H∞ norms of a stable system in floats, by means that owe nothing to an LMI.

python-control's `norm` does not serve. It calls both norms infinite when a pole is within 1e-8 of
the imaginary axis, which a small unit of time is enough to cause, and without slycot (GPL) its H∞
norm fails on some systems that are not square.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array

# The H∞ norm is bracketed to this relative width.
_PEAK_TOLERANCE = 1e-9
_PEAK_ITERATIONS = 50
# A Gramian with a negative eigenvalue of this share of its largest was not solved for.
_INDEFINITE = 1e-7


class DrivenSystem(NamedTuple):
    """ẋ = A x + E w, or x⁺ in place of ẋ, with the output z = C x + F w."""

    A: Array
    E: Array
    C: Array
    F: Array
    discrete: bool

    def continuous(self) -> "DrivenSystem":
        """The system in s = (z − 1)/(z + 1), which has the same Gramians and peak gain."""
        A, E, C, F, discrete = self
        if not discrete:
            return self
        inverse, root = np.linalg.inv(A + np.eye(len(A))), np.sqrt(2)
        A = (A - np.eye(len(A))) @ inverse
        return DrivenSystem(A, root * inverse @ E, root * C @ inverse, F - C @ inverse @ E, False)


def decay(A: Array, discrete: bool) -> float:
    """The least distance of a pole from the boundary of stability, negative if one is past it."""
    poles = np.linalg.eigvals(A)
    return float(1 - np.abs(poles).max() if discrete else -poles.real.max())


def solve_lyapunov(A: Array, Q: Array, discrete: bool) -> Array:
    """The X with A X + X A' + Q = 0, or A X A' + Q = X."""
    # solve_continuous_lyapunov would warn of what the callers check for themselves.
    from scipy.linalg import solve_sylvester

    if discrete:
        inverse = np.linalg.inv(A + np.eye(len(A)))
        A, Q = (A - np.eye(len(A))) @ inverse, 2 * inverse @ Q @ inverse.T
    if not (np.isfinite(A).all() and np.isfinite(Q).all()):
        raise np.linalg.LinAlgError("a Lyapunov equation overflowed")
    X = solve_sylvester(A, A.T, -Q)
    return (X + X.T) / 2


def gramian(A: Array, E: Array, discrete: bool) -> Array:
    return solve_lyapunov(A, E @ E.T, discrete)


def h2_norm(system: DrivenSystem) -> float:
    """From the controllability Gramian, for F = 0. A failed solve raises an error."""
    values, axes = np.linalg.eigh(gramian(system.A, system.E, system.discrete))
    if not values[0] >= -_INDEFINITE * values[-1]:
        raise np.linalg.LinAlgError("a Gramian came out indefinite")
    # An eigenvalue that rounding made negative adds to the norm, so that it can hide nothing.
    return float(np.linalg.norm(system.C @ axes * np.sqrt(np.abs(values))))


def hinf_norm(system: DrivenSystem) -> float:
    """The peak gain (Bruinsma and Steinbuch, "A fast algorithm to compute the H∞-norm").

    The frequencies at which the gain crosses a level are among the eigenvalues of a Hamiltonian
    matrix. The gain between them is a higher level, until there is none.
    """
    A, B, C, D, _ = system.continuous()

    def peak(frequencies: Array) -> float:
        response = C @ np.linalg.solve(1j * frequencies[:, None, None] * np.eye(len(A)) - A, B) + D
        return float(np.linalg.svd(response, compute_uv=False).max())

    poles = np.unique(np.abs(np.linalg.eigvals(A)))
    level = max(peak(np.concatenate([[0], poles, 0.7 * poles[-1:]])), float(np.linalg.norm(D, 2)))
    size = np.abs(B).max()
    for _ in range(_PEAK_ITERATIONS if level and size else 0):
        above = level * (1 + _PEAK_TOLERANCE)
        Bs, Cs, Ds = B / size, C * size / above, D / above
        R = np.linalg.inv(np.eye(B.shape[1]) - Ds.T @ Ds)
        F = A + Bs @ R @ Ds.T @ Cs
        H = np.block([[F, Bs @ R @ Bs.T], [-Cs.T @ (np.eye(len(C)) + Ds @ R @ Ds.T) @ Cs, -F.T]])
        # Trying every eigenvalue avoids a tolerance on which of them are imaginary.
        crossings = np.unique(np.append(np.abs(np.linalg.eigvals(H).imag), 0))
        level = max(level, peak(np.append(crossings[1:] + crossings[:-1], 0) / 2))
        if level <= above:
            break
    return level
