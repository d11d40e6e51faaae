"""A local search on the gain itself, for state or output feedback, by an interior-point method.

The poles λ of A − B K C reach the region's edge only where Π det(L + λᵢ M + λⱼ M') vanishes, with
the product over all pairs. That is a polynomial in K (a guardian map: Saydy, Tits and Abed,
"Guardian maps and the generalized stability of parametrized families of matrices and
polynomials"), so its logarithm is a barrier that stays smooth where poles meet.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.arrays import Array
from ..._base.quasi_newton import descend
from .._controllability import Movable
from .._placement.gain_norms import size_of
from .._time_limit import time_left
from .geometry import RegionGeometry

# The barrier's weight beside the squared norm, divided by the number of poles, stage by stage.
_WEIGHTS = 0.3 ** np.arange(2, 11)
_STEPS = 400
# A stage ends when its last steps gain less than this share of the barrier's weight.
_CENTRED = 1e-3
# The path ends when a late stage changes the norm by less than this share.
_SETTLED = 2e-4


def _modes(plant: Movable, K: Array) -> tuple[Array, Array, Array] | None:
    """The poles, and the matrices with which pole i moves by −left[i] @ dK @ right[i]."""
    try:
        poles, V = np.linalg.eig(plant.closed(K))
        return poles + 0j, np.linalg.solve(V, plant.B), (plant.C @ V).T
    except np.linalg.LinAlgError:
        return None


def _leverage(plants: Sequence[Movable], speed: float) -> Array:
    """How far each entry of K moves the balanced plants, beside the poles' size."""
    sizes = [np.outer(np.linalg.norm(p.B, axis=0), np.linalg.norm(p.C, axis=1)) for p in plants]
    return np.max(sizes, axis=0).ravel() / speed


def into_region(plants: Sequence[Movable], shape: RegionGeometry, K: Array) -> Array:
    """Move the pole that is furthest out, over all plants, until every pole is inside."""
    region, speed = shape.region, shape.speed

    def violation(K: Array) -> tuple[float, Array]:
        worst = []
        for plant in plants:
            if (modes := _modes(plant, K)) is None:
                return np.inf, K
            poles, left, right = modes
            z = poles[:, None, None]
            for L, M in region._blocks:
                values, vectors = np.linalg.eigh(L + z * M + z.conj() * M.T)
                i = values[:, -1].argmax()
                rate = 2 * vectors[i, :, -1].conj() @ M @ vectors[i, :, -1]
                worst.append((values[i, -1], -(rate * np.outer(left[i], right[i])).real))
        value, gradient = max(worst, key=lambda pair: pair[0])
        return value / speed, gradient / speed

    leverage = _leverage(plants, speed)
    metric = np.diag(np.where(leverage > 0, leverage, np.inf) ** -2.0)
    return descend(violation, K, metric, 3 * _STEPS, 1e-5, 0.0, time_left)[0]


def central_path(plants: Sequence[Movable], shape: RegionGeometry, K: Array) -> Iterator[Array]:
    """From a gain with its poles inside, ever smaller ones with their poles nearer the edge."""
    region, speed, weight, unit = shape.region, shape.speed, 0.0, 1.0

    def cost(K: Array) -> tuple[float, Array]:
        value, slope = 0.0, np.zeros(K.shape)
        for plant in plants:
            if (modes := _modes(plant, K)) is None or not (region._depth(modes[0]) > 0).all():
                return np.inf, K
            poles, left, right = modes
            for L, M in region._blocks:
                pairs = L + poles[:, None, None, None] * M + poles[:, None, None] * M.T
                value -= np.linalg.slogdet(pairs)[1].sum() / len(L)
                rates = 2 * np.einsum("ijab,ba->i", np.linalg.inv(pairs), M) / len(L)
                slope += ((left.T * rates) @ right).real
        return ((K / unit) ** 2).sum() + weight * value, 2 * K / unit**2 + weight * slope

    for share in _WEIGHTS:
        weight, before = share / sum(len(plant.A) for plant in plants), size_of(K)
        # A start may be many times too large, and the weight must keep pace as the norm falls.
        for _ in range(len(_WEIGHTS)):
            unit = size_of(K)
            if not 0 < unit * unit < np.inf:
                return
            metric = np.diag(1 / (2 / np.square(unit) + _leverage(plants, speed) ** 2))
            K = descend(cost, K, metric, _STEPS, _CENTRED * share, time_left=time_left)[0]
            if size_of(K) > unit / 2:
                break
        yield K
        if abs(size_of(K) / before - 1) < _SETTLED and share < _WEIGHTS[2]:
            return
