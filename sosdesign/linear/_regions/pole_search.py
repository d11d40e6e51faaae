"""The least true norm with the poles anywhere in a region.

The least gain for given poles is a smooth function of their polynomial, and its slope comes from
the Lagrange multipliers. So the search is over that polynomial's factors (s − σ)² − d, which stay
smooth where two poles meet and turn complex, as they tend to at the minimum.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from ..._base.arrays import Array
from .._controllability import Movable
from .._placement.gain_norms import frobenius, size_of
from .._placement.manifold import Manifold
from .._placement.multistart import Candidate, is_large, place_near
from .._placement.schur_method import placements
from .._time_limit import time_left
from .geometry import RegionGeometry

# The search ends when a round gains less than this fraction of the norm.
_WORTHWHILE = 1e-4
_ROUNDS = 6
_ITERATIONS = 40
_INNER_STEPS = 12
# Evaluations of the constraints that one search may spend. A count, unlike a clock, repeats.
_BUDGET = 5000


def refine(plant: Movable, shape: RegionGeometry, margin: float, start: Candidate) -> Candidate:
    """A local minimum of ‖K‖ with the poles this far inside, from a gain and its poles."""
    best, budget = start, _BUDGET // (5 if is_large(plant) else 1)
    for _ in range(_ROUNDS):
        before = size_of(best[0])
        if budget <= 0 or not time_left() or not 0 < before < np.inf:
            break
        search = _Round(plant, shape, margin, best, budget)
        with suppress(_StopError, np.linalg.LinAlgError):
            search.run()
        best, budget = search.best, search.budget
        if size_of(best[0]) > (1 - _WORTHWHILE) * before:
            # Other eigenvectors may suit the poles where they are now.
            other = place_near(plant, best[1], [best[0]])
            if not size_of(other[0]) < (1 - _WORTHWHILE) * size_of(best[0]):
                break
            best = other
    return best


class _StopError(Exception):
    """The budget is spent, or floats cannot follow the gain to these poles."""


def _factors(poles: Array) -> Iterator[tuple[float, float | None]]:
    """(σ, d) for each pair of poles σ ± √d, nearest first, and (σ, None) for an odd one."""
    yield from ((pole.real, -(pole.imag**2)) for pole in poles[poles.imag > 0])
    real = sorted(poles[poles.imag == 0].real)
    while len(real) > 1:
        i = int(np.argmin(np.diff(real)))
        left, right = real.pop(i), real.pop(i)
        yield (left + right) / 2, ((right - left) / 2) ** 2
    yield from ((pole, None) for pole in real)


class _Round:
    """One run of SLSQP over θ = (every σ, every d), with the poles paired as they start."""

    def __init__(
        self, plant: Movable, shape: RegionGeometry, margin: float, start: Candidate, budget: int
    ) -> None:
        self.plant, self.best, self.budget = plant, start, budget
        self.inner, self.accepted = shape.shrunk(margin), shape.shrunk(0.9 * margin).region
        factors = list(_factors(start[1]))
        self.count, self.pairs = len(factors), len(start[1]) // 2
        self.start = np.array([f[0] for f in factors] + [f[1] for f in factors[: self.pairs]])
        self.last = start[0]

    def cost(self, theta: Array) -> tuple[float, Array]:
        """log ‖K‖² and its gradient."""
        sigma, d = np.split(theta, [self.count])
        paired, root = sigma[: self.pairs], np.sqrt(d + 0j)
        poles = np.concatenate([paired + root, paired - root, sigma[self.pairs :]])
        manifold = Manifold(self.plant, poles, rough=is_large(self.plant))
        point = manifold.find(self.last, _INNER_STEPS) or manifold.find(self.best[0], 25)
        if point is None and np.isfinite(poles).all():
            point = manifold.find(min(islice(placements(self.plant, poles), 4), key=size_of))
        if point is None or not point.K.any():
            raise _StopError
        point = manifold.descend(point, frobenius, _INNER_STEPS)
        self.last, size = point.K, size_of(point.K)
        self.budget -= manifold.evaluations
        if size < size_of(self.best[0]) and (self.accepted._depth(poles) > 0).all():
            self.best = point.K, poles
        if self.budget <= 0 or not time_left():
            raise _StopError
        offsets = manifold.nodes[:, None] - sigma
        paired, single = np.split(offsets, [self.pairs], axis=1)
        quadratic = paired**2 - d
        slopes = np.hstack([-2 * paired / quadratic, -1 / single, -1 / quadratic])
        return 2 * np.log(size), (point.multipliers(2 * point.K.ravel()) @ slopes).real / size**2

    def limits(self, theta: Array) -> tuple[Array, Array]:
        """What must not be negative for each pair to be inside, and its Jacobian."""
        sigma, d = theta[: self.pairs], theta[self.count :]
        rows = [(h + d, slope, 1.0) for h, slope in zip(*self.inner.squared_heights(sigma))]
        for end in (self.inner.low, self.inner.high):
            if np.isfinite(end):
                rows.append(((sigma - end) ** 2 - d, 2 * (sigma - end), -1.0))
        in_sigma = np.eye(self.pairs, self.count)
        jacobian = [np.hstack([in_sigma * s[:, None], np.eye(self.pairs) * t]) for _, s, t in rows]
        return np.ravel([row[0] for row in rows]), np.reshape(jacobian, (-1, len(theta)))

    def run(self) -> None:
        from scipy.optimize import minimize

        sigma, d = np.split(self.start, [self.count])
        spans = np.maximum(np.abs(sigma - self.inner.centre), self.inner.size)
        spans[: self.pairs] += np.sqrt(np.abs(d))
        spans = np.concatenate([spans, spans[: self.pairs] ** 2])
        # SLSQP's first step is the gradient, so choose units in which that is a modest one.
        units = 1 / np.maximum(2 / spans, np.abs(self.cost(self.start)[1]))
        low, high = self.start - 2 * spans, self.start + 2 * spans
        low[: self.count] = np.maximum(low[: self.count], self.inner.low)
        high[: self.count] = np.minimum(high[: self.count], self.inner.high)
        rows = np.abs(self.limits(self.start)[1] * units).sum(axis=1)

        def scaled(step: Array) -> tuple[float, Array]:
            value, gradient = self.cost(self.start + units * step)
            return value, gradient * units

        inside = {
            "type": "ineq",
            "fun": lambda step: self.limits(self.start + units * step)[0] / rows,
            "jac": lambda step: self.limits(self.start + units * step)[1] * units / rows[:, None],
        }
        end = minimize(
            scaled,
            np.zeros(len(units)),
            jac=True,
            method="SLSQP",
            bounds=list(zip((low - self.start) / units, (high - self.start) / units)),
            constraints=[inside] if len(rows) else [],
            options={"maxiter": _ITERATIONS, "ftol": _WORTHWHILE / 100},
        ).x
        # The steps follow tangents of a curved edge, so the last may be a little outside.
        sigma, d = np.split(self.start + units * end, [self.count])
        paired = sigma[: self.pairs]
        lowest = -self.inner.squared_heights(paired)[0].min(axis=0, initial=np.inf)
        highest = np.minimum(paired - self.inner.low, self.inner.high - paired) ** 2
        self.cost(np.concatenate([sigma, np.clip(d, lowest, highest)]))
