"""Newton's method on the set of gains that give a characteristic polynomial.

The constraints are det(sI − A + B K C) / p(s) = 1 at points s around the poles. They are smooth
in K even where poles coincide, and their first and second derivatives have closed forms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.arrays import Array
from .._controllability import Movable, graded_qr, lengths, thin_svd
from .._time_limit import time_left

# A cost's value, gradient and Hessian in the entries of K.
Cost = Callable[[Array], tuple[float, Array, Array]]

_EPS = np.finfo(float).eps
# A residual within this many times its own rounding error counts as zero.
_NOISE_FACTOR = 1e3
# Constraints weaker than this, beside the strongest, repeat the others.
_DEPENDENT = 1e-13
# The descent stops when a step would gain less than this fraction of the cost.
_CONVERGED = 1e-12
_ROUGHLY_CONVERGED = 1e-4
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def nodes_around(poles: Array, A: Array) -> Array:
    """Two points for each pole: one near, to tell it from its neighbours, and one far."""
    marks = np.concatenate([poles, np.linalg.eigvals(A)])
    near, far = [], []
    for pole in poles:
        gaps = np.abs(marks - pole)
        gaps = gaps[gaps > np.sqrt(_EPS) * np.abs(marks).max()]
        near.append(0.6 * gaps.min() if len(gaps) else abs(pole) or 1.0)
        far.append(1.3 * np.median(gaps) if len(gaps) else np.abs(A).max() or 2.0)
    turns = np.exp(1j * (1 + _GOLDEN_ANGLE * np.arange(2 * len(poles))))
    return np.tile(poles, 2) + np.array(near + far) * turns


def real_rows(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])


class Manifold:
    """The gains K for which A − B K C has these poles. `rough` descents stop sooner."""

    def __init__(self, plant: Movable, poles: Array, *, rough: bool = False) -> None:
        self.plant, self.evaluations = plant, 0
        self._converged = _ROUGHLY_CONVERGED if rough else _CONVERGED
        self.nodes = nodes_around(poles, plant.A)
        self._shifted = self.nodes[:, None, None] * np.eye(len(plant.A)) - plant.A
        self._log_target = np.log(self.nodes[:, None] - poles).sum(axis=1)

    def at(self, K: Array) -> "Point | None":
        """The constraints at K, or None where floats cannot hold them."""
        B, C = self.plant.B, self.plant.C
        self.evaluations += 1
        matrices = self._shifted + B @ K @ C
        try:
            inverses = np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            return None
        sign, log_size = np.linalg.slogdet(matrices)
        ratio = sign * np.exp(log_size - self._log_target)
        terms = np.abs(self._shifted) + np.abs(B) @ np.abs(K) @ np.abs(C)
        noise = _EPS * (1 + np.abs(ratio) * np.einsum("sij,sji->s", np.abs(inverses), terms))
        transfer = (C @ inverses @ B).transpose(0, 2, 1)
        if not (np.isfinite(noise).all() and np.isfinite(transfer).all()):
            return None
        return Point(K, ratio, transfer, noise, len(B))

    def project(self, K: Array, steps: int = 7) -> "Point | None":
        """The point that Newton's method reaches from a nearby K, if it converges briskly."""
        last = np.inf
        for _ in range(steps):
            point = self.at(K)
            if point is None or point.is_feasible:
                return point
            step = point.correction()
            size = float(np.linalg.norm(step))
            if not size < 0.8 * last:
                return None
            K, last = K + step, size
        return None

    def find(self, K: Array, steps: int = 60) -> "Point | None":
        """A point reached from any K, by damped Newton steps."""
        point, length = self.at(K), 1.0
        for _ in range(steps):
            if point is None or point.is_feasible:
                return point
            if not time_left():
                break
            step, length = point.correction(), min(1.0, 4 * length)
            miss = np.linalg.norm((point.ratio - 1) / point.noise)
            while True:
                trial = self.at(point.K + length * step)
                if trial and np.linalg.norm((trial.ratio - 1) / point.noise) < miss * (
                    1 - length / 10
                ):
                    break
                length /= 3
                if length < 1e-4:
                    return None
            point = trial
        return None

    def descend(self, point: "Point", cost: Cost, steps: int = 150) -> "Point":
        """A local minimum of the cost, by trust-region Newton steps along the manifold."""
        value, gradient, hessian = cost(point.K)
        reach = 0.5 * float(np.linalg.norm(point.K))
        for _ in range(steps):
            if not value or not time_left() or not (tangent := point.tangent).size:
                break
            curvature = tangent.T @ (hessian - point.curvature(gradient)) @ tangent
            if not np.isfinite(curvature).all():
                break
            bends, axes = np.linalg.eigh(curvature)
            slopes = axes.T @ (tangent.T @ gradient)
            while True:
                move = _trust_step(slopes, bends, reach)
                promised = -(slopes @ move + bends @ move**2 / 2)
                if not promised > self._converged * value:
                    return point
                trial = self.project(point.K + (tangent @ (axes @ move)).reshape(point.K.shape))
                gained = value - cost(trial.K)[0] if trial else -np.inf
                length = float(np.linalg.norm(move))
                if gained > 0.6 * promised:
                    reach = max(reach, 2 * length)
                elif not gained > 0.2 * promised:
                    reach = length / 3
                if trial and gained > 0:
                    break
            point = trial
            value, gradient, hessian = cost(point.K)
        return point


def _trust_step(slopes: Array, bends: Array, reach: float) -> Array:
    """The least of a diagonal quadratic model within about this distance."""
    shift = max(0.0, -bends[0]) + _EPS * np.abs(bends).max()
    for _ in range(30):
        move = -slopes / (bends + shift)
        length = np.linalg.norm(move)
        if not length > 1.1 * reach:
            break
        shift += (length / reach - 1) * length**2 / (move**2 / (bends + shift)).sum()
    if bends[0] < 0 and length < reach:
        # At a saddle the slope gives no direction, but the curvature does.
        move[0] += np.copysign(np.sqrt(reach**2 - length**2), move[0])
    return move


@dataclass(frozen=True)
class Point:
    """A gain, with at each node the ratio of the determinants and what its derivatives need.

    `transfer` is (C (sI − A + B K C)⁻¹ B)', the gradient of log det, and `noise` is the ratio's
    rounding error, by which the constraints are weighted.
    """

    K: Array
    ratio: Array
    transfer: Array
    noise: Array
    states: int

    @property
    def is_feasible(self) -> bool:
        return bool((np.abs(self.ratio - 1) <= _NOISE_FACTOR * self.noise).all())

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """(mix, normal, tangent): mix·Jacobian = normal', and [normal, tangent] is orthogonal."""
        rows = (self.ratio / self.noise)[:, None] * self.transfer.reshape(len(self.ratio), -1)
        J = real_rows(rows)
        units = lengths(J)
        U, values, Vt = thin_svd(J / units)
        count = min(self.states, int((values > _DEPENDENT * values[0]).sum()))
        Q, R = graded_qr((Vt[:count] * units).T, complete=True)
        mix = np.linalg.solve(R[:count].T, (U[:, :count] / values[:count]).T)
        return mix, Q[:, :count], Q[:, count:]

    @property
    def tangent(self) -> Array:
        """Directions along the manifold, scaled so that a unit step is about as bold in each.

        An entry that moves the poles much while adding little to the norm, as in a state with
        a large unit, may move only a little before the manifold bends away.
        """
        basis = self._factors[2]
        leverage = np.abs(self.transfer).mean(axis=0)
        boldness = leverage * np.linalg.norm(self.K) / np.linalg.norm(leverage * self.K)
        if not basis.size or not np.isfinite(boldness).all():
            return basis
        R = np.asarray(np.linalg.qr(np.maximum(boldness, 1).reshape(-1, 1) * basis, mode="r"))
        return np.linalg.solve(R.T, basis.T).T

    def correction(self) -> Array:
        """The least step that meets the linearised constraints."""
        mix, normal, _ = self._factors
        return (normal @ (mix @ real_rows((1 - self.ratio) / self.noise))).reshape(self.K.shape)

    def multipliers(self, gradient: Array) -> Array:
        """Lagrange's: at a minimum, the cost changes by Re Σ multiplier·d log p(node)."""
        mix, normal, _ = self._factors
        real, imaginary = np.split(gradient @ normal @ mix, 2)
        return (real - 1j * imaginary) * self.ratio / self.noise

    def curvature(self, gradient: Array) -> Array:
        """The constraints' Hessians, summed with the multipliers of this gradient."""
        weights = self.multipliers(gradient)
        flat = self.transfer.reshape(len(weights), -1)
        # ∂²det/∂Kᵢⱼ∂Kₖₗ = det·(Gᵢⱼ Gₖₗ − Gᵢₗ Gₖⱼ), with G the transfer.
        outer = ((flat.T * weights) @ flat).real.reshape(self.K.shape * 2)
        return (outer - outer.transpose(0, 3, 2, 1)).reshape(self.K.size, -1)
