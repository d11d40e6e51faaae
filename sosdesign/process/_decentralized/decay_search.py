"""A local search over the nominal controllers' numbers, for a faster closed loop."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InfeasibleError
from ..._base.exact import rational
from ..._proof.linear.stability import characteristic
from .._frequency.response import Factored, frequency_grid
from .._models.polynomials import S, coefficients
from .._models.rational_function import Ratio
from .closed_loop import decay_rates, pole_terms
from .coprime import Factors
from .plant import TwoByTwoPlant, determinant
from .theorem import Algebra, Choice, LoopDesign, Theorem

# Speed is not bought with robustness: each channel's sensitivity peak stays below this, or below
# the starting design's.
_PEAK = 2.0
# Within the bounds, h stays below this share of them, since the grid only estimates them.
_LARGEST_SHARE = 0.98
_EVALUATIONS_PER_NUMBER = 60
_RESTARTS = 2
# What breaking a limit by a factor e costs, in units of the logarithm of the settling time.
_PENALTY = 30.0
_UNSTABLE = 1e6

Choices = tuple[Choice, Choice]


class DecaySearch:
    """Minimises the root sum of squares of the closed loop's time constants.

    Unlike the slowest pole alone, that still rewards progress when a plant pole cannot be moved.
    """

    def __init__(
        self,
        plant: TwoByTwoPlant,
        factors: Factors,
        exact: Theorem,
        start: tuple[LoopDesign, LoopDesign],
    ) -> None:
        entries = [plant.P[0, 0], plant.P[1, 1], determinant(plant.P)]
        own = np.concatenate([Factored.of(e.num, e.den).poles for e in plant.P.values()])
        rates = [h for channel in start if channel.q for h in channel.h]
        omega = np.append(0, frequency_grid(np.append(own, [*rates, exact.alpha]), decades=2.5))

        def lift(G: Ratio) -> Array:
            return Factored.of(G.num, G.den)(omega) * bool(G)

        grid = Algebra(1j * omega, lift, lambda G: float(np.abs(G[1:]).max()), lambda G: G[0].real)
        self.theorem = Theorem(factors, exact.alpha, exact.integral, exact.fastest, grid)
        self.response = [lift(entry)[1:] for entry in entries]
        # Polynomials are in s/unit, which keeps their coefficients within the range of floats.
        self.unit = float(np.exp(np.log(np.abs([*own, *rates, exact.alpha])).mean()))
        terms = [term(S * rational(self.unit)) for term in pole_terms(plant)]
        lead = terms[0].leading_coefficient()
        self.terms = [_Poly(coefficients(term / lead)) for term in terms]
        self.dt = plant.dt

    def improve(self, choices: Choices, beyond: bool) -> Choices:
        """Better choices within the bounds and then, if asked, beyond them; or the same ones."""
        with np.errstate(all="ignore"):
            channels = self.theorem.channels(*choices)
            _, slowest, peak, fastest = self._measure(channels)
            self.limits = np.array([slowest, max(peak, _PEAK), max(fastest, self.theorem.fastest)])
            choices = self._minimise(choices, _share_within, _position_within)
            if beyond:
                self.limits[0] = self._measure(self.theorem.channels(*choices))[1]
                one, two = (
                    replace(choice, scales=_scales(choice, channel))
                    for choice, channel in zip(choices, self.theorem.channels(*choices))
                )
                choices = self._minimise((one, two), np.exp, np.log)
        return choices

    def _measure(self, channels: tuple[LoopDesign, LoopDesign]) -> Array:
        """The overall and the slowest time constant, the sensitivity peak and the fastest pole."""
        chi = characteristic(self.terms, *map(self._polynomials, channels)).c
        if not np.isfinite(chi).all():
            return np.full(4, np.inf)
        poles = np.roots(chi) * self.unit
        rates = decay_rates(poles, self.dt)
        if not rates.size or rates.min() <= 0:
            return np.full(4, np.inf)
        Z = self.theorem.Z[1:] if self.theorem.integral else 1
        (P11, P22, det), (C1, C2) = self.response, (each.X[1:] / Z for each in channels)
        others = np.maximum(np.abs(1 + P22 * C2), np.abs(1 + P11 * C1))
        peak = (others / np.abs(1 + P11 * C1 + P22 * C2 + det * C1 * C2)).max()
        return np.array([np.linalg.norm(1 / rates), 1 / rates.min(), peak, np.abs(poles).max()])

    def _polynomials(self, channel: LoopDesign) -> tuple["_Poly", "_Poly"]:
        s, lag = _Poly([self.unit, 0]), _Poly([self.unit, self.theorem.alpha])
        first = (
            _Poly([channel.f * self.unit, channel.gain])
            if channel.q
            else lag * _Poly([channel.gain])
        )
        num, den = first * _Poly([channel.h[0]]), s if self.theorem.integral else lag
        if not channel.q and not self.theorem.integral:
            return _Poly([channel.gain * channel.h[0]]), _Poly([1.0])
        for h in channel.h[1:]:
            num, den = num * _Poly([self.unit, h]), den * lag
        return num, den

    def _minimise(
        self, start: Choices, share: Callable[[Array], Array], position: Callable[[Array], Array]
    ) -> Choices:
        from scipy.optimize import minimize

        channels = self.theorem.channels(*start)
        free = [j for j in (0, 1) if channels[j].q and start[j].f is None]
        count = len(start[0].shares)

        def decode(x: Array) -> Choices:
            shares = share(x[len(free) :]).tolist()
            found = [replace(start[0], shares=tuple(shares[:count]))]
            found.append(replace(start[1], shares=tuple(shares[count:])))
            for j, value in zip(free, x):
                found[j] = replace(found[j], lead=float(value**2 / (4 * channels[j].h[0])))
            return found[0], found[1]

        def cost(x: Array) -> float:
            try:
                time, *rest = self._measure(self.theorem.channels(*decode(x)))
            except (InfeasibleError, ZeroDivisionError):
                return _UNSTABLE
            value = np.log(time) + _PENALTY * np.maximum(np.log(rest / self.limits), 0).sum()
            return float(value) if np.isfinite(value) else _UNSTABLE

        leads = [2 * np.sqrt(channels[j].f / channels[j].gain * channels[j].h[0]) for j in free]
        x = np.concatenate([leads, position(np.array(start[0].shares + start[1].shares))])
        for _ in range(_RESTARTS):
            options = {
                "initial_simplex": np.vstack([x, x + 0.7 * np.eye(len(x))]),
                "maxfev": _EVALUATIONS_PER_NUMBER * len(x),
                "xatol": 1e-2,
                "fatol": 1e-3,
                "adaptive": True,
            }
            x = minimize(cost, x, method="Nelder-Mead", options=options).x
        return decode(x) if cost(x) < _UNSTABLE else start


def _scales(choice: Choice, channel: LoopDesign) -> tuple[float, ...]:
    return tuple(h / share for h, share in zip(channel.h, choice.shares))


def _share_within(x: Array) -> Array:
    return np.asarray(_LARGEST_SHARE / (1 + np.exp(-x)))


def _position_within(shares: Array) -> Array:
    return np.asarray(-np.log(np.maximum(_LARGEST_SHARE / shares - 1, 1e-3)))


class _Poly:
    """Coefficients, highest first, with + and × and none of the checks of numpy's classes."""

    def __init__(self, c: Array | list[float]) -> None:
        self.c = np.asarray(c, float)

    def __mul__(self, other: "_Poly") -> "_Poly":
        return _Poly(np.convolve(self.c, other.c))

    def __add__(self, other: "_Poly") -> "_Poly":
        return _Poly(np.polyadd(self.c, other.c))
