"""Where the ceiling lies if there is no input: the fall of V is then a polynomial on each ray."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._geometry.rays import along, crossings, sphere
from .._poly import Polynomial

# The best rays are improved by rounds of random turns, which shrink when they bring no gain.
_LEADERS, _TURNS, _ROUNDS = 8, 12, 30


def lowest_roots(V: Polynomial, bounds: Sequence[Polynomial], rough: bool) -> tuple[Array, Array]:
    """Values of V, lowest first, and their points, at each of which one of the bounds is zero."""
    n, rng = V.n, np.random.default_rng(0)

    def lowest(rays: Array) -> tuple[Array, Array]:
        radii = np.hstack([crossings(along(p, rays)) for p in bounds])
        with np.errstate(all="ignore"):
            heights = np.polynomial.polynomial.polyval(radii.T, along(V, rays).T, tensor=False).T
        heights = np.where(np.isfinite(heights), heights, np.inf)
        best = np.arange(len(rays)), heights.argmin(axis=1)
        return heights[best], radii[best]

    rays = sphere(n, 256 if rough else 2048)
    heights, radii = lowest(rays)
    chosen: list[int] = []
    for k in np.argsort(heights)[: len(rays) // 4 + 2].tolist():
        if len(chosen) < _LEADERS and all(rays[k] @ rays[j] < 0.98 for j in chosen):
            chosen.append(k)
    rays, heights, radii = rays[chosen], heights[chosen], radii[chosen]
    steps = np.full(len(rays), 0.1)
    for _ in range((_ROUNDS // 5 if rough else _ROUNDS) * (n - 1)):
        turned = rays[:, None] + steps[:, None, None] * rng.standard_normal((len(rays), _TURNS, n))
        turned /= np.linalg.norm(turned, axis=2, keepdims=True)
        new, far = (a.reshape(len(rays), _TURNS) for a in lowest(turned.reshape(-1, n)))
        best = np.arange(len(rays)), new.argmin(axis=1)
        gain = new[best] < heights
        rays[gain], heights[gain], radii[gain] = (
            turned[best][gain],
            new[best][gain],
            far[best][gain],
        )
        steps *= np.where(gain, 1.0, 0.4)
    order = [k for k in np.argsort(heights) if np.isfinite(heights[k])]
    return heights[order], rays[order] * radii[order, None]
