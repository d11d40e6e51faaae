"""A sublevel set of V, seen along rays from the origin: its edge, its shape and its volume."""

from functools import cache
from math import gamma, pi

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from .._base.arrays import Array
from .._base.exact import log2_abs, rational_array, to_float
from .._gram.frame import Frame, magnitude
from .._poly import Polynomial, evaluate_monomials, to_floats
from .._proof.definite import is_positive_definite
from .dynamics import quadratic_part

# A root counts as real if its imaginary part is below this share of its size. A double root splits
# by about this much.
_REAL = 1e-6
# Shapes are rounded to this grid, which keeps the numbers short and a symmetric set diagonal.
_GRID = 16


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
    return evaluate_monomials(p.exponents, rays) @ table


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


def volume(V: fmpq_mpoly, level: fmpq, *, rough: bool = False) -> float:
    """The volume of V ≤ level: exact for a quadratic V, and by quadrature over rays otherwise."""
    n = V.context().nvars()
    if V.total_degree() == 2:
        determinant = fmpq_mat((quadratic_part(V) / level).tolist()).det()
        own, logarithm = pi ** (n / 2) / gamma(n / 2 + 1), -log2_abs(determinant) / 2
    else:
        frame = round_frame(V, level)
        own = content(to_floats(frame(V) / level), 512 if rough else 8192)
        logarithm = log2_abs(fmpq_mat(frame.matrix.tolist()).det())
    with np.errstate(over="ignore"):
        return float(own * np.exp2(logarithm))


def round_frame(V: fmpq_mpoly, level: fmpq, *, turn: bool = True) -> Frame:
    """A frame in which V ≤ level is about the unit ball. Without `turn` it keeps the axes."""
    n = V.context().nvars()
    logs = [
        min(
            (log2_abs(level / c) / int(m[i]) for m, c in V.terms() if 0 < m[i] == sum(m)), default=0
        )
        for i in range(n)
    ]
    frame = Frame.unit(n).scaled([fmpq(2) ** round(log) for log in logs])
    P = quadratic_part(frame(V))
    if turn and is_positive_definite(P):
        P = np.vectorize(to_float)(P / magnitude(frame(V)))
        scale = np.sqrt(np.diag(P))
        values, vectors = np.linalg.eigh(P / scale / scale[:, None])
        if values[0] < 0.01:
            # Too thin for rays to find its length.
            root = vectors / np.sqrt(np.maximum(values, 1e-17)) / scale[:, None] * scale.min()
            frame = Frame(frame.center, frame.matrix @ rational_array(root))
    rays = sphere(n, 128)
    for _ in range(6):
        radii = edge(to_floats(frame(V) / level), rays)[:, 0]
        if not np.isfinite(radii).all():
            break
        points = rays * radii[:, None]
        moments = points.T @ points * (n / len(points))
        values, vectors = np.linalg.eigh(moments if turn else np.diag(np.diag(moments)))
        if 0.8 < values[0] <= values[-1] < 1.25 or not values[0] > 0:
            break
        step = 2.0 ** np.floor(np.log2(values[0]) / 2) / _GRID
        root = np.rint((vectors * np.sqrt(values)) @ vectors.T / step) * step
        frame = Frame(frame.center, frame.matrix @ rational_array(root))
    return frame
