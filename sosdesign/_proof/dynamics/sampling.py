"""The continuous plant under a held input, enclosed in ball arithmetic.

With an input held, (x, 1) moves by exp(M̄ + D) in one step. M̄ is the mean vertex with no input, and
D holds the rest: the way to the true plant, and the inputs' terms. To first order in D that is a
bilinear plant, which is affine in the vertices. Each term of the rest, in the Dyson series, is
bounded entry by entry by the same term with |D| in place of D, and with the absolute values of M̄
off its diagonal.
"""

import numpy as np
from flint import arb, arb_mat

from ..._base.arrays import Array
from ..._base.errors import InputError

# Added to every radius, as a share of its entry, so that no radius is zero by luck of rounding.
_ROUNDING = 1e-14


def enclose(drifts: Array, gains: Array, limits: Array, dt: float) -> Array:
    """Tables of balls, one for each vertex, whose hull holds the step of every plant between them.

    Vertex k is ż = (drifts[k] + Σᵢ uᵢ·gains[k][i])·z, with |uᵢ| ≤ limits[i]. Its table holds the
    matrix that multiplies z, and then the one that multiplies each uᵢ·z.
    """
    drifts, gains = (_balls(each) * arb(dt) for each in (drifts, gains))
    mean = _balls(midpoints(drifts.sum(axis=0) / len(drifts)))
    majorant = _largest(mean[None])
    np.fill_diagonal(majorant, np.diag(mean))
    reach = _largest(drifts - mean)
    rests = [_rest(majorant, reach)]
    for i, limit in enumerate(limits.tolist()):
        reach = reach + _largest(gains[:, i]) * arb(limit)
        rests.append(_rest(majorant, reach))
    # The rest is convex and rising in each |uᵢ|, so it lies below its chord from uᵢ = 0.
    chords = [(b - a) / arb(limit or 1.0) for a, b, limit in zip(rests, rests[1:], limits.tolist())]
    radii = _largest(np.array([[rests[0], *chords]]))
    tables = [
        [_exp(mean) + _slope(mean, drift - mean), *(_slope(mean, gain) for gain in own)]
        for drift, own in zip(drifts, gains)
    ]
    return np.array(tables, object) + radii * arb(0, 1)


def centres_and_radii(tables: Array) -> tuple[Array, Array]:
    """Balls as floats, with radii that cover them."""
    if not all(entry.is_finite() and abs(entry) < 1e100 for entry in tables.ravel()):
        raise InputError("The sampled plant cannot be enclosed: dt is too long for its limits.")
    centres = midpoints(tables)
    gaps = _largest((tables - _balls(centres))[None])
    # A radius that underflows must not become zero.
    radii = np.maximum(midpoints(gaps), np.where(gaps > 0, np.finfo(float).tiny, 0.0))
    return centres, radii * (1 + _ROUNDING) + _ROUNDING * np.abs(centres)


def midpoints(balls: Array) -> Array:
    """The floats nearest to the centres."""
    return np.vectorize(float, otypes=[float])(balls)


def exponential(matrix: Array) -> Array:
    """Balls around exp(matrix)."""
    return _exp(_balls(matrix))


def _rest(base: Array, change: Array) -> Array:
    """exp(base + change), less its terms of order 0 and 1 in the change, with no cancellation."""
    zero = base * 0
    blocks = [[base, change, zero], [zero, base, change], [zero, zero, base + change]]
    return _exp(np.block(blocks))[: len(base), -len(base) :]


def _slope(base: Array, change: Array) -> Array:
    """The derivative of exp at `base` along `change` (Van Loan's block form)."""
    return _exp(np.block([[base, change], [base * 0, base]]))[: len(base), len(base) :]


def _exp(matrix: Array) -> Array:
    """exp(matrix). An entry that no power of the matrix can fill is exactly that of I."""
    links = np.vectorize(lambda entry: not entry.is_zero())(matrix)
    reached = links
    for _ in range(len(matrix).bit_length()):
        reached = reached | (reached @ reached)
    # Balancing by powers of two is exact, and keeps the states' units from widening the balls.
    sizes, scale = np.abs(midpoints(matrix)) * (1 - np.eye(len(matrix))), np.ones(len(matrix))
    for i in list(range(len(matrix))) * 8:
        out, into = sizes[i] @ scale / scale[i], sizes[:, i] @ (1 / scale) * scale[i]
        ratio = np.sqrt(out / into) if out and into else out or 1 / (into or 1.0)
        scale[i] *= 2.0 ** np.clip(np.round(np.log2(ratio)), -30, 30)
    ratios = _balls(scale / scale[:, None])
    result = np.array(arb_mat((matrix * ratios).tolist()).exp().tolist(), object) / ratios
    return np.where(reached, result, _balls(np.eye(len(matrix))))


def _largest(stack: Array) -> Array:
    """For each entry, an exact number that no absolute value along the first axis exceeds."""
    return np.vectorize(lambda entry: entry.abs_upper(), otypes=[object])(stack).max(axis=0)


def _balls(array: Array) -> Array:
    return np.vectorize(arb, otypes=[object])(array)
