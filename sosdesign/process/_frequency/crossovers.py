"""A loop with exact delay: where it crosses unit gain, and where −180°.

No frequency grid decides anything here. |L| = 1 is a polynomial equation even with a delay, and so
is a turning point of the phase or of the gain. Between those points both are monotone, so each
crossing has a bracket of its own.

A discrete loop is held as its bilinear transform, whose frequency is ν = (2/dt)·tan(ω·dt/2).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from flint import fmpq_poly

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.exact import rational, to_float
from .._models.from_control import (
    ORIGIN_TOLERANCE,
    Entry,
    in_half_plane,
    read_entries,
    sampling_time,
    snap_to_origin,
    without_noise,
)
from .._models.polynomials import (
    S,
    absolute,
    frequencies_where_zero,
    on_axis,
    root_radius,
    valuation,
)
from .response import Factored, bisect

# A sum that is this small beside its terms is zero. Otherwise a phase that only nears −180°
# would cross it, far out, by rounding alone.
_CANCELLATION = rational(2.0**-48)
# Closer than this to −1, or to a root on the axis, counts as on it.
CONTACT = 1e-10
# A delay crosses −180° without end. The gain is monotone on each stretch, so the crossings that
# matter are at its ends: this many are kept at each end, and of the last, endless stretch.
_KEPT_AT_ENDS = 100
_KEPT_OF_TAIL = 5


@dataclass(frozen=True)
class Loop:
    """L = (num/den)·e^(−delay·s), in lowest terms, and the factor `hidden` that cancelled."""

    num: fmpq_poly
    den: fmpq_poly
    hidden: fmpq_poly
    factors: Factored
    delay: float
    dt: float
    source: Entry

    @classmethod
    def of(cls, system: Any, delay: float) -> "Loop":
        entry, dt = read_entries(system)[0][0], sampling_time(system)
        if dt:
            top, bottom = (part.cleaned() for part in entry)
            if top.degree() > bottom.degree():
                raise InputError(
                    "The loop is not causal: its numerator has the higher degree in z."
                )
            # Poles at z = 0 are a delay, and cost nothing when they are treated as one.
            shift = min(valuation(bottom), bottom.degree() - max(top.degree(), 0))
            entry = entry[0], entry[1].map(lambda p: p.right_shift(shift))
            delay += shift * dt
        entry = in_half_plane(entry, dt)
        num, den = (part.cleaned() for part in entry)
        if den.is_zero():
            raise InputError("The loop's denominator is zero to rounding.")
        scale = root_radius(den)
        num, den = (snap_to_origin(p, scale, ORIGIN_TOLERANCE) for p in (num, den))
        hidden = num.gcd(den)
        num, den = num // hidden, den // hidden
        return cls(num, den, hidden, Factored.of(num, den), delay, dt, entry)

    def scaled(self, gain: float) -> "Loop":
        """The loop times a number other than zero."""
        factors = replace(
            self.factors,
            log_gain=self.factors.log_gain + np.log(abs(gain)),
            negative=self.factors.negative != (gain < 0),
        )
        return replace(self, num=self.num * rational(gain), factors=factors)

    def frequency(self, nu: Any) -> Array:
        """The true frequency ω."""
        return np.asarray(2 / self.dt * np.arctan(nu * self.dt / 2) if self.dt else nu)

    def phase(self, nu: Any) -> Array:
        return np.asarray(self.factors.phase(nu) - self.delay * self.frequency(nu))

    def __call__(self, nu: Any) -> Array:
        return np.asarray(self.factors(nu) * np.exp(-1j * self.delay * self.frequency(nu)))

    @property
    def final_gain(self) -> float:
        """The limit of num/den at infinite frequency, or at the Nyquist frequency."""
        degree = self.den.degree()
        return (
            np.inf if self.num.degree() > degree else to_float(self.num[degree] / self.den[degree])
        )

    @property
    def endless(self) -> bool:
        """Whether the phase falls without end."""
        return self.delay > 0 and not self.dt

    @property
    def final_half_turns(self) -> float:
        """The limit of the phase, in units of 180°."""
        if self.endless:
            return -np.inf
        samples = round(self.delay / self.dt, 6) if self.dt else 0
        return self.factors.final_quarter_turns / 2 - samples

    @cached_property
    def excess(self) -> fmpq_poly:
        """|num|² − |den|², in x = ν²."""
        sizes = absolute(self.num) ** 2 + absolute(self.den) ** 2
        doubt = absolute(on_axis(sizes)[0]) * _CANCELLATION
        return without_noise(_square(self.num) - _square(self.den), doubt)

    @cached_property
    def gain_crossings(self) -> Array:
        """Every ν > 0 at which |L| = 1."""
        return frequencies_where_zero(self.excess)

    @cached_property
    def phase_crossings(self) -> tuple[Array, Array]:
        """The ν in [0, ∞] at which L is real and negative, and 1/|L| at each."""
        if self.num.is_zero():
            return np.empty(0), np.empty(0)
        nu = self._delayed_crossings() if self.delay else self._rational_crossings()
        corners = self.factors.corners
        for undamped in corners.imag[corners.real == 0]:
            nu = nu[np.abs(nu - undamped) > CONTACT * nu]
        at_zero, at_end = self.negative_ends
        sizes = np.concatenate([[at_zero], np.abs(self.factors(nu)), [at_end]])
        return np.concatenate([[0], nu, [np.inf]])[sizes > 0], 1 / sizes[sizes > 0]

    @property
    def negative_ends(self) -> tuple[float, float]:
        """|L| at ν = 0 and at ν = ∞ if L is finite and negative there, and otherwise zero."""
        at_zero = self.factors.negative and not self.factors.integrators
        at_end = np.isfinite(self.final_gain) and (self.endless or self.final_half_turns % 2 == 1)
        return float(abs(self.factors(0.0))) * at_zero, abs(self.final_gain) if at_end else 0.0

    def _rational_crossings(self) -> Array:
        imaginary = on_axis(self.num * self.den(-S))[1]
        doubt = absolute(on_axis(absolute(self.num) * absolute(self.den))[1]) * _CANCELLATION
        imaginary = without_noise(imaginary, doubt)
        # A loop that is real at all frequencies meets −1 where its size is 1.
        nu = self.gain_crossings if imaginary.is_zero() else frequencies_where_zero(imaginary)
        return nu[np.cos(self.phase(nu)) < 0]

    def _turning_points(self) -> Array:
        """The ν at which the gain or the phase turns, jumps, or the gain passes 1."""
        top, bottom = _square(self.num), _square(self.den)
        gain = top.derivative() * bottom - top * bottom.derivative()
        # The phase of p(jν) rises at the rate Re(p′(jν)·p(−jν))/|p(jν)|².
        rise, fall = (on_axis(p.derivative() * p(-S))[0] for p in (self.num, self.den))
        warp = 1 + S * rational(self.dt) ** 2 / 4
        phase = (rise * bottom - fall * top) * warp - top * bottom * rational(self.delay)
        corners = self.factors.corners
        jumps = corners.imag[(corners.real == 0) & (corners.imag > 0)]
        sides = np.outer(jumps, [1 - CONTACT / 2, 1 + CONTACT / 2]).ravel()
        points = [frequencies_where_zero(gain), frequencies_where_zero(phase), sides]
        return np.unique(np.concatenate([*points, self.gain_crossings]))

    def _delayed_crossings(self) -> Array:
        inner = self._turning_points()
        start = -self.factors.negative - self.factors.integrators / 2
        half_turns = [start, *(self.phase(inner) / np.pi), self.final_half_turns]
        scales = np.concatenate([inner, np.abs(self.factors.corners), [1 / self.delay]])
        edges = [scales.min() * 1e-20, *inner, scales.max() * 1e20]
        brackets = []
        for k, (first, last) in enumerate(pairwise(half_turns)):
            sign = 1 if last > first else -1
            first, last = sign * first, sign * last
            # The odd numbers in (first, last]; the limit at ν = ∞ is never reached.
            begin = 2 * int(np.floor((first + 1) / 2)) + 1
            stop = begin + 2 * _KEPT_OF_TAIL if np.isinf(last) else int(np.floor(last)) + 1
            levels = range(begin, stop - (k == len(inner) and last == stop - 1), 2)
            for level in sorted({*levels[:_KEPT_AT_ENDS], *levels[-_KEPT_AT_ENDS:]}):
                brackets.append((edges[k], edges[k + 1], sign, np.pi * level))
        low, high, signs, targets = np.reshape(brackets, (-1, 4)).T
        return bisect(lambda nu: signs * self.phase(nu) - targets, low, high)


def _square(p: fmpq_poly) -> fmpq_poly:
    """|p(jν)|², in x = ν²."""
    return on_axis(p * p(-S))[0]
