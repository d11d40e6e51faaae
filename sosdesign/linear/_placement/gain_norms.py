"""The norms of a gain, as smooth costs with their first and second derivatives."""

import numpy as np

from ..._base.arrays import Array
from .manifold import Cost

# The spectral norm has corners, so it is approached through Schatten norms of twice these orders.
# The last is within 0.002% of it for up to ten inputs.
SCHATTEN_ORDERS = (4, 32, 256, 4096, 65536)


def size_of(K: Array, norm: str = "frobenius") -> float:
    if not np.isfinite(K).all():
        return np.inf
    top = np.abs(K).max()
    return float(top * np.linalg.norm(K / top, 2 if norm == "spectral" else None)) if top else 0.0


def frobenius(K: Array) -> tuple[float, Array, Array]:
    """The squared Frobenius norm."""
    return float((K**2).sum()), 2 * K.ravel(), 2 * np.eye(K.size)


def schatten(order: int) -> Cost:
    """(tr Sᵠ)^(1/q) with S = K K' and q the order, which falls to the squared spectral norm."""

    def cost(K: Array) -> tuple[float, Array, Array]:
        squares, U = np.linalg.eigh(K @ K.T)
        if not squares[-1] > 0:
            return frobenius(K)
        squares = np.maximum(squares, 0)
        value = squares[-1] * ((squares / squares[-1]) ** order).sum() ** (1 / order)
        shares = squares / value
        slopes = shares ** (order - 1)
        weight = (U * slopes) @ U.T
        gradient = 2 * (weight @ K).ravel()
        # The derivative of a matrix function is given by divided differences (Daleckii and Krein).
        gaps = shares[:, None] - shares
        close = np.abs(gaps) < 1e-6 / order
        tangents = (order - 1) * shares ** (order - 2)
        divided = np.where(close, tangents, (slopes[:, None] - slopes) / np.where(close, 1, gaps))
        half = np.einsum("ia,bj->abij", U, U.T @ K)
        change = (half + half.transpose(1, 0, 2, 3)).reshape(-1, K.size)
        bend = (change.T * divided.ravel()) @ change - (order - 1) * np.outer(gradient, gradient)
        return float(value), gradient, bend / value + 2 * np.kron(weight, np.eye(K.shape[1]))

    return cost
