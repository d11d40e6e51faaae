"""Frames: matrices T for which x = T·y maps the unit ball onto an ellipsoid."""

import numpy as np

from .._base.arrays import Array


def frame(P: Array, gamma: float = 1.0) -> Array:
    """A T that maps the unit ball onto x'Px ≤ γ."""
    unit = np.sqrt(np.diag(P))
    factor = np.linalg.cholesky(P / unit / unit[:, None])
    return np.triu(np.linalg.inv(factor).T) / unit[:, None] * np.sqrt(gamma)


def shape(T: Array) -> Array:
    """The P for which x'Px ≤ 1 is the image of the unit ball under T."""
    inverse = inverse_of(T)
    P = inverse.T @ inverse
    return (P + P.T) / 2


def inverse_of(T: Array) -> Array:
    """T⁻¹, with an accuracy that does not depend on the units of the states."""
    unit = extents(T)
    return np.linalg.inv(T / unit[:, None]) / unit


def extents(T: Array) -> Array:
    """The largest value of each state on the image of the unit ball under T."""
    return np.linalg.norm(T, axis=1)


def directions(count: int, n: int, seed: int = 0) -> Array:
    """Seeded unit vectors, one in each row."""
    if n == 1:
        return np.resize([1.0, -1.0], (count, 1))
    points = np.random.default_rng(seed).normal(size=(count, n))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def normalised(P: Array) -> Array:
    """P, exactly symmetric and scaled to a trace of n."""
    return (P + P.T) * (len(P) / np.trace(P) / 2)
