"""Theorem 1 of Gündeş and Özgüler: the two channels' controllers, one after the other.

The formulas are written once, over an `Algebra`. The design uses exact rational functions. The
search for a faster design uses their values on a grid of frequencies, which is much cheaper.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import InfeasibleError, InputError
from ..._base.exact import to_float
from .._frequency.response import Factored, frequency_grid, supremum
from .._models.polynomials import S
from .._models.rational_function import Ratio
from .coprime import Factors

# The default PI block puts its zero at one of these shares of the channel's lag.
_LEADS = (0.0, 0.25, 0.5, 0.75)


@dataclass(frozen=True)
class Algebra:
    """The variable s, and how to carry a function over, take its H∞ norm and its value at 0."""

    s: Any
    lift: Callable[[Ratio], Any]
    norm: Callable[[Any], float]
    at_zero: Callable[[Any], Any]


def norm(G: Ratio) -> float:
    """The H∞ norm of a stable function."""
    if not G:
        return 0.0
    factors = Factored.of(G.num, G.den)
    grid = np.append(0.0, frequency_grid(factors.corners, decades=6))
    return float(np.exp(supremum(factors.log_magnitude, grid)[0]))


EXACT = Algebra(Ratio(S), lambda G: G, norm, lambda G: Ratio(G(0)))


@dataclass(frozen=True)
class Choice:
    """What is free in a channel's nominal controller."""

    shares: tuple[float, ...]  # Each h as a share of its bound.
    f: float | None = None  # The f of H = f·s + 1/G(0), if the user fixed it.
    lead: float | None = None  # Otherwise f·G(0), the PI block's integral time.
    scales: tuple[float, ...] | None = None  # Stand-ins for the bounds, to go beyond them.


@dataclass(frozen=True)
class LoopDesign:
    """One channel: M = Z^q + G·X is a unit. With q = 0, X is the constant gain·h[0]."""

    G: Any
    q: int
    X: Any
    M: Any
    gain: float  # 1/G(0)
    f: float
    h: tuple[float, ...]
    bounds: tuple[float, ...]


class Theorem:
    """The theorem's data for one plant, with or without integral action (Comment 4)."""

    def __init__(
        self, factors: Factors, alpha: float, integral: bool, fastest: float, over: Algebra = EXACT
    ) -> None:
        self.alpha, self.integral, self.fastest, self.over = alpha, integral, fastest, over
        Z, N, n = factors.Z, factors.N, factors.n
        m, w = factors.m - (not integral), factors.w - (not integral)
        self.beta = m if n is None else min(n, m)
        self.q = (m - self.beta, w + self.beta)
        self.Z = over.lift(Z)
        # G is G₁ when β = n, and Z^(n−m)·G₁ when β = m.
        self.G = over.lift(N[0, 0] / Z**self.beta)
        self.N12, self.N21, self.N22 = (over.lift(N[place]) for place in [(0, 1), (1, 0), (1, 1)])
        self.D21 = over.lift(factors.D21 * Z if integral else factors.D21)

    def channels(self, first: Choice, second: Choice) -> tuple[LoopDesign, LoopDesign]:
        """Steps (1) and (2): close channel 1, then design for what channel 2 sees."""
        one = self._channel(self.G, self.q[0], first)
        return one, self._second(one, second)

    def _second(self, one: LoopDesign, choice: Choice) -> LoopDesign:
        G2 = self.Z**self.beta * self.N22 - self.N12 * (self.D21 + self.N21 * one.X) / one.M
        return self._channel(G2, self.q[1], choice)

    def _channel(self, G: Any, q: int, choice: Choice) -> LoopDesign:
        s, Z, alpha, norm = self.over.s, self.Z, self.alpha, self.over.norm
        steady = self.over.at_zero(G)
        if not q:
            return self._proportional(G, -1.0 if _number(steady) < 0 else 1.0, choice)
        if not steady:
            raise InfeasibleError(
                "An integrator stays out of reach of both channels: it is a fixed mode, or is "
                "blocked by a transmission zero at the origin. Try the other pairing."
            )
        gain, unit = _number(1 / steady), G / steady

        def first_bound(lead: float) -> float:
            size = norm((unit * (lead * s + 1) - 1) / s)
            return 1 / size if size else np.inf

        lead = choice.lead if choice.f is None else choice.f / gain
        if lead is None:
            lag = 1 / first_bound(0.0)
            lead = max(
                (share * lag for share in _LEADS), key=lambda t: min(first_bound(t), self.fastest)
            )
        f = lead * gain if choice.f is None else choice.f
        bounds = [choice.scales[0] if choice.scales else first_bound(lead)]
        h = [choice.shares[0] * min(bounds[0], self.fastest)]
        X = h[0] * (f * s + gain) / (s + alpha)
        for v in range(1, q):
            # Z^v/(Z^v + G·X) is the sensitivity of the loop so far.
            bounds.append(
                choice.scales[v] if choice.scales else 1 / norm(Z**v / (Z**v + G * X) / s)
            )
            h.append(choice.shares[v] * bounds[v])
            X = X * (s + h[v]) / (s + alpha)
        return LoopDesign(G, q, X, Z**q + G * X, gain, f, tuple(h), tuple(bounds))

    def _proportional(self, G: Any, sign: float, choice: Choice) -> LoopDesign:
        """A constant X below 1/‖G‖. In case (i) this is Q̃₁ = X/(1 + G·X), which leaves a PI."""
        size = self.over.norm(G)
        bound = 1 / size if size else np.inf
        if choice.scales:
            bound = choice.scales[0]
        k = choice.shares[0] * (bound if np.isfinite(bound) else self._free_gain())
        X = sign * k + 0 * self.Z
        return LoopDesign(G, 0, X, 1 + G * X, sign, 0.0, (k,), (bound,))

    def _free_gain(self) -> float:
        """With N₁₁ = 0 any gain will do. This one makes the path through channel 1 count."""
        N12, N21, N22, D21 = map(self.over.norm, (self.N12, self.N21, self.N22, self.D21))
        if not N12 * N21:
            return 1.0
        return 4 * (N22 / N12 + D21) / N21 or (N12 * N21) ** -0.5

    def controllers(
        self, one: LoopDesign, two: LoopDesign, Q1: Ratio | None, Q2: Ratio | None
    ) -> tuple[Ratio, Ratio]:
        """Formulas (2) and (3), once the conditions on the free parameters are checked."""
        Z, nothing = self.Z, Ratio(0)
        Q1, Q2 = Q1 or nothing, Q2 or nothing
        tops = [each.X + Z**each.q * Q for each, Q in ((one, Q1), (two, Q2))]
        bottoms = [1 - each.G * Q for each, Q in ((one, Q1), (two, Q2))]
        for j, bottom in enumerate(bottoms, start=1):
            _require_proper(bottom, f"Q{j}")
        Y = self.N12 * (self.D21 * one.G - Z**one.q * self.N21)
        weight = Y * tops[1] / (one.M * two.M) if Q1 else nothing
        if not (1 + weight * Q1).is_unit:
            raise InputError(
                "Q1 breaks the theorem's condition that W̃ is a unit, so the loop would be "
                f"unstable. Any Q1 with an H∞ norm below {1 / norm(weight):.4g} meets it."
            )
        integrator = 1 / Z if self.integral else 1
        return integrator * tops[0] / bottoms[0], integrator * tops[1] / bottoms[1]

    def given_first(self, Q: Ratio, second: Choice) -> tuple[LoopDesign, LoopDesign]:
        """Case (i) with the user's Q̃₁, for which Ñ₁ = Q̃₁ and D̃₁ = 1 − G·Q̃₁."""
        if not Q(0):
            raise InputError("Q1 must not vanish at zero frequency when β = m (case (i)).")
        rest = 1 - self.G * Q
        _require_proper(rest, "Q1")
        one = LoopDesign(self.G, 0, Q / rest, 1 / rest, 1.0, 0.0, (), ())
        return one, self._second(one, second)


def _require_proper(bottom: Ratio, name: str) -> None:
    """Refuse a Q for which 1 − G·Q vanishes at infinity."""
    if not bottom or not (1 / bottom).is_proper:
        raise InputError(f"{name}(∞) equals 1/G(∞), which would make its controller improper.")


def _number(value: Any) -> float:
    return to_float(value(0)) if isinstance(value, Ratio) else float(value)
