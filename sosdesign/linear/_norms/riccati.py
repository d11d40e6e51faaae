"""H₂ and H∞ gains for one plant, from Riccati equations.

A problem is singular if D leaves an input free of cost, or a zero lies on the boundary of
stability. It then has no Riccati solution. So small weights ε on every state and input are added
to the output, and ε falls step by step.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from .._controllability import lengths, radius, rank
from .._placement.gain_norms import size_of
from .._regions.lmi import Iterate
from .channel import H2, PerformanceChannel
from .system_norms import DrivenSystem, decay

_WEIGHTS = 10.0 ** -np.arange(0, 11)
# A pole this near to the boundary, beside the fastest, may be a zero there that rounding moved.
_MARGINAL = 1e-7
# The least H∞ level is bracketed to this relative width.
BRACKET = 1e-5


class Rung(NamedTuple):
    """The best change of gain that was found with one weight ε, and its norm without the weight."""

    weight: float
    change: Array
    norm: float


@dataclass(frozen=True)
class RiccatiProblem:
    """One plant and channel in an iterate's coordinates. Gains are changes to the iterate's.

    `sizes` are the natural sizes of the user's states.
    """

    iterate: Iterate
    channel: PerformanceChannel
    sizes: Array

    @cached_property
    def system(self) -> DrivenSystem:
        return self.channel.systems(self.iterate)[0]

    @cached_property
    def B(self) -> Array:
        return self.iterate.into(self.iterate.plants.B[0])

    def closed(self, change: Array) -> DrivenSystem:
        A, _, C, *_ = self.system
        return self.system._replace(A=A - self.B @ change, C=C - self.channel.D[0] @ change)

    def norm(self, change: Array | None) -> float:
        """The norm with this change, or infinity if the loop is not stable."""
        with suppress(np.linalg.LinAlgError):
            if change is not None and decay((loop := self.closed(change)).A, loop.discrete) > 0:
                return self.channel.measure(loop)
        return np.inf

    @cached_property
    def _added_output(self) -> tuple[Array, Array]:
        """(C, D) of the balanced states and inputs, scaled to be about as large as z."""
        plants, K, T, sizes = self.iterate.plants, self.iterate.K, self.iterate.T, self.sizes
        speed = 1.0 if self.channel.discrete else radius(plants.A[0]) or 1.0
        inputs = lengths(plants.B[0] / sizes[:, None]) / speed
        scale = size_of(self.channel.C[0] * sizes) or size_of(self.channel.D[0] / inputs) or 1.0
        C = np.vstack([T / sizes[:, None], -inputs[:, None] * K @ T])
        return scale * C, scale * np.vstack([0 * self.B, np.diag(inputs)])

    def central(self, weight: float, level: float = np.inf) -> Array | None:
        """The central H∞ gain at this level, which at an infinite one is the H₂ gain.

        It is only a proposal: below the least level the equation may still return numbers.
        """
        from scipy.linalg import solve_continuous_are, solve_discrete_are

        A, E, C, F, discrete = self.system
        C, D = (
            np.vstack([M, weight * more])
            for M, more in zip((C, self.channel.D[0]), self._added_output)
        )
        try:
            # With orthonormal columns in D and no cross term, a small weight is not squared away.
            D, R = np.linalg.qr(D)
            B, cross = np.linalg.solve(R.T, self.B.T).T, D.T @ C
            A, C = A - B @ cross, C - D @ cross
            q = E.shape[1] if level < np.inf else 0
            F = np.pad(F, ((0, len(C) - len(F)), (0, 0)))
            B, D = np.hstack([E[:, :q] / level, B]), np.hstack([F[:, :q] / level, D])
            cost, S = D.T @ D - np.diag(np.arange(D.shape[1]) < q), C.T @ D
            # This scale of the states makes the equation's two weights equal.
            unit = np.sqrt((size_of(B) or 1.0) / (size_of(C) or size_of(B) or 1.0))
            B, C, S = B / unit, C * unit, S * unit
            if discrete:
                P = solve_discrete_are(A, B, C.T @ C, cost, s=S)
                saddle = np.linalg.solve(cost + B.T @ P @ B, B.T @ P @ A + S.T)
            else:
                P = solve_continuous_are(A, B, C.T @ C, cost, s=S)
                saddle = np.linalg.solve(cost, B.T @ P + S.T)
            return np.linalg.solve(R, cross + saddle[q:] / unit)
        except (np.linalg.LinAlgError, ValueError):
            return None

    def stabilising(self) -> Iterate | None:
        """Any stable loop, preferably the H₂ optimum."""
        regular = rank(self.channel.D[0]) == self.B.shape[1]
        for weight in [0.0] * regular + [1e-3, 1.0, 1e-6, 1e3]:
            change = self.central(weight)
            if change is not None and self._is_clear(change, 0 if weight else _MARGINAL):
                return self.iterate.changed(change)
        return None

    def _is_clear(self, change: Array, share: float = _MARGINAL) -> bool:
        A = self.closed(change).A
        return bool(np.isfinite(A).all()) and decay(A, self.channel.discrete) > share * radius(A)

    def ladder(self, goal: float = 0.0) -> list[Rung]:
        """Gains for ever smaller weights, until the goal is met. A regular problem has one."""
        regular = rank(self.channel.D[0]) == self.B.shape[1]
        change = self.central(0.0) if regular else None
        weights = [*_WEIGHTS, *[0.0] * regular]
        if change is not None and self._is_clear(change) and self.norm(change) < np.inf:
            weights = [0.0]
        rungs: list[Rung] = []
        for weight in weights:
            change = self.central(weight)
            if change is None or (norm := self.norm(change)) == np.inf:
                continue
            rung = Rung(weight, change, norm)
            if self.channel.kind != H2:
                rung = self._bisected(rung, min(r.norm for r in [*rungs, rung]), goal)
            rungs.append(rung)
            if rung.norm < goal:
                break
        return rungs

    def _bisected(self, best: Rung, high: float, goal: float) -> Rung:
        """Lower the level from `high` in growing strides, and bisect once one fails."""
        low, stride = 0.0, 2 * BRACKET
        while high > low * (1 + BRACKET) and best.norm >= goal and stride < 1e30:
            level = np.sqrt(low * high) if low else high / (1 + stride)
            change = self.central(best.weight, level)
            norm = self.norm(change)
            if change is not None and norm < best.norm:
                best = Rung(best.weight, change, norm)
            # Near the least level the central gain's norm is the level, but for rounding.
            if norm < level * (1 + BRACKET / 10):
                high, stride = min(level, norm), stride * 30
            else:
                low = level
        return best

    def meeting(self, rungs: list[Rung], level: float) -> Iterator[Array]:
        """Changes whose norm is within the level, those with the gentler gains first."""
        for rung in rungs:
            if self.channel.kind != H2 and rung.norm < level:
                # At the level itself the central gain would leave no room for the proof.
                change = self.central(rung.weight, (level + rung.norm) / 2)
                if change is not None and self.norm(change) < level:
                    yield change
            if rung.norm <= level:
                yield rung.change
