"""A sublevel set, seen along rays from the origin."""

from functools import cache
from math import gamma, pi

import numpy as np

from .._base.arrays import Array
from .._poly import Polynomial

# A root counts as real if its imaginary part is below this share of its size. A double root splits
# by about this much.
_REAL = 1e-6


@cache
def sphere(n: int, count: int = 2048) -> Array:
    """Unit vectors that cover the sphere evenly, one in each row."""
    if n == 1:
        return np.array([[1.0], [-1.0]])
    k = np.arange(count) + 0.5
    if n == 2:
        return np.column_stack([np.cos(2 * pi * k / count), np.sin(2 * pi * k / count)])
    if n == 3:
        height, angle = 1 - 2 * k / count, pi * (1 + 5**0.5) * k
        ring = np.sqrt(1 - height**2)
        return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    rays = np.random.default_rng(0).standard_normal((4 * count, n))
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def along(p: Polynomial, rays: Array) -> Array:
    """The coefficients of r ↦ p(r·ray), lowest power first, with a row for each ray."""
    degrees = p.exponents.sum(axis=1)
    table = np.zeros((len(degrees), degrees.max(initial=0) + 1))
    table[np.arange(len(degrees)), degrees] = p.values
    powers = np.ones((p.n, table.shape[1], len(rays)))
    powers[:, 1:] = rays.T[:, None]
    terms = np.ones((len(degrees), len(rays)))
    for own, exponents in zip(powers.cumprod(axis=1), p.exponents.T):
        terms *= own[exponents]
    return terms.T @ table


def crossings(coefficients: Array) -> Array:
    """The positive real roots of each row's polynomial, rising, and padded with inf."""
    used = np.flatnonzero(coefficients.any(axis=0))
    if len(used) < 2:
        return np.full((len(coefficients), 1), np.inf)
    c = coefficients[:, used[0] : used[-1] + 1]
    degree = c.shape[1] - 1
    # The companion matrix of 1/r: the highest coefficient may vanish on a ray, the lowest not.
    companion = np.zeros((len(c), degree, degree))
    companion[:, 1:, :-1] = np.eye(degree - 1)
    with np.errstate(all="ignore"):
        companion[:, 0] = np.clip(np.nan_to_num(-c[:, 1:] / c[:, :1]), -1e150, 1e150)
        roots = np.linalg.eigvals(companion)
        real = (roots.real > 0) & (np.abs(roots.imag) <= _REAL * np.abs(roots))
        return np.sort(np.where(real, 1 / roots.real, np.inf), axis=1)


def edge(V: Polynomial, rays: Array) -> Array:
    """The radii at which each ray crosses V = 1."""
    return crossings(along(V - 1, rays))


def content(V: Polynomial, count: int = 2048) -> float:
    """The volume of V ≤ 1. A ray leaves and enters the set in turns."""
    radii, n = edge(V, sphere(V.n, count)), V.n
    if not np.isfinite(radii[:, 0]).all():
        return np.inf
    signed = np.where(np.isfinite(radii), radii, 0) ** n * (-1.0) ** np.arange(radii.shape[1])
    return float(signed.sum(axis=1).mean() * pi ** (n / 2) / gamma(n / 2 + 1))
