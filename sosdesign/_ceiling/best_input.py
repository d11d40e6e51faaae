"""The input that lowers V most at a state, on the worst plant, for many states at once."""

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._geometry.scaled import Scaled
from .._geometry.sublevel import Sublevel
from .._geometry.successors import Secants, Successors, Worst, is_tabular

# A ridge on columns of unit length, which picks the least input among equally good ones. It
# moves the minimum by about its square.
_RIDGE = 1e-13
# An input with no limit is taken up to this many times the size that would typically undo a state.
_ENORMOUS = 1e10
_NEWTON_STEPS, _SECANT_STEPS = 5, 4
_DIFFERENCE = 1e-6


class Reply(NamedTuple):
    """The best input against a mean of plants, and the mean of H(y⁺) that it leaves."""

    u: Array
    value: Array
    weights: Array
    plants: list[Worst]


class Game:
    """The input against the plant, at states of a region's frame.

    Where the best input against some mean of plants leaves H(y⁺) ≥ 0, no input gives the decrease
    on all of them. The mean is improved by Frank and Wolfe's method.
    """

    def __init__(self, plant: Any, region: Sublevel, decay: float, floor: float = 0.0) -> None:
        self.plant, self.region, self.decay, self.floor = plant, region, decay, floor
        self.scaled = Scaled(plant, region.T, decay)
        self.successors: Any = (Successors if is_tabular(plant) else Secants)(plant, region)
        self.is_plain = region.V.is_quadratic and plant._is_bilinear and not plant.uncertainty
        self.is_plain &= not plant._is_flow

    def reply(self, y: Array, rounds: int = 3) -> Reply:
        """The best input at each row of y."""
        terms, level = self.successors.terms(y @ self.region.T.T), self._level(y)
        parts, bounds = self.successors.parts(terms).mean(axis=1), self.bounds(y)
        weights, each = np.ones((len(y), 1)), np.zeros(len(y), int)
        u, values = self._least(y, parts[:, None], weights, level, bounds)
        if self.successors.is_single:
            return Reply(u, values[:, 0], weights, [Worst(parts, each, None, [])])
        plants = [self.successors.worst(terms, u, level, y)]
        u, values = self._least(y, plants[0].parts[:, None], weights, level, bounds)
        for _ in range(rounds):
            plants.append(self.successors.worst(terms, u, level, y))
            stack = np.stack([plant.parts for plant in plants], axis=1)
            old, new = np.pad(weights, ((0, 0), (0, 1))), np.eye(len(plants))[-1]
            # The mean's least value is concave in the new plant's share, so its slope has one root.
            shares, slopes = np.zeros((2, len(y))), np.zeros((2, len(y)))
            shares[1], best = 1.0, np.full(len(y), -np.inf)
            for step in range(2 + _SECANT_STEPS):
                middle = slopes[0] / np.maximum(slopes[0] - slopes[1], 1e-300)
                middle = np.clip(middle, 0.1, 0.9) if step > 1 else float(step)
                share = shares[0] + middle * (shares[1] - shares[0])
                mixed = old + share[:, None] * (new - old)
                found, values = self._least(y, stack, mixed, level, bounds)
                slope, mean = (values * (new - old)).sum(axis=1), (values * mixed).sum(axis=1)
                side = (slope < 0).astype(int) if step > 1 else each + step
                shares[side, np.arange(len(y))], slopes[side, np.arange(len(y))] = share, slope
                better = (mean > best)[:, None] | (step == 0)
                u, weights = (
                    np.where(better, found, u),
                    np.where(better, mixed, weights if step else old),
                )
                best = np.fmax(best, mean)
        return Reply(u, best, weights, plants)

    def bounds(self, y: Array) -> Array:
        """The inputs' limits at each row of y, with `_ENORMOUS` in place of one that is absent.

        Where an input with no limit loses all effect, it does so at a single state, which no float
        need hit. The bound gives that state a little width.
        """
        limits = np.array([self.plant.u_min, self.plant.u_max])[:, None]
        if np.isfinite(limits).all():
            return limits
        _, B, N = self.scaled.model
        radius = np.linalg.norm(y, axis=1, keepdims=True)
        push = np.linalg.norm(B, axis=0) + radius * np.linalg.norm(N, axis=(1, 2))
        most = _ENORMOUS * self.scaled.speed * radius / np.where(push > 0, push, 1.0)
        return np.where(np.isinf(limits), np.sign(limits) * most, limits)

    def states(self, points: Array) -> Array:
        """The y along each point's ray at which V is the square of the point's length."""
        if self.region.V.is_quadratic:
            return points
        return self.region.rim(points, np.einsum("ki,ki->k", points, points))

    def excess(self, points: Array) -> Array:
        """How far the best input misses the decrease at each of `states`, as a share of V."""
        if self.is_plain:
            return self.rise(points)[0]
        y = self.states(points)
        level = self._level(y)
        value = np.nan_to_num(self.reply(y).value / self.region.value(y), nan=-1.0)
        return np.where(level > self.floor, value, -1.0)

    def rise(self, points: Array) -> tuple[Array, Array]:
        """The excess and its gradient. A plain plant's best input may be held in the gradient."""
        size, n = np.einsum("ki,ki->k", points, points), points.shape[1]
        if not self.is_plain:
            steps = _DIFFERENCE * np.sqrt(size)[:, None]
            around = points[:, None] + steps[..., None] * np.eye(n + 1, n, -1)
            values = self.excess(around.reshape(-1, n)).reshape(-1, n + 1)
            return values[:, 0], (values[:, 1:] - values[:, :1]) / steps
        A, _, N = self.scaled.model
        free, G = points @ A.T, self.scaled.input_matrices(points)
        u = least_input(
            G.transpose(0, 2, 1) @ G, np.einsum("kij,ki->kj", G, free), self.bounds(points)
        )
        after = free + np.einsum("kij,kj->ki", G, u)
        ratio = np.einsum("ki,ki->k", after, after) / size
        pulled = after @ A + np.einsum("jki,kj->ki", after @ N, u)
        return ratio - (1 - self.decay), 2 * (pulled - ratio[:, None] * points) / size[:, None]

    def _level(self, y: Array) -> Array:
        return self.plant._time.landing(self.decay) * self.region.value(y)

    def _least(
        self, y: Array, parts: Array, weights: Array, level: Array, bounds: Array
    ) -> tuple[Array, Array]:
        """By Newton's method: the input that makes a mean of H(y⁺) least, and each plant's H."""
        region, G, level = self.region, parts[:, :, 1:], level[:, None]
        u, after = np.zeros((len(y), G.shape[2])), parts[:, :, 0]
        if self.plant._is_flow:
            grip = np.einsum("ks,ksin,kn->ki", weights, G, region.gradient(y, level[:, 0]))
            u = np.where(grip > 0, bounds[0], bounds[1]) * (grip != 0)
            rise = region.rise(y[:, None], after + np.einsum("ki,ksin->ksn", u, G), level)
            return u, (rise + self.decay * region.numerator(y)[:, None]) / self.scaled.speed
        for _ in range(1 if region.V.is_ellipsoidal else _NEWTON_STEPS):
            H = np.einsum("ks,ksin,ksjn->kij", weights, G @ region.hessian(after), G)
            slope = np.einsum("ks,ksin,ksn->ki", weights, G, region.gradient(after, level))
            u = least_input(H, slope - np.einsum("kij,kj->ki", H, u), bounds)
            after = parts[:, :, 0] + np.einsum("ki,ksin->ksn", u, G)
        return u, region.excess(after, level)


def least_input(H: Array, slope: Array, bounds: Array) -> Array:
    """The u within its bounds that makes u'Hu / 2 + slope'u least, for a stack of problems."""
    lengths = np.sqrt(np.einsum("kjj->kj", H))
    lengths[lengths == 0] = 1.0
    low, high = bounds * lengths
    if H.shape[1] == 1:
        return np.minimum(np.maximum(-slope / lengths, low), high) / lengths
    H = np.nan_to_num(H / lengths[:, None] / lengths[..., None]) + _RIDGE * np.eye(H.shape[1])
    return _box_minimum(H, slope / lengths, low, high) / lengths


def _box_minimum(H: Array, slope: Array, low: Array, high: Array) -> Array:
    """Minimise v'Hv/2 + slope'v on a box, for a stack of problems, by an active-set method."""
    count, m = slope.shape
    v = np.clip(np.linalg.solve(H, -slope[..., None])[..., 0], low, high)
    held = (v == low) | (v == high)
    todo = np.flatnonzero(held.any(axis=1))
    for _ in range(4 * m + 4):
        if not todo.size:
            break
        H_k, v_k, low_k, high_k, held_k = H[todo], v[todo], low[todo], high[todo], held[todo]
        gradient = np.einsum("kij,kj->ki", H_k, v_k) + slope[todo]
        reduced = np.where(held_k[:, None] | held_k[..., None], np.eye(m), H_k)
        move = np.linalg.solve(reduced, np.where(held_k, 0.0, -gradient)[..., None])[..., 0]
        wall = np.where(move > 0, high_k, low_k)
        room = np.divide(wall - v_k, move, out=np.full(move.shape, np.inf), where=move != 0)
        length = np.minimum(room.min(axis=1, keepdims=True), 1.0)
        blocked = room <= length
        v_k = np.where(blocked, wall, v_k + length * move)
        gradient += length * np.einsum("kij,kj->ki", H_k, move)
        # After a full step, the held input that most wants to come off its limit is let go.
        pull = np.where(v_k == high_k, gradient, -gradient) * (held_k & (low_k < high_k))
        stopped = blocked.any(axis=1, keepdims=True)
        freed = (pull == pull.max(axis=1, keepdims=True)) & (pull > 0) & ~stopped
        v[todo], held[todo] = v_k, (held_k | blocked) & ~freed
        todo = todo[stopped[:, 0] | freed.any(axis=1)]
    return v.reshape(count, m)
